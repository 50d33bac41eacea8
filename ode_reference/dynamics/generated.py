"""The model's right-hand side and its symbolic derivatives, as machine code."""

from __future__ import annotations

import functools
from collections.abc import Iterable

from ode_reference.native.functions import native_body
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FloatFunction, float_function
from ode_reference.symbolic.source import render

_LONGEST_SUM = 50  # Python's compiler recurses along a sum


@functools.lru_cache(maxsize=128)
def change_function(equations: Equations) -> int:
    """The address of the function that writes the drift, then the running cost, then each rate."""
    size, slots = len(equations.states), equations.slots
    lines = [f"out[{size}] = {render(equations.cost, slots)}"]
    for j, rate in enumerate(equations.rates):
        lines.append(f"out[{size + 1 + j}] = r{j} = {render(rate, slots)}")
    for i, jumps in enumerate(equations.stoichiometry.T.tolist()):
        lines.append(f"out[{i}] = {_weighted_sum((jump, f'r{j}') for j, jump in enumerate(jumps))}")
    return native_body(lines)


@functools.lru_cache(maxsize=128)
def slope_function(equations: Equations) -> int:
    """The address of the function that writes the derivatives of the drift and of the running cost.

    It fills [compartment or cost, column] with the derivative by each compartment, then by each control,
    then the second derivative by each control. Entries that are always 0 are left as they are.
    """
    size, terms = len(equations.states), (*equations.rates, equations.cost)
    weights = [[*jumps, 0] for jumps in equations.stoichiometry.T.tolist()] + [
        [0] * len(equations.rates) + [1]
    ]
    columns = [
        _derivatives(dict(enumerate(terms)), each) for each in (*equations.states, *equations.controls)
    ]
    columns += [_derivatives(first, u) for first, u in zip(columns[size:], equations.controls, strict=True)]
    lines = []
    for c, column in enumerate(columns):
        lines += [f"d{j}_{c} = {render(slope, equations.slots)}" for j, slope in column.items()]
        for i, row in enumerate(weights):
            if any(row[j] for j in column):
                lines.append(
                    f"out[{i * len(columns) + c}] = {_weighted_sum((row[j], f'd{j}_{c}') for j in column)}"
                )
    return native_body(lines)


@functools.lru_cache(maxsize=128)
def final_slopes(equations: Equations) -> FloatFunction:
    return float_function([equations.final.diff(state) for state in equations.states], equations.slots)


def _derivatives(terms: dict[int, sympy.Expr], symbol: sympy.Symbol) -> dict[int, sympy.Expr]:
    return {j: term.diff(symbol) for j, term in terms.items() if symbol in term.free_symbols}


def _weighted_sum(terms: Iterable[tuple[int, str]]) -> str:
    """Source for the sum of weight × variable."""
    signs = {1: "+ ", -1: "- "}
    parts = [signs.get(weight, f"+ {float(weight)!r} * ") + name for weight, name in terms if weight]
    groups = [" ".join(parts[first : first + _LONGEST_SUM]) for first in range(0, len(parts), _LONGEST_SUM)]
    return " + ".join(f"({group.removeprefix('+ ')})" for group in groups) or "0.0"
