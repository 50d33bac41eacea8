"""What an engine must do, and which engines there are."""

import abc
import importlib
import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from abm.hazards.cost import StatelessCost, final_costs
from abm.reviews import next_reviews, review
from abm.scenario import Scenario
from abm.state import State, initial_state, per_run
from abm.under_way import UnderWay
from ode_reference.arrays import Floats, Integers
from ode_reference.definition.checks import check_jump_process
from ode_reference.errors import InputError, unknown

ENGINES = {
    "exact": "abm.exact.choice:exact_engine",
    "tau": "abm.tau.choice:tau_engine",
    "agents": "abm.agents.engine:AgentsEngine",
    "agents-tau": "abm.agents.engine:LeapingAgentsEngine",
}
MOST_IN_A_SMALL_MODEL = 100  # transitions
# A run that would need more events than this has exploded, or is too large to follow event by event.
MOST_EVENTS = 1e13
# Rounding can leave a rate like k * (K - N) just below zero. In events per time unit.
NEGATIVE_RATE_TOLERANCE = 1e-9


class Saved(NamedTuple):
    """Runs at the saved times, before any later event. NaN before a run's own time, and after `until`."""

    counts: Floats  # [run, saved time, compartment]
    firings: Floats  # [run, saved time, transition], since the run began
    controls: Floats | None = None  # [run, saved time, control], under a policy


class Batch(NamedTuple):
    """What an ensemble keeps of consecutive whole runs. `State` describes the numbers for each run."""

    states: Floats  # [run, output time, compartment]
    events: Floats  # [run, output time, transition]
    cost: Floats
    spending: Floats
    extinction_time: Floats
    end_time: Floats  # the last output time, or when a stopping rule was met
    outputs: Floats | None = None  # [run, output time, output], if the model has any
    controls: Floats | None = None  # [run, output time, control], under a policy


