"""What the floors leave out: the slack of rates that vary in time, and the pool's windows."""

import numpy as np

from abm.compiled.layout import RunArrays
from abm.compiled.streams import Stream, uniform
from abm.compiled.variates import binomial
from abm.exact.lanes import fire
from abm.exact.layout import ExactModel, LaneArrays, evaluate_rates
from abm.exact.pool import catch_up, open_window, pick_member, window_length
from abm.hazards.bands import LOW, MIDDLE, SLOPE
from abm.pool_detection import BIRTH, DEATH, EXIT
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined, routine

_SHOWN_EVENTS = 2000.0  # about how many pass before we ask again whether to hide them


@inlined
def resolve_slack(runs: RunArrays, model: ExactModel, work: LaneArrays, lane: int) -> bool:
    """A candidate has fallen between floors and ceilings. The true rates decide. False if one is unsound."""
    lanes, stream, window = work.lanes[0], runs.streams[work.progress[lane].row], work.windows[lane]
    time, tight = lanes.time[lane], work.progress[lane].tight
    if not tight:
        evaluate_rates(runs, model, work, lane, time)
    safe = work.counts[model.pool, lane] / runs.size
    left = uniform(stream) * lanes.slack[lane]
    for k in range(len(model.doubtful)):
        role, floor = model.roles[k], work.floors[k, lane]
        if role == BIRTH and model.birth_band >= 0 and lanes.shown[lane] == 0.0:
            floor = (window.inflow + window.rise * (time - window.since)) / runs.size
        rate = floor if tight else work.values[k]
        per_member = (role == DEATH) | (role == EXIT)
        if not rate * (safe + lanes.unsure[lane] if per_member else 1.0) >= model.least_rate:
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
                fire(lanes, lane, model.doubtful[k], model.jumps, work.counts, work.events)
            work.counts[model.pool, lane] += change
            lanes.unsure[lane] = (window.doomed + window.unborn) / runs.size
            break
    return True


@inlined
def begin_window(runs: RunArrays, model: ExactModel, work: LaneArrays, lane: int) -> None:
    """Hide the pool's births and deaths for a while, if there are enough. The floors must be up to date."""
    lanes, window = work.lanes[0], work.windows[lane]
    births = runs.size * _floor_of(BIRTH, model.roles, work.floors, lane)
    mortality = _floor_of(DEATH, model.roles, work.floors, lane)
    time, edge = lanes.time[lane], work.progress[lane].pause
    members, rise = work.counts[model.pool, lane], 0.0
    if model.birth_band >= 0:
        band = work.coefficients[model.birth_band :, lane]
        rise = runs.size * band[SLOPE]
        births = max(runs.size * band[LOW] + rise * (time - band[MIDDLE]), 0.0)
    turnover = max(births + 0.5 * rise * (edge - time), 0.0) + mortality * members
    best = window_length(turnover, mortality, _floor_of(EXIT, model.roles, work.floors, lane))
    pieces = np.floor((edge - time) / best + 0.5)
    end = time + (edge - time) / pieces if pieces > 1.0 else edge
    if turnover * (end - time) > model.fewest_hidden:
        window.since, window.end, window.mortality = time, end, mortality
        window.inflow, window.rise = births, rise
        open_window(window, runs.streams[work.progress[lane].row], members)
        work.counts[model.pool, lane] -= window.doomed
        lanes.shown[lane], lanes.unsure[lane] = 0.0, (window.doomed + window.unborn) / runs.size
    else:
        end = min(time + _SHOWN_EVENTS / turnover, edge)
    lanes.deadline[lane] = end if end > time else edge


@inlined
def end_window(runs: RunArrays, model: ExactModel, work: LaneArrays, lane: int) -> None:
    """Bring the pool's count and events up to now: at the window's end, or where the run stops."""
    lanes, stream, window = work.lanes[0], runs.streams[work.progress[lane].row], work.windows[lane]
    if lanes.shown[lane] == 1.0:
        return
    safe = catch_up(window, stream, lanes.time[lane], 0.0)
    work.counts[model.pool, lane] += safe + window.doomed
    for role, number in ((BIRTH, window.births), (DEATH, window.deaths)):
        _share_out(number, role, model.roles, model.doubtful, work.floors, lane, stream, work.events)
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
            share = binomial(stream, number, floors[k, lane] / rest if rest > 0.0 else 1.0)
            events[doubtful[k], lane] += share
            number -= share
