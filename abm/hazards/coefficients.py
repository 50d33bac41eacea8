"""Rates rewritten over coefficients: their largest parts that do not read the state."""

import sympy

from abm.hazards.intervals import IntervalWriter, Range
from ode_reference.symbolic.equations import Equations


class Coefficients:
    """Collects the coefficients of the expressions given to `extract`.

    A constant one reads only parameters, and is computed once. A varying one reads time or a
    control, and is bounded once for each cell of time. Only the rest is left for each event.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.constant: dict[sympy.Expr, sympy.Symbol] = {}
        self.varying: dict[sympy.Expr, sympy.Symbol] = {}
        self._states = frozenset(equations.states)
        self._clocks = frozenset((equations.time, *equations.controls))

    def extract(self, expression: sympy.Expr) -> sympy.Expr:
        if not expression.free_symbols or expression in self._states:
            return expression
        if expression.free_symbols.isdisjoint(self._states):
            return self._symbol(expression)
        if expression.is_Add or expression.is_Mul:
            free, rest = expression.as_independent(*self._states, as_Add=expression.is_Add)
            parts = expression.func.make_args(rest)
            return expression.func(self.extract(free), *map(self.extract, parts))
        arguments = map(self.extract, expression.args)
        if expression.func in (sympy.Min, sympy.Max):
            return expression.func(*arguments, evaluate=False)
        return expression.func(*arguments)

    def _symbol(self, coefficient: sympy.Expr) -> sympy.Symbol:
        varies = not coefficient.free_symbols.isdisjoint(self._clocks)
        table = self.varying if varies else self.constant
        # The space keeps these names apart from any that a model file can declare.
        name = f"{'varying' if varies else 'constant'} {len(table)}"
        return table.setdefault(coefficient, sympy.Symbol(name, real=True))

    def writer(self, state: str, constant: str, low: str, high: str) -> IntervalWriter:
        """For expressions that `extract` returned. Each argument is source with {} for the position."""
        slots = {symbol: state.format(i) for i, symbol in enumerate(self.equations.states)}
        slots |= {symbol: constant.format(i) for i, symbol in enumerate(self.constant.values())}
        ranges = {
            symbol: Range(low.format(i), high.format(i)) for i, symbol in enumerate(self.varying.values())
        }
        return IntervalWriter(slots, ranges)
