"""Where a population settles without the infection: a steady state, or a periodic orbit."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ode_reference.analysis.propagators import period_map
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.errors import InputError

ORBIT_INTERVALS = 512
_MOST_STEPS, _MOST_SHOTS = 400, 40
_NEGLIGIBLE = 1e-14


def infection_routes(model: Model) -> dict[int, Floats]:
    """For each infected compartment, the change of state that puts one more individual in it.

    That individual is taken from the susceptible compartment that leads there, if there is one.
    """
    jumps, names = model.equations.stoichiometry, model.compartment_names
    totals = [names.index(name) for name, _ in model.totals]
    infected = [i for i, each in enumerate(model.compartments) if each.infected and i not in totals]
    plain = jumps.copy()
    plain[:, totals] = 0
    moves = [(row.argmin(), row.argmax()) for row in plain if sorted(row[row != 0]) == [-1, 1]]
    homes: dict[int, int] = {}
    for _ in infected:
        for origin, target in moves:
            if target in infected and (origin in homes or origin not in infected):
                homes.setdefault(int(target), homes.get(origin, int(origin)))
    routes = {}
    for index in infected:
        route = routes[index] = np.zeros(len(names))
        route[index] = 1
        if index in homes:
            route[homes[index]] = -1
        for total, (_, parts) in zip(totals, model.totals, strict=True):
            route[total] = sum(weight * route[names.index(part)] for part, weight in parts)
    return routes


def steady_state(system: System) -> Floats:
    """The disease-free state without seasons.

    The initially infected go back to being susceptible, which keeps a closed population's total, and
    the ODE then settles from there.
    """
    state = system.model.initial_state
    for index, route in infection_routes(system.model).items():
        state -= state[index] * route
    if len(system.uninfected):
        state = _settle(system, state)
    rates = system.rates(system.phases, state[:, None])
    system.check_rates(system.phases, rates.T)
    check_no_imports(system, rates)
    return state


def check_no_imports(system: System, rates: Floats) -> None:
    """Refuse rates [transition, time], taken with nobody infected, that infect somebody all the same."""
    for row in np.flatnonzero(_infects(system) & (rates > 0).any(axis=1)):
        raise InputError(
            f"the model has no disease-free state: transition {system.model.transitions[row].name!r} "
            "brings in infection even when nobody is infected"
        )


def _infects(system: System) -> np.ndarray:
    return np.asarray((system.jumps[:, system.infected] > 0).any(axis=1))


def _settle(system: System, state: Floats) -> Floats:
    """Implicit Euler steps of growing length. Unlike Newton's method, they keep conserved totals."""
    free = system.uninfected
    # Left in, an import would drain a closed population, and then seem to have stopped.
    jumps = system.jumps[:, free].T * ~_infects(system)
    scale, length = np.abs(state[free]).max(), 0.0
    for _ in range(_MOST_STEPS):
        rates = system.mean_rates(state)
        drift, turnover = jumps @ rates, np.abs(jumps) @ np.abs(rates)
        unsettled = ~(np.abs(drift) <= 1e-13 * turnover)
        if not unsettled.any():
            return state
        jacobian = jumps @ system.mean_slopes(state, free)
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            break
        growth = np.linalg.eigvals(jacobian).real
        fastest = np.abs(jacobian).max() or 1.0
        length = max(4 * length, 0.25 / fastest)
        if growth.max() > 1e-12 * fastest:  # a longer step would run backwards, to an unstable state
            length = min(length, 0.5 / growth.max())
        step = np.linalg.solve(np.eye(len(free)) / min(length, 1e13 / fastest) - jacobian, drift)
        if growth.max() < -1e-12 * fastest and _is_affine(system, state, jacobian):
            step = np.linalg.solve(-jacobian, drift)
        moved = state[free] + step
        # A remnant that only shrinks would never pass the relative test above.
        moved[(moved < _NEGLIGIBLE * max(scale, moved.max())) & (step < 0)] = 0
        state[free] = moved
    system.check_rates(system.phases, system.rates(system.phases, system.model.initial_state[:, None]).T)
    names = ", ".join(system.model.compartment_names[index] for index in free[unsettled])
    raise InputError(f"the model has no disease-free state: without infection, {names} never settles")


def _is_affine(system: System, state: Floats, jacobian: Floats) -> bool:
    free, elsewhere = system.uninfected, state.copy()
    elsewhere[free] = (state[free] + 1) * np.linspace(1.7, 2.9, len(free))
    other = system.jumps[:, free].T @ system.mean_slopes(elsewhere, free)
    return bool((np.abs(other - jacobian) <= 1e-12 * np.abs(jacobian)).all())


