"""The part of the exact engine that is written anew for each model: its rates, across the lanes."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import NamedTuple

from abm.exact.lane_code import lane_function
from abm.exact.lanes import LANES
from abm.hazards.bands import BAND
from abm.hazards.bounds import RateBounds
from abm.hazards.coefficients import Coefficients
from abm.hazards.cost import cost_parts
from abm.pool_detection import BIRTH, DEATH, EXIT, UNRELATED, Pool, find_pool
from ode_reference.arrays import Floats
from ode_reference.native.functions import native_function
from ode_reference.storage.derived import Derived
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.intervals import IntervalWriter, Range

_CERTAIN = {
    UNRELATED: "{floor}",
    BIRTH: "{floor} * shown",
    DEATH: "{floor} * {safe} * shown",
    EXIT: "{floor} * {safe}",
}
_NOTHING = "-0.0"  # adding it compiles to nothing, and the sums around it keep their order and rounding
_BLOCK = 4  # transitions whose rates are summed in one chain; longer chains keep the processor waiting
_REACH = 7.0  # mean waits for which a step's bounds hold: more would loosen them, and fewer would end idly


class Groups(NamedTuple):
    """Positions of compartments."""

    infected: tuple[int, ...]
    weights: tuple[int, ...]  # not positions, but each compartment's weight in the scenario's level
    pools: tuple[int, ...]  # those that may be the pool, best first


class LaneRates(Derived):
    """A doubtful transition varies in time or touches the pool. Its floor is a lower bound on its rate."""

    def __init__(self, equations: Equations, groups: Groups, held: frozenset[sympy.Symbol]) -> None:
        self._equations, self._groups = equations, groups
        no_pool = Pool(-1, (UNRELATED,) * len(equations.rates), equations.rates)
        self._pool = pool = find_pool(equations, groups.pools) or no_pool
        self._coefficients, cost = Coefficients(equations, held), cost_parts(equations)
        self._rates = [self._coefficients.extract(rate) for rate in pool.rates]
        self._steady_cost = self._coefficients.extract(cost.steady)
        # A window needs a level mortality, and can follow the slope of births that are all of one kind.
        rates = list(zip(self._rates, pool.roles, strict=True))
        births, deaths = ([rate for rate, role in rates if role == each] for each in (BIRTH, DEATH))
        sloping = len(births) == 1 and births[0].is_Symbol
        level = sympy.Tuple(*deaths, *(() if sloping else births)).free_symbols
        self.bounds = RateBounds(self._coefficients, level)
        symbols, places = list(self._coefficients.varying.values()), self.bounds.bands.places
        band = next((k for k, place in enumerate(places) if symbols[place] in births), None)
        self.birth_band = -1 if band is None else 2 * len(symbols) + len(BAND) * band
        self._hidden_slack = None if band is None else f"band_high{places[band]} - band_low{places[band]}"
        varying = [
            not rate.free_symbols.isdisjoint(self._coefficients.varying.values()) for rate in self._rates
        ]
        self.pool = pool.compartment
        self.doubtful = [j for j, role in enumerate(pool.roles) if varying[j] or role != UNRELATED]
        self.roles = [pool.roles[j] for j in self.doubtful]
        # Addresses, or 0. The doubtful rates at any one time are per member where the floors are.
        doubtful_rates = [pool.rates[j] for j in self.doubtful]
        self.true_rates = native_function(doubtful_rates, equations.slots) if any(varying) else 0
        # The coefficients that are 0, and those that do not vary, when no control is in use.
        numbered = list(enumerate(self._coefficients.varying))
        self._vanishing = [k for k, each in numbered if _needs(equations.controls, each)]
        self._level = [k for k, each in numbered if k in self._vanishing or not each.has(equations.time)]

    def is_uncontrolled(self, ranges: Floats) -> bool:
        """Whether these of an Envelope are as they would be with no control, for which less code will do."""
        low, high = ranges[:, ::2], ranges[:, 1::2]
        return bool((low[:, self._level] == high[:, self._level]).all() and not low[:, self._vanishing].any())

    @kept
    def address(self, signed: bool, uncontrolled: bool) -> int:
        """Where no coefficient is negative, most rates need no test of their sign."""
        return lane_function(self._equations, _reads(self.bounds) + self._lines(signed, uncontrolled))

    def _lines(self, signed: bool, uncontrolled: bool) -> list[str]:
        writer = self._coefficients.writer("y{}", "c{}", "low{}", "high{}")
        certain, slacks, safe = [], [], f"y{self.pool}"
        signs = [f"y{i}" for i in _may_go_negative(self._equations)]  # all that must not be negative
        varying = list(self._coefficients.varying.values())
        level, zero = ({varying[k] for k in each if uncontrolled} for each in (self._level, self._vanishing))
        for j, (rate, role) in enumerate(zip(self._rates, self._pool.roles, strict=True)):
            trusted = not signed and _keeps_sign(rate)
            floor, high = _floor_and_ceiling(writer, rate, trusted)
            never = _needs(zero, rate) and rate.is_polynomial()
            if j in self.doubtful and not never:
                writer.lines.append(f"outputs[{self.doubtful.index(j) * LANES} + lane] = {floor}")
            if role == EXIT:
                slacks.append(_NOTHING if never else writer.assign(f"{floor} * unsure"))
            sure = _CERTAIN[role].format(floor=floor, safe=safe)
            certain.append(_NOTHING if never else writer.assign(sure))
            members = f" * ({safe} + unsure)" if role in (DEATH, EXIT) else ""
            if role == BIRTH and self._hidden_slack:
                slacks.append(writer.assign(f"{high} - {floor} if shown == 1.0 else {self._hidden_slack}"))
            elif floor != high:
                known = trusted and rate.free_symbols.intersection(varying) <= level
                slacks.append(_NOTHING if known else writer.assign(f"({high} - {floor}){members}"))
            if not trusted:
                signs.append(writer.assign(high + members))
        _write_choice(writer, certain, _fold(writer, "{} + {}", slacks))
        writer.lines.append(f"lanes.lowest[lane] = {_fold(writer, '{0} if {0} < {1} else {1}', signs)}")
        writer.lines.append(f"lanes.cost_rate[lane] = {writer.bound(self._steady_cost).low}")
        infected = [f"x{i}" for i in self._groups.infected]
        weighted = [f"{weight:.1f} * x{i}" for i, weight in enumerate(self._groups.weights) if weight]
        for name, terms in (("infected", infected), ("level", weighted)):
            writer.lines.append(f"lanes.{name}[lane] = {_fold(writer, '{} + {}', terms)}")
        return writer.lines


lane_rates = kept(LaneRates)


def _may_go_negative(equations: Equations) -> list[int]:
    """A compartment cannot, if it loses one at a time, at rates that have its count as a factor."""
    return [
        i
        for i, (count, jumps) in enumerate(zip(equations.states, equations.stoichiometry.T, strict=True))
        if any(
            jump < -1 or (jump == -1 and rate != 0 and count not in sympy.Mul.make_args(rate))
            for rate, jump in zip(equations.rates, jumps, strict=True)
        )
    ]


def _needs(symbols: Collection[sympy.Symbol], expression: sympy.Expr) -> bool:
    """Whether each of its terms has one of them as a factor."""
    if expression.is_Add:
        return all(_needs(symbols, term) for term in expression.args)
    return (
        any(_needs(symbols, each) for each in expression.args) if expression.is_Mul else expression in symbols
    )


def _keeps_sign(rate: sympy.Expr) -> bool:
    """Whether it is plainly not negative while none of its symbols is."""
    if rate.is_Add or rate.is_Mul:
        return all(map(_keeps_sign, rate.args))
    return _keeps_sign(rate.base) if rate.is_Pow else bool(rate.is_Symbol or (rate.is_Number and rate >= 0))


def _floor_and_ceiling(writer: IntervalWriter, rate: sympy.Expr, trusted: bool) -> Range:
    known, varying = rate.as_independent(*writer.ranges, as_Add=False)
    if trusted and varying in writer.ranges:  # by far the most usual form
        return Range(*(writer.assign(f"{writer.bound(known).low} * {end}") for end in writer.ranges[varying]))
    low, high = writer.bound(rate)
    return Range(low if low == high else writer.assign(f"0.0 if {low} < 0.0 else {low}"), high)


def _write_choice(writer: IntervalWriter, certain: list[str], slack: str) -> None:
    """The outcome is the number of running sums that a uniform share of the total passes.

    A rate of 0 is never chosen. If rounding carries a choice into a slack of 0, nothing happens there.
    """
    blocks = [
        list(itertools.accumulate(certain[first : first + _BLOCK], lambda a, b: writer.assign(f"{a} + {b}")))
        for first in range(0, len(certain), _BLOCK)
    ]
    total = _fold(writer, "{} + {}", [*(sums[-1] for sums in blocks), slack])
    left, passed = writer.assign(f"lanes.pick[lane] * {total}"), []
    for sums in blocks:
        passed += [writer.assign(f"1 if {each} <= {left} else 0") for each in sums]
        left = writer.assign(f"{left} - {sums[-1]}")
    writer.lines.append(f"lanes.outcome[lane] = {_fold(writer, '{} + {}', passed)}")
    writer.lines.append(f"lanes.total[lane], lanes.slack[lane] = {total}, {slack}")


def _fold(writer: IntervalWriter, pair: str, values: list[str]) -> str:
    """As a tree, whose branches the processor can work on at once."""
    if len(values) < 2:
        return values[0] if values else "0.0"
    half = len(values) // 2
    return writer.assign(pair.format(_fold(writer, pair, values[:half]), _fold(writer, pair, values[half:])))


def _narrowing(places: list[int]) -> list[str]:
    """Lines that narrow each coefficient with a band to what it can be in the next few waits."""
    lines = [
        "time = lanes.time[lane]",
        f"reach = {_REACH} * scale / lanes.total[lane] + 1e-12 * time",  # the total of the step before
        "lanes.horizon[lane] = time + reach",
        "reach = minimum(reach, lanes.deadline[lane] - time)",
    ]
    for i in places:
        lines += [
            f"first = band_slope{i} * (time - band_middle{i})",
            f"last = first + band_slope{i} * reach",
            f"least = band_low{i} + (first if first < last else last)",
            f"most = band_high{i} + (last if first < last else first)",
            f"low{i}, high{i} = least if least > low{i} else low{i}, most if most < high{i} else high{i}",
            f"high{i} = low{i} if high{i} < low{i} else high{i}",
        ]
    return lines if places else []


def _reads(bounds: RateBounds) -> list[str]:
    coefficients, places = bounds.coefficients, bounds.bands.places
    names = [f"{end}{i}" for i in range(len(coefficients.varying)) for end in ("low", "high")]
    names += [f"band_{column}{i}" for i in places for column in BAND]
    names += [f"c{i}" for i in range(len(coefficients.constant))]
    reads = [f"{name} = inputs[{i * LANES} + lane]" for i, name in enumerate(names)]
    return ["shown, unsure = lanes.shown[lane], lanes.unsure[lane]", *reads, *_narrowing(places)]