class Engine(abc.ABC):
    """Advances runs of one scenario. `Engine(scenario, **options)` refuses whatever the engine cannot do."""

    threaded: ClassVar[bool]  # whether it releases the GIL; if not, workers are processes
    lanes: ClassVar[int]  # how many runs it advances at once
    large: ClassVar[bool] = False  # whether it is a compiled engine's kernel for large models

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._stateless_cost = scenario, StatelessCost(scenario)
        self.under_way = UnderWay()

    def start(self, seed: int, first: int, count: int) -> State:
        """Runs `first` to `first + count - 1` at the scenario's start, each with a stream of its own."""
        return initial_state(self.scenario, seed, first, count)

    def advance(
        self, state: State, until: ArrayLike, save: ArrayLike = (), cancel: Integers | None = None
    ) -> tuple[State, Saved]:
        """The runs at `until`, which is one time or one for each run, and their counts at the times `save`.

        `state` is left as it was. A run's result depends on its own row alone, and stopping on the way does
        not change its law. A run that has met a stopping rule, or is past `until`, stays as it is.
        The rounds at `until` are met now, and those at the scenario's start in the first advance. So is a
        policy's review, which comes after the rounds of its instant, and before anything is saved there.
        A threaded engine returns promptly, with anything, once `cancel[0]` is set.
        """
        state, ends = state.under(self.scenario), self._times("until", per_run("until", until, len(state)))
        times = self._times("a saved time", np.array(save, dtype=float, ndmin=1))
        if times.ndim > 1 or (np.diff(times) <= 0).any() or (len(state) and (times > ends.max()).any()):
            raise InputError("the saved times must increase, and must not pass until")
        later, kept = state.copy(), Saved._fields if self.scenario.policy else ("counts", "firings")
        saved = Saved(*(np.empty((len(state), len(times), getattr(state, name).shape[1])) for name in kept))
        self.under_way.watch(saved.counts)
        targets = np.where(state.stopped, state.time, np.maximum(ends, state.time))
        later.cost[:] -= later.final_cost  # a run that had ended may go on in another scenario
        cancel = np.zeros(1, np.int64) if cancel is None else cancel
        if self.scenario.policy:
            later, cost = self._advance_with_reviews(later, targets, times, saved, cancel), 0.0
        else:
            later = self._advance(later, targets, times, saved, cancel)
            cost, spending = self._stateless_cost.of_runs(state, later.time)
            later.spending[:] += spending
        later.final_cost[:] = final_costs(later)
        later.cost[:] += cost + later.final_cost
        if not np.isfinite(later.cost).all():
            raise InputError(f"the cost {self.scenario.model.cost!r} is not finite along a run")
        reached, missed = (
            times >= later.time[:, None],
            (times < state.time[:, None]) | (times > ends[:, None]),
        )
        for name in kept:
            table, last = getattr(saved, name), getattr(later, name)
            table[reached] = np.repeat(last, reached.sum(axis=1), axis=0)
            if name == "controls":
                table[:] = later.controls_at(times, table)
            table[missed] = np.nan
        return later, saved

    def _advance_with_reviews(
        self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers
    ) -> State:
        """As `_advance`, under a policy. An engine that can make the reviews itself may replace this.

        It also fills in `saved.controls` as `State.controls` would have them, keeps the state's record of
        reviews as abm.reviews does, and adds the whole of the cost and the spending, but for `final`.
        """
        while len(state):
            state = self._advance_to_review(state, until, times, saved, cancel)
            if cancel[0] or not (due := (next_reviews(state) <= state.time) & ~state.stopped).any():
                break
            review(state, due)
            state = replace(state)  # which forgets what it had worked out from the old controls
        return replace(state)

    def _advance_to_review(
        self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers
    ) -> State:
        """Take each run to its `until` or to a review that is still to be made, whichever comes first."""
        assert saved.controls is not None
        stops, before = np.minimum(next_reviews(state), until), replace(state, time=state.time.copy())
        stops = np.where(state.stopped, state.time, stops)
        first, last = np.searchsorted(times, [state.time.min(), stops.max()])
        ahead = times[first:last, None] >= state.time[:, None, None]
        np.copyto(saved.controls[:, first:last], state.controls[:, None], where=ahead)
        state = self._advance(state, stops, times, saved, cancel)
        cost, spending = self._stateless_cost.of_runs(before, state.time)
        state.cost[:] += cost
        state.spending[:] += spending
        return state

    @abc.abstractmethod
    def _advance(self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers) -> State:
        """Take each run to its `until`, or to where it meets a stopping rule, which may be at once.

        Rounds are met on the way, and the rules are asked after all those of one instant; see abm.timetable.
        The arrays of `state` are a copy, to be changed in place; but its villages are the caller's.
        Fill in `saved` for the `times` from each run's first time up to, but not including, its last.
        Add to the cost and the spending only the parts that read the state; see abm.hazards.cost.
        """

    def run(self, seed: int, first: int, count: int, cancel: Integers) -> Batch:
        """Runs `first` to `first + count - 1` from start to end. Each depends on the seed and its number."""
        times = self.scenario.times
        end, saved = self.advance(self.start(seed, first, count), times[-1], times, cancel)
        outputs = end.outputs_at(times, saved.counts, saved.controls) if self.scenario.model.outputs else None
        totals = end.cost, end.spending, end.extinction_time, end.time
        return Batch(saved.counts, saved.firings, *totals, outputs, saved.controls)

    def _times(self, what: str, times: Floats) -> Floats:
        first, last = self.scenario.times[[0, -1]]
        for time in times[~((times >= first) & (times <= last))]:
            raise InputError(f"{what} is {time:g}, but the scenario goes from {first:g} to {last:g}")
        return times


def make_engine(name: str, scenario: Scenario, options: Mapping[str, Any]) -> Engine:
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    start = scenario.times[0]
    check_jump_process(scenario.model, start, scenario.initial / scenario.size, scenario.controls.at(start))
    module, _, attribute = ENGINES[name].partition(":")
    kind = getattr(importlib.import_module(module), attribute)
    accepted = list(inspect.signature(kind).parameters)[1:]
    for option in options:
        if option not in accepted:
            raise InputError(f"the {name} engine has no option {option!r}; it has {', '.join(accepted)}")
    return kind(scenario, **options)


def has_many_transitions(scenario: Scenario) -> bool:
    """Such a model takes each engine's large path. The model alone decides, so a seed gives the same runs."""
    return len(scenario.model.transitions) > MOST_IN_A_SMALL_MODEL


def emptied(transition: str, time: float) -> InputError:
    return InputError(f"transition {transition!r} fired from an empty compartment at t = {time:.6g}")


def exploded(time: float, rate: float) -> InputError:
    return InputError(
        f"at t = {time:.6g} events come at {rate:.3g} per time unit, which makes over {MOST_EVENTS:.0e} in "
        "the length of a run. Ask for an earlier end (until), or a smaller size or the tau engine; "
        "or else the model explodes"
    )