def periodic_orbit(system: System, steady: Floats) -> tuple[Floats, Floats]:
    """Even times over one period, both ends included, and the states [compartment, time], by shooting."""
    assert system.period is not None
    times = system.settled + np.linspace(0, system.period, ORBIT_INTERVALS + 1)
    free, start = system.uninfected, steady.copy()
    for _ in range(_MOST_SHOTS):
        states = follow(system, start, times)
        gap = states[free, -1] - start[free]
        if (np.abs(gap) <= 1e-9 * np.abs(states[free]).max(axis=1, initial=0)).all():
            rates = system.rates(times, states)
            system.check_rates(times, rates.T)
            check_no_imports(system, rates)
            return times, states
        jacobians = system.jumps[:, free].T @ system.slopes(times[::4], states[:, ::4], free)
        monodromy, log_scale = period_map(jacobians, system.period)
        closing = np.eye(len(free)) - monodromy * np.exp(min(log_scale, 50))
        # Moving only within the range of this matrix keeps every conserved total.
        basis, sizes, _ = np.linalg.svd(closing)
        basis = basis[:, sizes > 1e-9]
        step = basis @ np.linalg.solve(basis.T @ closing @ basis, basis.T @ gap)
        start[free] = np.maximum(start[free] + step, 0.1 * start[free])
    raise InputError("the model has no disease-free state: without infection, it finds no periodic orbit")


def follow(system: System, state: Floats, times: Floats, controls: ControlTable | None = None) -> Floats:
    """The infection-free ODE from `state` at times[0], as states [compartment, time]."""
    free, full = system.uninfected, state.copy()
    states = np.repeat(state[:, None], len(times), axis=1)
    if not len(free):
        return states
    rates, jumps = system.equations.rates_on_floats, np.ascontiguousarray(system.jumps[:, free].T)
    held, parameters = system.controls.tolist(), system.parameters.tolist()

    def drift(values: Floats, time: float) -> Floats:
        full[free] = values
        now = held if controls is None else controls.at(time).tolist()
        return jumps @ rates(time, full.tolist(), now, parameters)

    breaks = np.empty(0) if controls is None else controls.breaks(times[0], times[-1])
    floor = 1e-13 * np.where(state[free] > 0, state[free], state.max() or 1.0)
    longest = system.period / 16 if system.period else 0.0
    states[free] = integrate(drift, state[free], times, breaks, rtol=1e-11, atol=floor, hmax=longest).T
    return np.maximum(states, 0)


def integrate(
    derivative: Callable[[Floats, float], Floats],
    start: Floats,
    times: Floats,
    breaks: Floats,
    **options: Any,
) -> Floats:
    """LSODA's values [time, component]. No step crosses a break."""
    from scipy.integrate import ODEintWarning, odeint

    breaks = breaks[(breaks > times[0]) & (breaks < times[-1])]
    stops = np.union1d(times, breaks)
    # LSODA refuses a first output that only rounding separates from the start.
    distinct = stops > stops[0] + 1e-13 * np.abs(stops[0])
    distinct[0] = True
    stops = stops[distinct]
    margin = 1e-12 * (stops[-1] - stops[0])
    first, last = float(stops[0] + margin), float(stops[-1] - margin)

    def inside(values: Floats, time: float) -> Floats:
        """Blind to a jump at either end."""
        return derivative(values, min(max(time, first), last))

    solve = functools.partial(odeint, tcrit=np.append(breaks[np.isin(breaks, stops)], stops[-1]), **options)
    with warnings.catch_warnings(action="error", category=ODEintWarning):
        try:
            values = solve(inside, start, stops, mxstep=200_000) if len(stops) > 1 else start[None]
        except ODEintWarning:
            values = np.full(1, np.nan)
    if np.isfinite(values).all():
        return values[np.searchsorted(stops, times, side="right") - 1]
    if not len(breaks):
        raise InputError("the equations near the disease-free state cannot be integrated: a rate blows up")
    # A jump can defeat a multistep method. Starting afresh at every break would be slow, so halve.
    middle = breaks[len(breaks) // 2]
    early = integrate(derivative, start, np.append(times[times < middle], middle), breaks, **options)
    late = integrate(derivative, early[-1], np.append(middle, times[times >= middle]), breaks, **options)
    return np.vstack([early[:-1], late[1:]])
