"""Sparse Gaussian elimination for the matrices of implicit steps, real or complex.

There is no pivoting. The matrices are close to diagonally dominant, and exchanging rows would let the
rounding error of a large compartment swamp one that is nearly empty. So where the factors can be other
than 0 is known beforehand.
"""

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import inlined, routine

_FREE_WORK, _WORK_AN_ENTRY = 300_000, 100  # multiplications in factorising
_MOST_REFINEMENTS, _REFINED = 500, 1e-11


@bundle
class Pattern(NamedTuple):
    """The entries of a matrix and of its factors, row after row. A matrix is an array of their values.

    It is symmetric. Indices are unsigned, which spares compiled code a test for wrapping around.
    """

    order: np.ndarray  # of elimination, which each row's entries follow too
    starts: np.ndarray  # [row, and one more]: its first entry
    diagonal: np.ndarray  # [row]: an entry
    columns: np.ndarray  # [entry]
    mirror: np.ndarray  # [entry]: that with its row and column exchanged
    complete: bool  # if not, it has no room for what elimination fills in, and the factors are approximate


def full_pattern(size: int) -> Pattern:
    """For a small matrix, in which looking up a column costs more than the zeros do."""
    return _packed(list(range(size)), [np.arange(size)] * size, True)


def pattern_of(size: int, entries: Iterable[tuple[int, int]]) -> Pattern:
    """The row with fewest entries is eliminated next. It is complete unless that is far dearer."""
    own: list[set[int]] = [set() for _ in range(size)]
    for row, column in entries:
        if row != column:
            own[row].add(column)
            own[column].add(row)
    linked, rows = [set(each) for each in own], [{row} for row in range(size)]
    waiting, rank = sorted((len(each), row) for row, each in enumerate(own)), dict[int, int]()
    work_left = _FREE_WORK + _WORK_AN_ENTRY * sum(map(len, own))
    while waiting:
        count, pivot = heapq.heappop(waiting)
        if pivot in rank or count != len(linked[pivot]):
            continue
        if (work_left := work_left - len(linked[pivot]) ** 2) < 0:
            order = sorted(range(size), key=lambda row: len(own[row]))
            return _in_order(order, [each | {row} for row, each in enumerate(own)], complete=False)
        rank[pivot] = len(rank)
        rows[pivot] |= linked[pivot]
        for row in linked[pivot]:
            rows[row].add(pivot)
            linked[row] |= linked[pivot]
            linked[row] -= {row, pivot}
            heapq.heappush(waiting, (len(linked[row]), row))
    if all(len(each) == size for each in rows):
        return full_pattern(size)
    return _in_order(list(rank), rows, complete=True)


def _in_order(order: list[int], rows: list[set[int]], *, complete: bool) -> Pattern:
    rank = {row: place for place, row in enumerate(order)}
    return _packed(order, [sorted(each, key=rank.__getitem__) for each in rows], complete)


def in_blocks(pattern: Pattern, width: int) -> Pattern:
    """The pattern with a full square in the place of each entry."""
    order, columns = (width * each[:, None] + np.arange(width) for each in (pattern.order, pattern.columns))
    rows = [each.ravel() for each in np.split(columns, pattern.starts[1:-1]) for _ in range(width)]
    return _packed(order.ravel(), rows, pattern.complete)


def entries_at(pattern: Pattern, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    size = len(pattern.order)
    keys = size * np.repeat(np.arange(size), np.diff(pattern.starts)) + pattern.columns
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], size * rows.astype(np.int64) + columns)]


def _packed(order: Iterable[int], rows: list, complete: bool) -> Pattern:
    lengths, columns = [len(each) for each in rows], np.concatenate(rows)
    starts, owners = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(len(rows)), lengths)
    pattern = Pattern(np.array(order), starts, np.flatnonzero(columns == owners), columns, columns, complete)
    pattern = pattern._replace(mirror=entries_at(pattern, columns, owners))
    arrays: Any = (each.astype(np.uint32) for each in pattern[:-1])
    return Pattern._make([*arrays, complete])


