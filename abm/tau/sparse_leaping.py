"""Leaps for large models, with single events inside them. Compiled once, for all models.

A leap first fires half of what its rates at the start would give. The single events of the whole leap then
meet those middle counts, and the rates that leap are integrated along their path. Last, each of these fires
what is still due. With no single events this is the weak trapezoidal method, as for small models.
"""

import numpy as np

from abm.compiled.graph import JUMPS, Graph
from abm.compiled.layout import Envelopes, Reviews, RunArrays, copy_into
from abm.compiled.sparse_cost import pay_all
from abm.compiled.sparse_events import (
    FIRED,
    NO_LEAF,
    SPARED,
    bound_rates,
    fire,
    fit_ceiling,
    is_sound,
    must_stop,
    next_candidate,
    thin,
)
from abm.compiled.sparse_runs import FAILED, PAUSED, STOPPED, advancing_by
from abm.compiled.sparse_work import Work, reader_of, set_counts, stretch
from abm.compiled.sum_tree import sum_above
from abm.compiled.variates import binomial, poisson
from abm.tau.layout import in_range
from abm.tau.sparse_layout import Leaps, rate_at
from abm.tau.sparse_plan import plan_leap
from ode_reference.arrays import Integers
from ode_reference.native.cache import inlined, lean_kernel, outlined

_JOINED_EVENTS = 8.0  # at most, in intervals that are joined, as a multiple of a leap's price


@inlined
def _follow(
    runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int, pause: float, cancel: Integers
) -> int:
    now, run = leaps.progress[0], work.progress[0]
    if run.is_new:
        now.limit, now.events_left = np.inf, 0.0
    if not _bound_all(graph, work, leaps):
        return FAILED
    while cancel[0] == 0:
        if must_stop(runs, work, row, runs.time[row]):
            return STOPPED
        if runs.time[row] >= pause:
            break
        if run.joined:  # which leaves the rates too loose for a leap
            now.events_left = _JOINED_EVENTS * leaps.price
        now.in_leap = now.events_left <= 0.0 and plan_leap(runs, graph, work, leaps, row, pause)
        run.too_short = 0.0
        if now.in_leap:
            _leap(runs, graph, work, leaps, row)
            if not in_range(work.counts[: len(leaps.fewest)]):
                return FAILED
            continue
        for transition in range(len(leaps.leaping)):
            leaps.leaping[transition] = False
        outcome = _single_events(runs, graph, work, leaps, row, pause)
        if leaps.may_join:  # a pause costs as much as many events
            run.too_short = leaps.price / (runs.size * work.ceilings.weights[1])
        if outcome != PAUSED or run.joined:
            return outcome
    return PAUSED


@inlined
def _leap(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int) -> None:
    """If a count or a rate turns negative, the run is left as it was. Its bounds are left up to date."""
    now, run, start = leaps.progress[0], work.progress[0], runs.time[row]
    pay_all(runs, graph, work, row, start)
    copy_into(leaps.kept_counts, work.counts)
    copy_into(leaps.kept_firings, runs.firings[row])
    kept = runs.cost[row], runs.spending[row], runs.extinction_time[row], run.was_clear
    sound = _first_half(runs, graph, work, leaps, row)
    outcome = _single_events(runs, graph, work, leaps, row, now.end) if sound else FAILED
    if outcome != FAILED and _second_half(runs, graph, work, leaps, row):
        run.was_clear &= outcome != STOPPED  # so that the rules are asked again, of the finished counts
    else:
        set_counts(graph, work, leaps.kept_counts, 1.0 / runs.size)
        copy_into(runs.firings[row], leaps.kept_firings)
        runs.cost[row], runs.spending[row], runs.extinction_time[row], run.was_clear = kept
        runs.time[row] = start
        for term in range(len(work.paid_until)):
            work.paid_until[term] = start
        _bound_all(graph, work, leaps)
    if runs.time[row] < now.end:
        now.limit = 0.5 * (now.end - start)
    now.events_left = 0.0


@inlined
def _first_half(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int) -> bool:
    start, middle, sound = runs.time[row], leaps.progress[0].middle, True
    for transition in range(len(leaps.leaping)):
        if leaps.leaping[transition]:
            rate = runs.size * rate_at(runs, graph, work, row, transition, middle)
            leaps.transitions[transition].early_mean = rate * (middle - start) if rate > 0.0 else 0.0
    for transition in range(len(leaps.leaping)):
        if leaps.leaping[transition]:
            one = leaps.transitions[transition]
            one.early_firings = poisson(runs.streams[row], one.early_mean)
            _shift(graph, work, transition, one.early_firings)
    if not _settle(runs, graph, work, leaps):
        return False
    copy_into(leaps.planned_counts, work.counts)
    for transition in range(len(leaps.leaping)):
        if leaps.leaping[transition]:
            one, rate = leaps.transitions[transition], rate_at(runs, graph, work, row, transition, middle)
            one.planned_rate = one.rate = runs.size * rate
            one.since, one.due = start, 0.0
            sound &= (rate >= work.least_rate) & (rate < np.inf)
    return sound


