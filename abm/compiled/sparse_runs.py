"""Taking runs of a large model from pause to pause: saved times, intervals, rounds and reviews."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.compiled.graph import Graph
from abm.compiled.layout import Envelopes, Reviews, RunArrays, copy_into, first_to_save, save
from abm.compiled.reviews import hold_controls, next_review_time, pay_until, review
from abm.compiled.rounds import meet_rounds, next_round_time
from abm.compiled.sparse_cost import fit_prices, pay_all
from abm.compiled.sparse_work import Work, set_counts
from abm.compiled.streams import start_if_fresh
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined

PAUSED, STOPPED, FAILED = range(3)
_MOST_JOINED, _WIDEST_JOINED = 8.0, 0.4  # times `too_short`; a coefficient's range, as a share of its size


def advancing_by(
    follow: Callable[..., int],
) -> Callable[..., int]:
    """A kernel's body. `follow(runs, graph, work, own, row, pause, cancel)` takes a run to its next pause.

    It may pause sooner.
    """

    @inlined
    def advance(
        runs: RunArrays,
        reviews: Reviews | None,
        envelopes: Envelopes,
        graph: Graph,
        work: Work,
        own: Any,
        cancel: Integers,
    ) -> int:
        """The runs in turn. Returns the number in `envelopes` of one that meets a fault, or -1."""
        run, first_parameter = work.progress[0], runs.counts.shape[1] + 1 + runs.controls.shape[1]
        ranges = work.values[first_parameter + runs.parameters.shape[1] :][: envelopes.ranges.shape[1]]
        held = work.values[first_parameter + runs.parameters.shape[1] + len(ranges) :]
        for number in range(len(envelopes.rows)):
            row, constants = envelopes.rows[number], envelopes.constants[number]
            counts, firings, time = runs.counts[row], runs.firings[row], runs.time[row]
            run.interval, run.was_clear, run.is_new, run.too_short = envelopes.first[number], False, True, 0.0
            start_if_fresh(runs.streams[row])
            copy_into(work.values[first_parameter:][: runs.parameters.shape[1]], runs.parameters[row])
            hold_controls(runs, reviews, row, time, constants)
            for term in range(len(work.paid_until)):
                work.paid_until[term] = time
            for node in range(len(work.ceilings.weights)):  # a run must not depend on the one before
                work.ceilings.weights[node] = work.ceilings.before[node] = 0.0
            if meet_rounds(runs, row, time, counts, firings):
                # If they have brought infection back, that is a milestone too.
                run.was_clear = not (np.isnan(runs.extinction_time[row]) or runs.stop_when_extinct)
            pause, saves, after_rounds = time, first_to_save(runs, row), False
            while True:
                if not after_rounds:  # a step of no length shows whether they have led to a milestone
                    if time >= runs.saved_times[saves]:
                        save(runs, row, saves, counts, firings)
                        saves += 1
                    copy_into(held[: len(constants)], constants)
                    pause = min(next_round_time(runs, row), next_review_time(runs, row))
                    pause = min(pause, runs.saved_times[saves], runs.until[row])
                    pause = min(pause, _set_ranges(envelopes, work, ranges, time, pause))
                set_counts(graph, work, counts, 1.0 / runs.size)
                work.values[len(counts)] = np.nan  # the time, so that the controls are set anew
                fit_prices(runs, graph, work, row, time, pause)
                outcome = follow(runs, graph, work, own, row, pause, cancel)
                copy_into(counts, work.counts)
                if cancel[0] != 0:
                    return -1
                if outcome == FAILED:
                    return number
                time, run.is_new = runs.time[row], False
                pay_all(runs, graph, work, row, time)
                pay_until(runs, reviews, row, time)
                runs.stopped[row] = outcome == STOPPED
                after_rounds = outcome == PAUSED and meet_rounds(runs, row, time, counts, firings)
                if after_rounds:
                    continue
                if outcome == STOPPED or time >= runs.until[row]:
                    break
                due = time >= next_review_time(runs, row)
                if due and not review(runs, reviews, row, time, counts, firings, constants):
                    break
                while time >= envelopes.ends[run.interval]:
                    run.interval += 1
        return -1

    return advance


@inlined
def _set_ranges(envelopes: Envelopes, work: Work, ranges: Floats, time: float, pause: float) -> float:
    """To the bounds in the run's interval, and in any that are joined to it. Returns where those end."""
    run, ends = work.progress[0], envelopes.ends
    last, latest = run.interval, time + _MOST_JOINED * run.too_short
    copy_into(ranges, envelopes.ranges[last])
    joins = ends[last] - time < run.too_short
    while joins and ends[last] < pause and ends[last + 1] <= latest:
        more = envelopes.ranges[last + 1]
        for k in range(0, len(ranges), 2):
            low, high = min(ranges[k], more[k]), max(ranges[k + 1], more[k + 1])
            joins &= (high - low <= _WIDEST_JOINED * max(-low, high)) & np.isfinite(more[k + 1] - more[k])
        if joins:
            last += 1
            for k in range(0, len(ranges), 2):
                ranges[k], ranges[k + 1] = min(ranges[k], more[k]), max(ranges[k + 1], more[k + 1])
    run.joined = last > run.interval
    return ends[last]
