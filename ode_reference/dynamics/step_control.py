"""Radau steps of adaptive length, which land on every output time and on every stop of the timeline."""

import math
from typing import Any, NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.dynamics.caputo_steps import History, estimate_defect_with_history, recall, remember
from ode_reference.dynamics.radau import (
    SPARE,
    START,
    Step,
    cost_error,
    estimate_defect,
    linearise,
    nudge,
    solve_stages,
    state_error,
)
from ode_reference.dynamics.tableau import COMPLEX_SHIFT, NODES, REAL_SHIFT, WEIGHTS
from ode_reference.native.cache import lean_kernel, routine
from ode_reference.native.functions import call, controls_at

DONE, PAUSED, STUCK = 0, 1, 2
# Errors are relative down to here, because an infection that is nearly gone can come back.
NEGLIGIBLE = 1e-200
ENORMOUS = 1e150
_SHORT = 1e-7  # of the whole span; shorter steps accept an absolute error, to get into and out of 0
_SHORTEST = 1e-14  # of the time reached
_ACROSS_A_JUMP = 1e-9  # of the largest amount: the error that the shortest steps accept


class Inputs(NamedTuple):
    """What stays the same throughout one integration."""

    parameters: Floats  # the function's arguments
    control_time: Floats
    control_values: Floats
    stops: Floats  # the timeline's and the output times, from the start to the end
    in_jump: np.ndarray  # [gap between stops]: whether it is passed over
    outputs: Floats  # the output times
    rounds: np.ndarray  # of ROUND; each is at a stop
    stoichiometry: Integers


class Progress(NamedTuple):
    """All that a paused integration needs to go on, and what it has found."""

    length: Floats  # [1]: of the next step
    totals: Floats  # the state, the cost and each flow
    peaks: Floats  # each rate's highest value so far, in the same columns
    rows: Floats  # [output time, as in totals]
    ends: Floats  # [step]: the times at which this call's steps ended
    stages: Floats  # [step, stage, compartment]
    passed: Integers  # [2]: how many output times and rounds lie behind
    round_slopes: Floats  # of the amount that each round moved, in the amount that it read


@routine
def _fault(function: int, parameters: Floats, step: Step, row: int, peaks: Floats, tolerance: float) -> int:
    """The column of a cost or rate at `row` that is not finite, or of a rate that is negative; or 0."""
    size = step.state.shape[1]
    for column in range(size, len(peaks)):
        value = step.change[row, column]
        if not abs(value) < math.inf:
            return column
        if value < step.least and column > size:
            # A rate such as K - X may dip below 0 by the error in X.
            slack = 1e-12 * peaks[column]
            for i in range(size):
                nudge(function, parameters, step, row, i, tolerance * step.state[row, i])
                slack += abs(step.change[SPARE, column] - value)
            if not value > -slack:
                return column
    return 0


@routine
def _arrive(inputs: Inputs, progress: Progress, time: float) -> None:
    """Carry out the rounds that are due at `time`, and then keep the totals if it is an output time."""
    totals, passed, size = progress.totals, progress.passed, inputs.stoichiometry.shape[1]
    while passed[1] < len(inputs.rounds) and inputs.rounds[passed[1]].time <= time:
        one = inputs.rounds[passed[1]]
        wanted = one.offset + one.share * totals[one.reads]
        amount, progress.round_slopes[passed[1]] = (
            (wanted, one.share) if wanted < one.most else (one.most, 0.0)
        )
        for i in range(size):
            totals[i] += amount * inputs.stoichiometry[one.transition, i]
        totals[size + 1 + one.transition] += amount
        passed[1] += 1
    if passed[0] < len(inputs.outputs) and inputs.outputs[passed[0]] == time:
        for i in range(len(totals)):
            progress.rows[passed[0], i] = totals[i]
        passed[0] += 1


