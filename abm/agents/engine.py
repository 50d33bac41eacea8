"""The `agents` and `agents-tau` engines: a Village for each run."""

import contextlib
import copy
import gc
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from abm.agents.blueprint import Blueprint
from abm.agents.individuals import Human, Mosquito, changed_built_ins
from abm.agents.reviews import Reviews
from abm.agents.snapshot import Snapshot
from abm.agents.village import Village
from abm.engine import Batch, Engine, Saved
from abm.ensemble.packing import Unsendable
from abm.reviews import next_reviews
from abm.scenario import Scenario
from abm.state import State
from ode_reference.arrays import Floats, Integers
from ode_reference.errors import InputError

# In ordinary events: placing an agent; an event among pools, of which more make agents; a pool's window.
_FOUNDING, _AMONG_POOLS, _WINDOW = 0.4, 1.4, 8.0


class AgentsEngine(Engine):
    """Mesa agents, event by event. The options are the Village's. A state holds a Snapshot of each run."""

    threaded = False
    lanes = 1
    _keeps_villages = True

    def __init__(
        self,
        scenario: Scenario,
        biting_cv: float | None = None,
        dwell: Mapping[str, float | str] | None = None,
        human: type[Human] = Human,
        mosquito: type[Mosquito] = Mosquito,
        pool: bool | str = False,
    ) -> None:
        super().__init__(scenario)
        self.blueprint = Blueprint(scenario, biting_cv, dwell, human, mosquito, pool=pool)

    @property
    def most_workers(self) -> int:
        """How many runs fit in this machine's memory at once."""
        return self.blueprint.memory_limit.villages

    @property
    def hidden_transitions(self) -> list[int]:
        return [number for pool in self.blueprint.pools for number in (*pool.births, *pool.deaths)]

    def effort(self, events: float) -> float:
        """A run's time, as a number of ordinary events, if it has so many that no pool hides."""
        pools, initial = [each.compartment for each in self.blueprint.pools], self.scenario.initial
        if pools:
            events = _AMONG_POOLS * events + _WINDOW * len(pools) * len(self.blueprint.rates.intervals)
        return events + _FOUNDING * float(initial.sum() - initial[pools].sum())

    def check_sendable(self) -> None:
        """A worker has this package's own classes as they are defined."""
        for name in changed_built_ins():
            raise Unsendable(f"{name} is set on the library's own class; set it on a subclass")

    def run(self, seed: int, first: int, count: int, cancel: Integers) -> Batch:
        """Nothing goes on from whole runs, so each village is dropped at its end."""
        forgetful = copy.copy(self)
        forgetful._keeps_villages, forgetful.blueprint = False, copy.copy(self.blueprint)
        forgetful.blueprint.ages = self.blueprint.own_classes
        return Engine.run(forgetful, seed, first, count, cancel)

    def _advance(self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers) -> State:
        going, unruled = state.moving(until), state
        if rules := self.scenario.rules:
            going |= (next_reviews(state) <= until) & ~state.stopped
            unruled = replace(state, controls=state.controls.copy())
            unruled.controls[:, rules.places] = np.nan  # a village follows these by itself
        own = unruled.departs()
        for scenario, rows in [
            (self.scenario, np.flatnonzero(going & ~own)),
            *unruled.scenarios(going & own),
        ]:
            blueprint = self.blueprint if scenario is self.scenario else self.blueprint.under(scenario)
            for row in rows:
                with contextlib.nullcontext() if blueprint.own_classes else _uncollected():
                    self._advance_run(state, row, blueprint, until[row], times, saved)
                if self._keeps_villages:
                    each = len(state.villages[row].pickled)
                    blueprint.memory_limit.check_runs("villages", going.sum(), each)
        return state

    def _advance_run(
        self, state: State, row: int, blueprint: Blueprint, until: float, times: Floats, saved: Saved
    ) -> None:
        village = _village_of(state, row, blueprint)
        _run_until(village, until, times, saved.counts[row], saved.firings[row])
        inhabitants, monitor = village._inhabitants, village._monitor
        state.counts[row], state.firings[row] = inhabitants.counts(), inhabitants.events
        state.time[row], state.stopped[row] = village.clock, monitor.stopped
        state.extinction_time[row] = monitor.extinction_time
        state.before_rounds[row] = village._before_rounds
        state.cost[row] += monitor.cost
        state.spending[row] += monitor.spending
        if village._reviews:
            self._take_reviews(village._reviews, state, row, times, saved)
        if self._keeps_villages:
            state.villages[row] = Snapshot(village)
        # No longer fresh. These words are used only if the run goes on without its village.
        state.streams["words"][row] = inhabitants.rng.bit_generator.jumped().random_raw(4)
        inhabitants.release()

    def _advance_with_reviews(
        self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers
    ) -> State:
        """Each village makes its own, so none is copied at a review."""
        return replace(self._advance(state, until, times, saved, cancel))

    def _take_reviews(self, reviews: Reviews, state: State, row: int, times: Floats, saved: Saved) -> None:
        assert saved.controls is not None
        for name in ("controls", "memory", "reviewed_at", "reviewed_firings"):
            getattr(state, name)[row] = getattr(reviews.run, name)[0]
        saved.controls[row] = reviews.held_at(times)
        cost, spending = reviews.stateless_cost(self._stateless_cost)
        state.cost[row] += cost
        state.spending[row] += spending


