"""What a rare infection meets over time: the disease-free population and each infected individual's rates."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ode_reference.analysis.disease_free import check_no_imports, check_rounds, follow
from ode_reference.analysis.generations import Generations
from ode_reference.analysis.linearisation import per_capita_rates
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.errors import InputError
from ode_reference.time.rounds import DUE
from ode_reference.time.timeline import Timeline, make_timeline

_NODES = chebyshev.chebpts1(6)
_FIRST_CELLS, _MOST_CELLS, _MOST_SPLITS = 64, 50_000, 24
_CLOSE = 1e-7
_MOST_PERIODS = 256


class Interpolant:
    """A vector function of time, as polynomials on cells that are split until they fit.

    It is sampled only inside cells, so it may jump at a break.
    """

    def __init__(self, function: Callable[[Floats], Floats], timeline: Timeline) -> None:
        self.edges = _without_jumps(timeline.mesh(_FIRST_CELLS, 1), timeline)
        for split in range(_MOST_SPLITS + 1):
            middles, halves = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges) / 2
            times = middles[:, None] + halves[:, None] * _NODES
            values = function(times.ravel()).reshape(*times.shape, -1)
            last_term = np.linalg.solve(chebyshev.chebvander(_NODES, len(_NODES) - 1), values)[:, -1]
            # A short pulse must not set the scale for the rest of the time.
            heights = np.abs(values).max(axis=1)
            usual = np.minimum(heights.max(axis=0), 10 * np.average(heights, axis=0, weights=halves))
            poor = (np.abs(last_term) > _CLOSE * np.maximum(heights, usual)).any(axis=1)
            if not poor.any() or len(middles) > _MOST_CELLS or split == _MOST_SPLITS:
                break
            self.edges = np.union1d(self.edges, middles[poor])
        self._middles, self._halves = middles, halves
        self._coefficients = np.linalg.solve(np.vander(_NODES, increasing=True), values)
        self._powers = np.arange(len(_NODES))

    def __call__(self, time: float) -> Floats:
        cell = min(max(int(self.edges.searchsorted(time, side="right")) - 1, 0), len(self._middles) - 1)
        position = (time - self._middles[cell]) / self._halves[cell]
        return position**self._powers @ self._coefficients[cell]


def _without_jumps(edges: Floats, timeline: Timeline) -> Floats:
    """With each jump's own short cell shared out between its neighbours."""
    within = timeline.in_jump(edges)
    kept = ~(np.append(within, False) | np.append(False, within))
    middles = timeline.jumps.mean(axis=1)
    inside = (timeline.jumps[:, 0] > edges[0]) & (timeline.jumps[:, 1] < edges[-1])
    return np.unique(np.concatenate([edges[[0, -1]], edges[kept], middles[inside]]))


