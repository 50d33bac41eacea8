"""Rounds in the kernels, which pause a run at each of them."""

from abm.compiled.layout import RunArrays
from abm.compiled.variates import binomial
from ode_reference.arrays import Floats
from ode_reference.native.cache import inlined, outlined
from ode_reference.time.rounds import DUE


@inlined
def next_round_time(runs: RunArrays, row: int) -> float:
    return runs.rounds[runs.next_round[row]].time


@inlined
def meet_rounds(runs: RunArrays, row: int, time: float, counts: Floats, firings: Floats) -> bool:
    """Carry out the run's rounds that are due at `time`. Returns whether there were any."""
    due = next_round_time(runs, row) <= time * DUE
    if due:
        _carry_out(runs, row, time, counts, firings)
    return due


@outlined
def _carry_out(runs: RunArrays, row: int, time: float, counts: Floats, firings: Floats) -> None:
    while next_round_time(runs, row) <= time * DUE:
        one = runs.rounds[runs.next_round[row]]
        held = counts[one.reads]
        reached = -held if one.share < 0.0 else binomial(runs.streams[row], held, one.share)
        moved = min(one.offset + reached, one.most)
        for compartment in range(runs.stoichiometry.shape[1]):
            counts[compartment] += moved * runs.stoichiometry[one.transition, compartment]
        firings[one.transition] += moved
        runs.next_round[row] += 1
