"""The parts of a model's expressions that can make it change abruptly in time.

Sums and products of gentle functions are gentle. So anything sudden, however small its share of a rate,
comes from a switch (min, max, a comparison) or from a curve (exp, sin, a power) whose argument moves fast.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.schedule import ControlTable
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import operations, sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, array_function, define
from ode_reference.symbolic.intervals import IntervalWriter, Range
from ode_reference.symbolic.series import TABLES
from ode_reference.symbolic.source import names_read

_GENTLE_POWERS = (2, 3, 4)


class Switch(NamedTuple):
    """Happens where `level` passes 0; for a staircase, any whole number; for a series, its table's times."""

    level: sympy.Expr
    jumps: bool  # if not, the expression only bends there
    staircase: bool = False
    table: int | None = None

    def side(self, level: Floats) -> np.ndarray:
        """A number that changes wherever the switch happens."""
        if self.table is not None:
            return np.asarray(np.searchsorted(TABLES[self.table][0], level, side="right"))
        return np.floor(level) if self.staircase else np.sign(level)


class Curve(NamedTuple):
    """Is gentle over a time in which none of its `paces` moves by more than 1."""

    value: sympy.Expr
    paces: tuple[sympy.Expr, ...]


def parts_of(expressions: tuple[sympy.Expr, ...]) -> Iterator[Switch | Curve]:
    """Each comes after those that it is made of."""
    # How far each curve's argument may move while a polynomial of low degree still follows the curve.
    strides = {sympy.exp: 4, operations.Expm1: 4, sympy.sin: 2, sympy.cos: 2, sympy.tanh: 1.5}
    for node in dict.fromkeys(sympy.postorder_traversal(sympy.Tuple(*expressions))):
        if node.func in (sympy.Min, sympy.Max):
            yield from (Switch(a - b, False) for i, a in enumerate(node.args) for b in node.args[:i])
        elif node.func in (operations.Abs, sympy.Abs):
            yield Switch(node.args[0], False)
        elif node.func in (operations.Less, operations.LessOrEqual):
            yield Switch(node.args[0] - node.args[1], True)
        elif node.func is operations.If and node.args[0].func not in (
            operations.Less,
            operations.LessOrEqual,
        ):
            yield Switch(node.args[0], True)
        elif node.func in (operations.Floor, operations.Mod):
            yield Switch(
                node.args[0] / (node.args[1] if node.func is operations.Mod else 1), True, staircase=True
            )
        elif isinstance(node, operations.Lookup):
            yield Switch(node.args[1], not np.diff(TABLES[node.number][0]).all(), table=node.number)
        elif node.func in strides:
            yield Curve(node, (node.args[0] / strides[node.func],))
        elif node.func is sympy.log:
            yield Curve(node, (node / 2,))
        elif node.is_Pow and node.exp not in _GENTLE_POWERS:
            order = sympy.log(operations.Abs(node.base), evaluate=False)
            yield Curve(node, (order / 2, order * node.exp / 4))


def recurs(expression: sympy.Expr, time: sympy.Symbol) -> bool:
    """Whether it holds a wave or a staircase in time, which may go on for ever."""
    return any(
        time in each.free_symbols
        for each in expression.atoms(sympy.sin, sympy.cos, operations.Mod, operations.Floor)
    )


class Values(NamedTuple):
    """What the features read besides the time. The state is not known yet, so a typical one stands in."""

    state: Floats
    controls: ControlTable
    parameters: Floats


class Feature:
    """A switch or a curve that reads the time or a control, ready to be evaluated. It holds no SymPy."""

    def __init__(self, equations: Equations, part: Switch | Curve) -> None:
        first, writer = part[0], clock_writer(equations)
        self.switch = part._replace(level=None) if isinstance(part, Switch) else None
        self.reads = names_read(first)
        self.recurs = recurs(first, equations.time) or (isinstance(part, Switch) and part.staircase)
        self.reads_state = not first.free_symbols.isdisjoint(equations.states)
        self.reads_controls = not first.free_symbols.isdisjoint(equations.controls)
        others = part.paces if isinstance(part, Curve) else sympy.Add.make_args(first)
        self._values = array_function([first, *others], equations.slots)
        low, high = writer.bound(first)
        body = [*writer.lines, f"return {low}, {high}"]
        self._bounds = define("start, end, least, most, x, p", body, ARRAY_HELPERS)

    def at(self, time: Floats, values: Values) -> Floats:
        """[row, ...]: a switch's level and then its terms; or a curve's value and then its paces."""
        controls = values.controls.at(time) if self.reads_controls else ()
        return self._values(time, values.state, controls, values.parameters)

    def bounds(self, start: Floats, end: Floats, values: Values) -> tuple[Floats, Floats]:
        """True bounds on the first row, over pieces of time in which each control is linear."""
        least = most = np.empty(0)
        if self.reads_controls:
            ends = values.controls.at(start), values.controls.at(end, before=True)
            least, most = np.minimum(*ends), np.maximum(*ends)
        return self._bounds(start, end, least, most, values.state, values.parameters)


def clock_writer(equations: Equations) -> IntervalWriter:
    """Writes bounds for times from `start` to `end`, and for controls from `least` to `most`."""
    clocks = {equations.time: Range("start", "end")}
    clocks |= {symbol: Range(f"least[{i}]", f"most[{i}]") for i, symbol in enumerate(equations.controls)}
    return IntervalWriter(equations.slots, clocks)


@kept
def features_of(equations: Equations) -> tuple[Feature, ...]:
    clocks = {equations.time, *equations.controls}
    varying = tuple(each for each in (*equations.rates, equations.cost) if each.free_symbols & clocks)
    parts = dict.fromkeys(parts_of(varying))
    return tuple(Feature(equations, part) for part in parts if part[0].free_symbols & clocks)


@kept
def timing_parameters(equations: Equations) -> np.ndarray:
    """For each parameter, whether a feature or the time of a round reads it."""
    times = (names for terms in equations.round_reads.values() for names in terms[1:])
    read = frozenset().union(*(each.reads for each in features_of(equations)), *times)
    return np.array([each.name in read for each in equations.parameters], dtype=bool)
