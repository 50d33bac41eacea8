"""Machine code that works through a table of terms, with one branch for each of their forms.

It is called like any `native_function`. In the place of the parameters it takes an array that also holds
the table and its working space, so each thread needs a copy of its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.native.functions import native_body
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.groups import Group, Groups
from ode_reference.symbolic.source import render

# The array is: a header, the amounts, the outputs, a term's values, the constants, and the table.
# A row of the table is: a form, what it reads, a count, and that many (target, weight, value).
_HEADER = 5
_BEGINNING = f"""\
compartments, outputs, values, at, end = int(p[0]), int(p[1]), int(p[2]), int(p[3]), int(p[4])
for i in range({_HEADER}, values):
    p[i] = 0.0
for j in range(compartments):
    p[{_HEADER} + j] = x[j]
while at < end:
    form, row = p[at], at"""
_END = """\
    for _ in range(int(p[at])):
        p[int(p[at + 1])] += p[at + 2] * p[values + int(p[at + 3])]
        at += 3
    at += 1
for k in range(values - outputs):
    out[k] = p[outputs + k]"""

Share = tuple[int, float, int]  # where a value is added, its weight there, and which of the term's it is


class Compiled(NamedTuple):
    """`call(address, (t, x, u, arguments(parameters), out))`."""

    address: int
    table: Floats | None = None
    first_parameter: int = 0

    def arguments(self, parameters: Floats) -> Floats:
        if self.table is None:
            return parameters
        table = self.table.copy()
        table[self.first_parameter : self.first_parameter + len(parameters)] = parameters
        return table


class Terms(NamedTuple):
    """What to compute for each term of a group, and where that goes. The outputs follow the amounts."""

    group: Group
    expressions: Sequence[sympy.Expr]
    shares: Iterable[Sequence[Share]]  # [term]


def tabled_functions(
    groups: Groups, parameters: int, *functions: tuple[int, Sequence[Terms]]
) -> list[Compiled]:
    """Each function is given as its number of outputs and its terms. They share one piece of code."""
    forms: dict[tuple[str, ...], int] = {}
    tables = []
    for outputs, all_terms in functions:
        values = _HEADER + groups.amounts + outputs
        constants = values + max((len(each.expressions) for each in all_terms), default=0)
        rows: list[float] = []
        for group, expressions, shares in all_terms:
            form = forms.setdefault(_branch(groups, group, expressions), len(forms))
            offsets = np.where(list(group.slots.values()), _HEADER, constants)
            for reads, own in zip((group.reads.T + offsets).tolist(), shares, strict=True):
                if own:
                    rows += [form, *reads, len(own)]
                    rows += [each for place, *rest in own for each in (_HEADER + place, *rest)]
        first = constants + parameters + len(groups.numbers)
        header = [groups.compartments, _HEADER + groups.amounts, values, first, first + len(rows)]
        space = np.zeros(constants + parameters - _HEADER)
        tables.append((np.concatenate([header, space, groups.numbers, rows]), constants))
    # numba is slow to tell apart variables that share a name.
    branches = [
        "    " + line.replace("read", f"read{form}_")
        for lines, form in forms.items()
        for line in (f"if form == {form}:", *lines)
    ]
    address = native_body([*_BEGINNING.splitlines(), *branches, *_END.splitlines()])
    return [Compiled(address, *each) for each in tables]


def _branch(groups: Groups, group: Group, expressions: Sequence[sympy.Expr]) -> tuple[str, ...]:
    names = {symbol: f"read{place}" for place, symbol in enumerate(group.slots)}
    lines = [f"{name} = p[int(p[row + {place}])]" for place, name in enumerate(names.values(), 1)]
    lines += [
        f"p[values + {k}] = {render(each, groups.clocks | names)}" for k, each in enumerate(expressions)
    ]
    return tuple(f"    {line}" for line in (*lines, f"at = row + {len(names) + 1}"))
