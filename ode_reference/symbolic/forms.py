"""Many expressions as a few forms, each compiled once, and a table of what each expression reads.

`b * S3 * I3` and `0.2 * S7 * I7` have one form: the product of three values. So a ring of 400 villages
has the same machine code as a ring of 40.
"""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ode_reference.symbolic.deferred import operations, sympy

# A form is one of these two, or (function, form of each argument), or (None, what it keeps as written).
_KNOWN, _BOUNDED = "known", "bounded"
Form = Any
_FEWEST_IN_A_TOTAL = 3


class Forms:
    """`places` says where each symbol is in an array of values. A `bounded` one has its low and high there.

    A symbol that has no place stays in the form, as itself.
    The array goes on with the `extras`: the expressions' numbers, and their sums of many `counts`.
    A run keeps such a total up to date, so an event that leaves it alone disturbs nothing that reads it.
    """

    def __init__(
        self, places: Mapping[sympy.Symbol, int], bounded: Set[sympy.Symbol], counts: Set[sympy.Symbol]
    ) -> None:
        self._places, self._bounded, self._counts = places, bounded, counts
        self._first_extra = len(places) + len(bounded)
        self.forms: dict[Form, int] = {}  # each one's number
        self.extras: dict[float | frozenset[sympy.Symbol], int] = {}
        self.reads: list[list[int]] = []  # [expression]: places, in the order of its form
        self._table: list[int] = []
        self.starts: list[int] = []  # [expression]: in the table

    def add(self, expression: sympy.Expr) -> None:
        form, reads = self._take_apart(expression)
        self.starts.append(len(self._table))
        self._table += [self.forms.setdefault(form, len(self.forms)), len(self.reads), *reads]
        self.reads.append(reads)

    @property
    def table(self) -> np.ndarray:
        """For each expression in turn: the number of its form, its own number, and what it reads."""
        return np.array(self._table, dtype=np.uint32)

    def _extra(self, value: float | frozenset[sympy.Symbol]) -> tuple[Form, list[int]]:
        return _KNOWN, [self.extras.setdefault(value, self._first_extra + len(self.extras))]

    def _take_apart(self, expression: sympy.Expr) -> tuple[Form, list[int]]:
        if expression.is_Symbol:
            if expression not in self._places:
                return (None, expression), []
            return _BOUNDED if expression in self._bounded else _KNOWN, [self._places[expression]]
        if expression.is_Number or expression.is_NumberSymbol:
            return self._extra(float(expression))
        arguments, parts = expression.args, []
        if expression.is_Add and len(summed := frozenset(arguments) & self._counts) >= _FEWEST_IN_A_TOTAL:
            arguments, parts = [each for each in arguments if each not in summed], [self._extra(summed)]
            if not arguments:
                return parts[0]
        for position, argument in enumerate(arguments):
            # These two decide what code is written: a division, a root, or which table is read.
            exponent = expression.is_Pow and position == 1 and argument.is_Number
            kept = exponent or (isinstance(expression, operations.Lookup) and position == 0)
            parts.append(((None, argument), []) if kept else self._take_apart(argument))
        if expression.is_Add or expression.is_Mul:  # sympy's order depends on the names
            parts.sort(key=lambda part: str(part[0]))
        return (expression.func, *(form for form, _ in parts)), [each for _, reads in parts for each in reads]


def rebuilt(form: Form) -> tuple[sympy.Expr, dict[sympy.Symbol, bool]]:
    """The form as an expression, and a symbol for each thing that it reads, with whether that is bounded."""
    reads: dict[sympy.Symbol, bool] = {}

    def built(part: Form) -> sympy.Expr:
        if part in (_KNOWN, _BOUNDED):
            symbol = sympy.Symbol(f"read {len(reads)}", real=True)
            reads[symbol] = part == _BOUNDED
            return symbol
        function, *arguments = part
        if function is None:
            return arguments[0]
        options = {"evaluate": False} if function in (sympy.Min, sympy.Max) else {}
        return function(*map(built, arguments), **options)

    return built(form), reads
