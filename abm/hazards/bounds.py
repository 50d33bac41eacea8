"""Functions that bound a model's rates over a stretch of time."""

from __future__ import annotations

from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from abm.hazards.bands import Bands
from abm.hazards.coefficients import Coefficients
from ode_reference.arrays import Floats
from ode_reference.storage.derived import Derived
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, FLOAT_HELPERS, array_function, define
from ode_reference.symbolic.intervals import IntervalWriter, Range
from ode_reference.time.features import clock_writer

# Far too small ever to fire, and near the subnormal numbers that slow some processors a hundredfold.
NEGLIGIBLE = 1e-280


class RateBounds(Derived):
    def __init__(self, coefficients: Coefficients, level: Set[sympy.Basic] | None = None) -> None:
        """`coefficients` may already hold those of other expressions; the rates' are added.

        An engine that can follow sloping bounds gives the coefficients whose bounds must stay `level`.
        """
        equations = coefficients.equations
        self.coefficients = coefficients
        self.rates = [coefficients.extract(rate) for rate in equations.rates]
        self.bands = Bands(coefficients, {*coefficients.varying.values()} if level is None else level)
        self._constants = array_function(list(coefficients.constant), equations.slots)

        writer = clock_writer(equations)
        body = _body(writer, [writer.bound(each) for each in coefficients.varying])
        self._varying = define("start, end, least, most, p", body, ARRAY_HELPERS)

        writer = coefficients.writer("x[{}]", "constants[{}]", "low[{}]", "high[{}]")
        body = _body(writer, [writer.bound(rate) for rate in self.rates])
        self._on_arrays = define("x, constants, low, high", body, ARRAY_HELPERS)
        self._on_floats = define("x, constants, low, high", body, FLOAT_HELPERS)

    def constants(self, parameters: Floats, controls: Floats) -> Floats:
        """They read only those of the `controls` that are held."""
        return _flushed(self._constants(0.0, [], controls, parameters))

    def varying(self, start: Floats, end: Floats, least: Floats, most: Floats, parameters: Floats) -> Floats:
        """[low or high, coefficient, interval], given each interval's times and its controls' extremes."""
        with np.errstate(all="ignore"):
            return _flushed(_stacked(self._varying(start, end, least, most, parameters), start.shape))

    def on_arrays(self, state: Floats, constants: Floats, low: Floats, high: Floats) -> Floats:
        """[low or high, transition, interval] at one state, in the model's units."""
        with np.errstate(all="ignore"):
            return _stacked(self._on_arrays(state, constants, low, high), low.shape[1:])

    def on_floats(
        self, state: Sequence[float], constants: Sequence[float], low: Sequence[float], high: Sequence[float]
    ) -> Sequence[list[float]]:
        """The rates' lower bounds and upper bounds at one state and in one interval, in the model's units."""
        try:
            return self._on_floats(state, constants, low, high)
        except (ArithmeticError, ValueError):  # numpy gives inf or NaN instead, which shows the culprit
            return self.on_arrays(*map(np.array, (state, constants, low, high))).tolist()


@kept
def rate_bounds(equations: Equations, held: frozenset[sympy.Symbol] = frozenset()) -> RateBounds:
    return RateBounds(Coefficients(equations, held))


def _body(writer: IntervalWriter, ranges: list[Range]) -> list[str]:
    lows, highs = ", ".join(each.low for each in ranges), ", ".join(each.high for each in ranges)
    return [*writer.lines, f"return [{lows}], [{highs}]"]


def _stacked(ends: Sequence[list[Any]], shape: tuple[int, ...]) -> Floats:
    table = np.empty((2, len(ends[0]), *shape))
    for side, values in enumerate(ends):
        for row, value in enumerate(values):
            table[side, row] = value
    return table


def _flushed(values: Floats) -> Floats:
    return np.where(np.abs(values) < NEGLIGIBLE, 0.0, values)
