"""The timeline, from which every solver and quadrature takes its steps."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.time.features import Feature, Values, features_of, timing_parameters
from ode_reference.time.rounds import ROUND, round_table
from ode_reference.time.search import check_count, curve_times, cut, joined, switch_times

# As shares of the span: how closely a switch is located, the margin kept on each side of a jump, the
# longest time that a jump may take, and the shortest piece of a curve.
_LOCATED, _MARGIN, _INSTANT, _SHORTEST = 1e-14, 1e-12, 1e-9, 1e-10
_UNKNOWN_SHAPE_PIECES = 200
_EVEN = 4.5  # the most by which the pieces of one stretch differ in length
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NO_JUMPS = np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Timeline:
    """A span of time cut into pieces, in each of which the rates and the cost change gently.

    Nothing can hide inside a piece, so a solver that never steps across a stop sees every pulse.
    Rounding blurs the instant at which an expression jumps. So a jump has a very short piece to itself,
    which solvers pass over, and every other piece is on one side of it right up to its ends.
    """

    stops: Floats  # the ends of the pieces
    breaks: Floats  # the span's ends, and the stops at which an expression or a control bends or jumps
    jumps: Floats  # [jump, the times just before and just after it]
    rounds: np.ndarray = field(default_factory=lambda: np.empty(0, ROUND))  # each begins a jump

    @classmethod
    def union(cls, timelines: Sequence["Timeline"]) -> "Timeline":
        """One that serves for all of `timelines`."""
        if len(timelines) == 1:
            return timelines[0]
        stops, breaks, jumps, rounds = (
            np.concatenate([getattr(each, name) for each in timelines])
            for name in ("stops", "breaks", "jumps", "rounds")
        )
        return cls(
            np.unique(stops),
            np.unique(breaks),
            joined(jumps),
            rounds[np.argsort(rounds["time"], kind="stable")],
        )

    def between(self, start: float, until: float) -> "Timeline":
        """A part of the span. A round at `until` is left to the part that follows."""

        def within(times: Floats) -> Floats:
            return np.concatenate([[start], times[(times > start) & (times < until)], [until]])

        rounds = self.rounds[slice(*np.searchsorted(self.rounds["time"], [start, until]))]
        return Timeline(within(self.stops), within(self.breaks), self.jumps, rounds)

    def in_jump(self, edges: Floats) -> np.ndarray:
        """For each gap between `edges`, whether it lies within a jump."""
        if not len(self.jumps):
            return np.zeros(len(edges) - 1, dtype=bool)
        latest = np.searchsorted(self.jumps[:, 0], edges[:-1], side="right") - 1
        return np.asarray((latest >= 0) & (edges[1:] <= self.jumps[latest, 1]))

    def mesh(self, count: int, parts: int) -> Floats:
        """Edges of `count` even steps, with more at every break and wherever a piece has under `parts`."""
        start, end = self.stops[:-1], self.stops[1:]
        even = np.linspace(self.stops[0], self.stops[-1], count + 1)
        short = (end - start < 0.99 * parts * (even[1] - even[0])) & ~self.in_jump(self.stops)
        return np.unique(np.concatenate([even, self.breaks, *cut(start[short], end[short], parts)]))

    def quadrature(self) -> tuple[Floats, Floats]:
        """Times and weights that integrate, over the span, anything that the timeline resolves."""
        used = ~self.in_jump(self.stops)
        start, half = self.stops[:-1][used, None], np.diff(self.stops)[used, None] / 2
        return (start + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()

    def stretches(self) -> Iterator[tuple[float, float, float]]:
        """The start, end and shortest piece of each run of pieces that are alike, with no break between."""
        stops, broken = self.stops.tolist(), set(self.breaks.tolist())
        start, shortest, longest = stops[0], np.inf, 0.0
        for piece, (first, last) in enumerate(itertools.pairwise(stops)):
            shortest, longest = min(shortest, last - first), max(longest, last - first)
            if last in broken or not longest / _EVEN < stops[piece + 2] - last < shortest * _EVEN:
                yield start, last, shortest
                start, shortest, longest = last, np.inf, 0.0


def make_timeline(
    model: Model,
    controls: ControlTable,
    start: float,
    until: float,
    *,
    outputs: Floats | None = None,
    parameters: Floats | None = None,
) -> Timeline:
    """The timeline of `model` under `controls`, with other values of its `parameters` if those are given.

    It has the rounds at both its ends. Any that only rounding separates from one of `outputs` is put there.
    """
    timeline = timeline_of_rates(model, controls, start, until, parameters=parameters)
    if not model.rounds:
        return timeline
    rounds = round_table(model, np.union1d([start, until], [] if outputs is None else outputs), parameters)
    return replace(with_jumps(timeline, rounds["time"], model.horizon), rounds=rounds)


def with_jumps(timeline: Timeline, times: Floats, horizon: float) -> Timeline:
    """The timeline with a jump that begins at each of `times`."""
    start, until = timeline.stops[[0, -1]]
    margin = np.maximum(_MARGIN * min(until - start, horizon), 16 * np.spacing(times))
    jumps = np.column_stack([times, np.minimum(times + margin, until)])
    return Timeline.union([timeline, Timeline(jumps.ravel(), jumps.ravel(), jumps)])


def timeline_of_rates(
    model: Model,
    controls: ControlTable,
    start: float,
    until: float,
    *,
    parameters: Floats | None = None,
    recurring: bool = True,
) -> Timeline:
    """The timeline without rounds.

    Without `recurring`, it leaves out whatever may go on for ever, and so can cover any length of time.
    """
    breaks, equations = controls.breaks(start, until), model.equations
    features = tuple(each for each in features_of(equations) if recurring or not each.recurs)
    if not features or until <= start:
        return Timeline(breaks, breaks, _NO_JUMPS)
    parameters = model.parameter_values if parameters is None else parameters
    reads_state = any(each.reads_state for each in features)
    reads_controls = any(each.reads_controls for each in features)
    # Only what the features read goes in, so that a fit or a sensitivity analysis rarely searches again.
    own = _search(
        features,
        (float(start), float(until), model.horizon),
        tuple(model.typical_state.tolist()) if reads_state else (),
        (controls.time.tobytes(), controls.values.tobytes()) if reads_controls else None,
        tuple((parameters * timing_parameters(equations)).tolist()),
    )
    if any("t" in each.reads and each.reads_state for each in features):
        # Where these act depends on the state, which the search could only guess.
        own = Timeline(
            np.union1d(own.stops, np.linspace(start, until, _UNKNOWN_SHAPE_PIECES + 1)), own.breaks, own.jumps
        )
    return own if len(breaks) == 2 else Timeline.union([own, Timeline(breaks, breaks, _NO_JUMPS)])


@functools.lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _search(
    features: tuple[Feature, ...],
    times: tuple[float, float, float],
    state: tuple[float, ...],
    controls: tuple[bytes, bytes] | None,
    parameters: tuple[float, ...],
) -> Timeline:
    start, until, horizon = times
    span = min(until - start, horizon)
    knots, levels = map(np.frombuffer, controls) if controls else (np.zeros(1), np.empty(0))
    values = Values(
        np.array(state), ControlTable(knots, levels.reshape(len(knots), -1)), np.array(parameters)
    )
    stops = breaks = values.controls.breaks(start, until) if controls else np.array([start, until])
    jumps = _NO_JUMPS
    for feature in features:
        if feature.switch is not None:
            found = switch_times(feature, values, stops, _LOCATED * span)
            margin = np.maximum(_MARGIN * span, 16 * np.spacing(np.abs(found)))
            if feature.switch.jumps:
                found = np.clip(found + margin * [-1, 1], start, until)
                instant = np.ptp(found, axis=1) <= np.maximum(_INSTANT * span, 8 * margin[:, 1])
                jumps = joined(np.concatenate([jumps, found[instant]]))
            else:  # rounded, so that a bend at a round time is not a hair away from an output time
                found = np.clip(
                    np.round(found.mean(axis=1), -int(np.log10(10 * _LOCATED * span))), start, until
                )
            breaks = np.union1d(breaks, found)
        else:
            found = curve_times(feature, values, stops, _SHORTEST * span)
        if found.size:
            stops = np.union1d(stops, found)
            check_count(len(stops))
    return Timeline(stops, breaks, jumps)
