"""Finding where one feature acts, on pieces of time that already resolve all that it is made of."""

import numpy as np

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError
from ode_reference.time.features import Feature, Values

_SAMPLES = np.linspace(0, 1, 9)[:, None]
_SWITCH_PARTS, _MOST_CURVE_PARTS = 16, 4
_ROUNDING = 1e-15  # of a level's terms
_SPARE_PIECES, _PIECES_FOR_EACH = 20_000, 8
_FLAT = 1e-13  # of a curve's peak, or of 1 if that is less
_SATURATED = 1e30  # beyond this, only a reciprocal can matter, and that is flat


def cut(start: Floats, end: Floats, parts: np.ndarray | int) -> tuple[Floats, Floats]:
    """The starts and ends of each piece's equal parts."""
    counts = np.broadcast_to(parts, start.shape)
    piece = np.repeat(np.arange(len(start)), counts)
    place = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    starts = start[piece] + (end - start)[piece] * place / counts[piece]
    return starts, np.where(place == counts[piece] - 1, end[piece], np.append(starts[1:], end[-1:]))


def check_count(count: int) -> None:
    if count > limits.TIMELINE_STOPS:
        raise InputError(
            f"the rates or the cost jump, bend or swing more than {limits.TIMELINE_STOPS:,} times in the "
            "time to be covered"
        )


def switch_times(feature: Feature, values: Values, stops: Floats, finest: float) -> Floats:
    """[crossing, first and last time]: stretches, as short as rounding allows, that hold every crossing."""
    assert feature.switch is not None
    side = feature.switch.side
    start, end, found = stops[:-1], stops[1:], []
    certain = np.zeros(len(start), dtype=bool)  # whether the piece was cut from one that was crossed
    while len(start):
        low, high = feature.bounds(start, end, values)
        (first, *terms), last = feature.at(start, values), feature.at(end, values)[0]
        noise = np.nan_to_num(_ROUNDING * np.abs(terms).sum(axis=0), posinf=0)
        # Bounds find a crossing that is soon undone. The ends find one that rounding hides from the bounds.
        differs = side(first) != side(last)
        crossed = differs & ~(np.abs(first - last) <= noise)
        certain = crossed | (certain & differs)
        possible = crossed | ((side(low - noise) != side(high + noise)) & (low != high))
        possible &= ~(np.isnan(first) & np.isnan(last))  # as in a branch that is not taken
        if possible.sum() > _SPARE_PIECES + _PIECES_FOR_EACH * len(stops):
            # Either the bounds cannot tell the level from 0, as for 1 - a / a, or there are very many stairs.
            possible &= certain
            check_count(possible.sum())
        located = end - start <= np.maximum(finest, 4 * np.spacing(np.abs(end)))
        located |= (high - low <= noise) & ~crossed
        found.append(np.column_stack([start, end])[possible & located])
        left = possible & ~located
        start, end = cut(start[left], end[left], _SWITCH_PARTS)
        certain = np.repeat(certain[left], _SWITCH_PARTS)
    return joined(np.concatenate(found))


def joined(stretches: Floats) -> Floats:
    """The union of stretches [stretch, first and last time], in order."""
    first, last = stretches[np.argsort(stretches[:, 0])].T
    last = np.maximum.accumulate(last)
    apart = np.flatnonzero(first[1:] > last[:-1])
    return np.column_stack([np.append(first[:1], first[apart + 1]), np.append(last[apart], last[-1:])])


def curve_times(feature: Feature, values: Values, stops: Floats, finest: float) -> Floats:
    """The times to add to `stops`, so that between any two the curve is gentle or flat."""
    start, end, found, peak = stops[:-1], stops[1:], [np.empty(0)], 0.0
    while True:
        sampled = feature.at(start + _SAMPLES * (end - start), values)
        moved = np.ptp(sampled[1:], axis=1).max(axis=0)
        steep = ~(moved <= 1)
        if steep.any():
            peak = min(np.fmax.reduce(np.abs(sampled[0]), axis=None, initial=peak), 1.0)
            low, high = feature.bounds(start, end, values)
            steep &= ~((high - low <= _FLAT * peak) | (low > _SATURATED) | np.isnan(sampled[0]).all(axis=0))
            steep &= end - start > np.maximum(finest, 1e4 * np.spacing(np.abs(end)))
        if not steep.any():
            return np.concatenate(found)
        parts = np.fmin(np.ceil(moved[steep]), _MOST_CURVE_PARTS).astype(int)
        start, end = cut(start[steep], end[steep], parts)
        check_count(len(start))
        found.append(start)
