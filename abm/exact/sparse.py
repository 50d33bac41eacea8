"""The direct method for large models: an event touches only what reads it. Compiled once, for all models."""

from typing import NamedTuple

import numpy as np

from abm.compiled.graph import SPENDING, STEADY, Graph
from abm.compiled.layout import Envelopes, Reviews, RunArrays, controls_of, copy_into, first_to_save, save
from abm.compiled.reviews import hold_controls, next_review_time, pay_until, review
from abm.compiled.rounds import meet_rounds, next_round_time
from abm.compiled.streams import exponential, next_word, start_if_fresh, unit
from abm.compiled.sum_tree import SumTree, choose, leaf_of, sum_above
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS
from ode_reference.arrays import Floats, Integers
from ode_reference.native.cache import inlined, lean_kernel
from ode_reference.native.functions import call

_PAUSED, _STOPPED, _FAILED = range(3)
_NO_LEAF, _ONE = np.uint64(0), np.uint64(1)
# A ceiling is set this far above its rate and kept while it fits, so most events leave the tree alone.
_ROOM, _MOST_ROOM = 1.1, 1.25
PROGRESS = np.dtype([(name, np.int64) for name in ("interval", "last_transition", "was_clear")])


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


@lean_kernel
def run_sparse(
    runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, graph: Graph, work: Work, cancel: Integers
) -> int:
    """Advance the runs in turn. Returns the number in `envelopes` of one that meets a fault, or -1."""
    run, first_parameter = work.progress[0], runs.counts.shape[1] + 1 + runs.controls.shape[1]
    ranges = work.values[first_parameter + runs.parameters.shape[1] :][: envelopes.ranges.shape[1]]
    held = work.values[first_parameter + runs.parameters.shape[1] + len(ranges) :]
    for number in range(len(envelopes.rows)):
        row, constants = envelopes.rows[number], envelopes.constants[number]
        counts, firings, time = runs.counts[row], runs.firings[row], runs.time[row]
        run.interval, run.was_clear, saves = envelopes.first[number], False, first_to_save(runs, row)
        start_if_fresh(runs.streams[row])
        copy_into(work.values[first_parameter:][: runs.parameters.shape[1]], runs.parameters[row])
        hold_controls(runs, reviews, row, time, constants)
        for term in range(len(work.paid_until)):
            work.paid_until[term] = time
        for node in range(len(work.ceilings.weights)):  # a run must not depend on the one before
            work.ceilings.weights[node] = work.ceilings.before[node] = 0.0
        if meet_rounds(runs, row, time, counts, firings):
            # If they have brought infection back, that is a milestone too.
            run.was_clear = not (np.isnan(runs.extinction_time[row]) or runs.stop_when_extinct)
        pause, after_rounds = time, False
        while True:
            if not after_rounds:  # a step of no length shows whether they have led to a milestone
                if time >= runs.saved_times[saves]:
                    save(runs, row, saves, counts, firings)
                    saves += 1
                copy_into(ranges, envelopes.ranges[run.interval])
                copy_into(held[: len(constants)], constants)
                pause = min(envelopes.ends[run.interval], runs.saved_times[saves], runs.until[row])
                pause = min(pause, next_round_time(runs, row), next_review_time(runs, row))
            _count(graph, work, counts, 1.0 / runs.size)
            outcome = _follow(runs, graph, work, row, pause, cancel)
            copy_into(counts, work.counts)
            if cancel[0] != 0:
                return -1
            if outcome == _FAILED:
                return number
            time = runs.time[row]
            _pay(runs, graph, work, row, len(firings), time)
            pay_until(runs, reviews, row, time)
            runs.stopped[row] = outcome == _STOPPED
            after_rounds = outcome == _PAUSED and meet_rounds(runs, row, time, counts, firings)
            if after_rounds:
                continue
            if outcome == _STOPPED or time >= runs.until[row]:
                break
            due = time >= next_review_time(runs, row)
            if due and not review(runs, reviews, row, time, counts, firings, constants):
                break
            while time >= envelopes.ends[run.interval]:
                run.interval += 1
    return -1


@inlined
def _count(graph: Graph, work: Work, counts: Floats, scale: float) -> None:
    """Set the compartments and their totals."""
    for place in graph.count_places:
        work.counts[place] = 0.0
    for compartment in range(len(counts)):
        for k in range(graph.count_edges[compartment], graph.count_edges[compartment + 1]):
            place = graph.count_places[k]
            work.counts[place] += graph.count_weights[k] * counts[compartment]
            work.values[place] = work.counts[place] * scale


