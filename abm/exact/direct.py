"""Gillespie's direct method over lanes of runs. Compiled once, for all models."""

import numpy as np

from abm.compiled.layout import Envelopes, Reviews, RunArrays, copy_into, first_to_save, save
from abm.compiled.reviews import hold_controls, next_review_time, pay_until, review
from abm.compiled.rounds import meet_rounds, next_round_time
from abm.compiled.streams import next_word, start_if_fresh
from abm.exact.lanes import DEADLINE, FAULT, LANES, MILESTONE, draw, fire_certain, move_clocks
from abm.exact.layout import ExactModel, LaneArrays, load_cost_inputs
from abm.exact.thinning import begin_window, end_window, resolve_slack
from ode_reference.arrays import Integers
from ode_reference.native.cache import inlined, lean_kernel, outlined
from ode_reference.native.functions import call

_IDLE = -1


@lean_kernel
def run_lanes(
    runs: RunArrays,
    reviews: Reviews | None,
    envelopes: Envelopes,
    model: ExactModel,
    work: LaneArrays,
    cancel: Integers,
) -> int:
    """Advance the runs. A lane that finishes takes the next one. Returns the lane of a fault, or -1."""
    lanes, scale = work.lanes[0], 1.0 / runs.size
    started, width = 0, min(LANES, len(envelopes.rows))
    for lane in range(width):
        work.progress[lane].row, lanes.outcome[lane] = _IDLE, DEADLINE
    while width > 0 and cancel[0] == 0:
        for k in range(fire_certain(lanes, width, model.jumps, work.counts, work.events)):
            lane = lanes.waiting[k]
            run = work.progress[lane]
            if run.row != _IDLE and not _attend(runs, reviews, envelopes, model, work, lane):
                return lane
            if run.row == _IDLE and started < len(envelopes.rows):
                _take_up(runs, reviews, envelopes, work, lane, started)
                _go_on(runs, envelopes, model, work, lane)
                started += 1
        while width > 0 and work.progress[width - 1].row == _IDLE:
            width -= 1
        draw(lanes, width)
        call(model.lane_rates, (lanes, width, scale, work.counts, work.coefficients, work.floors))
        move_clocks(lanes, width, runs.size, model.least_rate, model.most_rate, runs.threshold)
        if model.mixed_cost != 0:
            call(model.mixed_cost, (lanes, width, scale, work.counts, work.cost_inputs, work.floors))
    return -1


@inlined
def _attend(
    runs: RunArrays,
    reviews: Reviews | None,
    envelopes: Envelopes,
    model: ExactModel,
    work: LaneArrays,
    lane: int,
) -> bool:
    """Any outcome but a certain event. False on a fault."""
    lanes, run = work.lanes[0], work.progress[lane]
    outcome, time = lanes.outcome[lane], lanes.time[lane]
    if outcome >= 0:
        return resolve_slack(runs, model, work, lane)
    if outcome == FAULT:
        return False
    if outcome == DEADLINE and time < lanes.deadline[lane]:  # only its horizon
        return True
    stops = False
    if outcome == MILESTONE:
        clear = lanes.infected[lane] == 0.0
        lanes.was_clear[lane] = clear
        if clear == np.isnan(runs.extinction_time[run.row]):
            runs.extinction_time[run.row] = time if clear else np.nan
        stops = (clear and runs.stop_when_extinct) or lanes.level[lane] >= runs.threshold
        if not stops:
            return True
    end_window(runs, model, work, lane)
    if stops or time >= run.pause:
        pay_until(runs, reviews, run.row, time)
    if not stops and meet_rounds(runs, run.row, time, work.counts[:, lane], work.events[:, lane]):
        lanes.deadline[lane] = time  # a step of no length shows whether they have led to a milestone
    elif stops or time >= runs.until[run.row] or not _review_if_due(runs, reviews, envelopes, work, lane):
        copy_into(runs.counts[run.row], work.counts[:, lane])
        copy_into(runs.firings[run.row], work.events[:, lane])
        runs.time[run.row], runs.stopped[run.row] = time, stops
        runs.cost[run.row], runs.spending[run.row] = lanes.cost[lane], lanes.spending[lane]
        run.row, lanes.deadline[lane] = _IDLE, time
    elif time < run.pause:
        begin_window(runs, model, work, lane)
    else:
        while time >= envelopes.ends[run.interval]:
            run.interval += 1
        _go_on(runs, envelopes, model, work, lane)
    return True


@inlined
def _review_if_due(
    runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, work: LaneArrays, lane: int
) -> bool:
    """False if a rule has failed."""
    run, time = work.progress[lane], work.lanes[0].time[lane]
    if time < next_review_time(runs, run.row):
        return True
    constants = envelopes.constants[run.number]
    sound = review(runs, reviews, run.row, time, work.counts[:, lane], work.events[:, lane], constants)
    copy_into(work.coefficients[envelopes.ranges.shape[1] :, lane], constants)
    return sound


@outlined
def _take_up(
    runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, work: LaneArrays, lane: int, number: int
) -> None:
    lanes, run, row = work.lanes[0], work.progress[lane], envelopes.rows[number]
    run.row, run.number, run.interval, run.saves = (
        row,
        number,
        envelopes.first[number],
        first_to_save(runs, row),
    )
    # The lane has a stream for the draws that are made across lanes, which is seeded from the run's.
    stream = runs.streams[row]
    start_if_fresh(stream)
    lanes.a[lane], lanes.b[lane] = next_word(stream), next_word(stream)
    lanes.c[lane], lanes.d[lane] = next_word(stream), next_word(stream)
    lanes.cost[lane], lanes.spending[lane] = runs.cost[row], runs.spending[row]
    lanes.time[lane], lanes.was_clear[lane], lanes.shown[lane] = runs.time[row], 0.0, 1.0
    lanes.horizon[lane], lanes.total[lane] = np.inf, 0.0
    copy_into(work.counts[:-1, lane], runs.counts[row])
    copy_into(work.events[:, lane], runs.firings[row])
    hold_controls(runs, reviews, row, runs.time[row], envelopes.constants[number])
    copy_into(work.coefficients[envelopes.ranges.shape[1] :, lane], envelopes.constants[number])
    if meet_rounds(runs, row, runs.time[row], work.counts[:, lane], work.events[:, lane]):
        # If they have brought infection back, that is a milestone too.
        lanes.was_clear[lane] = not (np.isnan(runs.extinction_time[row]) or runs.stop_when_extinct)


@inlined
def _go_on(runs: RunArrays, envelopes: Envelopes, model: ExactModel, work: LaneArrays, lane: int) -> None:
    """Save the run if that is due, and set it off towards its next pause."""
    lanes, run = work.lanes[0], work.progress[lane]
    if lanes.time[lane] >= runs.saved_times[run.saves]:
        save(runs, run.row, run.saves, work.counts[:, lane], work.events[:, lane])
        run.saves += 1
    for k in range(envelopes.ranges.shape[1]):
        work.coefficients[k, lane] = envelopes.ranges[run.interval, k]
    run.tight = envelopes.tight[run.interval]
    run.pause = min(envelopes.ends[run.interval], runs.saved_times[run.saves], runs.until[run.row])
    run.pause = min(run.pause, next_round_time(runs, run.row), next_review_time(runs, run.row))
    if model.mixed_cost != 0:
        load_cost_inputs(runs, work, lane)
    # A window needs this interval's floors, so with a pool we come back after one step of no length.
    lanes.deadline[lane] = run.pause if model.pool < 0 else lanes.time[lane]
