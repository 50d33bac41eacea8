"""Where a population settles without the infection: a steady state, or a periodic orbit."""

import math
from typing import Any, NamedTuple

import numpy as np

from ode_reference import limits
from ode_reference.analysis.propagators import NODES, period_map
from ode_reference.analysis.routes import infection_routes
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.definition.campaigns import Campaign
from ode_reference.definition.schedule import ControlTable
from ode_reference.dynamics.lsoda import integrate
from ode_reference.errors import InputError, located
from ode_reference.symbolic.groups import thinned
from ode_reference.time.search import cut
from ode_reference.time.timeline import Timeline, make_timeline

ORBIT_STEPS, _STEPS_A_PIECE = 256, 24
_OFF_A_PARABOLA = 5e-8  # of an amount, times the step's share of the period
_MOST_STEPS, _MOST_SHOTS = 400, 40
_NEGLIGIBLE = 1e-14
_ALWAYS_FOLLOWED = 24  # compartments, however many steps a period has


def steady_state(system: System) -> Floats:
    """The disease-free state without seasons.

    The initially infected go back to being susceptible, which keeps a closed population's total, and
    the ODE then settles from there. A campaign can leave a lasting mark, as vaccination does.
    """
    state = system.model.initial_state
    for index, route in infection_routes(system.model, whole=False).items():
        state -= state[index] * route
    if len(system.uninfected):
        state = _settle(system, state)
        if system.campaigns_ahead:
            state = _after_campaigns(system, state)
    rates = system.rates(system.phases, state[:, None])
    system.check_rates(system.phases, rates.T)
    check_no_imports(system, rates)
    check_rounds(system, [each for each in system.campaigns if each.every])
    return state


def check_no_imports(system: System, rates: Floats) -> None:
    """Refuse rates [transition, time], taken with nobody infected, that infect somebody all the same."""
    for row in np.flatnonzero(system.infects & (rates > 0).any(axis=1)):
        raise InputError(
            f"the model has no disease-free state: transition {system.model.transitions[row].name!r} "
            "brings in infection even when nobody is infected"
        )


def check_rounds(system: System, campaigns: list[Campaign]) -> None:
    """Refuse rounds under which the infected, however rare, do not each act alone."""
    model = system.model
    for campaign in campaigns:
        each = model.transitions[campaign.transition]
        if each.target in model.infected and each.origin not in model.infected and campaign.amount:
            raise InputError(
                f"the model has no disease-free state: round {each.name!r} brings in infection even when "
                "nobody is infected"
            )
        if campaign.kind == "count" and each.origin in model.infected:
            raise InputError(
                f"round {each.name!r} takes a fixed count of the infected, so each one's fate depends on how "
                "many there are, and there is no R0 or branching process; give it a share"
            )


def _after_campaigns(system: System, state: Floats) -> Floats:
    timeline = make_timeline(system.model, system.held, 0.0, system.settled)
    drift = _jumps_without_infection(system) @ system.rates(timeline.quadrature()[0], state[:, None])
    if not (np.ptp(drift, axis=1).any() or system.campaigns):
        return state
    return _settle(system, follow(system, state, timeline.stops[-1:], timeline)[:, 0])


def _jumps_without_infection(system: System) -> Any:
    """[uninfected compartment, transition]. Left in, an import would drain a closed population unnoticed."""
    jumps = np.ascontiguousarray(system.jumps[:, system.uninfected].T * ~system.infects)
    return thinned(system.equations, jumps)


def _settle(system: System, state: Floats) -> Floats:
    """Implicit Euler steps of growing length. Unlike Newton's method, they keep conserved totals."""
    free = system.uninfected
    jumps, earlier = _jumps_without_infection(system), None
    scale, length, sizes = np.abs(state[free]).max(), 0.0, abs(jumps)
    for _ in range(_MOST_STEPS):
        rates = system.mean_rates(state)
        drift, turnover = jumps @ rates, sizes @ np.abs(rates)
        unsettled = ~(np.abs(drift) <= 1e-13 * turnover)
        if not unsettled.any():
            return state
        jacobian = jumps @ system.mean_slopes(state, free)
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            break
        if earlier is None or (jacobian != earlier).any():
            growth, earlier = np.linalg.eigvals(jacobian).real, jacobian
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
    other = thinned(system.equations, system.jumps[:, free].T) @ system.mean_slopes(elsewhere, free)
    return bool((np.abs(other - jacobian) <= 1e-12 * np.abs(jacobian)).all())


class Orbit(NamedTuple):
    """The disease-free state [compartment, time] over one period, at the edges and nodes of its steps."""

    edges: Floats
    at_edges: Floats
    nodes: Floats
    at_nodes: Floats


