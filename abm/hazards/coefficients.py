"""Rates rewritten over coefficients: their largest parts that do not read the state."""

from __future__ import annotations

from collections.abc import Callable

from ode_reference.storage.derived import Derived
from ode_reference.symbolic.deferred import operations, sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.intervals import IntervalWriter, Range

Guard = Callable[["sympy.Expr"], "sympy.Expr"]


class Coefficients(Derived):
    """Collects the coefficients of the expressions given to `extract`.

    A constant one reads only parameters, and is computed once. A varying one reads time or a
    control, and is bounded once for each interval of time. Only the rest is left for each event.
    Controls that a policy keeps `held` between reviews count as parameters, and no varying one reads them.
    """

    def __init__(self, equations: Equations, held: frozenset[sympy.Symbol] = frozenset()) -> None:
        self.equations, self.held = equations, held
        self.constant: dict[sympy.Expr, sympy.Symbol] = {}
        self.varying: dict[sympy.Expr, sympy.Symbol] = {}
        self._states = frozenset(equations.states)
        self._clocks = frozenset((equations.time, *equations.controls)) - held

    def extract(self, expression: sympy.Expr, guard: Guard = lambda each: each) -> sympy.Expr:
        if not expression.free_symbols or expression in self._states:
            return expression
        apart = self._states
        if expression.free_symbols.isdisjoint(apart):
            varies, apart = not expression.free_symbols.isdisjoint(self._clocks), self.held
            if not varies or expression.free_symbols.isdisjoint(apart):
                return self._symbol(guard(expression) if varies else expression)
        if expression.is_Add or expression.is_Mul:
            read = expression.free_symbols & apart  # sympy is slow with a long list
            free, rest = expression.as_independent(*read, as_Add=expression.is_Add)
            return expression.func(
                *(self.extract(part, guard) for part in (free, *expression.func.make_args(rest)))
            )
        test = expression.args[0]
        if expression.func is operations.If and test.free_symbols.isdisjoint(self._states | self.held):
            # While its branch is not taken a coefficient may be undefined, so it is held at 1 then.
            return operations.If(
                self.extract(test, guard),
                self.extract(expression.args[1], lambda each: guard(operations.If(test, each, 1))),
                self.extract(expression.args[2], lambda each: guard(operations.If(test, 1, each))),
            )
        arguments = (self.extract(argument, guard) for argument in expression.args)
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