@inlined
def _second_half(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int) -> bool:
    """If less is due than the first half allowed for, its firings are thinned."""
    stream, firings, end = runs.streams[row], runs.firings[row], runs.time[row]
    pay_all(runs, graph, work, row, end)
    for transition in range(len(leaps.leaping)):
        if leaps.leaping[transition]:
            one = leaps.transitions[transition]
            due = max(one.due + (end - one.since) * one.rate, 0.0)
            if due >= one.early_mean:
                more = poisson(stream, due - one.early_mean)
            else:
                more = binomial(stream, one.early_firings, due / one.early_mean) - one.early_firings
            firings[transition] += one.early_firings + more
            _shift(graph, work, transition, more)
    return _settle(runs, graph, work, leaps)


@inlined
def _shift(graph: Graph, work: Work, transition: int, times: float) -> None:
    for k in range(*stretch(graph, transition, JUMPS)):
        work.counts[graph.jump_places[k]] += times * graph.jump_changes[k]


@outlined
def _settle(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps) -> bool:
    """Bring the values and the bounds up to the shifted counts. False if a count or a rate is negative."""
    sound, scale = True, 1.0 / runs.size
    for compartment in range(len(leaps.fewest)):
        sound &= work.counts[compartment] >= 0.0
    for place in graph.count_places:
        work.values[place] = work.counts[place] * scale
    return sound and _bound_all(graph, work, leaps)


@outlined
def _bound_all(graph: Graph, work: Work, leaps: Leaps) -> bool:
    sound = True
    bound_rates(graph, work, np.uint64(len(leaps.leaping)))
    for transition in range(len(leaps.leaping)):
        sound &= is_sound(work, transition)
    return sound


@outlined
def _single_events(runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int, end: float) -> int:
    """Of the transitions that do not leap, until `end` or until it is time for a new plan."""
    now, tree, time, scale = leaps.progress[0], work.ceilings, runs.time[row], 1.0 / runs.size
    changed, sound, outcome, left = NO_LEAF, True, PAUSED, now.events_left
    for rate in range(len(leaps.leaping)):
        changed = fit_ceiling(tree, rate, 0.0 if leaps.leaping[rate] else work.highs[rate], changed)
    sum_above(tree, changed, NO_LEAF)
    while True:
        if not (sound and tree.weights[1] < work.most_rate):
            outcome = FAILED
            break
        if must_stop(runs, work, row, time):
            outcome = STOPPED
            break
        if left <= 0.0:
            break
        time, left = next_candidate(runs, work, row, time, scale), left - 1.0
        if not time < end:
            time = end
            break
        transition, fate = thin(runs, graph, work, row, time)
        if fate != FIRED:
            sound = fate == SPARED
            continue
        sound, changed = fire(runs, graph, work, row, transition, time, scale), NO_LEAF
        first, last = bound_rates(graph, work, transition)
        for k in range(first, last):
            reader = reader_of(graph, k)
            sound &= is_sound(work, reader)
            if not leaps.leaping[reader]:
                changed = fit_ceiling(tree, reader, work.highs[reader], changed)
            elif not _accrue(runs, graph, work, leaps, row, reader, time):
                left = 0.0
        sum_above(tree, changed, NO_LEAF)
        if now.in_leap and _strays(graph, work, leaps, transition):
            left = 0.0
    runs.time[row], now.events_left = time, left
    return outcome


@inlined
def _accrue(
    runs: RunArrays, graph: Graph, work: Work, leaps: Leaps, row: int, transition: int, time: float
) -> bool:
    """For one that leaps, as its rate changes. False if it would take the leap too far from its plan."""
    now, one = leaps.progress[0], leaps.transitions[transition]
    one.due += (time - one.since) * one.rate
    one.rate, one.since = runs.size * rate_at(runs, graph, work, row, transition, now.middle), time
    return abs(one.rate - one.planned_rate) * (now.end - time) < one.leeway


@inlined
def _strays(graph: Graph, work: Work, leaps: Leaps, transition: np.uint64) -> bool:
    """Whether it has taken a count too far from the leap's plan."""
    strays = False
    for k in range(*stretch(graph, transition, JUMPS)):
        place = graph.jump_places[k]
        strays |= abs(work.counts[place] - leaps.planned_counts[place]) > leaps.leeways[place]
    return strays


_advance = advancing_by(_follow)


@lean_kernel
def run_sparse_leaps(
    runs: RunArrays,
    reviews: Reviews | None,
    envelopes: Envelopes,
    graph: Graph,
    work: Work,
    leaps: Leaps,
    cancel: Integers,
) -> int:
    return _advance(runs, reviews, envelopes, graph, work, leaps, cancel)
