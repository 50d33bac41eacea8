"""Exact Poisson and binomial draws from a run's own stream. Counts are whole numbers held as doubles.

Small means are drawn by inversion, and others by Hörmann's transformed rejection (PTRS and BTRS, 1993).
"""

import math

import numpy as np

from abm.compiled.streams import Stream, uniform
from ode_reference.native.cache import outlined, routine

_LEAST_MEAN_FOR_REJECTION = 10.0
_LONGEST_SEARCH = 200  # far beyond any mass: rounding must not keep an inversion going
_HALF_LOG_TAU = 0.5 * math.log(math.tau)
_STIRLING_ERRORS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - _HALF_LOG_TAU for k in range(30)]
)


@routine
def _stirling_error(k: float) -> float:
    """log k! less (k + 1/2) log(k + 1) - (k + 1) + log √(2π)."""
    if k < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(k)]
    inverse = 1.0 / (k + 1.0)
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))


@routine
def _log_poisson(k: float, mean: float) -> float:
    """Arranged so that no large terms cancel, however large the mean."""
    excess = k + 1.0 - mean
    spread = _HALF_LOG_TAU + 0.5 * math.log(mean)
    return excess - (k + 0.5) * math.log1p(excess / mean) - spread - _stirling_error(k)


@routine
def poisson(stream: Stream, mean: float) -> float:
    if not mean > 0.0:
        return 0.0
    if mean < _LEAST_MEAN_FOR_REJECTION:
        left = uniform(stream)
        if left < 1.0 - mean:
            return 0.0
        k, mass = 0.0, math.exp(-mean)
        while left >= mass and k < _LONGEST_SEARCH:
            left, k = left - mass, k + 1.0
            mass *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2.0 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return k
        if k >= 0.0 and (margin >= 0.013 or v <= margin):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if math.log(height) <= _log_poisson(k, mean):
                return k


@routine
def binomial(stream: Stream, trials: float, chance: float) -> float:
    rarer = min(chance, 1.0 - chance)
    if not trials * rarer > 0.0:
        hits = 0.0
    elif trials * rarer < _LEAST_MEAN_FOR_REJECTION:
        hits = _binomial_by_inversion(stream, trials, rarer)
    else:
        hits = _binomial_by_rejection(stream, trials, rarer)
    return trials - hits if chance > 0.5 else hits


@outlined
def _binomial_by_inversion(stream: Stream, trials: float, chance: float) -> float:
    left, odds = uniform(stream), chance / (1.0 - chance)
    k, mass = 0.0, math.exp(trials * math.log1p(-chance))
    while left >= mass and k < min(trials, _LONGEST_SEARCH):
        left, k = left - mass, k + 1.0
        mass *= odds * (trials - k + 1.0) / k
    return k


@outlined
def _binomial_by_rejection(stream: Stream, trials: float, chance: float) -> float:
    mean, rest = trials * chance, trials * (1.0 - chance)
    spread = math.sqrt(mean * (1.0 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        k = np.floor((2.0 * a / margin + b) * u + mean + 0.5)
        if not 0.0 <= k <= trials:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        # A binomial mass is proportional to the product of two Poisson masses.
        mode = np.floor((trials + 1.0) * chance)
        log_ratio = _log_poisson_ratio(k, mode, mean) + _log_poisson_ratio(trials - k, trials - mode, rest)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b)) <= log_ratio:
            return k


@routine
def _log_poisson_ratio(k: float, other: float, mean: float) -> float:
    step = k - other
    return (
        step * (1.0 - math.log((other + 1.0) / mean))
        - (k + 0.5) * math.log1p(step / (other + 1.0))
        + (_stirling_error(other) - _stirling_error(k))
    )
