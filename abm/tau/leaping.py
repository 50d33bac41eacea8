"""Advancing runs by leaps, one run after another. Compiled once, for all models."""

import numpy as np

from abm.compiled.layout import Envelopes, Reviews, RunArrays, copy_into, first_to_save, save
from abm.compiled.reviews import hold_controls, next_review_time, pay_until, review
from abm.compiled.rounds import meet_rounds, next_round_time
from abm.compiled.streams import start_if_fresh
from abm.tau.layout import LeapArrays, TauModel, in_range, level_of, total_of
from abm.tau.leap_step import take_step
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined, lean_kernel

EVENTS = 4  # a diary's row has the time, cost, spending and extinction time, and from here on the firings


@lean_kernel
def run_leaps(
    runs: RunArrays,
    reviews: Reviews | None,
    envelopes: Envelopes,
    model: TauModel,
    work: LeapArrays,
    diary: Floats,
    cancel: Integers,
) -> bool:
    """Advance the runs. False on a fault.

    A diary with rows is for a single run. Each step is noted in one, and we return once they are used up.
    """
    now = work.progress[0]
    now.notes = 0
    for number in range(len(envelopes.rows)):
        row, constants = _take_up(runs, envelopes, work, number), envelopes.constants[number]
        hold_controls(runs, reviews, row, now.time, constants)
        if len(diary) == 0:  # if not, the steps go on as if we had never returned
            now.limit, now.exact_steps = np.inf, 0
        saves, stops = first_to_save(runs, row), _meets_a_stopping_rule(runs, model, work)
        while not stops and now.time < runs.until[row] and cancel[0] == 0 and not 0 < len(diary) == now.notes:
            if now.time >= runs.saved_times[saves]:
                save(runs, row, saves, work.counts, work.events)
                saves += 1
            now.interval += now.time >= envelopes.ends[now.interval]
            now.pause = min(envelopes.ends[now.interval], runs.saved_times[saves], runs.until[row])
            now.pause = min(now.pause, next_round_time(runs, row), next_review_time(runs, row))
            if not (take_step(runs, envelopes, model, work) and in_range(work.counts)):
                return False
            stops = _meets_a_stopping_rule(runs, model, work)
            if not stops and meet_rounds(runs, row, now.time, work.counts, work.events):
                stops = _meets_a_stopping_rule(runs, model, work)
            if stops or now.time >= now.pause:
                pay_until(runs, reviews, row, now.time)
            due = not stops and next_review_time(runs, row) <= now.time < runs.until[row]
            if due and not review(runs, reviews, row, now.time, work.counts, work.events, constants):
                break
            if len(diary):
                note = diary[now.notes]
                note[0], note[1], note[2], note[3] = (
                    now.time,
                    now.cost,
                    now.spending,
                    runs.extinction_time[row],
                )
                copy_into(note[EVENTS:], work.events)
                now.notes += 1
        copy_into(runs.counts[row], work.counts)
        copy_into(runs.firings[row], work.events)
        runs.time[row], runs.cost[row], runs.spending[row] = now.time, now.cost, now.spending
        runs.stopped[row] = stops
    return True


@inlined
def _take_up(runs: RunArrays, envelopes: Envelopes, work: LeapArrays, number: int) -> int:
    now, row = work.progress[0], envelopes.rows[number]
    now.row, now.number, now.interval = row, number, envelopes.first[number]
    now.time, now.cost, now.spending = runs.time[row], runs.cost[row], runs.spending[row]
    start_if_fresh(runs.streams[row])
    copy_into(work.counts, runs.counts[row])
    copy_into(work.events, runs.firings[row])
    meet_rounds(runs, row, now.time, work.counts, work.events)
    return row


@inlined
def _meets_a_stopping_rule(runs: RunArrays, model: TauModel, work: LeapArrays) -> bool:
    """Brings the extinction time up to date too."""
    now, clear = work.progress[0], total_of(work.counts, model.infected) == 0.0
    if clear == np.isnan(runs.extinction_time[now.row]):
        runs.extinction_time[now.row] = now.time if clear else np.nan
    return (clear and runs.stop_when_extinct) or level_of(work.counts, model.weights, 0.0) >= runs.threshold
