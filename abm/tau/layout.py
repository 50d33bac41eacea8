"""What the tau engine's kernel reads and writes, and the moves that all its parts make."""

import inspect
from typing import NamedTuple

import numpy as np

from abm.compiled.layout import RunArrays, aligned, controls_of
from abm.hazards.cost import GAUSS_NODES
from ode_reference.arrays import Floats, Integers
from ode_reference.definition.model import Model
from ode_reference.limits import INDIVIDUALS
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

PROGRESS = np.dtype(
    [(name, np.float64) for name in ("time", "cost", "spending")]
    + [("pause", np.float64)]  # the first of the interval's end, a saved time, a round and `until`
    + [("limit", np.float64)]  # a rejected leap limits the next
    + [(name, np.int64) for name in ("row", "number", "interval")]  # in the RunArrays, and in the Envelopes
    + [(name, np.int64) for name in ("exact_steps", "last_transition", "notes")]
)
COST, SPENDING = -2, -1  # their places after the rates
# Every step needs them, and a call would take longer than the work.
set_controls = inlined(inspect.unwrap(controls_of))


class TauModel(NamedTuple):
    rates: int
    relaxation: int
    mixed_cost: int
    timed_cost: bool  # whether that changes between events, by the time or a schedule
    ceilings: int  # 0 if every interval is tight
    starts: Integers  # transition j changes places[starts[j]:starts[j + 1]]
    places: Integers
    changes: Floats
    fewest: Floats  # [compartment]: below this count it changes only by exact events
    infected: Integers
    weights: Floats  # [compartment]: those of the scenario's level
    tolerance: float
    instant: float  # the length of the longest of the scenario's jumps
    least_rate: float  # in the model's units
    most_rate: float  # of exact events, per unit time


class LeapArrays(NamedTuple):
    progress: np.ndarray  # one PROGRESS
    counts: Floats
    events: Floats
    trial: Floats  # the counts during a leap that may yet be rejected
    firings: Floats
    critical: np.ndarray  # [transition]
    scarce: np.ndarray  # [compartment]
    flows: Floats  # [drift, variance or outflow; compartment]
    state: Floats  # in the model's units
    controls: Floats
    rates: Floats  # and then the cost and the spending
    later_rates: Floats
    ceilings: Floats
    relaxation: Floats
    clocks: Floats  # [node of the Gauss rule, time or control]
    integrands: Floats  # [node, cost or spending]


def leap_arrays(model: Model) -> LeapArrays:
    transitions, compartments = len(model.transitions), len(model.compartments)
    progress = aligned((1,), PROGRESS)
    progress["limit"] = np.inf
    return LeapArrays(
        progress=progress,
        critical=aligned((transitions,), bool),
        scarce=aligned((compartments,), bool),
        flows=aligned((3, compartments)),
        clocks=aligned((len(GAUSS_NODES), 1 + len(model.controls))),
        integrands=aligned((len(GAUSS_NODES), 2)),
        controls=aligned((len(model.controls),)),
        **{name: aligned((compartments,)) for name in ("counts", "trial", "state", "relaxation")},
        **{name: aligned((transitions,)) for name in ("events", "firings", "ceilings")},
        **{name: aligned((transitions + 2,)) for name in ("rates", "later_rates")},
    )


@inlined
def evaluate(
    runs: RunArrays,
    model: TauModel,
    work: LeapArrays,
    counts: Floats,
    time: float,
    before: bool,
    out: Floats,
) -> bool:
    """The rates and the cost. False if a count or a rate is negative, or a rate is not finite."""
    sound, scale = True, 1.0 / runs.size
    for compartment in range(len(counts)):
        work.state[compartment] = counts[compartment] * scale
        sound &= counts[compartment] >= 0.0
    set_controls(runs, work.progress[0].row, time, before, work.controls)
    call(model.rates, (time, work.state, work.controls, runs.parameters[work.progress[0].row], out))
    for transition in range(len(work.critical)):
        sound &= (out[transition] >= model.least_rate) & (out[transition] < np.inf)
    return sound


@inlined
def shift(model: TauModel, counts: Floats, transition: int, times: float) -> None:
    for k in range(model.starts[transition], model.starts[transition + 1]):
        counts[model.places[k]] += times * model.changes[k]


@inlined
def level_of(counts: Floats, weights: Floats, margin: float) -> float:
    """The weighted sum, if every count changed by the share `margin` so as to raise it."""
    raising = lowering = 0.0
    for k in range(len(weights)):
        raising += max(weights[k], 0.0) * counts[k]
        lowering += min(weights[k], 0.0) * counts[k]
    return raising * (1.0 + margin) + lowering * (1.0 - margin)


@inlined
def total_of(counts: Floats, members: Integers) -> float:
    total = 0.0
    for k in range(len(members)):
        total += counts[members[k]]
    return total


@inlined
def in_range(counts: Floats) -> bool:
    sound = True
    for compartment in range(len(counts)):
        sound &= (counts[compartment] >= 0.0) & (counts[compartment] <= 2.0 * INDIVIDUALS)
    return sound
