"""Quotients that come to 0/0, and their limits.

0/0 is taken as 0, which is right for an empty population. It is wrong for h / (exp(h / r) - 1), the
rate of recovery from superinfection, which tends to r as the force of infection h vanishes.
"""

from __future__ import annotations

from ode_reference.symbolic.deferred import operations, sympy


def sides(product: sympy.Expr) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """The factors above the line and those below it."""
    above, below = [], []
    for factor in sympy.Mul.make_args(product):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return above, below


def with_limits(expression: sympy.Expr) -> sympy.Expr:
    """The same expression, but taking the limit wherever a function is divided by what makes it vanish."""
    found = {product: _with_limit(product) for product in expression.atoms(sympy.Mul)}
    return expression.xreplace({old: new for old, new in found.items() if new is not None})


def _with_limit(product: sympy.Expr) -> sympy.Expr | None:
    above, below = sides(product)
    for functions, others, power in ((above, below, 1), (below, above, -1)):
        bases = [each.base if each.is_Pow and each.exp.is_Integer else each for each in others]
        for function in functions:
            roots = [each for each in bases if _makes_vanish(each, function)]
            if roots and (slope := _slope(function, roots)) is not None:
                small = sympy.Mul(*roots)
                ratio = operations.If(small, (_without_cancelling(function) / small) ** power, slope**power)
                return product / (function / small) ** power * ratio
    return None


def _makes_vanish(factor: sympy.Expr, function: sympy.Expr) -> bool:
    return bool(factor.free_symbols) and function.has(factor) and function.xreplace({factor: 0}) == 0


def _slope(function: sympy.Expr, roots: list[sympy.Expr]) -> sympy.Expr | None:
    """The limit of the function over the product of its roots, if it is the same whichever one vanishes."""
    if function.has(sympy.Min, sympy.Max, operations.If):
        return None
    stand_ins = [sympy.Dummy(real=True) for _ in roots]
    slope = function.xreplace(dict(zip(roots, stand_ins, strict=True))).diff(stand_ins[0])
    slope = slope.xreplace({stand_ins[0]: sympy.S.Zero}) / sympy.Mul(*stand_ins[1:])
    return None if slope == 0 or slope.has(*stand_ins, sympy.nan, sympy.zoo) else slope


def _without_cancelling(function: sympy.Expr) -> sympy.Expr:
    """exp(x) - 1 rounds to 0 long before x does."""
    constant, rest = function.as_coeff_Add()
    weight, curve = rest.as_coeff_Mul()
    return (
        weight * operations.Expm1(*curve.args)
        if curve.func is sympy.exp and constant == -weight
        else function
    )


def may_hide_a_limit(expression: sympy.Expr) -> bool:
    """Whether it has a quotient whose two sides may vanish together, other than a share such as S / N."""
    return any(
        first.free_symbols & second.free_symbols and not (_is_plain(first) and _is_plain(second))
        for above, below in map(sides, expression.atoms(sympy.Mul))
        for first in above
        for second in below
    )


def _is_plain(expression: sympy.Expr) -> bool:
    if expression.is_Add or expression.is_Mul:
        return all(map(_is_plain, expression.args))
    return bool(expression.is_Symbol or (expression.is_Number and expression > 0))
