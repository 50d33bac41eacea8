"""Time cut into intervals, in each of which every coefficient has true and fairly tight bounds.

The law of a run does not depend on where the cuts fall. Only the speed does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.hazards.bands import BAND, HIGH, LOW, SLOPE
from abm.hazards.bounds import RateBounds
from abm.hazards.cost import has_mixed_cost, quadrature_edges, stateless_cost_varies
from abm.scenario import Scenario
from ode_reference.arrays import Floats, Integers
from ode_reference.definition.schedule import ControlTable
from ode_reference.definition.undefined import check_limits
from ode_reference.time.timeline import Timeline

QUADRATURE_MESH = 16, 8  # follows a cost's changes in time, whatever weights a run's values give them
_MOST_INTERVALS = 200_000
_MOST_HALVINGS = 40
_BOUNDS_AT_ONCE = 5_000_000  # a large model's, in all its intervals, would fill gigabytes
_DOUBTFUL_EVENTS = 2.0  # in an interval, between the bounds; about what one more interval costs
_DOUBTFUL_SHARE = 0.002  # of all events; below this, tighter bounds gain nothing
_WIDEST = 0.1  # a coefficient's range in an interval, as a share of its largest value
_LEEWAY = 1.5  # times that, for a run that borrows the intervals of other values
_SIGN_RESOLUTION = 1e-6  # of the run's length: how closely a rate's change of sign is located


class Envelope(NamedTuple):
    """The least and the greatest value of each varying coefficient, in each interval of time."""

    edges: Floats  # they include every output time
    constants: Floats
    low: Floats  # [interval, varying coefficient]
    high: Floats
    bands: Floats  # [interval, coefficient that has one, column of BAND]

    @property
    def ranges(self) -> Floats:
        """[interval, the low and then the high of each coefficient in turn, and then each band]"""
        tables = np.stack([self.low, self.high], axis=2), self.bands
        return np.hstack([table.reshape(len(self.low), -1) for table in tables])

    @property
    def tight(self) -> np.ndarray:
        """[interval]: whether nothing varies in it."""
        return (self.low == self.high).all(axis=1)


def make_envelope(scenario: Scenario, bounds: RateBounds, widest: float | None = None) -> Envelope:
    """One that suits thinning; or, for leaps, in which no coefficient ranges over more than `widest`."""
    check_limits(scenario.model, emptied=True)
    times, controls, parameters = scenario.times, scenario.controls, scenario.model.parameter_values
    jumps = controls.time[1:][np.diff(controls.time) == 0]
    edges = np.union1d(times, jumps[(jumps > times[0]) & (jumps < times[-1])])
    timeline = scenario.timeline
    edges = np.union1d(edges, timeline.jumps)
    if bounds.bands.places:
        edges = np.union1d(edges, timeline.breaks)
    if has_mixed_cost(scenario.model.equations):
        edges = np.union1d(edges, quadrature_edges(scenario))
        if bounds.coefficients.held:  # the schedule has them at 0, which may hide all that varies
            edges = np.union1d(edges, timeline.mesh(*QUADRATURE_MESH))
    if bounds.coefficients.held and stateless_cost_varies(scenario):  # see abm.compiled.reviews.pay_until
        edges = np.union1d(edges, timeline.stops)
    constants = bounds.constants(parameters, typical_controls(scenario))
    for halvings in range(_MOST_HALVINGS + 1):
        ranges, bands = coefficient_ranges(scenario, bounds, timeline, edges, slice(None), parameters, np.nan)
        low, high = bounds.bands.narrowed(ranges, bands)
        loose = _loose(scenario, bounds, np.diff(edges), constants, low, high, widest)
        loose &= ~timeline.in_jump(edges)
        if not loose.any() or halvings == _MOST_HALVINGS or len(edges) + loose.sum() > _MOST_INTERVALS:
            break
        edges = np.union1d(edges, (edges[:-1][loose] + edges[1:][loose]) / 2)
    return Envelope(edges, constants, ranges[0].T.copy(), ranges[1].T.copy(), bands.T)


def coefficient_ranges(
    scenario: Scenario,
    bounds: RateBounds,
    timeline: Timeline,
    edges: Floats,
    intervals: Integers | slice,
    parameters: Floats,
    held: Floats | float,
) -> tuple[Floats, Floats]:
    """[low or high, coefficient, chosen interval], and the bands. The values are for all, or for each."""
    controls, start, end = scenario.controls, edges[:-1][intervals], edges[1:][intervals]
    least, most = (np.where(np.isnan(held), each[:, intervals], held) for each in _extremes(controls, edges))
    ranges = bounds.varying(start, end, least, most, parameters)
    bands = np.empty((len(BAND), 0, len(start)))
    if bounds.bands.places:
        bands = bounds.bands.over(start, end, least, most, parameters, ranges)
    # Within a jump, a branch may be undefined. The values on its two sides are all that matter there.
    if (in_jump := timeline.in_jump(edges)[intervals]).any():
        parameters = parameters[:, in_jump] if parameters.ndim > 1 else parameters
        held, sides = np.broadcast_to(held, least.shape)[:, in_jump], []
        for time in (start[in_jump], end[in_jump]):
            levels = np.where(np.isnan(held), controls.at(time), held)
            sides.append(bounds.varying(time, time, levels, levels, parameters))
        ranges[..., in_jump] = np.min(sides, axis=(0, 1)), np.max(sides, axis=(0, 1))
        bands[LOW][:, in_jump], bands[HIGH][:, in_jump] = ranges[:, bounds.bands.places][..., in_jump]
        bands[SLOPE][:, in_jump] = 0.0
    return ranges, bands


def without_jumps(edges: Floats, scenario: Scenario) -> Floats:
    """As many edges, but each jump has no length: its neighbours meet at an output time, if it holds one.

    A jump is only as long as rounding leaves its instant in doubt, so no event is misplaced by more.
    """
    if not len(jumps := scenario.timeline.jumps):
        return edges
    outputs = scenario.times[np.searchsorted(scenario.times, jumps[:, 1], side="right") - 1]
    instants = np.where(outputs >= jumps[:, 0], outputs, jumps.mean(axis=1))
    latest = np.searchsorted(jumps[:, 0], edges, side="right") - 1
    inside = (latest >= 0) & (edges <= jumps[latest, 1]) & (edges > edges[0])
    return np.where(inside, instants[latest], edges)


def unfit(
    scenario: Scenario,
    bounds: RateBounds,
    low: Floats,
    high: Floats,
    constants: Floats,
    largest: Floats,
    widest: float | None,
) -> np.ndarray:
    """Of intervals that were cut for other values: whether each is too loose, or hides a rate's sign."""
    least, most = bounds.on_arrays(_typical_state(scenario), constants, low, high)
    with np.errstate(all="ignore"):
        narrow = np.isfinite(high - low) & (high - low <= _LEEWAY * (widest or _WIDEST) * largest)
    return ~narrow.all(axis=0) | ((least < 0) & (most >= 0)).any(axis=0)


