"""The `tau` engine for all but large models, and its leaps one at a time for the agents."""

import functools

import numpy as np

from abm.compiled.engine import CompiledEngine, one_for_all
from abm.compiled.layout import Envelopes, Reviews, RunArrays, plain
from abm.compiled.policy_code import held_controls
from abm.engine import NEGATIVE_RATE_TOLERANCE, Saved
from abm.hazards.bounds import rate_bounds
from abm.hazards.faults import Fault, fastest_total_rate
from abm.scenario import Scenario
from abm.state import State
from abm.tau.layout import LeapArrays, TauModel, leap_arrays
from abm.tau.leap_rates import ceilings, leap_rates
from abm.tau.leaping import EVENTS, run_leaps
from abm.tau.tolerance import DEFAULT_TOLERANCE, check_in_range, checked_tolerance, fewest_to_leap
from ode_reference.arrays import Floats, Integers

_DIARY_ROWS = 256
_NEVER = np.zeros(1, dtype=np.int64)


class TauEngine(CompiledEngine):
    """Adaptive tau-leaping. `tolerance` is the share by which a count may change in one leap."""

    lanes = 1

    def __init__(self, scenario: Scenario, tolerance: float = DEFAULT_TOLERANCE) -> None:
        tolerance = checked_tolerance(tolerance)
        equations = scenario.model.equations
        super().__init__(scenario, rate_bounds(equations, held_controls(scenario)), widest=tolerance / 3)
        transitions, places = np.nonzero(equations.stoichiometry)
        code, scheduled = leap_rates(equations), bool(np.ptp(scenario.controls.values, axis=0).any())
        self._model = TauModel(
            **code._replace(timed_cost=code.timed_cost or scheduled)._asdict(),
            ceilings=0,
            starts=np.searchsorted(transitions, np.arange(len(equations.stoichiometry) + 1)).astype(np.int64),
            places=places.astype(np.int64),
            changes=plain(equations.stoichiometry[transitions, places]),
            fewest=fewest_to_leap(scenario, tolerance),
            infected=scenario.infected.astype(np.int64),
            weights=plain(np.array(scenario.level.weights)),
            tolerance=tolerance,
            instant=float(np.ptp(scenario.timeline.jumps, axis=1).max(initial=0)),
            least_rate=-NEGATIVE_RATE_TOLERANCE / scenario.size,
            most_rate=fastest_total_rate(scenario),
        )
        self.run(0, 0, 0, _NEVER)  # compile here, where Ctrl-C is heard

    def _call_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, cancel: Integers
    ) -> None:
        self._leap(runs, reviews, envelopes, leap_arrays(self.scenario.model), np.empty((0, 0)), cancel)

    def next_steps(self, run: State, until: float, work: LeapArrays) -> Floats:
        """A diary of one run's next steps, under the scenario's schedule. `run` and `work` are changed."""
        nothing = Saved(np.empty((1, 0, 0)), np.empty((1, 0, 0)))
        runs = self._run_arrays(run, np.array([until], dtype=float), np.empty(0), nothing)
        diary = np.empty((_DIARY_ROWS, EVENTS + run.firings.shape[1]))
        envelopes = one_for_all(self._envelope, run, np.arange(1))
        self._leap(runs, self._no_reviews, envelopes, work, diary, _NEVER)
        return diary[: work.progress[0]["notes"]]

    def _leap(
        self,
        runs: RunArrays,
        reviews: Reviews | None,
        envelopes: Envelopes,
        work: LeapArrays,
        diary: Floats,
        cancel: Integers,
    ) -> None:
        model = self._model
        if not envelopes.tight.all():
            model = model._replace(ceilings=ceilings(self._bounds))
        if run_leaps(runs, reviews, envelopes, model, work, diary, cancel):
            return
        now = work.progress[0]
        check_in_range(work.counts, now["time"])
        fault = Fault(now["time"], now["interval"], work.counts, now["last_transition"])
        raise self._explain(fault, runs, envelopes, now["number"])


class Leaper:
    """One run of the tau engine, step by step. It can be copied and pickled, and leaves rounds to its user.

    `state`, `extinction_time`, and the parts of `cost` and `spending` that read the state follow the steps.
    """

    def __init__(self, scenario: Scenario, tolerance: float, seed: int, run: int) -> None:
        self._ahead, self._tolerance = _shared_engine(scenario, tolerance).start(seed, run, 1), tolerance
        self._work = leap_arrays(scenario.model)
        self._stoichiometry = scenario.model.equations.stoichiometry
        self._diary, self._events = np.empty((0, 0)), np.zeros(len(self._stoichiometry))
        self.state, self.cost, self.spending = scenario.initial.copy(), 0.0, 0.0
        self.extinction_time = float(self._ahead.extinction_time[0])

    def place(self, time: float, counts: Integers) -> None:
        """Before its first step or at an `until`, put the run at another time, with other counts."""
        self._ahead.time[:], self._ahead.counts[:], self.state = time, counts, counts

    def leap(self, until: float | None = None) -> tuple[float, Integers]:
        """The new time, never past an output time or `until`, and how often each transition fired.

        Steps are worked out ahead, so `until` must stay the same until it is reached.
        """
        if not len(self._diary):
            scenario = self._ahead.scenario
            until = scenario.times[-1] if until is None else until
            self._diary = _shared_engine(scenario, self._tolerance).next_steps(self._ahead, until, self._work)
            if not len(self._diary):
                raise RuntimeError("the run is over")
        row, self._diary = self._diary[0], self._diary[1:]
        firings, self._events = (row[EVENTS:] - self._events).astype(np.int64), row[EVENTS:]
        self.state = self.state + firings @ self._stoichiometry
        time, self.cost, self.spending, self.extinction_time = row[:EVENTS].tolist()
        return time, firings


@functools.lru_cache(maxsize=64)  # under a policy, a village has one from each review to the next
def _shared_engine(scenario: Scenario, tolerance: float) -> TauEngine:
    return TauEngine(scenario, tolerance)