@lean_kernel
def take_steps(
    function: int,
    inputs: Inputs,
    step: Step,
    progress: Progress,
    history: History | None,
    tolerance: float,
    small: float,
    longest: float,
    eager: bool,
) -> tuple[int, int, int, int]:
    """Go on from `step.time[START]`. `eager` tries each gap between stops as one step first.

    `history` is None at order 1, and numba then leaves out the branches that use it.
    Returns the status, the steps taken, and the row and column of `step.change` at fault, if any.
    """
    size: int = step.state.shape[1]
    parameters, totals, stops = inputs.parameters, progress.totals, inputs.stops
    time, wanted, span = step.time[START], progress.length[0], stops[-1] - stops[0]
    stop = 0
    start: Any = np.int64(START)  # a literal would compile its callee again
    jump_behind: Any = np.bool_(False)
    _arrive(inputs, progress, time)
    for taken in range(len(progress.ends)):
        while stops[stop] <= time:
            stop += 1
            wanted = longest if eager and stops[stop - 1] == time else wanted
            if stop == len(stops):
                return DONE, taken, 0, 0
        if inputs.in_jump[stop - 1]:
            time = step.time[START] = progress.ends[taken] = stops[stop]
            for stage in range(3):
                for i in range(size):
                    progress.stages[taken, stage, i] = totals[i]
            _arrive(inputs, progress, time)
            continue
        for i in range(size):
            step.state[START, i] = totals[i]
        controls_at(inputs.control_time, inputs.control_values, time, jump_behind, step.control[START])
        call(function, (time, step.state[START], step.control[START], parameters, step.change[START]))
        column = _fault(function, parameters, step, start, progress.peaks, tolerance)
        if column > 0:
            return STUCK, taken, START, column
        linearise(function, parameters, step, start, small)
        while True:
            pieces = np.ceil((stops[stop] - time) / wanted)
            end = stops[stop] if pieces <= 1.0 else time + (stops[stop] - time) / pieces
            length, row, column, error = end - time, 0, 0, math.inf
            for stage in range(3):
                moment = step.time[stage] = end if stage == 2 else time + NODES[stage] * length
                controls_at(
                    inputs.control_time, inputs.control_values, moment, moment > time, step.control[stage]
                )
            short = length < _SHORT * span
            floor, shortest = small if short else NEGLIGIBLE, length < 100 * _SHORTEST * time
            if shortest:  # a rate that jumps with the state can be crossed no other way
                for i in range(size):
                    floor = max(floor, _ACROSS_A_JUMP * abs(totals[i]))
            shifts = (REAL_SHIFT, COMPLEX_SHIFT) if history is None else recall(history, step, length)
            if solve_stages(function, parameters, step, length, shifts, tolerance, floor):
                if history is None:
                    estimate_defect(step, length)
                else:
                    estimate_defect_with_history(history, step, length, shifts)
                error = state_error(step, tolerance, floor, shortest)
                share = 0.0 if short else cost_error(step, length, tolerance, totals[size])
                error = share if share > error else error
                if history is not None and shortest:  # no polynomial follows the power of time after a jump
                    error = min(error, 0.1)
            for stage in range(3):
                found = _fault(function, parameters, step, stage, progress.peaks, tolerance)
                if found > 0:
                    row, column, error = stage, found, math.inf
            factor = 0.85 / math.sqrt(math.sqrt(error)) if error < 500.0 else 0.18
            if error <= 1.0 and length > 0.0:
                break
            wanted = factor * length if length > 0.0 else 0.0
            if wanted <= _SHORTEST * time + 1e-100 * span:
                return STUCK, taken, row, column
        if history is not None:
            remember(history, length)
        if factor < 6.0 or wanted < 6.0 * length:  # a step cut short by a stop says little of the next
            wanted = length * (factor if factor < 6.0 else 6.0)
        wanted = progress.length[0] = wanted if wanted < longest else longest
        time = step.time[START] = progress.ends[taken] = end
        for stage in range(3):
            for i in range(size):
                totals[i] = progress.stages[taken, stage, i] = step.state[stage, i]
                if abs(totals[i]) > ENORMOUS:
                    return STUCK, taken, 0, 0
            for i in range(size, len(totals)):
                totals[i] += length * WEIGHTS[stage] * step.change[stage, i]
                if step.change[stage, i] > progress.peaks[i]:
                    progress.peaks[i] = step.change[stage, i]
        _arrive(inputs, progress, time)
    return PAUSED, len(progress.ends), 0, 0
