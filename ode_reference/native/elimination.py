"""Sparse Gaussian elimination for the matrices of implicit steps, real or complex.

There is no pivoting. The matrices are close to diagonally dominant, and exchanging rows would let the
rounding error of a large compartment swamp one that is nearly empty. So where the factors can be other
than 0 is known beforehand.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ode_reference.native.bundles import bundle
from ode_reference.native.cache import routine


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


def pattern_of(size: int, entries: Iterable[tuple[int, int]], *, reorder: bool) -> Pattern:
    """With room for what elimination fills in. To `reorder` is to take the row with fewest entries next."""
    linked: list[set[int]] = [set() for _ in range(size)]
    for row, column in entries:
        if row != column:
            linked[row].add(column)
            linked[column].add(row)
    waiting = sorted((reorder * len(each), row) for row, each in enumerate(linked))
    rows: dict[int, list[int]] = {row: [] for row in range(size)}
    rank: dict[int, int] = {}
    while waiting:
        count, pivot = heapq.heappop(waiting)
        if pivot in rank or count != reorder * len(linked[pivot]):
            continue
        rank[pivot] = len(rank)
        for row in linked[pivot]:
            rows[row].append(pivot)
            linked[row] |= linked[pivot]
            linked[row] -= {row, pivot}
            heapq.heappush(waiting, (reorder * len(linked[row]), row))
    return _packed(list(rank), [sorted([*rows[i], i, *linked[i]], key=rank.__getitem__) for i in rows])


def in_blocks(pattern: Pattern, width: int) -> Pattern:
    """The pattern with a full square in the place of each entry."""
    order, columns = (width * each[:, None] + np.arange(width) for each in (pattern.order, pattern.columns))
    rows = [each.ravel() for each in np.split(columns, pattern.starts[1:-1]) for _ in range(width)]
    return _packed(order.ravel(), rows)


def entries_at(pattern: Pattern, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    size = len(pattern.order)
    keys = size * np.repeat(np.arange(size), np.diff(pattern.starts)) + pattern.columns
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], size * rows.astype(np.int64) + columns)]


def _packed(order: Iterable[int], rows: list) -> Pattern:
    lengths, columns = [len(each) for each in rows], np.concatenate(rows)
    starts, owners = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(len(rows)), lengths)
    pattern = Pattern(np.array(order), starts, np.flatnonzero(columns == owners), columns, columns)
    pattern = pattern._replace(mirror=entries_at(pattern, columns, owners))
    return Pattern(*(each.astype(np.uint32) for each in pattern))


@routine
def factorise(pattern: Pattern, matrix: np.ndarray, work: np.ndarray) -> None:
    """LU in place, with the pivots' reciprocals on the diagonal. `work` has room for a whole row."""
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
        value = work[row]
        matrix[diagonal[row]] = value.conjugate() * (
            1.0 / (value.real * value.real + value.imag * value.imag)
        )


@routine
def substitute(pattern: Pattern, factors: np.ndarray, right: np.ndarray, given: int) -> None:
    """Replace `right` by the solution. After its first `given` values, it counts as 0."""
    for place in range(given, len(right)):
        right[place] = 0.0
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
