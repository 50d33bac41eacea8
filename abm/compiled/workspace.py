"""What the exact engine's kernel reads, what it writes, and the moves that all its parts make."""

from typing import NamedTuple

import numpy as np

from abm.compiled.course import Course
from abm.compiled.lanes import LANE_TABLE, LANES
from abm.compiled.pool import WINDOW
from abm.compiled.streams import STREAM
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call, controls_at

_CACHE_LINE = 64
RUN = np.dtype(
    [
        ("row", np.int64),  # in the batch; -1 when the lane is idle
        ("cell", np.int64),
        ("outputs", np.int64),  # how many are written
        ("last_transition", np.int64),
    ]
)


class Method(NamedTuple):
    """A model's code and the bounds on its rates. `LaneRates` describes the fields that come from it."""

    lane_rates: int
    true_rates: int
    mixed_cost: int
    constants: Floats
    ranges: Floats  # [cell, low and high of each varying coefficient]
    tight: np.ndarray  # [cell]: whether nothing varies in it
    doubtful: Integers
    roles: Integers
    pool: int  # its compartment; if there is none, -1, which is the spare one
    fewest_hidden: float  # a window that would hide fewer events is not worth opening
    least_rate: float  # in the model's units
    most_rate: float


class Workspace(NamedTuple):
    lanes: np.ndarray  # one LANE_TABLE
    counts: Floats  # [compartment and a spare one, lane]; of the pool, only its safe members
    ranges: Floats  # [as in Method, lane]
    floors: Floats  # [doubtful transition, lane]
    events: Floats  # [lane, transition]
    runs: np.ndarray  # [lane] of RUN
    streams: np.ndarray  # [lane] of STREAM, for the draws that are not made across lanes
    windows: np.ndarray  # [lane] of WINDOW
    state: Floats  # one lane's, in the model's units
    controls: Floats
    values: Floats  # what a function of those returns


def make_workspace(course: Course, method: Method) -> Workspace:
    return Workspace(
        lanes=_aligned((1,), LANE_TABLE),
        counts=_aligned((len(course.initial) + 1, LANES)),
        ranges=_aligned((method.ranges.shape[1], LANES)),
        floors=_aligned((len(method.doubtful), LANES)),
        events=_aligned((LANES, len(course.changed))),
        runs=_aligned((LANES,), RUN),
        streams=_aligned((LANES,), STREAM),
        windows=_aligned((LANES,), WINDOW),
        state=_aligned((len(course.initial),)),
        controls=_aligned((course.control_values.shape[1],)),
        values=_aligned((len(method.doubtful) + 1,)),
    )


def _aligned(shape: tuple[int, ...], kind: np.dtype = np.dtype(np.float64)) -> np.ndarray:  # noqa: B008
    """Zeros on cache lines of their own: no vector straddles two, and no other thread shares one."""
    length = int(np.prod(shape)) * kind.itemsize
    memory = np.zeros(length + 2 * _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + length].view(kind).reshape(shape)


@inlined
def fire(course: Course, work: Workspace, lane: int, transition: int) -> None:
    # Unsigned indices spare numba's test for negative ones, and most transitions change two counts.
    j, place = np.uint64(transition), np.uint64(lane)
    work.counts[np.uint64(course.changed[j, 0]), place] += course.changes[j, 0]
    work.counts[np.uint64(course.changed[j, 1]), place] += course.changes[j, 1]
    if course.changed.shape[1] > 2:
        for k in range(2, course.changed.shape[1]):
            work.counts[course.changed[j, k], place] += course.changes[j, k]
    work.events[place, j] += 1.0
    work.runs[place].last_transition = transition


@inlined
def evaluate(address: int, course: Course, work: Workspace, lane: int, time: float) -> None:
    """Sets `work.values` to a function of the lane's state at this time."""
    for compartment in range(len(work.state)):
        work.state[compartment] = work.counts[compartment, lane] * (1.0 / course.size)
    controls_at(course.control_times, course.control_values, time, False, work.controls)
    call(address, (time, work.state, work.controls, course.parameters, work.values))
