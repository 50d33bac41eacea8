"""What the tau engine's kernel for large models reads and writes, beyond a Graph and its Work."""

from typing import NamedTuple

import numpy as np

from abm.compiled.graph import Graph
from abm.compiled.layout import RunArrays, aligned
from abm.compiled.sparse_work import Work, value_at
from abm.tau.tolerance import leap_price
from ode_reference.arrays import Floats
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined

GRADES = 64  # of pace, each twice as quick as the one before
_PROGRESS = np.dtype(
    [
        ("in_leap", np.int64),
        ("end", np.float64),  # of the leap, as it was planned
        ("middle", np.float64),
        ("limit", np.float64),  # a leap that is rejected or cut short limits the next
        ("events_left", np.float64),  # single ones, before we ask again how to go on
    ]
)
_TRANSITION = np.dtype(
    [
        ("rate", np.float64),  # in events per unit time
        ("since", np.float64),  # when that last changed
        ("due", np.float64),  # its integral over the leap until then
        ("early_mean", np.float64),  # in the leap's first half
        ("early_firings", np.float64),
        ("planned_rate", np.float64),
        ("leeway", np.float64),  # how many events it may stray from that, before the leap is cut short
        ("pace", np.float64),  # the quickest of the compartments that it changes
    ]
)


@bundle
class Leaps(NamedTuple):
    fewest: Floats  # [compartment]: below this count it changes only by single events
    weights: Floats  # [compartment]: those of the scenario's level
    tolerance: float
    price: float  # of a leap, in single events
    may_join: bool  # intervals too short for a leap; not if the cost's quadrature needs their edges
    # The rest is room for one run.
    progress: np.ndarray  # one _PROGRESS
    leaping: np.ndarray  # [transition]
    transitions: np.ndarray  # one _TRANSITION for each
    flows: Floats  # [drift, variance or outflow; value]
    paces: Floats  # [value]: the leaps per unit time that it would need
    planned_counts: Floats  # [value]
    leeways: Floats  # [value]: how far single events may take it from there, before the leap is cut short
    grade_rates: Floats  # [grade]: the events per unit time of its transitions
    grade_paces: Floats  # [grade]: their quickest pace
    kept_counts: Floats  # as they were before the leap
    kept_firings: Floats


def new_leaps(
    graph: Graph, transitions: int, fewest: Floats, weights: Floats, tolerance: float, may_join: bool
) -> Leaps:
    return Leaps(
        fewest,
        weights,
        tolerance,
        price=leap_price(transitions),
        may_join=may_join,
        progress=aligned((1,), _PROGRESS),
        leaping=aligned((transitions,), bool),
        transitions=aligned((transitions,), _TRANSITION),
        flows=aligned((3, len(graph.numbers))),
        **{name: aligned(graph.numbers.shape) for name in ("paces", "planned_counts", "leeways")},
        **{name: aligned((GRADES,)) for name in ("grade_rates", "grade_paces")},
        kept_counts=aligned(fewest.shape),
        kept_firings=aligned((transitions,)),
    )


@inlined
def rate_at(runs: RunArrays, graph: Graph, work: Work, row: int, transition: int, time: float) -> float:
    """In the model's units. Its bounds must be up to date."""
    if work.lows[transition] == work.highs[transition]:
        return work.lows[transition]
    return value_at(runs, graph, work, row, runs.firings.shape[1] + np.int64(transition), time)
