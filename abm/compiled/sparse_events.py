"""Single events in a large model, each of which touches only what reads it."""

from typing import NamedTuple

import numpy as np

from abm.compiled.graph import SPENDING, STEADY, Graph
from abm.compiled.layout import RunArrays, controls_of
from abm.compiled.streams import exponential, next_word, unit
from abm.compiled.sum_tree import SumTree, choose, leaf_of, sum_above
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS
from ode_reference.arrays import Floats
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

NO_LEAF, ONE = np.uint64(0), np.uint64(1)
FIRED, SPARED, NEGATIVE = range(3)  # what becomes of a candidate
# A ceiling is set this far above its rate and kept while it fits, so most events leave the tree alone.
_ROOM, _MOST_ROOM = 1.1, 1.25
PROGRESS = np.dtype([(name, np.int64) for name in ("interval", "last_transition", "was_clear", "is_new")])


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
    least_rate: float  # in the model's units
    most_rate: float


@inlined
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
def must_stop(runs: RunArrays, work: Work, row: int, time: float) -> bool:
    """Whether the run meets a stopping rule. Brings the extinction time up to date too."""
    run, infected, level = work.progress[0], np.uint64(len(work.counts) - 2), np.uint64(len(work.counts) - 1)
    clear, reached = work.counts[infected] == 0.0, work.counts[level] >= runs.threshold
    if clear == run.was_clear and not reached:
        return False
    run.was_clear = clear
    if clear == np.isnan(runs.extinction_time[row]):
        runs.extinction_time[row] = time if clear else np.nan
    return reached or (clear and runs.stop_when_extinct)


@inlined
def next_candidate(runs: RunArrays, work: Work, row: int, time: float, scale: float) -> float:
    """Its time, which may be infinite."""
    total = work.ceilings.weights[1]
    wait = exponential(next_word(runs.streams[row])) * scale / total
    return time + wait if total > 0.0 else np.inf


@inlined
def thin(runs: RunArrays, graph: Graph, work: Work, row: int, time: float) -> tuple[np.uint64, int]:
    """The transition of a candidate at this time, and what becomes of it."""
    stream, tree = runs.streams[row], work.ceilings
    transition = choose(tree, unit(next_word(stream)))
    ceiling = tree.weights[leaf_of(tree, transition)]
    height = unit(next_word(stream)) * ceiling
    if ceiling == 0.0:
        return transition, SPARED
    if height < work.lows[transition]:
        return transition, FIRED
    if height >= work.highs[transition]:
        return transition, SPARED
    rate = value_at(runs, graph, work, row, runs.firings.shape[1] + int(np.int64(transition)), time)
    return transition, FIRED if height < rate else SPARED if rate >= work.least_rate else NEGATIVE


@inlined
def fire(
    runs: RunArrays, graph: Graph, work: Work, row: int, transition: np.uint64, time: float, scale: float
) -> bool:
    """False if it leaves a count negative."""
    sound, level = True, np.uint64(len(work.counts) - 1)
    if graph.term_edges[transition] < graph.term_edges[transition + ONE]:
        pay(runs, graph, work, row, int(np.int64(transition)), time)
    runs.firings[row][transition] += 1.0
    work.progress[0].last_transition = transition
    for k in range(graph.jump_edges[transition], graph.jump_edges[transition + ONE]):
        place = graph.jump_places[k]
        count = work.counts[place] + graph.jump_changes[k]
        work.counts[place], work.values[place] = count, count * scale
        sound &= (count >= 0.0) | (place == level)
    return sound


@inlined
def bound_rates(graph: Graph, work: Work, transition: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Of those that read what this transition changes. Returns their stretch of `graph.rates`."""
    values = work.values
    first, last = np.uint64(graph.sum_edges[transition]), np.uint64(graph.sum_edges[transition + ONE])
    if first < last:
        call(graph.function, (first, last, graph.sum_starts, graph.table, values, values, values))
    first, last = np.uint64(graph.rate_edges[transition]), np.uint64(graph.rate_edges[transition + ONE])
    call(graph.function, (first, last, graph.rate_starts, graph.table, values, work.lows, work.highs))
    return first, last


@inlined
def is_sound(work: Work, rate: int) -> bool:
    """False if its bounds show it to be negative or undefined."""
    return (work.highs[rate] >= work.least_rate) & (work.lows[rate] == work.lows[rate])


@inlined
def fit_ceiling(tree: SumTree, rate: int, high: float, changed: np.uint64) -> np.uint64:
    """`changed` is the last leaf that was changed, and so is the result. Its sums are left to the caller."""
    leaf, high = leaf_of(tree, rate), high if high > 0.0 else 0.0
    if (high <= tree.weights[leaf]) & (tree.weights[leaf] <= _MOST_ROOM * high):
        return changed
    tree.weights[leaf] = _ROOM * high
    if changed != NO_LEAF:
        sum_above(tree, changed, leaf)
    return leaf


@inlined
def _value(graph: Graph, work: Work, number: int) -> float:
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
    return _value(graph, work, number)


@inlined
def pay(runs: RunArrays, graph: Graph, work: Work, row: int, transition: int, time: float) -> None:
    """Integrate up to `time` the terms of the cost that read what this transition is about to change."""
    for k in range(graph.term_edges[transition], graph.term_edges[transition + 1]):
        term = graph.terms[k]
        start, number = work.paid_until[term], 2 * runs.firings.shape[1] + term
        length, work.paid_until[term] = time - start, time
        if graph.kinds[term] == STEADY:
            runs.cost[row] += length * _value(graph, work, number)
        elif length > 0.0:
            account = runs.spending if graph.kinds[term] == SPENDING else runs.cost
            for node in range(len(GAUSS_NODES)):
                value = value_at(runs, graph, work, row, number, start + GAUSS_NODES[node] * length)
                account[row] += GAUSS_WEIGHTS[node] * length * value
