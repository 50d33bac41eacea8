"""Runs side by side, and the parts of Gillespie's step that are taken for all of them at once.

Each field is an array over lanes at a fixed place in one record, so LLVM can see that no two
overlap, and turns these loops into whatever vector instructions the machine has.
"""

from typing import Any

import numpy as np

from abm.compiled.streams import minus_log, unit, xoshiro
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined, routine
from ode_reference.native.functions import flat

LANES = 32
# Outcomes of a step, besides a transition's number. One past the last transition is the slack.
DEADLINE, MILESTONE, FAULT = -1, -2, -3

_FIELDS = (
    *("time", "previous_time", "deadline", "cost", "spending", "wait", "pick"),
    "horizon",  # how long the bounds of this step hold, where they come from bands
    "was_clear",  # 1 if nobody was infected when we last looked
    "shown",  # 1 while the pool's births and deaths are ordinary events
    "unsure",  # the pool's doomed and unborn, in the model's units
    *("total", "slack", "lowest", "cost_rate", "infected", "level"),  # the model's code sets these
)
LANE_TABLE = np.dtype(
    [(name, np.float64, LANES) for name in _FIELDS]
    + [(name, np.uint64, LANES) for name in "abcd"]
    + [(name, np.int64, LANES) for name in ("outcome", "last_transition", "waiting")]
)
Lanes = Any  # one record of LANE_TABLE
# A transition changes two counts, whose rows start at `places`. Any more go on in the row `rest`, if not 0.
JUMP = np.dtype([("places", np.uint64, 2), ("changes", np.float64, 2), ("rest", np.uint64)])


def jump_table(stoichiometry: Integers) -> np.ndarray:
    """Unused places point at the spare count, one past the last compartment."""
    transitions, spare = stoichiometry.shape
    rows: list[Any] = [None] * transitions
    for row, jump in enumerate(stoichiometry.tolist()):
        moves = [(place * LANES, change) for place, change in enumerate(jump) if change]
        while True:
            places, changes = zip(*[*moves, (spare * LANES, 0), (spare * LANES, 0)][:2], strict=True)
            moves = moves[2:]
            rows[row] = (places, changes, len(rows) if moves else 0)
            if not moves:
                break
            row = len(rows)
            rows.append(None)
    return np.array(rows, dtype=JUMP)


@routine
def draw(lanes: Lanes, width: int) -> None:
    for lane in range(width):
        first, a, b, c, d = xoshiro(lanes.a[lane], lanes.b[lane], lanes.c[lane], lanes.d[lane])
        second, lanes.a[lane], lanes.b[lane], lanes.c[lane], lanes.d[lane] = xoshiro(a, b, c, d)
        lanes.wait[lane], lanes.pick[lane] = 1.0 - unit(first), unit(second)
    for lane in range(width):  # apart, so that the processor can overlap several logarithms
        lanes.wait[lane] = minus_log(lanes.wait[lane])


@routine
def move_clocks(lanes: Lanes, width: int, size: float, least: float, most: float, threshold: float) -> None:
    """To the next event or the deadline, unless the present state needs attention first.

    A wait that passes the deadline is thrown away, which an exponential wait allows.
    """
    for lane in range(width):
        time, total, deadline = lanes.time[lane], lanes.total[lane], lanes.deadline[lane]
        deadline = lanes.horizon[lane] if lanes.horizon[lane] < deadline else deadline
        arrival = time + lanes.wait[lane] / (total * size)
        fires = (arrival < deadline) & (total > 0.0)
        sound = (lanes.lowest[lane] >= least) & (total < most)  # false for NaN too
        notable = ((lanes.infected[lane] == 0.0) != (lanes.was_clear[lane] == 1.0)) | (
            lanes.level[lane] >= threshold
        )
        reached = arrival if fires else deadline
        latest = np.inf if sound & (not notable) else time
        reached = reached if reached < latest else latest  # a plain choice would be a masked store: slow
        outcome = lanes.outcome[lane]
        outcome = outcome if fires else DEADLINE
        outcome = MILESTONE if notable else outcome
        lanes.outcome[lane] = outcome if sound else FAULT
        lanes.cost[lane] += lanes.cost_rate[lane] * (reached - time)
        lanes.previous_time[lane], lanes.time[lane] = time, reached


@inlined
def fire(lanes: Lanes, lane: int, transition: int, jumps: np.ndarray, counts: Floats, events: Floats) -> None:
    # Flat, unsigned indices spare numba a product and a test for negative ones.
    row, column = np.uint64(transition), np.uint64(lane)
    flat(events)[row * np.uint64(LANES) + column] += 1.0
    lanes.last_transition[column] = transition
    while True:
        jump = jumps[row]
        flat(counts)[jump.places[0] + column] += jump.changes[0]
        flat(counts)[jump.places[1] + column] += jump.changes[1]
        row = jump.rest
        if row == 0:
            break


@routine
def fire_certain(lanes: Lanes, width: int, jumps: np.ndarray, counts: Floats, events: Floats) -> int:
    """Lists the lanes with any other outcome in `lanes.waiting`, and returns how many there are."""
    transitions, waiting = np.uint64(len(events)), 0
    for lane in range(width):
        if np.uint64(lanes.outcome[lane]) < transitions:
            fire(lanes, lane, lanes.outcome[lane], jumps, counts, events)
        else:
            lanes.waiting[waiting] = lane
            waiting += 1
    return waiting
