"""A large model's rates and cost as a few groups of like terms, each group computed in one go.

A long sum, such as a force of infection, becomes a total: it is computed once, and read like a compartment.
Every term is then short, so the slopes stay sparse even where each rate depends on everybody.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.forms import Forms, rebuilt
from ode_reference.symbolic.functions import define
from ode_reference.symbolic.source import render

_MOST_WRITTEN_OUT = 600  # numbers, names and operations; the built-in models have under 200
_FEWEST_IN_A_TOTAL = 5


@kept
def is_large(equations: Equations) -> bool:
    """Whether code for each rate in turn would cost more to make than it saves."""
    nodes = itertools.chain.from_iterable(map(sympy.preorder_traversal, (*equations.rates, equations.cost)))
    return next(itertools.islice(nodes, _MOST_WRITTEN_OUT, None), None) is not None


def thinned(equations: Equations, matrix: Floats) -> Any:
    """A matrix of jumps, to multiply by: sparse for a large model."""
    if not is_large(equations):
        return matrix
    from scipy import sparse

    return sparse.csr_array(matrix)


class Group(NamedTuple):
    """Terms that differ only in what they read. The time and the controls stand in the expression."""

    expression: sympy.Expr
    slots: dict[sympy.Symbol, bool]  # whether each stands for an amount, and not for a constant
    reads: Integers  # [slot, term]: a place among the amounts, or among the constants
    targets: Integers  # [term], increasing: the amount that it adds to

    @property
    def amounts_read(self) -> Integers:
        """The rows of `reads` that are places among the amounts."""
        return self.reads[np.array(list(self.slots.values()), dtype=bool)]


class Groups:
    """The amounts are the compartments, the totals, and then the value of each expression.

    The constants are the parameters, and then `numbers`. A group reads only what earlier ones have finished.
    """

    def __init__(self, equations: Equations, expressions: Sequence[sympy.Expr]) -> None:
        totals = _Totals(equations)
        sums = [[totals.shortened(term) for term in sympy.Add.make_args(each)] for each in expressions]
        amounts = [*equations.states, *totals.symbols.values()]
        self.compartments, self.unknowns = len(equations.states), len(amounts)
        self.amounts = len(amounts) + len(sums)
        self.clocks = {each: equations.slots[each] for each in (equations.time, *equations.controls)}
        places = {symbol: place for place, symbol in enumerate(amounts)}
        places |= {symbol: 2 * len(amounts) + place for place, symbol in enumerate(equations.parameters)}
        forms = Forms(places, frozenset(amounts), frozenset())
        order = []
        for target, terms in enumerate([*totals.symbols, *sums], self.compartments):
            for term in terms:
                forms.add(term.expression)
                depth = term.depth if target < self.unknowns else len(amounts)
                order.append((depth, target))
        self.numbers = np.array(list(forms.extras), dtype=float)
        rows = defaultdict(list)
        for (depth, target), form, reads in zip(order, forms.table[forms.starts], forms.reads, strict=True):
            rows[depth, int(form)].append([target, *reads])
        shapes, self.groups = [rebuilt(form) for form in forms.forms], []
        for (_, form), members in sorted(rows.items()):
            table = np.array(members).T
            table[1:][table[1:] >= len(amounts)] -= 2 * len(amounts)
            self.groups.append(Group(*shapes[form], table[1:], table[0]))

    def function(
        self, group: Group, expressions: Sequence[sympy.Expr], helpers: Mapping[str, Any]
    ) -> Callable[..., list[Any]]:
        """f(t, u, amounts, constants, group.reads), which lists `expressions` in the group's slots."""
        slots = self.clocks | {
            symbol: f"{'amounts' if is_amount else 'constants'}[reads[{place}]]"
            for place, (symbol, is_amount) in enumerate(group.slots.items())
        }
        line = f"return [{', '.join(render(each, slots) for each in expressions)}]"
        return define("t, u, amounts, constants, reads", [line], helpers)

    def on_arrays(self, helpers: Mapping[str, Any]) -> Callable[..., Any]:
        """Like `array_function`, for arrays that may be complex."""
        functions = [
            (self.function(group, [group.expression], helpers), *np.unique(group.targets, return_index=True))
            for group in self.groups
        ]

        @np.errstate(all="ignore")
        def evaluate(t: Any, x: Any, u: Any, p: Any) -> Any:
            shape = np.broadcast_shapes(np.shape(t), x.shape[1:], u.shape[1:], p.shape[1:])
            x, p = (
                each.reshape(len(each), *[1] * (len(shape) + 1 - each.ndim), *each.shape[1:])
                for each in (x, p)
            )
            amounts = np.zeros((self.amounts, *shape), dtype=np.result_type(x, p))
            amounts[: self.compartments] = x
            constants = np.concatenate([p, np.multiply.outer(self.numbers, np.ones(p.shape[1:]))])
            for group, (function, targets, firsts) in zip(self.groups, functions, strict=True):
                [values] = function(t, u, amounts, constants, group.reads)
                if len(targets) < len(group.targets):
                    values = np.add.reduceat(np.broadcast_to(values, (len(group.targets), *shape)), firsts)
                amounts[targets] += values
            return amounts[self.unknowns :]

        return evaluate

    def compartments_read(self) -> np.ndarray:
        """[expression, compartment]: whether it reads it, perhaps through a total."""
        read = np.eye(self.amounts, self.compartments, dtype=bool)
        for group in self.groups:
            for places in group.amounts_read:
                for target, place in zip(group.targets, places, strict=True):
                    read[target] |= read[place]
        return read[self.unknowns :]


