"""Python source for a sympy expression.

Only numbers, the callers' slot names and the helpers below are ever written, never a user's text.
Each target (plain floats, numpy, numba) supplies the helpers: those in `calls`, and sqrt, power, divide,
minimum, maximum, step, lookup and extreme.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

from ode_reference.symbolic.deferred import operations, sympy

_LARGEST_UNROLLED_POWER = 4


@functools.cache
def calls() -> dict[type, str]:
    return {
        sympy.exp: "exp",
        sympy.log: "log",
        sympy.sin: "sin",
        sympy.cos: "cos",
        sympy.tanh: "tanh",
        sympy.Abs: "abs",
        operations.Abs: "abs",
        operations.Expm1: "expm1",
        operations.Floor: "floor",
        operations.Mod: "mod",
        operations.Less: "less",
        operations.LessOrEqual: "less_or_equal",
        operations.If: "where",
    }


def render(expression: sympy.Expr, slots: Mapping[sympy.Symbol, str]) -> str:
    """Source that computes `expression`, reading each symbol from its entry in `slots`."""
    if expression.is_Symbol:
        return slots[expression]
    if expression.is_Number or expression.is_NumberSymbol:
        return f"({float(expression)!r})"
    if expression.is_Mul or expression.is_Pow:
        return _quotient(expression, slots)
    if expression.func is sympy.DiracDelta:  # the second derivative at a kink of min or max
        return "0.0"
    if isinstance(expression, operations.Lookup):
        return f"lookup({expression.number}, {render(expression.args[1], slots)})"
    parts = [render(argument, slots) for argument in expression.args]
    if expression.is_Add:
        return _chain(" + ", parts)
    if expression.func in (sympy.Min, sympy.Max):
        name = "minimum" if expression.func is sympy.Min else "maximum"
        return _balanced(name, parts)
    if expression.func is sympy.Heaviside:
        return f"step({parts[0]})"
    if expression.func is sympy.sign:
        return f"(2.0 * step({parts[0]}) - 1.0)"
    if expression.func in (sympy.re, sympy.conjugate):  # sympy doubts that a root or a log is real
        return parts[0]
    if expression.func is sympy.im:
        return "0.0"
    return f"{calls()[expression.func]}({', '.join(parts)})"


def names_read(*expressions: sympy.Expr) -> frozenset[str]:
    return frozenset(symbol.name for each in expressions for symbol in each.free_symbols)


def _chain(operator: str, parts: list[str]) -> str:
    # Python's compiler recurses along a chain, so a very long one is split in halves.
    if len(parts) > 50:
        parts = [_chain(operator, parts[: len(parts) // 2]), _chain(operator, parts[len(parts) // 2 :])]
    return parts[0] if len(parts) == 1 else f"({operator.join(parts)})"


def _balanced(name: str, parts: list[str]) -> str:
    if len(parts) <= 2:
        return functools.reduce(lambda left, right: f"{name}({left}, {right})", parts)
    half = len(parts) // 2
    return f"{name}({_balanced(name, parts[:half])}, {_balanced(name, parts[half:])})"


def _quotient(product: sympy.Expr, slots: Mapping[sympy.Symbol, str]) -> str:
    """One division for the whole product, so that `divide` sees 0/0 when a population is empty."""
    above, below = [], []
    for factor in sympy.Mul.make_args(product):
        if not factor.is_Pow:
            above.append(render(factor, slots))
        elif factor.exp.is_Number and factor.exp < 0:
            below.append(_power(factor.base, -factor.exp, slots))
        else:
            above.append(_power(factor.base, factor.exp, slots))
    numerator = _chain(" * ", above) if above else "1.0"
    return f"divide({numerator}, {_chain(' * ', below)})" if below else numerator


def _power(base: sympy.Expr, exponent: sympy.Expr, slots: Mapping[sympy.Symbol, str]) -> str:
    text = render(base, slots)
    if exponent == 1:
        return text
    if exponent == sympy.S.Half:
        return f"sqrt({text})"
    # Repeating a long base would double the source at each level of nesting.
    if exponent.is_Integer and exponent <= _LARGEST_UNROLLED_POWER and len(text) < 200:
        return _chain(" * ", [text] * int(exponent))
    return f"power({text}, {render(exponent, slots)})"
