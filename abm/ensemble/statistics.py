"""Sampling errors."""

import numpy as np
from numpy.typing import ArrayLike

from ode_reference.arrays import Floats

Z_95 = 1.959963984540054


def wilson_interval(successes: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a probability. With no trials it is (0, 1)."""
    hits, count = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    spread = Z_95 * np.sqrt(hits * (count - hits) / np.maximum(count, 1) + Z_95**2 / 4)
    low, high = ((hits + Z_95**2 / 2 + sign * spread) / (count + Z_95**2) for sign in (-1, 1))
    return np.where(hits == 0, 0.0, low)[()], np.where(hits == count, 1.0, high)[()]


def standard_error(sample: ArrayLike) -> float:
    """Of the sample's mean; NaN for fewer than two values."""
    values = np.asarray(sample, dtype=float)
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else float("nan")