@functools.lru_cache(maxsize=16)
def groups_of(equations: Equations) -> Groups:
    """Of the rates, and then the cost."""
    return Groups(equations, (*equations.rates, equations.cost))


class _Term(NamedTuple):
    expression: sympy.Expr
    depth: int  # of the totals within totals that it reads
    controlled: bool


class _Totals:
    """Puts a symbol in the place of each long sum. No total reads a control, which spares a chain rule."""

    def __init__(self, equations: Equations) -> None:
        self.symbols: dict[tuple[_Term, ...], sympy.Symbol] = {}
        self._controls = equations.controls
        self._known = {control: _Term(control, 0, True) for control in equations.controls}

    def shortened(self, expression: sympy.Expr) -> _Term:
        if expression not in self._known:
            parts = [self.shortened(argument) for argument in expression.args]
            if expression.is_Add and len(parts) >= _FEWEST_IN_A_TOTAL:
                parts = self._gathered(parts)
            arguments, short = tuple(part.expression for part in parts), expression
            if arguments != expression.args:
                options = {"evaluate": False} if expression.func in (sympy.Min, sympy.Max) else {}
                short = expression.func(*arguments, **options)
            depth = max((part.depth for part in parts), default=0)
            self._known[expression] = _Term(short, depth, any(part.controlled for part in parts))
        return self._known[expression]

    def _gathered(self, terms: list[_Term]) -> list[_Term]:
        """(1 - u) a + (1 - u) b + ... becomes (1 - u) times a total."""
        alike: dict[sympy.Expr, list[_Term]] = defaultdict(list)
        rests = {}  # dividing would leave u^(k+1) / u^(k+1) as it is, and undefined at 0
        for term in terms:
            rests[term], factor = term.expression, sympy.S.One
            if term.controlled:
                rests[term], factor = term.expression.as_independent(*self._controls, as_Add=False)
            alike[factor].append(term)
        gathered = []
        for factor, members in alike.items():
            if len(members) < _FEWEST_IN_A_TOTAL:
                gathered += members
                continue
            summed = tuple(_Term(rests[each], each.depth, False) for each in members)
            total = self.symbols.setdefault(summed, sympy.Symbol(f"total {len(self.symbols)}", real=True))
            gathered.append(_Term(factor * total, 1 + max(each.depth for each in members), factor != 1))
        return gathered