class Environment:
    """Before t = 0 the population has settled under the rates and controls then in force, and it moves on.

    From the time `calm` on, it is in the steady state or periodic orbit of `late`.
    An event is a pair of a transition and the infected compartment whose members cause it.
    """

    def __init__(self, model: Model, controls: ControlTable) -> None:
        self.model, self.controls = model, controls
        self.late = _held(
            model, controls.at(0.0, before=True), caught_up=True
        )  # until `_find_calm` knows better
        check_rounds(self.late.system, self.late.system.campaigns)
        self._early = earlier(self.late) or self.late
        self.period, self.calm = self.late.system.period, 0.0
        self._scheduled = len(controls.time) > 1
        self._passing: Interpolant | None = None
        if self._scheduled or self.late.system.settled:
            self._find_calm()
        # The timelines up to `calm`, and over one period from then.
        self.to_calm = self.timeline(0.0, self.calm)
        self.cycle = self.timeline(self.calm, self.calm + (self.period or 0.0))
        self.transition, self.parent = self._events()
        if self.calm:
            self._passing = Interpolant(self._hazards, self.to_calm)
        if self.period:
            self._repeating = Interpolant(self._hazards, self.cycle)

    def timeline(self, start: float, until: float) -> Timeline:
        """Without any round at `until`, which belongs to the time that follows."""
        return make_timeline(self.model, self.controls, start, until).between(start, until)

    def before_rounds(self, times: Floats) -> Floats:
        """These times, so little earlier that rounding in a phase cannot carry one past a round at it."""
        return times / DUE**5 if self.model.rounds else times

    @property
    def is_constant(self) -> bool:
        return not self.calm and self.period is None

    def states(self, times: Floats) -> Floats:
        """The disease-free state [compartment, time], at increasing times and before any round then."""
        passing = times < self.calm
        states = np.repeat(self.late.steady[:, None], len(times), axis=1)
        if passing.any():
            states[:, passing] = self._follow(times[passing], self.to_calm)
        if self.period and not passing.all():
            phases, order = np.unique(times[~passing] % self.period, return_inverse=True)
            system = self.late.system
            on_orbit = follow(system, self.late.first_state, system.settled + phases, system.timeline)
            states[:, ~passing] = on_orbit[:, order]
        return states

    def hazards(self, time: float) -> Floats:
        """The rate of each event, for one individual."""
        if self._passing is not None and time < self.calm:
            return self._passing(time)
        if self.period:
            return self._repeating(self.calm + time % self.period)
        return self.late.rates[self.transition, self.parent]

    def knots(self, start: float, until: float) -> Floats:
        """Times from `start` to `until`, between which the hazards are smooth and simple."""
        knots = [np.array([start, until]), np.empty(0) if self._passing is None else self._passing.edges]
        if self.period:
            periods = np.arange(max(start, self.calm) // self.period, until // self.period + 1)
            knots.append((periods[:, None] * self.period + (self._repeating.edges[:-1] - self.calm)).ravel())
        times = np.unique(np.concatenate(knots))
        return times[(times >= start) & (times <= until)]

    def _hazards(self, times: Floats) -> Floats:
        return np.concatenate([rates[:, self.transition, self.parent] for _, rates in self._rates(times)])

    def _rates(self, times: Floats) -> Iterator[tuple[slice, Floats]]:
        system, states, controls = self.late.system, self.states(times), self.controls.at(times)
        check_no_imports(system, system.rates(times, states, controls))
        return per_capita_rates(system, times, states, controls)

    def _events(self) -> tuple[np.ndarray, np.ndarray]:
        active = self.late.rates > 0
        if not self.is_constant:
            edges = np.union1d(self.to_calm.mesh(_FIRST_CELLS, 2), self.cycle.mesh(_FIRST_CELLS, 2))
            times = (edges[1:] + edges[:-1]) / 2
            for _, rates in self._rates(times):
                active |= (rates > 0).any(axis=0)
        transition, parent = np.nonzero(active)
        return transition, parent

    def _follow(self, times: Floats, timeline: Timeline) -> Floats:
        controls = self.controls if self._scheduled else None
        return follow(self._early.system, self._early.first_state, times, timeline, controls)

    def _find_calm(self) -> None:
        """Wait, for twice as long each time, until the population has caught up with the last change."""
        changed = max(self.controls.time[-1], self.late.system.settled, 0.0)
        wait = self.period or self.model.horizon / 16
        if self.period:
            changed = math.ceil(changed / self.period) * self.period
        for doubling in range(60):
            self.calm = changed + wait * 2.0**doubling
            state = self._follow(np.array([self.calm]), self.timeline(0.0, self.calm))[:, 0]
            # From here, not from the model's initial state: a campaign can leave a lasting mark.
            reached = self.model.set(**_amounts(self.model, state))
            self.late = _held(reached, self.controls.values[-1], caught_up=True)
            goal = self.late.first_state
            if (np.abs(state - goal) <= _CLOSE * np.maximum(goal, 1e-3 * goal.max())).all():
                return
            if self.period and 2**doubling >= _MOST_PERIODS:
                return  # what happens this late no longer bears on an introduction
        raise InputError("the model has no disease-free state: without infection, it never settles")


def earlier(generations: Generations) -> Generations | None:
    """The theory before t = 0, where the rates were steady until then and have changed since."""
    with contextlib.suppress(InputError):  # they may have allowed no disease-free state
        if system := generations.system.before_changes():
            found = Generations(system)
            _ = found.r0
            return found
    return None


def _amounts(model: Model, state: Floats) -> dict[str, float]:
    totals = dict(model.totals)
    return {
        name: value for name, value in zip(model.compartment_names, state, strict=True) if name not in totals
    }


def _held(model: Model, controls: Floats, *, caught_up: bool = False) -> Generations:
    control = dict(zip(model.control_names, controls.tolist(), strict=True))
    return Generations(System(model, control, caught_up=caught_up))
