"""Source code for interval arithmetic: bounds on an expression, given bounds on its symbols."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ode_reference.symbolic.deferred import operations, sympy
from ode_reference.symbolic.source import calls, render


class Range(NamedTuple):
    """Source for a lower and an upper bound. They are the same text where the value is known."""

    low: str
    high: str


class IntervalWriter:
    """Writes assignments to `lines`. `slots` gives the known symbols, and `ranges` the bounded ones."""

    def __init__(self, slots: Mapping[sympy.Symbol, str], ranges: Mapping[sympy.Symbol, Range]) -> None:
        self.slots, self.ranges = slots, ranges
        self.lines: list[str] = []
        self._names: dict[str, str] = {}

    def assign(self, source: str) -> str:
        if source not in self._names:
            self._names[source] = f"v{len(self._names)}"
            self.lines.append(f"{self._names[source]} = {source}")
        return self._names[source]

    def bound(self, expression: sympy.Expr) -> Range:
        if not any(each in self.ranges for each in expression.free_symbols):
            value = self.assign(render(expression, self.slots))
            return Range(value, value)
        if expression.is_Symbol:
            return self.ranges[expression]
        if expression.is_Mul:
            return self._product(expression)
        parts = [self.bound(argument) for argument in expression.args]
        if expression.is_Pow:
            return self._hull(
                f"power({a}, {b})" for a in self._turning_points(parts[0]) for b in _ends(parts[1])
            )
        if expression.func in (operations.Abs, sympy.Abs):
            return self._hull(f"abs({a})" for a in self._turning_points(parts[0]))
        if expression.func in (sympy.sin, sympy.cos):
            return self._wave(expression.func is sympy.sin, parts[0])
        if expression.func in (sympy.exp, sympy.log, sympy.tanh, operations.Expm1, operations.Floor):
            return Range(*(self.assign(f"{calls()[expression.func]}({end})") for end in parts[0]))
        if expression.func in (operations.Less, operations.LessOrEqual):
            pairs = zip(reversed(parts[0]), parts[1], strict=True)
            return Range(*(self.assign(f"{calls()[expression.func]}({a}, {b})") for a, b in pairs))
        if isinstance(expression, operations.Lookup):
            ends = (f"extreme({expression.number}, {sign}, {', '.join(parts[1])})" for sign in (-1.0, 1.0))
            return Range(*map(self.assign, ends))
        if expression.func is operations.If:
            return self._choice(*parts)
        if expression.func is operations.Mod:
            return self._remainder(*expression.args)
        pair = {sympy.Add: "{} + {}", sympy.Min: "minimum({}, {})", sympy.Max: "maximum({}, {})"}[
            expression.func
        ]
        return Range(*(self._fold(pair, ends) for ends in zip(*parts, strict=True)))

    def _fold(self, pair: str, values: Iterable[str]) -> str:
        return functools.reduce(lambda left, right: self.assign(pair.format(left, right)), values)

    def _hull(self, candidates: Iterable[str]) -> Range:
        values = [self.assign(candidate) for candidate in candidates]
        return Range(self._fold("minimum({}, {})", values), self._fold("maximum({}, {})", values))

    def _turning_points(self, values: Range) -> list[str]:
        """Powers and abs are monotone on each side of zero."""
        if values.low == values.high:
            return [values.low]
        return [*values, self.assign(f"minimum(maximum({values.low}, 0.0), {values.high})")]

    def _wave(self, is_sine: bool, angle: Range) -> Range:
        """Taylor's bound about the middle of the range."""
        wave, slope = ("sin", "cos") if is_sine else ("cos", "sin")
        middle = self.assign(f"0.5 * ({angle.low} + {angle.high})")
        radius = self.assign(f"0.5 * ({angle.high} - {angle.low})")
        reach = self.assign(f"{radius} * (abs({slope}({middle})) + 0.5 * {radius})")
        value = self.assign(f"{wave}({middle})")
        return Range(
            self.assign(f"maximum({value} - {reach}, -1.0)"), self.assign(f"minimum({value} + {reach}, 1.0)")
        )

    def _choice(self, test: Range, then: Range, otherwise: Range) -> Range:
        """A branch that is not taken has no say, since it may be undefined."""
        may_hold = self.assign(f"maximum(-{test.low}, {test.high})")
        may_fail = self.assign(f"less_or_equal({test.low}, 0.0) * less_or_equal(0.0, {test.high})")
        return Range(
            *(
                self.assign(f"where({may_hold}, where({may_fail}, {extreme}({a}, {b}), {a}), {b})")
                for extreme, a, b in zip(("minimum", "maximum"), then, otherwise, strict=True)
            )
        )

    def _remainder(self, dividend: sympy.Expr, divisor: sympy.Expr) -> Range:
        left, whole = (
            self.bound(dividend - divisor * operations.Floor(dividend / divisor)),
            self.bound(divisor),
        )
        least, most = f"minimum({whole.low}, 0.0)", f"maximum({whole.high}, 0.0)"
        return Range(*(self.assign(f"minimum(maximum({end}, {least}), {most})") for end in left))

    def _product(self, product: sympy.Expr) -> Range:
        read = [each for each in product.free_symbols if each in self.ranges]
        known, bounded = product.as_independent(*read, as_Add=False)
        factors = sympy.Mul.make_args(bounded)
        divisors = [each for each in factors if each.is_Pow and each.exp.is_Number and each.exp < 0]
        above = self._multiply([known, *(each for each in factors if each not in divisors)])
        if not divisors:
            return above
        below = self._multiply([each.base**-each.exp for each in divisors])
        ends = self._hull(f"divide({a}, {b})" for a in _ends(above) for b in _ends(below))
        # Infinite where the divisor can change sign, and 0 (as 0/0) elsewhere.
        pole = self.assign(f"divide(maximum(-{below.low} * {below.high}, 0.0), 0.0)")
        return Range(self.assign(f"{ends.low} - {pole}"), self.assign(f"{ends.high} + {pole}"))

    def _multiply(self, factors: list[sympy.Expr]) -> Range:
        ranges = [self.bound(each) for each in factors if each != 1] or [self.bound(sympy.S.One)]
        return functools.reduce(
            lambda left, right: self._hull(f"{a} * {b}" for a in _ends(left) for b in _ends(right)), ranges
        )


def _ends(values: Range) -> list[str]:
    return list(dict.fromkeys(values))
