"""The growth of a linear system over one period."""

from collections.abc import Sequence

import numpy as np

from ode_reference.arrays import Floats

Rounds = Sequence[tuple[float, Floats]]  # in order: a time among the edges, and what x is multiplied by then

_ROOT = 3**0.5
# Gauss's nodes lie inside a step, so they cannot catch the foot of a steep ramp that begins at its edge.
NODES = 0.5 + np.array([-1, 1]) * _ROOT / 6
_TAYLOR_TERMS = 10  # enough for double precision at norms up to 1/8
_IN_CACHE = 30_000  # numbers


def period_map(matrices: Floats, edges: Floats, rounds: Rounds = ()) -> tuple[Floats, float]:
    """The monodromy matrix of x' = A(t) x, as a matrix and the log of a factor, so that it cannot overflow.

    `matrices` holds A at the `NODES` of each step between `edges`. The scheme is the commutator-free Magnus
    method of order 4.
    """
    early, late = matrices[0::2], matrices[1::2]
    mean, tilt = (early + late) / 4, (late - early) * _ROOT / 6
    exponents = np.empty_like(matrices)
    exponents[0::2], exponents[1::2] = mean - tilt, mean + tilt
    exponents *= np.repeat(np.diff(edges), 2)[:, None, None]
    squarings = int(np.ceil(np.log2(max(8 * np.abs(exponents).sum(axis=1).max(), 1))))
    count, size = 1 << (len(exponents) - 1).bit_length(), exponents.shape[-1]  # so they pair off to the end
    factors, logs, length = np.tile(np.eye(size), (count, 1, 1)), np.zeros(count), 1 + _IN_CACHE // size**2
    for first in range(0, len(exponents), length):
        part = slice(first, min(first + length, len(exponents)))
        factors[part], logs[part] = _exponentials(exponents[part], squarings)
    for time, matrix in reversed(rounds):
        factors[2 * np.searchsorted(edges, time)] @= matrix
    while len(factors) > 1:
        factors, logs = _rescaled(factors[1::2] @ factors[0::2], logs[1::2] + logs[0::2])
    return factors[0], float(logs[0])


def log_growth(matrices: Floats, edges: Floats, rounds: Rounds = ()) -> float:
    """The log of the largest Floquet multiplier."""
    monodromy, log_scale = period_map(matrices, edges, rounds)
    radius = spectral_radius(monodromy)
    return float(np.log(radius)) + log_scale if radius else -1e100  # a round may leave nobody


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def _exponentials(matrices: Floats, squarings: int) -> tuple[Floats, Floats]:
    """By scaling and squaring. SciPy's expm takes a stack one matrix at a time, and overflows."""
    small, identity = matrices / 2.0**squarings, np.eye(matrices.shape[-1])
    result, logs = identity + small / _TAYLOR_TERMS, np.zeros(len(matrices))
    for term in range(_TAYLOR_TERMS - 1, 0, -1):
        result = identity + small @ result / term
    for _ in range(squarings):
        result, logs = _rescaled(result @ result, 2 * logs)
    return result, logs


def _rescaled(matrices: Floats, logs: Floats) -> tuple[Floats, Floats]:
    sizes = np.maximum(np.abs(matrices).max(axis=(1, 2)), 1e-300)
    return matrices / sizes[:, None, None], logs + np.log(sizes)
