"""What the floors leave out: the slack of rates that vary in time, and the pool's windows."""

import numpy as np

from abm.compiled.course import Course
from abm.compiled.lanes import fire
from abm.compiled.pool import catch_up, open_window, pick_member, window_length
from abm.compiled.pool_detection import BIRTH, DEATH, EXIT
from abm.compiled.streams import Stream, uniform
from abm.compiled.variates import binomial
from abm.compiled.workspace import Method, Workspace, evaluate
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined, routine

_SHOWN_EVENTS = 2000.0  # about how many pass before we ask again whether to hide them


@inlined
def resolve_slack(course: Course, method: Method, work: Workspace, lane: int) -> bool:
    """A candidate has fallen between floors and ceilings. The true rates decide. False if one is unsound."""
    lanes, stream, window = work.lanes[0], work.streams[lane], work.windows[lane]
    time, tight = lanes.time[lane], method.tight[work.runs[lane].cell]
    if not tight:
        evaluate(method.true_rates, course, work, lane, time)
    safe = work.counts[method.pool, lane] / course.size
    left = uniform(stream) * lanes.slack[lane]
    for k in range(len(method.doubtful)):
        role, floor = method.roles[k], work.floors[k, lane]
        rate = floor if tight else work.values[k]
        per_member = role in (DEATH, EXIT)
        if not rate * (safe + lanes.unsure[lane] if per_member else 1.0) >= method.least_rate:
            return False
        excess = max(rate - floor, 0.0)
        left -= excess * safe if per_member else excess
        fires, change = left < 0.0, 0.0
        if fires and role == BIRTH and lanes.shown[lane] == 0.0:
            change = catch_up(window, stream, time, 1.0) - 1.0
        elif per_member and not fires:
            left -= (rate if role == EXIT else excess) * lanes.unsure[lane]
            if left < 0.0:
                fires, change = pick_member(window, stream, time)
                change += fires  # the one who leaves was not among the safe
        if left < 0.0:
            if fires:
                fire(lanes, lane, method.doubtful[k], method.jumps, work.counts, work.events)
            work.counts[method.pool, lane] += change
            lanes.unsure[lane] = (window.doomed + window.unborn) / course.size
            break
    return True


@inlined
def begin_window(course: Course, method: Method, work: Workspace, lane: int) -> None:
    """Hide the pool's births and deaths for a while, if there are enough. The floors must be this cell's."""
    lanes, window = work.lanes[0], work.windows[lane]
    births = course.size * _floor_of(BIRTH, method.roles, work.floors, lane)
    mortality = _floor_of(DEATH, method.roles, work.floors, lane)
    time, edge = lanes.time[lane], course.edges[work.runs[lane].cell + 1]
    members = work.counts[method.pool, lane]
    turnover = births + mortality * members
    best = window_length(turnover, mortality, _floor_of(EXIT, method.roles, work.floors, lane))
    pieces = np.floor((edge - time) / best + 0.5)
    end = time + (edge - time) / pieces if pieces > 1.0 else edge
    if turnover * (end - time) > method.fewest_hidden:
        window.since, window.end, window.mortality = time, end, mortality
        open_window(window, work.streams[lane], members, births)
        work.counts[method.pool, lane] -= window.doomed
        lanes.shown[lane], lanes.unsure[lane] = 0.0, (window.doomed + window.unborn) / course.size
    else:
        end = min(time + _SHOWN_EVENTS / turnover, edge)
    lanes.deadline[lane] = end if end > time else edge


@inlined
def end_window(method: Method, work: Workspace, lane: int) -> None:
    """Bring the pool's count and events up to now: at the window's end, or where the run stops."""
    lanes, stream, window = work.lanes[0], work.streams[lane], work.windows[lane]
    if lanes.shown[lane] == 1.0:
        return
    safe = catch_up(window, stream, lanes.time[lane], 0.0)
    work.counts[method.pool, lane] += safe + window.doomed
    for role, number in ((BIRTH, window.births), (DEATH, window.deaths)):
        _share_out(number, role, method.roles, method.doubtful, work.floors, lane, stream, work.events)
    window.doomed = window.unborn = window.births = window.deaths = 0.0
    lanes.shown[lane], lanes.unsure[lane] = 1.0, 0.0


@inlined
def _floor_of(role: int, roles: Integers, floors: Floats, lane: int) -> float:
    total = 0.0
    for k in range(len(roles)):
        total += floors[k, lane] if roles[k] == role else 0.0
    return total


@routine
def _share_out(
    number: float,
    role: int,
    roles: Integers,
    doubtful: Integers,
    floors: Floats,
    lane: int,
    stream: Stream,
    events: Floats,
) -> None:
    """Among the transitions of one role, in proportion to their floors."""
    for k in range(len(roles)):
        if roles[k] == role and number > 0.0:
            rest = _floor_of(role, roles[k:], floors[k:], lane)
            share = binomial(stream, number, floors[k, lane] / rest)
            events[doubtful[k], lane] += share
            number -= share
