"""Gillespie's direct method over lanes of runs. Compiled once, for all models."""

import numpy as np

from abm.compiled.course import Course
from abm.compiled.lanes import DEADLINE, FAULT, LANES, MILESTONE, draw, fire_certain, move_clocks
from abm.compiled.streams import Word, next_word, start_stream
from abm.compiled.thinning import begin_window, end_window, resolve_slack
from abm.compiled.workspace import Method, Workspace, evaluate
from abm.engine import Batch
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS
from ode_reference.arrays import Integers
from ode_reference.native.cache import inlined, lean_kernel
from ode_reference.native.functions import call

_IDLE = -1


@lean_kernel
def run_lanes(
    course: Course, method: Method, work: Workspace, batch: Batch, seed: Word, first: int, cancel: Integers
) -> int:
    """Fill the batch. A lane that finishes takes the next run. Returns the lane of a fault, or -1."""
    lanes = work.lanes[0]
    started, width = 0, min(LANES, len(batch.cost))
    for lane in range(width):
        work.runs[lane].row, lanes.outcome[lane] = _IDLE, DEADLINE
    while width > 0 and cancel[0] == 0:
        for k in range(fire_certain(lanes, width, method.jumps, work.counts, work.events)):
            lane = lanes.waiting[k]
            run = work.runs[lane]
            if run.row != _IDLE and not _attend(course, method, work, batch, lane):
                return lane
            if run.row == _IDLE and started < len(batch.cost):
                start_stream(work.streams[lane], seed, first + started)
                _begin_run(course, method, work, batch, lane, started)
                started += 1
        while width > 0 and work.runs[width - 1].row == _IDLE:
            width -= 1
        draw(lanes, width)
        scale = 1.0 / course.size
        call(
            method.lane_rates, (lanes, width, scale, work.counts, method.constants, work.ranges, work.floors)
        )
        move_clocks(lanes, width, course.size, method.least_rate, method.most_rate, course.threshold)
        if method.mixed_cost != 0:
            _add_mixed_cost(course, method, work, width)
    return -1


@inlined
def _attend(course: Course, method: Method, work: Workspace, batch: Batch, lane: int) -> bool:
    """Any outcome but a certain event. False on a fault."""
    lanes, run = work.lanes[0], work.runs[lane]
    outcome, time = lanes.outcome[lane], lanes.time[lane]
    if outcome >= 0:
        return resolve_slack(course, method, work, lane)
    if outcome == FAULT:
        return False
    stops = False
    if outcome == MILESTONE:
        clear = lanes.infected[lane] == 0.0
        lanes.was_clear[lane] = clear
        batch.extinction_time[run.row] = time if clear else np.nan
        stops = (clear and course.stop_when_extinct) or lanes.infected_humans[lane] >= course.threshold
        if not stops:
            return True
    end_window(method, work, lane)
    if not stops and time < course.edges[run.cell + 1]:
        begin_window(course, method, work, lane)
        return True
    points = batch.states.shape[1]
    _write_outputs(work, batch, lane, points if stops else course.output_at[run.cell + 1] + 1)
    if run.outputs < points:
        _enter_cell(course, method, work, lane, run.cell + 1)
    else:
        batch.cost[run.row], batch.end_time[run.row] = lanes.cost[lane], time
        run.row, lanes.deadline[lane] = _IDLE, time
    return True


@inlined
def _begin_run(course: Course, method: Method, work: Workspace, batch: Batch, lane: int, row: int) -> None:
    lanes, run, stream = work.lanes[0], work.runs[lane], work.streams[lane]
    # The lane's own stream is seeded from the run's.
    lanes.a[lane], lanes.b[lane] = next_word(stream), next_word(stream)
    lanes.c[lane], lanes.d[lane] = next_word(stream), next_word(stream)
    lanes.time[lane], lanes.cost[lane] = course.edges[0], 0.0
    lanes.was_clear[lane], lanes.shown[lane] = 0.0, 1.0
    for compartment in range(len(course.initial)):
        work.counts[compartment, lane] = course.initial[compartment]
    for transition in range(len(work.events)):
        work.events[transition, lane] = 0.0
    run.row, run.outputs, batch.extinction_time[row] = row, 0, np.nan
    _write_outputs(work, batch, lane, 1)
    _enter_cell(course, method, work, lane, 0)


@inlined
def _enter_cell(course: Course, method: Method, work: Workspace, lane: int, cell: int) -> None:
    work.runs[lane].cell = cell
    for k in range(len(work.ranges)):
        work.ranges[k, lane] = method.ranges[cell, k]
    # A window needs this cell's floors, so with a pool we come back after one step of no length.
    work.lanes[0].deadline[lane] = course.edges[cell + (method.pool < 0)]


@inlined
def _write_outputs(work: Workspace, batch: Batch, lane: int, until: int) -> None:
    run = work.runs[lane]
    while run.outputs < until:
        states, events = batch.states[run.row, run.outputs], batch.events[run.row, run.outputs]
        for compartment in range(len(states)):
            states[compartment] = work.counts[compartment, lane]
        for transition in range(len(events)):
            events[transition] = work.events[transition, lane]
        run.outputs += 1


@inlined
def _add_mixed_cost(course: Course, method: Method, work: Workspace, width: int) -> None:
    lanes = work.lanes[0]
    for lane in range(width):
        start = lanes.previous_time[lane]
        length = lanes.time[lane] - start
        for node in range(len(GAUSS_NODES) * (length > 0.0)):
            evaluate(method.mixed_cost, course, work, lane, start + GAUSS_NODES[node] * length)
            lanes.cost[lane] += GAUSS_WEIGHTS[node] * length * work.values[0]
