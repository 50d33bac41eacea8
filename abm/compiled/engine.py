"""What the compiled engines do before a kernel is called: give each run true bounds on its own rates."""

import abc
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from abm.compiled.layout import Envelopes, Reviews, RunArrays, plain
from abm.compiled.policy_code import no_reviews, reviews_of
from abm.engine import Engine, Saved
from abm.hazards.bounds import RateBounds
from abm.hazards.cost import has_mixed_cost, overlaps
from abm.hazards.envelope import (
    QUADRATURE_MESH,
    Envelope,
    coefficient_ranges,
    make_envelope,
    typical_controls,
    unfit,
)
from abm.hazards.faults import Fault
from abm.reviews import next_reviews, review_ahead
from abm.scenario import Scenario
from abm.state import State
from abm.timetable import NO_MORE, timetable, timetables
from ode_reference.arrays import Floats, Integers
from ode_reference.definition.undefined import may_be_undefined
from ode_reference.errors import InputError
from ode_reference.time.rounds import DUE


class CompiledEngine(Engine):
    """A run with values of its own borrows the scenario's intervals, and has its bounds worked out on them.

    That is done for many runs at once. Where those intervals do not suit a run, it gets its own envelope.
    """

    threaded = True

    def __init__(self, scenario: Scenario, bounds: RateBounds, widest: float | None = None) -> None:
        super().__init__(scenario)
        self._bounds, self._widest, self._threshold = bounds, widest, float(scenario.level.least)
        self._held = bounds.coefficients.held
        self._no_reviews = no_reviews() if self._held else None  # so that a scenario needs one kernel
        self._envelope = make_envelope(scenario, bounds, widest)
        self._shared = self._envelope._replace(edges=self._kernel_edges(self._envelope.edges, scenario))
        self._timetable, jumps = timetable(scenario), scenario.model.equations.stoichiometry
        self._stoichiometry = plain(jumps[: len(jumps) * bool(scenario.model.rounds)])  # only rounds read it
        # With no reference to the engine, whose tables would else outlive it until the next collection.
        own_envelope = functools.partial(_own_envelope, scenario, bounds, widest, self._kernel_edges)
        self._own_envelope = functools.lru_cache(maxsize=128)(own_envelope)

    @abc.abstractmethod
    def _call_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, cancel: Integers
    ) -> None:
        """Advance the runs that `envelopes` lists."""

    @staticmethod
    def _kernel_edges(edges: Floats, scenario: Scenario) -> Floats:
        """Where the kernel goes from one interval to the next."""
        return edges

    def _advance(self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers) -> State:
        self._meet_rounds_and_move(
            state, self._run_arrays(state, until, times, saved), self._no_reviews, cancel
        )
        return state

    def _advance_to_review(
        self, state: State, until: Floats, times: Floats, saved: Saved, cancel: Integers
    ) -> State:
        """The kernel makes the reviews that lie strictly between a run's time and its `until`."""
        assert saved.controls is not None
        if not self._held:
            return super()._advance_to_review(state, until, times, saved, cancel)
        until = np.where((next_reviews(state) > state.time) & ~state.stopped, until, state.time)
        if state.moving(until).any():
            reviews = reviews_of(state, self._bounds.coefficients)
            runs = self._run_arrays(state, until, times, saved)._replace(
                review_times=np.append(self.scenario.review_times, np.inf),
                next_review=review_ahead(state).astype(np.int64),
                saved_controls=saved.controls,
            )
            # A run's bounds do not depend on what its policy does.
            others = state.controls.copy()
            others[:, reviews.places] = np.nan
            self._meet_rounds_and_move(replace(state, controls=others), runs, reviews, cancel)
            state.cost[:] += reviews.paid[:, 0]
            state.spending[:] += reviews.paid[:, 1]
        return state

    def _meet_rounds_and_move(
        self, state: State, runs: RunArrays, reviews: Reviews | None, cancel: Integers
    ) -> None:
        moving = state.moving(runs.until)
        if not self.scenario.model.rounds:
            self._move(state, runs, reviews, moving, cancel)
            return
        for block, rounds, places in timetables(state, moving, self._timetable):
            self._move(state, runs._replace(rounds=rounds, next_round=places), reviews, block, cancel)
            state.before_rounds[block] = rounds["time"][places[block]] <= state.time[block] * DUE

    def _move(
        self, state: State, runs: RunArrays, reviews: Reviews | None, moving: np.ndarray, cancel: Integers
    ) -> None:
        own = moving & state.departs() & (runs.until > state.time)
        self._call_kernel(
            runs, reviews, one_for_all(self._shared, state, np.flatnonzero(moving & ~own)), cancel
        )
        if own.any():
            for envelopes in self._own_envelopes(state, runs.until, own):
                self._call_kernel(runs, reviews, envelopes, cancel)
                if cancel[0]:
                    break

    def _run_arrays(self, state: State, until: Floats, times: Floats, saved: Saved) -> RunArrays:
        scenario = self.scenario
        return RunArrays(
            **{name: array for name, array in vars(state).items() if name in RunArrays._fields},
            until=until,
            saved_times=np.append(times, np.inf),
            saved_counts=saved.counts,
            saved_firings=saved.firings,
            saved_controls=np.empty((0, 0, 0)),
            rounds=NO_MORE,
            next_round=np.zeros(len(state), dtype=np.int64),
            review_times=np.array([np.inf]),
            next_review=np.zeros(len(state), dtype=np.int64),
            stoichiometry=self._stoichiometry,
            size=float(scenario.size),
            control_times=plain(scenario.controls.time),
            control_values=plain(scenario.controls.values),
            stop_when_extinct=bool(scenario.stop_when_extinct),
            threshold=self._threshold,
        )

    def _own_envelopes(self, state: State, until: Floats, own: np.ndarray) -> Iterator[Envelopes]:
        # Only a scenario of its own can tell whether a run's values import infection, or make a rate 0/0.
        checked = self.scenario.stop_when_extinct or may_be_undefined(self.scenario.model)
        borrowing, left = np.flatnonzero(own & ~state.retimed & (not checked)), own.copy()
        for block, run, interval in overlaps(
            self._lent_kernel_edges, state.time[borrowing], until[borrowing]
        ):
            for envelopes in self._borrowed(state, borrowing[block], run, interval):
                left[envelopes.rows] = False
                yield envelopes
        for rows in state.alike(left):
            envelope = self._own_envelope(
                state.parameters[rows[0]].tobytes(), state.controls[rows[0]].tobytes()
            )
            yield one_for_all(envelope, state, rows)

    def _borrowed(
        self, state: State, rows: Integers, run: Integers, interval: Integers
    ) -> Iterator[Envelopes]:
        """For those of `rows` that the scenario's intervals suit. `overlaps` gives the other arguments."""
        edges, bounds, timeline = self._lent_edges, self._bounds, self.scenario.timeline
        parameters, held = state.parameters[rows].T, state.controls[rows].T

        def ranges(run: Integers, interval: Integers) -> tuple[Floats, Floats]:
            values = parameters.take(run, axis=1), held.take(run, axis=1)
            return coefficient_ranges(self.scenario, bounds, timeline, edges, interval, *values)

        level, bands = ranges(run, interval)
        constants = bounds.constants(parameters, typical_controls(self.scenario))
        low, high = level
        first, tight = np.searchsorted(run, np.arange(len(rows))), (low == high).all(axis=0)
        suits = np.ones(len(rows), dtype=bool)
        if len(doubtful := np.flatnonzero(~tight & ~timeline.in_jump(edges)[interval])):
            # A range is judged against the coefficient's size at the times when the scenario's ones peak.
            peaks = np.searchsorted(edges, self._envelope.edges[np.abs(self._envelope.high).argmax(axis=0)])
            sizes = [
                np.abs(ranges(np.arange(len(rows)), np.full(len(rows), peak))[0]).min(axis=0)
                for peak in peaks
            ]
            largest = np.fmax.reduce([np.maximum.reduceat(np.maximum(-low, high), first, axis=1), *sizes])
            least, most = bounds.bands.narrowed(level[..., doubtful], bands[..., doubtful])
            columns = least, most, constants[:, run[doubtful]], largest[:, run[doubtful]]
            bad = unfit(self.scenario, bounds, *columns, self._widest)
            suits[run[doubtful[bad]]] = False
        plus = (constants >= 0).all(axis=0) & np.logical_and.reduceat((low >= 0).all(axis=0), first)
        envelope = Envelope(edges, constants, low.T, high.T, bands.T)
        table = self._lent_kernel_edges[interval + 1], plain(envelope.ranges), tight
        for signed, chosen in ((False, suits & plus), (True, suits & ~plus)):
            if chosen.any():
                yield Envelopes(rows[chosen], first[chosen], plain(constants.T[chosen]), *table, signed)

    @functools.cached_property
    def _lent_edges(self) -> Floats:
        if not has_mixed_cost(self.scenario.model.equations):
            return self._envelope.edges
        return np.union1d(self._envelope.edges, self.scenario.timeline.mesh(*QUADRATURE_MESH))

    @functools.cached_property
    def _lent_kernel_edges(self) -> Floats:
        return self._kernel_edges(self._lent_edges, self.scenario)

    def _explain(self, fault: Fault, runs: RunArrays, envelopes: Envelopes, number: int) -> InputError:
        """The error for a fault in the run that has this `number` among those of `envelopes`."""
        row, columns = envelopes.rows[number], 2 * self._envelope.low.shape[1]
        ranges = envelopes.ranges[None, fault.interval, :columns]
        edges = np.array([fault.time, envelopes.ends[fault.interval]])
        envelope = Envelope(edges, envelopes.constants[number], ranges[:, ::2], ranges[:, 1::2], np.empty(0))
        scenario = self.scenario.with_values(runs.parameters[row], runs.controls[row])
        return fault._replace(interval=0).explain(scenario, self._bounds, envelope)


def _own_envelope(
    shared: Scenario,
    bounds: RateBounds,
    widest: float | None,
    kernel_edges: Callable[[Floats, Scenario], Floats],
    parameters: bytes,
    held: bytes,
) -> Envelope:
    scenario = shared.with_values(np.frombuffer(parameters), np.frombuffer(held))
    if bounds.coefficients.held:  # whose controls may bring infection back at these values
        scenario = replace(scenario, policy=shared.policy)
    envelope = make_envelope(scenario, bounds, widest)
    return envelope._replace(edges=kernel_edges(envelope.edges, scenario))


def one_for_all(envelope: Envelope, state: State, rows: Integers) -> Envelopes:
    return Envelopes(
        rows=rows,
        first=np.searchsorted(envelope.edges[:-1], state.time[rows], side="right") - 1,
        constants=np.repeat(envelope.constants[None], len(rows), axis=0),
        ends=envelope.edges[1:],
        ranges=plain(envelope.ranges),
        tight=envelope.tight,
        signed=not ((envelope.constants >= 0).all() and (envelope.low >= 0).all()),
    )
