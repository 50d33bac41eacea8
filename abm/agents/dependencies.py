"""Which rates an event disturbs. In a large model, long sums that rates read are kept apart from them."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy

from abm.hazards.bounds import rate_bounds
from ode_reference.symbolic.equations import Equations

_FEWEST_IN_A_SUM = 3


class Disturbance(NamedTuple):
    """What must be computed again, in this order."""

    sums: list[int]
    rates: list[int]


class Dependencies:
    """A sum has counts or earlier sums as its terms, with constant weights, so it is never undefined.

    Attributes:
        rates: over coefficients, and over the symbols of `sums`.
        by_transition, by_compartment: what its firing disturbs; what any change to its members does.
    """

    def __init__(self, equations: Equations, large: bool) -> None:
        bounds, states = rate_bounds(equations), equations.states
        self.sums: dict[sympy.Expr, sympy.Symbol] = {}
        self._counts, self._constants = set(states), set(bounds.coefficients.constant.values())
        self._rewritten: dict[sympy.Expr, sympy.Expr] = {}
        self.rates = [self._rewrite(rate) for rate in bounds.rates] if large else bounds.rates
        self._symbols, self._reads = list(self.sums.values()), [each.free_symbols for each in self.sums]
        self._plain = [_plain_terms(each) for each in self.sums]
        self._rates_reading = self._readers(self.rates)
        self._sums_reading = self._readers(list(self.sums))
        self.by_compartment = [self._disturbance({state: 1}) for state in states]
        self.by_transition = [
            self._disturbance({states[i]: row[i] for i in np.flatnonzero(row)})
            for row in equations.stoichiometry
        ]

    def _rewrite(self, expression: sympy.Expr) -> sympy.Expr:
        if expression.args and expression not in self._rewritten:
            parts, new = tuple(map(self._rewrite, expression.args)), expression
            if parts != expression.args:
                options = {"evaluate": False} if expression.func in (sympy.Min, sympy.Max) else {}
                new = expression.func(*parts, **options)
            linear = new.is_Add and all(map(self._is_linear, new.args))
            if linear and len(new.free_symbols & self._counts) >= _FEWEST_IN_A_SUM:
                new = self.sums.setdefault(new, sympy.Symbol(f"sum {len(self.sums)}", real=True))
                self._counts.add(new)
            self._rewritten[expression] = new
        return self._rewritten.get(expression, expression)

    def _is_linear(self, term: sympy.Expr) -> bool:
        rest = [each for each in sympy.Mul.make_args(term) if not (each.is_Number or each in self._constants)]
        if len(rest) == 1 and rest[0].is_Add:  # one too short to be kept apart
            return all(map(self._is_linear, rest[0].args))
        return len(rest) <= 1 and self._counts.issuperset(rest)

    def _readers(self, expressions: list[sympy.Expr]) -> dict[sympy.Symbol, set[int]]:
        readers: dict[sympy.Symbol, set[int]] = {count: set() for count in self._counts}
        for number, expression in enumerate(expressions):
            for count in expression.free_symbols & self._counts:
                readers[count].add(number)
        return readers

    def _disturbance(self, jump: Mapping[sympy.Symbol, int]) -> Disturbance:
        changed, sums = set(jump), []
        waiting = set().union(*(self._sums_reading[each] for each in jump))
        while waiting:
            waiting.remove(number := min(waiting))
            # A move within a total, such as S + I + R, leaves it as it was.
            if sum(jump.values()) or not changed & self._reads[number] == set(jump) <= self._plain[number]:
                sums.append(number)
                changed.add(self._symbols[number])
                waiting |= self._sums_reading[self._symbols[number]]
        return Disturbance(sums, sorted(set().union(*(self._rates_reading[each] for each in changed))))


def _plain_terms(total: sympy.Expr) -> set[sympy.Expr]:
    """The symbols that it has with a weight of 1, and nowhere else."""
    others = sympy.Tuple(*(each for each in total.args if not each.is_Symbol)).free_symbols
    return {each for each in total.args if each.is_Symbol} - others


dependencies_of = functools.lru_cache(maxsize=32)(Dependencies)