def periodic_orbit(system: System, steady: Floats) -> Orbit:
    """By shooting."""
    edges, free, start = system.timeline.mesh(ORBIT_STEPS, _STEPS_A_PIECE), system.uninfected, steady.copy()
    for _ in range(_MOST_SHOTS):
        _check_size(system, len(edges))
        times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * [0, *NODES], edges[-1])
        rounds: list[tuple[float, Floats]] = []
        path, is_node = (
            follow(system, start, times, system.timeline, met=rounds),
            np.arange(len(times)) % 3 > 0,
        )
        orbit = Orbit(edges, path[:, ::3], times[is_node], path[:, is_node])
        gap = path[free, -1] - start[free]
        if (np.abs(gap) <= 1e-9 * np.abs(path[free]).max(axis=1, initial=0)).all():
            if (coarse := _too_coarse(orbit)).any():
                edges = np.union1d(edges, cut(edges[:-1][coarse], edges[1:][coarse], 4)[0])
                continue
            rates = system.rates(times, path)
            system.check_rates(times, rates.T)
            check_no_imports(system, rates)
            return orbit
        jacobians = system.drift_slopes(orbit.nodes, orbit.at_nodes, free)
        monodromy, log_scale = period_map(jacobians, edges, rounds)
        closing = np.eye(len(free)) - monodromy * np.exp(min(log_scale, 50))
        # Moving only within the range of this matrix keeps every conserved total.
        basis, sizes, _ = np.linalg.svd(closing)
        basis = basis[:, sizes > 1e-9]
        step = basis @ np.linalg.solve(basis.T @ closing @ basis, basis.T @ gap)
        start[free] = np.maximum(start[free] + step, 0.1 * start[free])
    raise InputError("the model has no disease-free state: without infection, it finds no periodic orbit")


def _check_size(system: System, steps: int) -> None:
    """A period's map is a product of full matrices, two for each step."""
    width = max(len(system.infected), len(system.uninfected))
    if width > _ALWAYS_FOLLOWED and steps * width**2 > limits.PERIOD_MAP_VALUES:
        most = max(math.isqrt(limits.PERIOD_MAP_VALUES // steps), _ALWAYS_FOLLOWED)
        raise InputError(
            f"the model is too large for the theory with seasons or rounds: it has {len(system.infected):,} "
            f"infected and {len(system.uninfected):,} other compartments, and a period of {steps:,} steps "
            f"allows {most} of each. Use fewer compartments, or rates that are constant or change more gently"
        )


def _too_coarse(orbit: Orbit) -> np.ndarray:
    """The steps in which the state itself moves too quickly, as when mosquitoes return after a campaign."""
    # For a parabola, the slope between the nodes is the slope between the edges.
    departure = np.diff(orbit.at_edges) - np.diff(orbit.at_nodes)[:, ::2] / np.diff(NODES)
    weighted = np.abs(departure) * np.diff(orbit.edges) / np.ptp(orbit.edges)
    return np.asarray((weighted > _OFF_A_PARABOLA * orbit.at_edges.max(axis=1, keepdims=True)).any(axis=0))


def follow(
    system: System,
    state: Floats,
    times: Floats,
    timeline: Timeline,
    controls: ControlTable | None = None,
    *,
    met: list[tuple[float, Floats]] | None = None,
) -> Floats:
    """The infection-free ODE from `state` at the timeline's start, as states [compartment, time].

    Each is from before any round at its time. `met` gains each round's time and matrix.
    """
    free, full = system.uninfected, state.copy()
    states = np.repeat(state[:, None], len(times), axis=1)
    if not len(free):
        return states
    rates, jumps = system.equations.rates_on_floats, _jumps_without_infection(system)
    held, parameters = system.controls.tolist(), system.parameters.tolist()

    def drift(values: Floats, time: float) -> Floats:
        full[free] = values
        now = held if controls is None else controls.at(time).tolist()
        return jumps @ rates(time, full.tolist(), now, parameters)

    def at_round(values: Floats, one: np.void) -> None:
        full[free] = values
        _, slope = system.at_round(full, one)
        values[:], full[system.infected] = full[free], 0
        if met is not None:
            met.append((one["time"], system.round_matrix(one, slope, free)))

    floor = 1e-13 * np.where(state[free] > 0, state[free], state.max() or 1.0)
    with located("the population cannot be followed without infection"):
        reached = timeline.between(timeline.stops[0], times[-1])
        states[free] = integrate(
            drift, state[free], times, reached, at_round=at_round, before_rounds=True, rtol=1e-11, atol=floor
        ).T
    return np.maximum(states, 0)
