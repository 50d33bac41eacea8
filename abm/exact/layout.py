"""What the exact engine's kernel reads, what it writes, and the moves that all its parts make."""

from typing import NamedTuple

import numpy as np

from abm.compiled.layout import Envelopes, RunArrays, aligned, controls_of, copy_into
from abm.exact.lanes import LANE_TABLE, LANES
from abm.exact.pool import WINDOW
from ode_reference.arrays import Floats, Integers
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined, outlined
from ode_reference.native.functions import call

PROGRESS = np.dtype(
    [
        ("row", np.int64),  # in the RunArrays; -1 when the lane is idle
        ("number", np.int64),  # in the Envelopes
        ("interval", np.int64),
        ("tight", np.int64),  # as that interval is
        ("saves", np.int64),  # the number of the next saved time
        ("pause", np.float64),  # the first of the interval's end, a saved time, a round, a review and `until`
    ]
)


@bundle
class ExactModel(NamedTuple):
    """A model's code and tables. `LaneRates` and `lane_cost` describe the fields that come from them."""

    lane_rates: int
    true_rates: int
    mixed_cost: int
    jumps: np.ndarray  # of JUMP; a transition's first row is at its own number
    doubtful: Integers
    roles: Integers
    pool: int  # its compartment; if there is none, -1, which is the spare one
    birth_band: int  # the row of the coefficients at which that of the pool's births starts, or -1
    fewest_hidden: float  # a window that would hide fewer events is not worth opening
    least_rate: float  # in the model's units
    most_rate: float


@bundle
class LaneArrays(NamedTuple):
    lanes: np.ndarray  # one LANE_TABLE
    counts: Floats  # [compartment and a spare one, lane]; of the pool, only its safe members
    coefficients: Floats  # [the ranges and bands of its interval, and then its constants, lane]
    floors: Floats  # [doubtful transition, lane]
    cost_inputs: Floats  # [row, lane], as `lane_cost` reads them
    events: Floats  # [transition, lane]
    progress: np.ndarray  # [lane] of PROGRESS
    windows: np.ndarray  # [lane] of WINDOW
    state: Floats  # one lane's, in the model's units
    controls: Floats
    values: Floats  # the true rates of the doubtful transitions


def lane_arrays(runs: RunArrays, envelopes: Envelopes, model: ExactModel) -> LaneArrays:
    return LaneArrays(
        lanes=aligned((1,), LANE_TABLE),
        counts=aligned((runs.counts.shape[1] + 1, LANES)),
        coefficients=aligned((envelopes.ranges.shape[1] + envelopes.constants.shape[1], LANES)),
        floors=aligned((len(model.doubtful), LANES)),
        cost_inputs=aligned((1 + 2 * runs.controls.shape[1] + runs.parameters.shape[1], LANES)),
        events=aligned((runs.firings.shape[1], LANES)),
        progress=aligned((LANES,), PROGRESS),
        windows=aligned((LANES,), WINDOW),
        state=aligned((runs.counts.shape[1],)),
        controls=aligned((runs.control_values.shape[1],)),
        values=aligned((len(model.doubtful),)),
    )


@inlined
def evaluate_rates(runs: RunArrays, model: ExactModel, work: LaneArrays, lane: int, time: float) -> None:
    """Sets `work.values`, for the lane's state at this time."""
    for compartment in range(len(work.state)):
        work.state[compartment] = work.counts[compartment, lane] * (1.0 / runs.size)
    row = work.progress[lane].row
    controls_of(runs, row, time, False, work.controls)
    call(model.true_rates, (time, work.state, work.controls, runs.parameters[row], work.values))


@outlined
def load_cost_inputs(runs: RunArrays, work: LaneArrays, lane: int) -> None:
    """With a mixed cost a run pauses wherever a control bends, so until then each is a straight line."""
    time, run, inputs = work.lanes[0].time[lane], work.progress[lane], work.cost_inputs[:, lane]
    # Clear of the ends, where a jump may lie on either side by rounding.
    early, late, count = 0.75 * time + 0.25 * run.pause, 0.25 * time + 0.75 * run.pause, len(work.controls)
    inputs[0] = early
    controls_of(runs, run.row, early, False, work.controls)
    copy_into(inputs[1 : 1 + count], work.controls)
    controls_of(runs, run.row, late, True, work.controls)
    for k in range(count):
        inputs[1 + count + k] = (work.controls[k] - inputs[1 + k]) / (late - early) if late > early else 0.0
    copy_into(inputs[1 + 2 * count :], runs.parameters[run.row])
