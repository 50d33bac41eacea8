"""What the kernels of both compiled engines read and write, as plain arrays."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ode_reference.arrays import Floats, Integers
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined, outlined
from ode_reference.native.functions import controls_at

_CACHE_LINE = 64


@bundle
class Reviews(NamedTuple):
    """A policy, and what a State keeps of it. Where a call makes no reviews, the addresses are 0."""

    rules: int  # the addresses of functions like those of `native_function`
    constants: int
    stateless_cost: int  # and spending
    places: Integers  # this and the next four are as in Rules
    low: Floats
    high: Floats
    weights: Floats
    shares: Floats
    parameters: Floats  # [run, parameter of the policy]
    memory: Floats
    last: Floats  # [run]: when it was last reviewed
    firings: Floats  # as they were then
    nodes: Floats  # of a rule on [0, 1] for the stateless cost
    node_weights: Floats
    paid: Floats  # [run, cost or spending]: the stateless parts, in this call
    paid_until: Floats
    seen: Floats  # room for one run's counts, reports and memory
    controls: Floats
    results: Floats
    side_stream: np.ndarray


@bundle
class RunArrays(NamedTuple):
    """The arrays of a State and of a Saved, which a kernel changes in place, and what the scenario asks."""

    time: Floats
    counts: Floats
    firings: Floats
    cost: Floats
    spending: Floats
    extinction_time: Floats
    stopped: np.ndarray
    streams: np.ndarray
    parameters: Floats
    controls: Floats
    until: Floats
    saved_times: Floats  # and then infinity
    saved_counts: Floats
    saved_firings: Floats
    saved_controls: Floats  # empty if there is no policy
    rounds: np.ndarray  # the runs' timetables, end to end
    next_round: Integers  # [run]: its place in those
    review_times: Floats  # of those that the kernel makes, and then infinity
    next_review: Integers  # [run]: its place in those
    stoichiometry: Floats
    size: float
    control_times: Floats
    control_values: Floats
    stop_when_extinct: bool
    threshold: float  # the `least` of the scenario's level, at which a run stops


@bundle
class Envelopes(NamedTuple):
    """The runs that one call of a kernel advances, each with its own stretch of a table of intervals."""

    rows: Integers  # in the RunArrays
    first: Integers  # [run]: the interval that it is in
    constants: Floats  # [run, constant coefficient]
    ends: Floats  # [interval]
    ranges: Floats  # as an Envelope's
    tight: np.ndarray  # [interval]: whether nothing varies in it
    signed: bool  # whether a coefficient may be negative


@outlined
def controls_of(runs: RunArrays, row: int, time: float, before: bool, out: Floats) -> None:
    controls_at(runs.control_times, runs.control_values, time, before, out)
    for control in range(len(out)):
        if not np.isnan(runs.controls[row, control]):
            out[control] = runs.controls[row, control]


@inlined
def first_to_save(runs: RunArrays, row: int) -> int:
    """The number of the first saved time that the run has not passed."""
    low, high = 0, len(runs.saved_times) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if runs.saved_times[middle] < runs.time[row] else (low, middle)
    return low


@inlined
def save(runs: RunArrays, row: int, number: int, counts: Floats, firings: Floats) -> None:
    copy_into(runs.saved_counts[row, number], counts)
    copy_into(runs.saved_firings[row, number], firings)
    if len(runs.saved_controls):
        copy_into(runs.saved_controls[row, number], runs.controls[row])


@outlined
def copy_into(target: Floats, source: Floats) -> None:
    """As much as `target` holds. A slice's assignment would allocate."""
    for position in range(len(target)):
        target[position] = source[position]


def plain(values: np.ndarray) -> Floats:
    """A contiguous, writable copy: numba would compile anew for any other kind of array."""
    return np.array(values, dtype=np.float64, order="C")


def aligned(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> np.ndarray:
    """Zeros on cache lines of their own: no vector straddles two, and no other thread shares one."""
    length = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(length + 2 * _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + length].view(kind).reshape(shape)
