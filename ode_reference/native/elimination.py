"""Gaussian elimination for the small matrices of implicit steps, real or complex.

There is no pivoting. The matrices are close to diagonally dominant, and exchanging rows would let the
rounding error of a large compartment swamp one that is nearly empty.
"""

import numpy as np

from ode_reference.native.cache import routine


@routine
def factorise(matrix: np.ndarray) -> None:
    """LU in place, with the pivots' reciprocals on the diagonal."""
    size = np.uint64(len(matrix))  # unsigned indices need no test for wrapping around
    for pivot in range(size):
        value, following = matrix[pivot, pivot], pivot + np.uint64(1)
        inverse = value.conjugate() * (1.0 / (value.real * value.real + value.imag * value.imag))
        matrix[pivot, pivot] = inverse
        for row in range(following, size):
            if matrix[row, pivot] != 0.0:
                factor = matrix[row, pivot] * inverse
                matrix[row, pivot] = factor
                for column in range(following, size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@routine
def substitute(factors: np.ndarray, right: np.ndarray) -> None:
    """Replace `right` by the solution."""
    size, one = np.uint64(len(factors)), np.uint64(1)
    for row in range(size):
        total = right[row]
        for column in range(row):
            total -= factors[row, column] * right[column]
        right[row] = total
    for done in range(size):
        last = size - one - done
        total = right[last]
        for column in range(last + one, size):
            total -= factors[last, column] * right[column]
        right[last] = total * factors[last, last]