@routine
def factorise(pattern: Pattern, matrix: np.ndarray, work: np.ndarray) -> None:
    """LU in place, with the pivots' reciprocals on the diagonal. `work` has room for a whole row."""
    if len(matrix) == len(work) * len(work):
        _factorise_full(matrix, np.uint64(len(work)))
        return
    order, starts, diagonal, columns = pattern.order, pattern.starts, pattern.diagonal, pattern.columns
    one = np.uint32(1)
    for row in order:
        first, end = starts[row], starts[row + one]
        for entry in range(first, end):
            work[columns[entry]] = matrix[entry]
        for entry in range(first, diagonal[row]):
            pivot = columns[entry]
            factor = matrix[entry] = work[pivot] * matrix[diagonal[pivot]] if work[pivot] != 0.0 else 0.0
            if factor != 0.0:
                for other in range(diagonal[pivot] + one, starts[pivot + one]):
                    work[columns[other]] -= factor * matrix[other]
        for entry in range(diagonal[row] + one, end):
            matrix[entry] = work[columns[entry]]
        matrix[diagonal[row]] = _reciprocal(work[row])


@routine
def substitute(pattern: Pattern, factors: np.ndarray, right: np.ndarray, given: int) -> None:
    """Replace `right` by the solution. After its first `given` values, it counts as 0."""
    for place in range(given, len(right)):
        right[place] = 0.0
    if len(factors) == len(right) * len(right):
        _substitute_full(factors, right)
        return
    order, starts, diagonal, columns = pattern.order, pattern.starts, pattern.diagonal, pattern.columns
    size, one = np.uint64(len(order)), np.uint64(1)
    for row in order:
        total = right[row]
        for entry in range(starts[row], diagonal[row]):
            total -= factors[entry] * right[columns[entry]]
        right[row] = total
    for done in range(size):
        row = order[size - one - done]
        total = right[row]
        for entry in range(diagonal[row] + one, starts[row + one]):
            total -= factors[entry] * right[columns[entry]]
        right[row] = total * factors[diagonal[row]]


@routine
def _factorise_full(matrix: np.ndarray, size: np.uint64) -> None:
    for pivot in range(size):
        above, following = pivot * size, pivot + np.uint64(1)
        inverse = matrix[above + pivot] = _reciprocal(matrix[above + pivot])
        for row in range(following, size):
            first = row * size
            if matrix[first + pivot] != 0.0:
                factor = matrix[first + pivot] = matrix[first + pivot] * inverse
                for column in range(following, size):
                    matrix[first + column] -= factor * matrix[above + column]


@routine
def _substitute_full(factors: np.ndarray, right: np.ndarray) -> None:
    size, one = np.uint64(len(right)), np.uint64(1)
    for row in range(size):
        total = right[row]
        for column in range(row):
            total -= factors[row * size + column] * right[column]
        right[row] = total
    for done in range(size):
        last = size - one - done
        total = right[last]
        for column in range(last + one, size):
            total -= factors[last * size + column] * right[column]
        right[last] = total * factors[last * size + last]


@inlined
def _reciprocal(value: complex) -> complex:
    return value.conjugate() * (1.0 / (value.real * value.real + value.imag * value.imag))


@routine
def solve(
    pattern: Pattern, matrix: Floats, right: Floats, factors: Floats, move: Floats, solution: Floats
) -> None:
    """Replace `right` by the solution; by NaN if approximate factors never find it. The rest is space."""
    size = len(right)
    if pattern.complete:
        factorise(pattern, matrix, move)
        substitute(pattern, matrix, right, size)
        return
    for place in range(len(matrix)):
        factors[place] = matrix[place]
    factorise(pattern, factors, move)
    for i in range(size):
        solution[i] = 0.0
    settled = False
    for _ in range(_MOST_REFINEMENTS):
        for i in range(size):
            move[i] = right[i]
            for entry in range(pattern.starts[i], pattern.starts[i + 1]):
                move[i] -= matrix[entry] * solution[pattern.columns[entry]]
        substitute(pattern, factors, move, size)
        moved, extent = 0.0, 0.0
        for i in range(size):
            solution[i] += move[i]
            moved += abs(move[i])
            extent += abs(solution[i])
        settled = moved <= _REFINED * extent
        if settled:
            break
    for i in range(size):
        right[i] = solution[i] if settled else np.nan
