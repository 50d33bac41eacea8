"""Which transitions of a large model leap, and how far.

Among thousands of compartments, some are always small or quick. Rather than let them shorten every leap,
we change them by single events inside it, wherever that takes less work.
"""

import numpy as np

from abm.compiled.graph import JUMPS, Graph
from abm.compiled.layout import RunArrays
from abm.compiled.sparse_events import ONE
from abm.compiled.sparse_work import Work, set_clocks, stretch
from abm.tau.layout import level_of
from abm.tau.leap_size import DRIFT, NEAR_THRESHOLD, add_flow, pace_of
from abm.tau.sparse_layout import GRADES, Leaps, rate_at
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

_EVENTS_A_PLAN = 8.0  # single ones, as a multiple of a leap's price; a leap is cut short at twice as many
_PUSH, _LEEWAY = (
    3.0,
    6.0,
)  # tolerances by which single events should move a count that leaps, and may
_RECOVERY = 1.25  # of the limit, at each plan


@inlined
def plan_leap(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int, pause: float) -> bool:
    """False if single events are quicker. The rates' bounds must be up to date."""
    now, start, total = leaps.progress[0], runs.time[row], 0.0
    span = pause - start
    for transition in range(len(leaps.leaping)):
        leaps.transitions[transition].rate = rate = runs.size * max(work.highs[transition], 0.0)
        total += rate
    if not leaps.price < total * span < np.inf:
        now.events_left = leaps.price
        return False
    now.events_left, now.limit = _EVENTS_A_PLAN * leaps.price, _RECOVERY * now.limit
    _find_paces(runs, graph, work, leaps, row, start + 0.5 * span)
    quickest, count, singles = _cheapest_pace(graph, leaps, span)
    count = max(count, np.ceil(span * _choose_leaping(graph, work, leaps, quickest)))
    now.end = start + span / count if count > 1.0 else pause
    now.middle = 0.5 * (start + now.end)
    if not (count * leaps.price + singles < total * span and now.end > start):
        return False
    now.events_left *= 2.0
    return True


@inlined
def _find_paces(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int, time: float) -> None:
    flows, counts = leaps.flows, work.counts[: len(leaps.fewest)]
    for kind in range(len(flows)):
        for place in range(flows.shape[1]):
            flows[kind, place] = 0.0
    for transition in range(len(leaps.leaping)):
        rate = leaps.transitions[transition].rate
        for k in range(*stretch(graph, transition, JUMPS)):
            add_flow(flows, graph.jump_places[k], rate, graph.jump_changes[k])
    near = level_of(counts, leaps.weights, NEAR_THRESHOLD * leaps.tolerance) >= runs.threshold
    set_clocks(runs, work, row, time)
    for compartment in range(len(counts)):
        count, pace = counts[compartment], 0.0
        if count < leaps.fewest[compartment] or (near and leaps.weights[compartment] != 0.0):
            pace = np.inf
        elif leaps.fewest[compartment] > 0.0:
            step = leaps.tolerance * count * (1.0 if flows[DRIFT, compartment] > 0.0 else -1.0)
            relaxation = _relaxation(runs, graph, work, row, compartment, step / runs.size, time)
            pace = pace_of(flows, compartment, count, relaxation, leaps.tolerance)
        leaps.paces[compartment] = pace


@inlined
def _relaxation(
    runs: RunArrays, graph: Graph, work: Work, row: int, compartment: int, step: float, time: float
) -> float:
    """The slope of its drift in its own amount, over this step. The clocks must be at `time`."""
    first, last = np.uint64(graph.own_edges[compartment]), np.uint64(graph.own_edges[compartment + 1])
    difference, transitions = 0.0, np.uint64(runs.firings.shape[1])
    for k in range(first, last):
        difference -= graph.own_changes[k] * rate_at(runs, graph, work, row, graph.own_transitions[k], time)
    _nudge(runs, graph, work, np.uint64(compartment), step)
    call(graph.function, (first, last, graph.own_starts, graph.table, work.values, work.lows, work.highs))
    _nudge(runs, graph, work, np.uint64(compartment), 0.0)
    for k in range(first, last):
        difference += graph.own_changes[k] * work.lows[transitions + graph.own_transitions[k]]
    return difference / step


@inlined
def _nudge(runs: RunArrays, graph: Graph, work: Work, compartment: np.uint64, step: float) -> None:
    """Set the values as if the compartment held `step` more than it does."""
    for k in range(graph.count_edges[compartment], graph.count_edges[compartment + ONE]):
        place = graph.count_places[k]
        work.values[place] = work.counts[place] * (1.0 / runs.size) + graph.count_weights[k] * step


@inlined
def _cheapest_pace(graph: Graph, leaps: Leaps, span: float) -> tuple[float, float, float]:
    """The quickest pace that is worth keeping up with, the leaps in `span`, and the single events left."""
    for grade in range(GRADES):
        leaps.grade_rates[grade] = leaps.grade_paces[grade] = 0.0
    for transition in range(len(leaps.leaping)):
        one, pace = leaps.transitions[transition], 0.0
        for k in range(*stretch(graph, transition, JUMPS)):
            pace = max(pace, leaps.paces[graph.jump_places[k]])
        exponent = int(np.float64(pace * span).view(np.int64) >> 52) - 1022  # 0 just below 1
        one.pace, grade = pace, min(max(exponent, 0), GRADES - 1)
        leaps.grade_rates[grade] += one.rate
        leaps.grade_paces[grade] = max(leaps.grade_paces[grade], pace)
    best, least_work, singles = (0.0, np.inf, 0.0), np.inf, 0.0
    for grade in range(GRADES - 1, -1, -1):
        if leaps.grade_rates[grade] > 0.0:
            pace = leaps.grade_paces[grade]
            count = max(span * pace, span / leaps.progress[0].limit, singles / (_EVENTS_A_PLAN * leaps.price))
            count = max(np.ceil(count), 1.0)
            if count * leaps.price + singles < least_work:
                best, least_work = (pace, count, singles), count * leaps.price + singles
            singles += leaps.grade_rates[grade] * span
    return best


@inlined
def _choose_leaping(graph: Graph, work: Work, leaps: Leaps, quickest: float) -> float:
    """Those up to this pace. Returns the pace at which the others move no count that leaps too far."""
    pushes = leaps.flows[DRIFT]
    for place in range(len(pushes)):
        limited = place < len(leaps.fewest) and leaps.fewest[place] > 0.0 and leaps.paces[place] <= quickest
        leaps.leeways[place] = _LEEWAY * leaps.tolerance * work.counts[place] if limited else np.inf
        pushes[place] = 0.0
    for transition in range(len(leaps.leaping)):
        one, leeway = leaps.transitions[transition], np.inf
        leaps.leaping[transition] = one.pace <= quickest
        rate = 0.0 if one.pace <= quickest else one.rate
        for k in range(*stretch(graph, transition, JUMPS)):
            place, change = graph.jump_places[k], graph.jump_changes[k]
            pushes[place] += rate * change
            leeway = min(leeway, leaps.leeways[place] / abs(change))
        one.leeway = leeway
    pace = 0.0
    for compartment in range(len(leaps.fewest)):
        pace = max(pace, abs(pushes[compartment]) / leaps.leeways[compartment])
    return pace * _LEEWAY / _PUSH
