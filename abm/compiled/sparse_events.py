"""Single events in a large model, each of which touches only what reads it."""

import numpy as np

from abm.compiled.graph import JUMPS, RATES, SUMS, TERMS, Graph
from abm.compiled.layout import RunArrays
from abm.compiled.sparse_cost import pay
from abm.compiled.sparse_work import Work, stretch, value_at
from abm.compiled.streams import exponential, next_word, unit
from abm.compiled.sum_tree import SumTree, choose, leaf_of, sum_above
from ode_reference.native.cache import inlined
from ode_reference.native.functions import call

NO_LEAF, ONE = np.uint64(0), np.uint64(1)
FIRED, SPARED, NEGATIVE = range(3)  # what becomes of a candidate
# A ceiling is set this far above its rate and kept while it fits, so most events leave the tree alone.
_ROOM, _MOST_ROOM = 1.1, 1.25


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
    if graph.edges[transition, TERMS] < graph.edges[transition + ONE, TERMS]:
        pay(runs, graph, work, row, int(np.int64(transition)), time)
    runs.firings[row][transition] += 1.0
    work.progress[0].last_transition = transition
    for k in range(*stretch(graph, transition, JUMPS)):
        place = graph.jump_places[k]
        count = work.counts[place] + graph.jump_changes[k]
        work.counts[place], work.values[place] = count, count * scale
        sound &= (count >= 0.0) | (place == level)
    return sound


@inlined
def bound_rates(graph: Graph, work: Work, transition: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Of those that read what this transition changes. Returns their stretch of `graph.rate_starts`."""
    values = work.values
    first, last = stretch(graph, transition, SUMS)
    if first < last:
        call(graph.function, (first, last, graph.sum_starts, graph.table, values, values, values))
    first, last = stretch(graph, transition, RATES)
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
