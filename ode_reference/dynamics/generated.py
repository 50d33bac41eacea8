"""The model's right-hand side as machine code."""

import functools
from collections.abc import Iterable

from ode_reference.native.functions import native_body
from ode_reference.symbolic.equations import Equations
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
        lines.append(f"out[{i}] = {weighted_sum((jump, f'r{j}') for j, jump in enumerate(jumps))}")
    return native_body(lines)


def weighted_sum(terms: Iterable[tuple[int, str]]) -> str:
    """Source for the sum of weight × variable."""
    signs = {1: "+ ", -1: "- "}
    parts = [signs.get(weight, f"+ {float(weight)!r} * ") + name for weight, name in terms if weight]
    groups = [" ".join(parts[first : first + _LONGEST_SUM]) for first in range(0, len(parts), _LONGEST_SUM)]
    return " + ".join(f"({group.removeprefix('+ ')})" for group in groups) or "0.0"


@functools.lru_cache(maxsize=128)
def varies_in_time(equations: Equations) -> bool:
    return any(equations.time in each.free_symbols for each in (*equations.rates, equations.cost))
