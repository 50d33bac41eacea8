"""The direct method for large models. Compiled once, for all models."""

import numpy as np

from abm.compiled.graph import Graph
from abm.compiled.layout import Envelopes, Reviews, RunArrays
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
from abm.compiled.sparse_work import Work, reader_of
from abm.compiled.sum_tree import sum_above
from ode_reference.arrays import Integers
from ode_reference.native.cache import inlined, lean_kernel


@inlined
def _follow(
    runs: RunArrays, graph: Graph, work: Work, _: None, row: int, pause: float, cancel: Integers
) -> int:
    """Make the run's events until `pause`. A wait that passes it is thrown away, as an exponential may be."""
    time, scale, outcome = runs.time[row], 1.0 / runs.size, PAUSED
    sound = _renew_ceilings(graph, work, np.uint64(runs.firings.shape[1]))
    while cancel[0] == 0:
        if not (sound and work.ceilings.weights[1] < work.most_rate):
            outcome = FAILED
            break
        if must_stop(runs, work, row, time):
            outcome = STOPPED
            break
        time = next_candidate(runs, work, row, time, scale)
        if not time < pause:
            time = pause
            break
        transition, fate = thin(runs, graph, work, row, time)
        if fate == FIRED:
            sound = fire(runs, graph, work, row, transition, time, scale)
            sound &= _renew_ceilings(graph, work, transition)
        else:
            sound = fate == SPARED
    runs.time[row] = time
    return outcome


@inlined
def _renew_ceilings(graph: Graph, work: Work, transition: np.uint64) -> bool:
    """Of the rates that read what this transition changes. False if one is negative or undefined."""
    (first, last), sound, changed = bound_rates(graph, work, transition), True, NO_LEAF
    for k in range(first, last):
        rate = reader_of(graph, k)
        sound &= is_sound(work, rate)
        changed = fit_ceiling(work.ceilings, rate, work.highs[rate], changed)
    sum_above(work.ceilings, changed, NO_LEAF)
    return sound


_advance = advancing_by(_follow)


@lean_kernel
def run_sparse(
    runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, graph: Graph, work: Work, cancel: Integers
) -> int:
    return _advance(runs, reviews, envelopes, graph, work, None, cancel)
