"""One step of the tau engine: a leap that may end in a critical event, or one exact event."""

import numpy as np

from abm.compiled.layout import Envelopes, RunArrays, copy_into
from abm.compiled.streams import exponential, next_word, uniform
from abm.compiled.variates import poisson
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS
from abm.tau.layout import COST, SPENDING, LeapArrays, TauModel, evaluate, set_controls, shift
from abm.tau.leap_size import longest_leap, mark_critical
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

_FEWEST_EVENTS_IN_A_LEAP = 8.0  # below this, exact steps are quicker
_EXACT_STEPS = 30  # taken before we ask again whether to leap
_HEADROOM = 10.0  # tolerances by which a leap may raise a critical rate


@inlined
def take_step(runs: RunArrays, envelopes: Envelopes, model: TauModel, work: LeapArrays) -> bool:
    """Never past the next pause. False on a fault."""
    now, stream = work.progress[0], runs.streams[work.progress[0].row]
    if not evaluate(runs, model, work, work.counts, now.time, False, work.rates):
        return False
    tight, edge = envelopes.tight[now.interval], now.pause
    ceilings = work.rates
    if not tight:
        ceilings, constants = work.ceilings, envelopes.constants[now.number]
        call(model.ceilings, (now.time, work.state, envelopes.ranges[now.interval], constants, ceilings))
    end = _plan_leap(runs, model, work, ceilings, edge) if now.exact_steps == 0 else edge
    leaping = now.exact_steps == 0
    now.exact_steps -= not leaping
    # Critical events are thinned from candidates, at a rate that they stay below throughout the step.
    bound = _total(work, ceilings, True) * (1.0 + _HEADROOM * model.tolerance * leaping)
    if not bound * runs.size < model.most_rate:
        return False
    candidate = now.time + exponential(next_word(stream)) / (bound * runs.size) if bound > 0.0 else np.inf
    end = min(candidate, end)
    if leaping:
        if not _leap(runs, model, work, end):
            now.limit = 0.5 * (end - now.time)
            return True
    else:
        _add_cost(runs, model, work, end)
    now.time, now.limit = end, np.inf
    if candidate > end:
        return True
    if not (tight or leaping) and not evaluate(runs, model, work, work.counts, end, True, work.rates):
        return False
    _fire_critical(model, work, uniform(stream) * bound)
    return True


@inlined
def _plan_leap(
    runs: RunArrays, model: TauModel, work: LeapArrays, ceilings: np.ndarray, edge: float
) -> float:
    """When the step ends at the latest. If a leap would hold few events, calls for exact steps instead."""
    now = work.progress[0]
    mark_critical(runs, model, work)
    leaps = np.ceil((edge - now.time) / min(longest_leap(runs, model, work, now.time), now.limit))
    end = now.time + (edge - now.time) / leaps if leaps > 1.0 else edge
    length = 1.0 / (1.0 / (end - now.time) + runs.size * _total(work, ceilings, True))
    if length * runs.size * _total(work, ceilings, False) >= _FEWEST_EVENTS_IN_A_LEAP:
        return end
    for transition in range(len(work.critical)):
        work.critical[transition] = True
    now.exact_steps = _EXACT_STEPS if edge - now.time > model.instant else 1
    return edge


@inlined
def _total(work: LeapArrays, rates: np.ndarray, critical: bool) -> float:
    total = 0.0
    for transition in range(len(work.critical)):
        total += max(rates[transition], 0.0) if work.critical[transition] == critical else 0.0
    return total


@inlined
def _leap(runs: RunArrays, model: TauModel, work: LeapArrays, end: float) -> bool:
    """The weak trapezoidal method of Anderson and Koyama (2012), with θ = 1/2.

    Leaves the rates at `end` in `work.rates`. If a count or a rate turns negative, the run is left as it
    was, and the result is False.
    """
    now, stream = work.progress[0], runs.streams[work.progress[0].row]
    half = 0.5 * (end - now.time)
    copy_into(work.trial, work.counts)
    for stage in range(2):
        for transition in range(len(work.critical)):
            rate = work.rates[transition]
            rate = 2.0 * work.later_rates[transition] - rate if stage else rate
            firings = 0.0
            if rate > 0.0 and not work.critical[transition]:
                firings = poisson(stream, rate * runs.size * half)
                shift(model, work.trial, transition, firings)
            work.firings[transition] = firings + stage * work.firings[transition]
        time, out = (end, work.rates) if stage else (now.time + half, work.later_rates)
        if not evaluate(runs, model, work, work.trial, time, True, out):
            return False
    copy_into(work.counts, work.trial)
    for transition in range(len(work.critical)):
        work.events[transition] += work.firings[transition]
    now.cost += 2.0 * half * work.later_rates[COST]
    now.spending += 2.0 * half * work.later_rates[SPENDING]
    return True


@inlined
def _add_cost(runs: RunArrays, model: TauModel, work: LeapArrays, end: float) -> None:
    now = work.progress[0]
    length = end - now.time
    if model.mixed_cost == 0:
        now.cost += length * work.rates[COST]
        return
    cost, spending, values = now.cost, now.spending, work.integrands
    if model.timed_cost:
        for node in range(len(GAUSS_NODES)):
            work.clocks[node, 0] = time = now.time + GAUSS_NODES[node] * length
            set_controls(runs, now.row, time, True, work.clocks[node][1:])
        call(model.mixed_cost, (now.time, work.state, work.clocks, runs.parameters[now.row], values))
    for node in range(len(GAUSS_NODES)):
        weight = GAUSS_WEIGHTS[node] * length
        cost += weight * (values[node, COST] if model.timed_cost else work.rates[COST])
        spending += weight * (values[node, SPENDING] if model.timed_cost else work.rates[SPENDING])
    now.cost, now.spending = cost, spending


@inlined
def _fire_critical(model: TauModel, work: LeapArrays, target: float) -> None:
    reached = 0.0
    for transition in range(len(work.critical)):
        reached += max(work.rates[transition], 0.0) if work.critical[transition] else 0.0
        if target < reached:
            shift(model, work.counts, transition, 1.0)
            work.events[transition] += 1.0
            work.progress[0].last_transition = transition
            return
