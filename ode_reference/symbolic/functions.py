"""Callable forms of expressions that need no compiling: on numpy arrays, and on plain floats."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.series import extreme, lookup
from ode_reference.symbolic.source import render

ArrayFunction = Callable[[Any, Any, Any, Any], Floats]
FloatFunction = Callable[[float, Sequence[float], Sequence[float], Sequence[float]], list[float]]

_SMOOTH = ("exp", "expm1", "log", "sin", "cos", "tanh", "sqrt")
# Values this close count as equal. Engines round counts / size differently, and 3 / 10 must never pass 0.3.
TIE = 1e-15


def _clearly_less(left: Any, right: Any) -> Any:
    return (left < right) & (abs(right - left) >= TIE * abs(right))


# In every target, a test of something undefined is undefined, so that it cannot silently pick a branch.
ARRAY_HELPERS: dict[str, Any] = {
    **{name: getattr(np, name) for name in (*_SMOOTH, "power", "minimum", "maximum", "mod")},
    "floor": lambda value: np.floor(value * (1 + TIE * np.sign(value))),
    "divide": lambda above, below: np.where((above == 0) & (below == 0), 0.0, np.divide(above, below)),
    "lookup": lookup,
    "extreme": extreme,
    "step": lambda value: np.heaviside(value, 0.5),
    "less": lambda left, right: np.where(
        np.isnan(left) | np.isnan(right), np.nan, _clearly_less(left, right)
    ),
    "less_or_equal": lambda left, right: 1 - ARRAY_HELPERS["less"](right, left),
    "where": lambda test, then, otherwise: np.where(np.isnan(test), np.nan, np.where(test, then, otherwise)),
}
FLOAT_HELPERS: dict[str, Any] = {
    **{name: getattr(math, name) for name in _SMOOTH},
    "power": math.pow,
    "minimum": min,
    "maximum": max,
    "floor": lambda value: float(math.floor(value + TIE * abs(value))),
    "mod": operator.mod,
    "lookup": lambda number, time: float(lookup(number, time)),
    "extreme": lambda *arguments: float(extreme(*arguments)),
    "divide": lambda above, below: above / below if above or below else 0.0,
    "step": lambda value: 0.5 if value == 0 else float(value > 0),
    "less": lambda left, right: (
        math.nan if left != left or right != right else float(_clearly_less(left, right))
    ),
    "less_or_equal": lambda left, right: 1 - FLOAT_HELPERS["less"](right, left),
    "where": lambda test, then, otherwise: otherwise if test == 0 else then if test == test else math.nan,
}


def define(arguments: str, lines: Sequence[str], helpers: Mapping[str, Any]) -> Callable[..., Any]:
    """A function whose body is `lines`, which must come from `render`."""
    namespace = {**helpers, "__name__": "<generated>"}  # with none, pickling searches every module for it
    exec(f"def function({arguments}):\n" + "".join(f"    {line}\n" for line in lines), namespace)
    return namespace["function"]


def array_function(
    expressions: Sequence[sympy.Expr],
    slots: Mapping[sympy.Symbol, str],
    helpers: Mapping[str, Any] = ARRAY_HELPERS,
) -> ArrayFunction:
    """f(t, x, u, p), with a row for each expression. Axes of x, u and p after the first broadcast with t."""
    return rendered_array_function([render(each, slots) for each in expressions], helpers)


def rendered_array_function(rows: Sequence[str], helpers: Mapping[str, Any] = ARRAY_HELPERS) -> ArrayFunction:
    listed, count = _listing(rows, helpers), len(rows)

    def evaluate(t: Any, x: Any, u: Any, p: Any) -> Floats:
        t, x, u, p = (np.asarray(argument, dtype=float) for argument in (t, x, u, p))
        shape = np.broadcast_shapes(t.shape, x.shape[1:], u.shape[1:], p.shape[1:])
        values = np.empty((count, *shape))
        with np.errstate(all="ignore"):
            for row, value in enumerate(listed(t, x, u, p)):
                values[row] = value
        return values

    return evaluate


def float_function(expressions: Sequence[sympy.Expr], slots: Mapping[sympy.Symbol, str]) -> FloatFunction:
    """f(t, x, u, p) on lists of floats: several times quicker than numpy for a single point."""
    rows = [render(each, slots) for each in expressions]
    listed = _listing(rows, FLOAT_HELPERS)

    def evaluate(t: float, x: Sequence[float], u: Sequence[float], p: Sequence[float]) -> list[float]:
        try:
            return listed(t, x, u, p)
        except (ArithmeticError, ValueError):  # numpy gives inf or NaN instead, which shows the culprit
            return rendered_array_function(rows)(t, x, u, p).tolist()

    return evaluate


def _listing(rows: Sequence[str], helpers: Mapping[str, Any]) -> Callable[..., Any]:
    return define("t, x, u, p", [f"return [{', '.join(rows)}]"], helpers)
