"""Each transition's rate as a function of its own, so that an event redoes only the rates that it changes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy

from abm.agents.dependencies import dependencies_of
from abm.hazards.bounds import rate_bounds
from abm.hazards.envelope import make_envelope
from abm.scenario import Scenario
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FLOAT_HELPERS, FloatFunction, define, float_function
from ode_reference.symbolic.intervals import IntervalWriter, Range
from ode_reference.symbolic.source import render

# Of the amounts, the constant coefficients and then the sums, and the lows and highs of those that vary.
Bound = Callable[[list[float], list[float], list[float], list[float]], float]
Sum = Callable[[list[float], list[float]], None]  # which writes its value among the second
_ARGUMENTS = "x, known, low, high"


class Interval(NamedTuple):
    """A row of the envelope as plain floats: a stretch of time, with bounds on the coefficients that vary."""

    start: float
    end: float
    low: list[float]
    high: list[float]
    tight: bool  # whether nothing varies in it
    first_controls: list[float]
    last_controls: list[float]


class Rate(NamedTuple):
    value: Bound  # right only in a tight interval
    floor: Bound
    ceiling: Bound
    varies: bool


class Lineup(NamedTuple):
    """The transitions among which an event is chosen."""

    numbers: list[int]
    places: dict[int, int]  # of each among them
    affected: list[list[int]]  # for every transition, the places of those whose rates it changes


class Rates:
    """The rates, in the model's units, of all transitions but the `timed` ones, which have dwell times.

    A transition marked in `biting` reads weights where the others read counts.
    """

    def __init__(
        self, scenario: Scenario, biting: tuple[bool, ...], timed: Sequence[int], large: bool
    ) -> None:
        equations = scenario.model.equations
        self.bounds = rate_bounds(equations)
        self.envelope = envelope = make_envelope(scenario, self.bounds)
        self.constants: list[float] = envelope.constants.tolist()
        starts, ends = envelope.edges[:-1], envelope.edges[1:]
        controls = scenario.controls.at(starts).T, scenario.controls.at(ends, before=True).T
        columns = (starts, ends, envelope.low, envelope.high, envelope.tight, *controls)
        self.intervals = list(map(Interval, *(column.tolist() for column in columns)))
        self.dependencies = dependencies_of(equations, large)
        self.each, self.sums = _functions(equations, biting, large)
        self._in_use = [number for number in self._live() if number not in timed]
        self.lineup = functools.lru_cache(maxsize=8)(self._lineup)

    def _lineup(self, silent: frozenset[int]) -> Lineup:
        """Without those that cannot fire for now."""
        numbers = [number for number in self._in_use if number not in silent]
        places = {number: place for place, number in enumerate(numbers)}
        disturbed = self.dependencies.by_transition
        return Lineup(numbers, places, [[places[j] for j in each.rates if j in places] for each in disturbed])

    def _live(self) -> list[int]:
        """The transitions that no unused control, or parameter of 0, switches off throughout."""
        coefficients, envelope = self.bounds.coefficients, self.envelope
        symbols = [*coefficients.constant.values(), *coefficients.varying.values()]
        used = [*(envelope.constants != 0), *((envelope.low != 0) | (envelope.high != 0)).any(axis=0)]
        zeros = {symbol for symbol, in_use in zip(symbols, used, strict=True) if not in_use}
        rates = enumerate(self.bounds.rates)
        return [number for number, rate in rates if zeros.isdisjoint(sympy.Mul.make_args(rate))]


rates_of = functools.lru_cache(maxsize=64)(Rates)  # so that the villages of a scenario share them


@functools.lru_cache(maxsize=32)
def _functions(equations: Equations, biting: tuple[bool, ...], large: bool) -> tuple[list[Rate], list[Sum]]:
    """The sums follow the constants: first those of counts, and then, if any rate is a bite, of weights."""
    coefficients, graph = rate_bounds(equations).coefficients, dependencies_of(equations, large)
    plain = coefficients.writer("x[{}]", "known[{}]", "low[{}]", "high[{}]")
    lows = {symbol: each.low for symbol, each in plain.ranges.items()}
    slots = []
    for weighted in range(1 + any(biting)):
        states = weighted * len(equations.states)
        sums = len(coefficients.constant) + weighted * len(graph.sums)
        own = {symbol: f"x[{i}]" for i, symbol in enumerate(equations.states, states)}
        own |= {symbol: f"known[{i}]" for i, symbol in enumerate(graph.sums.values(), sums)}
        slots.append({**plain.slots, **lows, **own})
    rates = [_rate(rate, slots[bite], plain.ranges) for rate, bite in zip(graph.rates, biting, strict=True)]
    lines = [
        [f"{own[symbol]} = {render(total, own)}" for own in slots] for total, symbol in graph.sums.items()
    ]
    return rates, [define("x, known", each, {}) for each in lines]


def _rate(rate: sympy.Expr, slots: dict[sympy.Symbol, str], ranges: Mapping[sympy.Symbol, Range]) -> Rate:
    value = define(_ARGUMENTS, [f"return {render(rate, slots)}"], FLOAT_HELPERS)
    if ranges.keys().isdisjoint(rate.free_symbols):
        return Rate(value, value, value, varies=False)
    writer = IntervalWriter(slots, ranges)
    ends = writer.bound(rate)
    floor, ceiling = (define(_ARGUMENTS, [*writer.lines, f"return {end}"], FLOAT_HELPERS) for end in ends)
    return Rate(value, floor, ceiling, varies=True)


@functools.lru_cache(maxsize=16384)
def true_rate(equations: Equations, number: int) -> FloatFunction:
    """One transition's, at one time."""
    return float_function([equations.rates[number]], equations.slots)