def typical_controls(scenario: Scenario) -> Floats:
    """Levels for those that a policy holds, at which to judge the bounds."""
    return np.array([(each.min + each.max) / 2 for each in scenario.model.controls])


def _typical_state(scenario: Scenario) -> Floats:
    """One in which every transition is active, to judge how many events the bounds leave in doubt."""
    some = 0.01 * scenario.initial.sum()
    if (scenario.stop_at_infected_humans or np.inf) < some:  # runs stop long before, and most far sooner
        some = 1.0
    return np.maximum(scenario.initial, max(1.0, some)) / scenario.size


def _extremes(controls: ControlTable, edges: Floats) -> tuple[Floats, Floats]:
    """Each control's least and greatest value [control, interval]. They lie at edges or at its rows."""
    fine = np.union1d(edges, controls.breaks(edges[0], edges[-1]))
    first, last = controls.at(fine[:-1]), controls.at(fine[1:], before=True)
    starts = np.searchsorted(fine, edges[:-1])
    return (
        np.minimum.reduceat(np.minimum(first, last), starts, axis=1),
        np.maximum.reduceat(np.maximum(first, last), starts, axis=1),
    )


def _rate_sums(
    scenario: Scenario, bounds: RateBounds, constants: Floats, low: Floats, high: Floats
) -> Iterator[Floats]:
    """[the gaps between bounds, the upper bounds, or the rates of unknown sign; interval], block by block."""
    blocks = 1 + low.shape[1] * len(scenario.model.transitions) // _BOUNDS_AT_ONCE
    for ends in np.array_split(np.array([low, high]), blocks, axis=2):
        least, most = scenario.size * bounds.on_arrays(_typical_state(scenario), constants, *ends)
        with np.errstate(all="ignore"):
            sums = [np.nansum(each, axis=0) for each in (most - least, most, (least < 0) & (most >= 0))]
        yield np.array(sums)


def _loose(
    scenario: Scenario,
    bounds: RateBounds,
    lengths: Floats,
    constants: Floats,
    low: Floats,
    high: Floats,
    widest: float | None,
) -> np.ndarray:
    doubtful, total, signless = np.hstack([*_rate_sums(scenario, bounds, constants, low, high)])
    with np.errstate(all="ignore"):
        wasteful = (doubtful * lengths > _DOUBTFUL_EVENTS) & (doubtful > _DOUBTFUL_SHARE * total)
        bounded = np.isfinite(low) & np.isfinite(high)
        largest = np.max(np.maximum(-low, high), axis=1, where=bounded, initial=0, keepdims=True)
        wide = (high - low > (widest or _WIDEST) * largest).any(axis=0)
    # Halving finds where a rate turns negative or infinite, or shows that it does not.
    suspect = (signless > 0) & (lengths > _SIGN_RESOLUTION * lengths.sum())
    unbounded = ~bounded.all(axis=0)
    first_unbounded = unbounded & (np.cumsum(unbounded) <= 1000)
    return np.where(unbounded, first_unbounded, (wasteful & (widest is None)) | wide | suspect)
