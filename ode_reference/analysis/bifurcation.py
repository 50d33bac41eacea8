"""The branch of endemic equilibria that leaves the disease-free state at R0 = 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.optimize import brentq

from ode_reference.analysis.balance import Balance, occupied
from ode_reference.analysis.equilibria import free_changes, growth_rate
from ode_reference.analysis.generations import Generations
from ode_reference.analysis.large_balance import balance_of
from ode_reference.analysis.reproduction_number import parameter_for
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.errors import InputError

_FIRST_PREVALENCE = 1e-6
_MOST_POINTS, _CORRECTIONS = 500, 8
_SHORTEST_STEP = 1e-5
_VISIBLE = np.array([1.0, 0.02])  # changes in the logs of the number infected and of the parameter
_DEPARTED = 1e-8  # the least distance from R0 = 1 that is surely not rounding
_LEAST_R0 = 0.01
_INVERSE_ITERATIONS = 100


@dataclass(frozen=True, kw_only=True)
class Branch:
    """Points in order along the branch, as `parameter` varies. R0 is without seasons."""

    parameter: str
    values: Floats
    r0: Floats
    states: Floats  # [point, compartment]
    stable: np.ndarray
    folds: list[int]

    @property
    def direction(self) -> str | None:
        departed = self.r0[np.abs(self.r0 - 1) > _DEPARTED]
        return None if not len(departed) else "forward" if departed[0] > 1 else "backward"

    @property
    def fold_r0(self) -> float | None:
        """The least R0, if it is below 1, at which the branch turns back."""
        return min(
            (float(self.r0[index]) for index in self.folds if self.r0[index] < 1 - _DEPARTED), default=None
        )

    def states_near(self, value: float) -> Floats:
        """The points on both sides of wherever the parameter passes `value`."""
        crossings = np.flatnonzero(np.diff(np.sign(self.values - value)))
        return self.states[np.union1d(crossings, crossings + 1)]


def endemic_branch(generations: Generations, parameter: str) -> Branch | None:
    """By pseudo-arclength continuation. None if R0 cannot reach 1, or no endemic state starts there."""
    model = generations.system.model
    control = dict(zip(model.control_names, generations.system.controls.tolist(), strict=True))

    def at(value: float) -> Generations:
        return Generations(System(model.set(**{parameter: value}), control))

    try:
        critical = parameter_for(model, parameter, 1.0, lambda value: at(value).r0_without_seasons)
    except InputError:
        return None
    if critical == 0 or (origin := _origin(at(critical), parameter)) is None:
        return None
    balance, first, tangent = origin
    greatest = max(2.0, 1.25 * generations.r0_without_seasons)
    rows: list[tuple[float, float, Floats, bool]] = []
    folds, walk, free = [], _walk(balance, first, tangent), None
    if balance.system.is_large:  # what is conserved is found once, as it is for the walk itself
        walk, free = _apart(balance, walk), free_changes(balance.system, balance.steady)
    for point, is_fold in walk:
        value, state = math.exp(point[-1]), balance.state(point)
        try:
            here = at(value)
        except InputError:
            break
        folds += [len(rows)] * is_fold
        growth = growth_rate(
            here.system, state, free_changes(here.system, here.steady) if free is None else free
        )
        rows.append((value, here.r0_without_seasons, state, growth < 0))
        if not _LEAST_R0 < here.r0_without_seasons < greatest:
            break
    values, r0, states, stable = map(np.array, zip(*rows, strict=True))
    branch = Branch(parameter=parameter, values=values, r0=r0, states=states, stable=stable, folds=folds)
    return branch if branch.direction else None


def _origin(critical: Generations, parameter: str) -> tuple[Balance, Floats, Floats] | None:
    """The first point, where the infection is very rare, and the way on from it."""
    system, steady = critical.system, critical.steady
    growth, modes = np.linalg.eig(critical.new - critical.leaving)
    mode = np.abs(modes[:, growth.real.argmax()].real)
    columns = occupied(system, steady, system.infected[mode > 1e-12])
    if not np.isin(system.infected, columns).any():
        return None
    index = [each.name for each in system.model.parameters].index(parameter)
    balance = balance_of(system, steady, columns, index)
    rare = _FIRST_PREVALENCE * steady[steady > 0].min(initial=balance.scale)
    state = np.where(steady > 0, steady, rare)
    tangent = np.append(balance.is_infected, 0) / math.sqrt(balance.is_infected.sum())
    for shares in [*([_with_its_tails(critical, mode)] if system.is_large else []), np.maximum(mode, 1e-12)]:
        state[system.infected] = rare * shares
        [point] = balance.solve(np.log(np.append(state[columns], system.parameters[index]))[None], tangent)
        if np.isfinite(point).all():
            return balance, point, tangent
    return None


def _with_its_tails(critical: Generations, mode: Floats) -> Floats:
    """Far from where infection takes hold, its share is below an eigenvector's rounding error.

    Inverse iteration adds only positive numbers, and so finds each share to its own precision.
    """
    decay = critical.leaving - critical.new
    factors = lu_factor(decay + 1e-8 * np.abs(decay).max() * np.eye(len(mode)))
    for _ in range(_INVERSE_ITERATIONS):
        mode = np.abs(lu_solve(factors, mode))
        mode /= np.linalg.norm(mode)
    return np.maximum(mode, 1e-250)


def _walk(balance: Balance, point: Floats, tangent: Floats) -> Iterator[tuple[Floats, bool]]:
    """Each point of the branch, and whether it is a fold."""
    # A step is shared among the compartments, and a branch through many has many small bends.
    longest, straight = (math.sqrt(len(point)) / 2, 0.97) if balance.system.is_large else (1.0, 0.995)
    tangent, length = balance.tangent(point, tangent), longest
    yield point, False
    for _ in range(_MOST_POINTS):
        following = _advance(balance, point, tangent, length)
        turned = balance.tangent(following, tangent) if np.isfinite(following).all() else -tangent
        if turned @ tangent < straight:
            if (length := length / 2) < _SHORTEST_STEP:
                return
            continue
        if turned[-1] * tangent[-1] < 0 and min(abs(turned[-1]), abs(tangent[-1])) > 1e-11:
            yield _fold(balance, point, tangent, length), True
        yield following, False
        point, tangent = following, turned
        if (point[:-1] > math.log(1e9 * balance.scale)).any():
            return
        # Short steps where the parameter moves, so that the diagram is smooth; longer far from R0 = 1.
        reach = 0.02 * (1 + 4 * abs(point[-1] - math.log(balance.system.parameters[balance.parameter])))
        length = min(1.5 * length, longest, reach / max(abs(tangent[-1]), 1e-9))


def _apart(balance: Balance, walk: Iterator[tuple[Floats, bool]]) -> Iterator[tuple[Floats, bool]]:
    """The folds, the ends, and the points that a diagram would show apart. Each needs eigenvalues."""
    shown, passed = np.full(2, np.inf), None
    for point, is_fold in walk:
        place, passed = np.array([np.logaddexp.reduce(point[:-1][balance.is_infected]), point[-1]]), point
        if is_fold or (np.abs(place - shown) > _VISIBLE).any():
            shown, passed = place, None
            yield point, is_fold
    if passed is not None:
        yield passed, False


def _advance(balance: Balance, point: Floats, tangent: Floats, length: float) -> Floats:
    return balance.solve((point + length * tangent)[None], tangent, _CORRECTIONS)[0]


def _fold(balance: Balance, point: Floats, tangent: Floats, length: float) -> Floats:
    """Where, within a step, the parameter stops and turns."""

    def speed(distance: float) -> float:
        there = _advance(balance, point, tangent, distance)
        return balance.tangent(there, tangent)[-1] if np.isfinite(there).all() else 0.0

    fold = _advance(balance, point, tangent, brentq(speed, 0, length, xtol=1e-9))
    return fold if np.isfinite(fold).all() else point
