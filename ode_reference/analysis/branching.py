"""The branching process that a rare infection follows, and its backward Kolmogorov equations.

The unknowns are chances of survival, 1 - q, which keep their digits when extinction is nearly certain.
"""

import functools

import numpy as np

from ode_reference.analysis.environment import Environment
from ode_reference.analysis.system import STEP
from ode_reference.arrays import Floats
from ode_reference.definition.checks import check_jump_process
from ode_reference.dynamics.lsoda import integrate
from ode_reference.errors import InputError, located
from ode_reference.symbolic.groups import thinned
from ode_reference.time.timeline import Timeline, make_timeline

_MOST_NEWTON_STEPS = 200
_AT_THRESHOLD = 1e-9
_NUDGE = 1e-6


class Branching:
    """Each infected individual acts alone, in a population that the infection does not change."""

    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        system = environment.late.system
        check_jump_process(system.model, 0.0, system.model.initial_state, system.controls)
        self.types = len(system.infected)
        parents = np.eye(self.types)[environment.parent]  # [event, type]
        self._parents = thinned(system.equations, parents)
        self.offspring = parents + system.jumps[np.ix_(environment.transition, system.infected)]
        for event in np.flatnonzero((self.offspring < 0).any(axis=1)):
            raise InputError(
                f"transition {system.model.transitions[environment.transition[event]].name!r} removes "
                "several infected individuals at once, so they do not form a branching process"
            )
        # [event, child]: each child's type, padded with a type that never survives.
        self._children = np.full((len(self.offspring), int(self.offspring.sum(axis=1).max())), self.types)
        for row, counts in zip(self._children, self.offspring.astype(int), strict=True):
            row[: counts.sum()] = np.repeat(np.arange(self.types), counts)

    def extinction(self, starts: Floats) -> Floats:
        """[start, type]: the chance that the line of one individual, introduced then, ever dies out."""
        environment = self.environment
        starts = environment.before_rounds(starts)
        survival = np.tile(self._late_survival, (len(starts), 1))
        passing = starts < environment.calm
        if passing.any():
            survival[passing] = self._back(survival[:1], environment.to_calm, starts[passing])[:, 0]
        if environment.period and not passing.all():
            phases = environment.calm + starts[~passing] % environment.period
            survival[~passing] = self._back(self._late_survival[None], self.environment.cycle, phases)[:, 0]
        return 1 - np.clip(survival, 0, 1)

    def extinction_by(self, start: float, times: Floats) -> Floats:
        """[time, type]: the chance that one individual's line, introduced at `start`, is over by then."""
        if self.environment.is_constant:
            timeline = self.environment.timeline(start - times.max(), 0.0)
            survival = self._back(np.ones((1, self.types)), timeline, start - times)[:, 0]
            return 1 - np.clip(survival, 0, 1)
        # Each end time needs its own backward solution. One sweep carries them all, each joining in turn.
        survival = np.ones((len(times), self.types))
        environment, earlier = self.environment, np.append(start, times[:-1])
        timeline = make_timeline(environment.model, environment.controls, start, times[-1], outputs=times)
        for index in reversed(range(len(times))):
            for one in timeline.rounds[timeline.rounds["time"] == times[index]][::-1]:
                self._at_round(survival[index], one)
            gap = timeline.between(earlier[index], times[index])
            survival[index:] = self._back(survival[index:], gap, earlier[index : index + 1])[0]
        return 1 - np.clip(survival, 0, 1)

    def _change(self, survival: Floats, hazards: Floats) -> Floats:
        """The rate at which survival [case, type] changes as the introduction moves back in time."""
        padded = np.concatenate([survival, np.zeros((len(survival), 1))], axis=1)
        any_child = np.zeros((len(survival), len(hazards)))
        for children in self._children.T:
            any_child = any_child + padded[:, children] * (1 - any_child)
        return ((any_child - survival[:, self.environment.parent]) * hazards) @ self._parents

    def _at_round(self, survival: Floats, one: np.void) -> None:
        """Change survival from just after a round to just before it. A round moves, but never multiplies."""
        system, cases = self.environment.late.system, survival.reshape(-1, self.types)
        cases[:] = cases @ system.round_matrix(one, one["share"], system.infected)

    def _back(self, survival: Floats, timeline: Timeline, times: Floats) -> Floats:
        """[time, case, type]: survival at `times`, given its values [case, type] at the timeline's end."""
        distinct, order = np.unique(times, return_inverse=True)

        def change(values: Floats, time: float) -> Floats:
            return self._change(values.reshape(survival.shape), self.environment.hazards(time)).ravel()

        with located("the branching process cannot be followed"):
            values = integrate(
                change,
                survival.ravel(),
                distinct,
                timeline.between(distinct[0], timeline.stops[-1]),
                at_round=self._at_round,
                backward=True,
                rtol=1e-9,
                atol=1e-13,
                ml=self.types - 1,
                mu=self.types - 1,
            )
        return values[order].reshape(len(times), *survival.shape)

    @functools.cached_property
    def _late_survival(self) -> Floats:
        """The largest fixed point, at the time `calm`. Newton's method falls to it steadily from 1."""
        if self.environment.late.r0 <= 1 + _AT_THRESHOLD:
            return np.zeros(self.types)
        survival = np.ones(self.types)
        periodic = self.environment.period is not None
        for _ in range(_MOST_NEWTON_STEPS):
            gap, jacobian = self._gap_over_period(survival) if periodic else self._gap(survival)
            step = np.linalg.lstsq(jacobian, gap, rcond=1e-14)[0]
            survival = np.clip(survival - step, 0, 1)
            if np.abs(step).max() < (1e-9 if periodic else 1e-14):
                break
        return survival

    def _gap(self, survival: Floats) -> tuple[Floats, Floats]:
        stepped = survival + 1j * STEP * np.eye(self.types)
        change = self._change(stepped, self.environment.hazards(self.environment.calm))
        return change[0].real, change.imag.T / STEP

    def _gap_over_period(self, survival: Floats) -> tuple[Floats, Floats]:
        cases = survival - _NUDGE * np.eye(self.types + 1, self.types, -1)
        gaps = self._back(cases, self.environment.cycle, np.array([self.environment.calm]))[0] - cases
        return gaps[0], (gaps[0] - gaps[1:]).T / _NUDGE