class LeapingAgentsEngine(AgentsEngine):
    """Mesa agents, advanced by the tau engine's leaps. It refuses options that counts cannot follow."""

    def __init__(
        self,
        scenario: Scenario,
        tolerance: float | None = None,
        human: type[Human] = Human,
        mosquito: type[Mosquito] = Mosquito,
        biting_cv: float | None = None,
        dwell: Mapping[str, float | str] | None = None,
        pool: bool | str = False,
    ) -> None:
        from abm.tau.tolerance import DEFAULT_TOLERANCE

        Engine.__init__(self, scenario)
        tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        self.blueprint = Blueprint(scenario, biting_cv, dwell, human, mosquito, tolerance, pool=pool)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The built-in agents leave no cycles, so the garbage collector would go through them all for nothing."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _village_of(state: State, row: int, blueprint: Blueprint) -> Village:
    """A village in the state of that run: a copy of its own if it has one, and otherwise a new one."""
    time, counts, snapshot = state.time[row], state.counts[row].astype(int), state.villages[row]
    words, *name = state.streams[row].tolist()
    seed, number = words[:2].tolist() if words.any() else name
    blueprint = copy.copy(blueprint)
    blueprint.reviewed = state.select([row]) if state.scenario.policy else None
    if snapshot and (snapshot.time, snapshot.counts) == (time, counts.tolist()):
        village = snapshot.restore(blueprint, None if words.any() else seed + (number << 64))
    else:
        if snapshot and (blueprint.dwells or blueprint.biting_cv or blueprint.own_classes):
            raise InputError(
                "with dwell times, uneven biting or your own agents, counts cannot be set once a run has "
                "begun: they do not say which agents change"
            )
        blueprint.start, blueprint.before_rounds = (float(time), counts), state.before_rounds[row]
        blueprint.firings = state.firings[row].astype(int).tolist()
        village = Village(blueprint, rng=seed, run=number)
    village._begun, village._monitor.extinction_time = (time, state.cost[row]), state.extinction_time[row]
    village._monitor.look()
    return village


def _run_until(village: Village, until: float, times: Floats, counts: Floats, firings: Floats) -> None:
    """It fills in `counts` and `firings` at `times`. Agents step at output times alone, wherever it stops."""
    places, outputs = (
        {time: i for i, time in enumerate(times.tolist())},
        set(village._blueprint.scenario.times),
    )
    for pause in sorted({time for time in places.keys() - outputs if time < until} | {float(until)}):
        village._pause = pause
        while village.clock < pause and not village._monitor.stopped:
            if (place := places.get(village.clock)) is not None:
                counts[place], firings[place] = village._inhabitants.counts(), village._inhabitants.events
            if village.clock in outputs:
                village.step()
            else:
                village._advance()
