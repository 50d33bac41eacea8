"""Endemic equilibria and their stability. For periodic models, those of the model without seasons."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ode_reference.analysis.balance import Balance, conserved, occupied
from ode_reference.analysis.generations import Generations
from ode_reference.analysis.large_balance import balance_of
from ode_reference.analysis.routes import infection_routes
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.symbolic.groups import thinned

_MOST_STARTS, _FEWEST_STARTS = 120, 4
_WORK = 2e6  # rates evaluated in one Newton step over all starts
_ISOLATED = 1e-7
# Among many compartments, Newton's method seldom arrives from a random start, and each try is dear.
_WIDE, _MOST_SCATTERED = 40, 64
_MOST_STEPS, _OVERSHOOT, _GONE = 200, 1e-8, 1e-10  # the last two are shares of the largest amount


class Equilibrium(NamedTuple):
    """`growth_rate` is the largest real part of an eigenvalue, among changes that keep conserved totals.

    `state` leaves out compartments that no rate reads, such as a count of deaths.
    """

    state: dict[str, float]
    stable: bool
    growth_rate: float


def endemic_equilibria(generations: Generations, known: Floats | None = None) -> list[Equilibrium]:
    """From many starts, and from the states [state, compartment] already `known`. Fewest infected first."""
    system, steady = generations.system, generations.steady
    # Seeding one compartment at a time finds states in which, say, only one strain is present.
    seeds = [system.infected, *(system.infected[:, None] if len(system.infected) <= 30 else [])]
    supports = {tuple(occupied(system, steady, each)) for each in seeds}
    found: list[Floats] = []
    for support in sorted(supports):
        if np.isin(system.infected, support).any():
            balance, is_wide = balance_of(system, steady, np.array(support), None), len(support) > _WIDE
            for state in _search(balance, known) + (_after_an_epidemic(balance) if is_wide else []):
                unresolved = is_wide * 1e-7 * state[system.infected].max()
                if not any(np.allclose(state, other, rtol=1e-5, atol=unresolved) for other in found):
                    found.append(state)
    found.sort(key=lambda state: state[system.infected].sum())
    live = np.union1d(system.infected, system.uninfected)
    equilibria = []
    for state in found:
        growth = growth_rate(system, state, free_changes(system, steady))
        amounts = {system.model.compartment_names[index]: float(state[index]) for index in live}
        equilibria.append(Equilibrium(amounts, growth < 0, growth))
    return equilibria


def free_changes(system: System, steady: Floats) -> Floats:
    """A basis of the changes that keep conserved totals."""
    return null_space(conserved(system, steady, np.union1d(system.infected, system.uninfected)))


def growth_rate(system: System, state: Floats, free: Floats) -> float:
    live = np.union1d(system.infected, system.uninfected)
    jacobian = thinned(system.equations, system.jumps[:, live].T) @ system.mean_slopes(state, live)
    return float(np.linalg.eigvals(free.T @ jacobian @ free).real.max())


def _search(balance: Balance, known: Floats | None) -> list[Floats]:
    system, size = balance.system, len(balance.columns)
    count = int(
        np.clip(_WORK / (len(system.jumps) * size * len(system.phases)), _FEWEST_STARTS, _MOST_STARTS)
    )
    rng = np.random.default_rng(0)
    steady = balance.steady[balance.columns]
    # Each start has its own prevalence, from rare to everybody.
    prevalence = rng.uniform(-8, 0, (count, 1)) * (steady == 0)
    starts = (
        np.log(np.where(steady > 0, steady, balance.scale)) + prevalence + rng.uniform(-3, 0, (count, size))
    )
    starts = starts if size <= _MOST_SCATTERED else starts[:0]
    if known is not None:
        amounts = known[:, balance.columns]
        starts = np.vstack([np.log(amounts[(amounts > 0).all(axis=1)]), starts])
    if not len(starts):
        return []
    points = balance.solve(np.column_stack([starts, np.zeros(len(starts))]), np.eye(size + 1)[-1])
    points = points[np.isfinite(points).all(axis=1)]
    # Where R0 is exactly 1, the equations hold ever better towards the disease-free state.
    least_slopes = np.linalg.svd(balance.linearised(points)[1][..., :-1], compute_uv=False)[:, -1]
    return list(balance.state(points[least_slopes > _ISOLATED].T).T)


def _after_an_epidemic(balance: Balance) -> list[Floats]:
    """Where the ODE settles from half of everybody infected, if any stay so.

    The steps are implicit Euler's, of growing length, which keep conserved totals.
    """
    system, columns, state = balance.system, balance.columns, balance.steady.copy()
    routes = np.array(
        [route for i, route in infection_routes(system.model, whole=False).items() if i in columns]
    )
    room = np.where(routes < 0, state / np.maximum((routes < 0).sum(axis=0), 1), balance.scale)
    state += room.min(axis=1) / 2 @ routes
    state[np.setdiff1d(np.arange(len(state)), columns)] = 0
    state[columns] = balance.conserving(state[columns])  # a route may take from nobody
    jumps, length = thinned(system.equations, system.jumps[:, columns].T), 0.0
    for _ in range(_MOST_STEPS):
        rates, jacobian = system.mean_rates(state), jumps @ system.mean_slopes(state, columns)
        if not np.isfinite(jacobian).all() or state[system.infected].max() < _GONE * balance.scale:
            break
        drift, turnover = jumps @ rates, abs(jumps) @ np.abs(rates)
        # Far from where the infection lives, amounts can be too small for any relative test.
        if (np.abs(drift) <= 1e-13 * (turnover + turnover[balance.is_infected].max())).all():
            return [state] if (rates >= 0).all() else []
        fastest = np.abs(jacobian).max() or 1.0
        length = min(max(2 * length, 1 / fastest), 1e9 / fastest)
        moved = state[columns] + np.linalg.solve(np.eye(len(columns)) / length - jacobian, drift)
        if moved.min() < -_OVERSHOOT * balance.scale and length > 1 / fastest:
            length /= 8
        else:
            state[columns] = balance.conserving(np.maximum(moved, 0))
    return []
