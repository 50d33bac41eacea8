"""Sloping bounds on the coefficients that read a linear series.

Rainfall can double from one row to the next, so level bounds would need many intervals for each row.
Between two rows the series is a straight line, and the mean value theorem gives a narrow band around it.
"""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from abm.hazards.coefficients import Coefficients
from ode_reference.arrays import Floats
from ode_reference.symbolic.deferred import operations, sympy
from ode_reference.symbolic.functions import ARRAY_HELPERS, array_function, define
from ode_reference.symbolic.intervals import Range
from ode_reference.symbolic.series import TABLES
from ode_reference.time.features import clock_writer

# A band's columns: its two bounds at the interval's middle, their slope, and the time of that middle.
BAND = ("low", "high", "slope", "middle")
LOW, HIGH, SLOPE, MIDDLE = range(len(BAND))
_ROUNDING = 1e-9  # of a coefficient's size


class Bands:
    """`places` are those of the varying coefficients that get a band. The `level` ones never do."""

    def __init__(self, coefficients: Coefficients, level: Set[sympy.Basic]) -> None:
        equations, varying = coefficients.equations, coefficients.varying
        lookups = sorted(sympy.Tuple(*varying).atoms(operations.Lookup), key=sympy.default_sort_key)
        lines = {each: sympy.Dummy(real=True) for each in lookups if np.diff(TABLES[each.number][0]).all()}
        centres = {symbol: sympy.Dummy(real=True) for symbol in lines.values()}
        writer = clock_writer(equations)
        writer.slots = {**writer.slots, **{each: f"centre[{k}]" for k, each in enumerate(centres.values())}}
        writer.ranges = {
            **writer.ranges,
            **{each: Range(f"low[{k}]", f"high[{k}]") for k, each in enumerate(centres)},
        }
        self.places, rows = [], []
        for place, (coefficient, symbol) in enumerate(varying.items()):
            if symbol not in level and _is_smooth(plain := coefficient.xreplace(lines), centres.keys()):
                self.places.append(place)
                ranges = map(writer.bound, [plain.xreplace(centres), *map(plain.diff, centres)])
                rows.append(f"[{', '.join(f'({low}, {high})' for low, high in ranges)}]")
        self._series = array_function(list(lines), equations.slots)
        body = [*writer.lines, f"return [{', '.join(rows)}]"]
        self._bounds = define("start, end, least, most, p, centre, low, high", body, ARRAY_HELPERS)

    @np.errstate(all="ignore")
    def over(
        self, start: Floats, end: Floats, least: Floats, most: Floats, parameters: Floats, ranges: Floats
    ) -> Floats:
        """[column of BAND, place, interval], for intervals that hold no row of a series.

        The arguments are those of `RateBounds.varying`, and its result. Those `ranges` stay where a band
        would be no narrower, or would go below 0.
        """
        first, last = (self._series(time, [], [], parameters) for time in (start, end))
        series = (first + last) / 2, np.minimum(first, last), np.maximum(first, last)
        table = np.zeros((len(BAND), len(self.places), len(start)))
        table[LOW], table[HIGH], table[MIDDLE] = *ranges[:, self.places], (start + end) / 2
        for row, ((low, high), *slopes) in enumerate(
            self._bounds(start, end, least, most, parameters, *series)
        ):
            pairs = list(zip(slopes, (last - first) / 2, strict=True))
            rise = sum((one + other) / 2 * change for (one, other), change in pairs)
            doubt = sum((other - one) / 2 * np.abs(change) for (one, other), change in pairs)
            band = np.array([low - doubt, high + doubt, 2 * rise / (end - start)])
            better = band[HIGH] - band[LOW] < table[HIGH, row] - table[LOW, row]
            better &= band[LOW] - np.abs(rise) >= -_ROUNDING * band[HIGH]
            table[:MIDDLE, row, better] = band[:, better]
        return table

    def narrowed(self, ranges: Floats, bands: Floats) -> Floats:
        """`ranges` with only the doubt that the `bands` leave."""
        ranges = ranges.copy()
        ranges[:, self.places] = bands[[LOW, HIGH]]
        return ranges


def _is_smooth(coefficient: sympy.Expr, series: Set[sympy.Symbol]) -> bool:
    """Whether it reads any of these, and has a slope in each wherever it is finite."""
    smooth = {sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.log, sympy.tanh, sympy.sin, sympy.cos}
    smooth |= {operations.Expm1, operations.If}
    reading = [
        each for each in sympy.preorder_traversal(coefficient) if not each.free_symbols.isdisjoint(series)
    ]
    tested = any(each.func is operations.If and each.args[0] in reading for each in reading)
    return bool(reading) and not tested and all(each.is_Symbol or each.func in smooth for each in reading)
