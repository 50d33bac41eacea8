"""Which transitions may leap, and how far: Cao, Gillespie and Petzold (2006), J. Chem. Phys. 124, 044109."""

import math

import numpy as np

from abm.compiled.layout import RunArrays
from abm.tau.layout import LeapArrays, TauModel, level_of
from ode_reference.arrays import Floats
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

DRIFT, _VARIANCE, _OUTFLOW = range(3)
# The most that a leap may last, in relaxation times, per unit of tolerance; and whatever the tolerance.
_RELAXATION_TIMES, _STABLE = 10.0, 1.0
NEAR_THRESHOLD = 5.0  # tolerances


@inlined
def mark_critical(runs: RunArrays, model: TauModel, work: LeapArrays) -> None:
    """A transition is critical if it fills or drains a scarce compartment, so those change only exactly."""
    for compartment in range(len(work.counts)):
        work.scarce[compartment] = work.counts[compartment] < model.fewest[compartment]
    if level_of(work.counts, model.weights, NEAR_THRESHOLD * model.tolerance) >= runs.threshold:
        for compartment in range(len(work.counts)):
            work.scarce[compartment] |= model.weights[compartment] != 0.0
    for transition in range(len(work.critical)):
        critical = False
        for k in range(model.starts[transition], model.starts[transition + 1]):
            critical |= work.scarce[model.places[k]]
        work.critical[transition] = critical


@inlined
def longest_leap(runs: RunArrays, model: TauModel, work: LeapArrays, time: float) -> float:
    flows = work.flows
    for compartment in range(len(work.counts)):
        flows[DRIFT, compartment] = flows[_VARIANCE, compartment] = flows[_OUTFLOW, compartment] = 0.0
    for transition in range(len(work.critical)):
        rate = 0.0 if work.critical[transition] else runs.size * work.rates[transition]
        for k in range(model.starts[transition], model.starts[transition + 1]):
            add_flow(flows, model.places[k], rate, model.changes[k])
    call(
        model.relaxation,
        (time, work.state, work.controls, runs.parameters[work.progress[0].row], work.relaxation),
    )
    pace = 0.0
    for compartment in range(len(work.counts)):
        if model.fewest[compartment] == 0.0 or work.scarce[compartment]:
            continue
        count, relaxation = work.counts[compartment], work.relaxation[compartment]
        pace = max(pace, pace_of(flows, compartment, count, relaxation, model.tolerance))
    return 1.0 / pace if pace > 0.0 else np.inf


@inlined
def add_flow(flows: Floats, place: int, rate: float, change: float) -> None:
    flow = rate * change
    flows[DRIFT, place] += flow
    flows[_VARIANCE, place] += flow * change
    flows[_OUTFLOW, place] -= min(flow, 0.0)


@inlined
def pace_of(flows: Floats, compartment: int, count: float, relaxation: float, tolerance: float) -> float:
    """The leaps per unit time that it needs. Neither the mean nor the SD of its change may pass `tolerance`.

    That rule alone lets leaps grow without bound at an equilibrium, where they turn unstable. So a leap
    is also kept short beside the compartment's turnover and relaxation.
    """
    per_change, relaxations = 1.0 / (tolerance * count), min(_RELAXATION_TIMES * tolerance, _STABLE)
    turnover = max(
        flows[_OUTFLOW, compartment] / count, abs(relaxation) if math.isfinite(relaxation) else 0.0
    )
    pace = max(abs(flows[DRIFT, compartment]) * per_change, turnover / relaxations)
    return max(pace, flows[_VARIANCE, compartment] * per_change * per_change)
