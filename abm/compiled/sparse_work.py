"""A run of a large model, as the values that its Graph reads."""

from typing import NamedTuple

import numpy as np

from abm.compiled.graph import Graph
from abm.compiled.layout import RunArrays, controls_of
from abm.compiled.sum_tree import SumTree
from ode_reference.arrays import Floats
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined, outlined
from ode_reference.native.functions import call

PROGRESS = np.dtype(
    [(name, np.int64) for name in ("interval", "last_transition", "was_clear", "is_new", "joined")]
    + [("too_short", np.float64)]  # an interval shorter than this may be joined to the next ones
    + [(name, np.float64) for name in ("middle", "per_half")]  # of the time between two pauses
)


@bundle
class Work(NamedTuple):
    """Room for one run."""

    progress: np.ndarray  # one PROGRESS
    values: Floats  # as a Graph lays them out, in the model's units
    counts: Floats  # [value]: those that count individuals, in whole numbers
    lows: Floats  # [expression]
    highs: Floats
    ceilings: SumTree  # the rates' upper bounds
    paid_until: Floats  # [term]
    prices: Floats  # [price, power]: its integral between two pauses, as a polynomial
    least_rate: float  # in the model's units
    most_rate: float


@inlined
def stretch(graph: Graph, transition: int | np.uint64, column: int) -> tuple[np.uint64, np.uint64]:
    """Where the transition's part of a list starts and ends. Unsigned indices spare a test for the sign."""
    row = np.uint64(transition)
    return np.uint64(graph.edges[row, column]), np.uint64(graph.edges[row + np.uint64(1), column])


@inlined
def reader_of(graph: Graph, k: int) -> int:
    """The transition whose rate is at `rate_starts[k]`."""
    return graph.table[np.uint64(graph.rate_starts[k]) + np.uint64(1)]


@outlined
def set_counts(graph: Graph, work: Work, counts: Floats, scale: float) -> None:
    """The compartments and their totals."""
    for place in graph.count_places:
        work.counts[place] = 0.0
    for compartment in range(len(counts)):
        for k in range(graph.count_edges[compartment], graph.count_edges[compartment + 1]):
            place = graph.count_places[k]
            work.counts[place] += graph.count_weights[k] * counts[compartment]
            work.values[place] = work.counts[place] * scale


@inlined
def value_of(graph: Graph, work: Work, number: int) -> float:
    call(graph.function, (number, number + 1, graph.starts, graph.table, work.values, work.lows, work.highs))
    return work.lows[number]


@inlined
def set_clocks(runs: RunArrays, work: Work, row: int, time: float) -> None:
    clocks = work.values[runs.counts.shape[1] :]
    if clocks[0] != time:
        clocks[0] = time
        controls_of(runs, row, time, False, clocks[1 : 1 + runs.controls.shape[1]])


@inlined
def value_at(runs: RunArrays, graph: Graph, work: Work, row: int, number: int, time: float) -> float:
    set_clocks(runs, work, row, time)
    return value_of(graph, work, number)