@inlined
def _follow(runs: RunArrays, graph: Graph, work: Work, row: int, pause: float, cancel: Integers) -> int:
    """Make the run's events until `pause`. A wait that passes it is thrown away, as an exponential may be."""
    run, stream, firings, tree = work.progress[0], runs.streams[row], runs.firings[row], work.ceilings
    time, scale, outcome = runs.time[row], 1.0 / runs.size, _PAUSED
    infected, level = np.uint64(len(work.counts) - 2), np.uint64(len(work.counts) - 1)
    sound = _bound_rates(graph, work, np.uint64(len(firings)))
    while cancel[0] == 0:
        if not (sound and tree.weights[1] < work.most_rate):
            outcome = _FAILED
            break
        clear, reached = work.counts[infected] == 0.0, work.counts[level] >= runs.threshold
        if clear != run.was_clear or reached:
            run.was_clear = clear
            if clear == np.isnan(runs.extinction_time[row]):
                runs.extinction_time[row] = time if clear else np.nan
            if reached or (clear and runs.stop_when_extinct):
                outcome = _STOPPED
                break
        time += exponential(next_word(stream)) * scale / tree.weights[1]
        if not (time < pause and tree.weights[1] > 0.0):
            time = pause
            break
        transition = choose(tree, unit(next_word(stream)))
        ceiling = tree.weights[leaf_of(tree, transition)]
        height = unit(next_word(stream)) * ceiling
        if ceiling == 0.0:
            continue
        if height >= work.lows[transition]:
            if height >= work.highs[transition]:
                continue
            rate = _value_at(runs, graph, work, row, len(firings) + int(np.int64(transition)), time)
            sound = rate >= work.least_rate
            if not height < rate:
                continue
        if graph.term_edges[transition] < graph.term_edges[transition + _ONE]:
            _pay(runs, graph, work, row, int(np.int64(transition)), time)
        firings[transition] += 1.0
        run.last_transition = transition
        for k in range(graph.jump_edges[transition], graph.jump_edges[transition + _ONE]):
            place = graph.jump_places[k]
            count = work.counts[place] + graph.jump_changes[k]
            work.counts[place], work.values[place] = count, count * scale
            sound &= (count >= 0.0) | (place == level)
        sound &= _bound_rates(graph, work, transition)
    runs.time[row] = time
    return outcome


@inlined
def _bound_rates(graph: Graph, work: Work, transition: np.uint64) -> bool:
    """Of those that read what this transition changes. False if one is negative or undefined."""
    first, last = np.uint64(graph.rate_edges[transition]), np.uint64(graph.rate_edges[transition + _ONE])
    tree, sound, changed = work.ceilings, True, _NO_LEAF
    call(graph.function, (first, last, graph.rate_starts, graph.table, work.values, work.lows, work.highs))
    for k in range(first, last):
        rate = graph.rates[k]
        low, high = work.lows[rate], work.highs[rate]
        sound &= (high >= work.least_rate) & (low == low)
        leaf, high = leaf_of(tree, rate), high if high > 0.0 else 0.0
        if not (high <= tree.weights[leaf]) & (tree.weights[leaf] <= _MOST_ROOM * high):
            tree.weights[leaf] = _ROOM * high
            if changed != _NO_LEAF:
                sum_above(tree, changed, leaf)
            changed = leaf
    sum_above(tree, changed, _NO_LEAF)
    return sound


@inlined
def _value(graph: Graph, work: Work, number: int) -> float:
    call(graph.function, (number, number + 1, graph.starts, graph.table, work.values, work.lows, work.highs))
    return work.lows[number]


@inlined
def _value_at(runs: RunArrays, graph: Graph, work: Work, row: int, number: int, time: float) -> float:
    clocks = work.values[runs.counts.shape[1] :]
    clocks[0] = time
    controls_of(runs, row, time, False, clocks[1 : 1 + runs.controls.shape[1]])
    return _value(graph, work, number)


@inlined
def _pay(runs: RunArrays, graph: Graph, work: Work, row: int, transition: int, time: float) -> None:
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
                value = _value_at(runs, graph, work, row, number, start + GAUSS_NODES[node] * length)
                account[row] += GAUSS_WEIGHTS[node] * length * value
