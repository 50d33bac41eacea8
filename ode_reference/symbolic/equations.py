"""A model's table in symbols. Everything else is derived from this."""

from __future__ import annotations

import functools
import graphlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ode_reference.arrays import Integers
from ode_reference.errors import InputError, located
from ode_reference.storage.derived import Derived
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.functions import ArrayFunction, FloatFunction, array_function, float_function
from ode_reference.symbolic.parser import Parsed, names_in, parse
from ode_reference.symbolic.quotients import with_limits
from ode_reference.symbolic.series import as_expression, enter_table
from ode_reference.symbolic.source import names_read

if TYPE_CHECKING:
    from ode_reference.definition.parts import Series, Transition


@dataclass(frozen=True, eq=False)
class Equations(Derived):
    """Holds no values, so models that differ only in values share one. Use it as a cache key."""

    time: sympy.Symbol
    states: tuple[sympy.Symbol, ...]
    controls: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    rates: tuple[sympy.Expr, ...]
    shape: tuple[int, int]  # the numbers of transitions and of compartments
    changes: tuple[tuple[int, int, int], ...]  # a transition, a compartment, and by how much
    cost: sympy.Expr  # zero where the model has no objective
    period: sympy.Expr | None
    final: sympy.Expr  # added to the cost at the end
    outputs: tuple[sympy.Expr, ...]
    # By transition: a round's amount, the time after which it comes again (or 0), and its first times.
    rounds: dict[int, tuple[sympy.Expr, ...]]
    round_reads: dict[int, tuple[frozenset[str], ...]]  # the names that each of those reads

    @functools.cached_property
    def stoichiometry(self) -> Integers:
        """[transition, compartment]"""
        table = np.zeros(self.shape, dtype=np.int64)
        for transition, compartment, change in self.changes:
            table[transition, compartment] = change
        table.flags.writeable = False
        return table

    @functools.cached_property
    def read_by_rounds(self) -> frozenset[str]:
        return frozenset().union(*(names for terms in self.round_reads.values() for names in terms))

    @functools.cached_property
    def drift(self) -> tuple[sympy.Expr, ...]:
        """The ODE's right-hand side."""
        return tuple(
            sympy.Add(*(int(jump) * rate for jump, rate in zip(column, self.rates, strict=True) if jump))
            for column in self.stoichiometry.T
        )

    @functools.cached_property
    def spending(self) -> sympy.Expr:
        """The part of the cost that would vanish, in the same state, with every control at 0."""
        try:
            burden = self.cost.xreplace(dict.fromkeys(self.controls, sympy.S.Zero))
        except (TypeError, ValueError):  # sympy cannot order what is not a real number
            burden = sympy.nan
        if burden.has(sympy.nan, sympy.zoo, sympy.I):  # as for log(u), which leaves nothing to subtract
            return sympy.nan
        # Expanding cancels the burden inside a product, such as a discount factor times a sum.
        expanded = sympy.expand_mul(self.cost - burden)
        return expanded if expanded.free_symbols.isdisjoint(self.states) else self.cost - burden

    @functools.cached_property
    def slots(self) -> dict[sympy.Symbol, str]:
        """Where a function of (t, x, u, p) finds each symbol."""
        groups = {"x": self.states, "u": self.controls, "p": self.parameters}
        indexed = {symbol: f"{array}[{i}]" for array in groups for i, symbol in enumerate(groups[array])}
        return {self.time: "t", **indexed}

    @functools.cached_property
    @kept
    def rates_on_arrays(self) -> ArrayFunction:
        return array_function(self.rates, self.slots)

    @functools.cached_property
    @kept
    def outputs_on_arrays(self) -> ArrayFunction:
        return array_function(self.outputs, self.slots)

    @functools.cached_property
    @kept
    def final_on_arrays(self) -> ArrayFunction:
        return array_function([self.final], self.slots)

    @functools.cached_property
    @kept
    def rates_on_floats(self) -> FloatFunction:
        return float_function(self.rates, self.slots)

    @functools.cached_property
    @kept
    def cycles_on_floats(self) -> FloatFunction:
        """The period; or else the time after which each round comes again, if it does."""
        gaps = [every for _, every, *_ in self.rounds.values() if every != 0]
        return float_function(gaps if self.period is None else [self.period], self.slots)


@functools.lru_cache(maxsize=128)
def derive(series: tuple[Series, ...], *table: Any) -> Equations:
    """The arguments are those of `_equations`. What is kept of it names the series' tables, but has none."""
    for each in series:
        enter_table(each)
    return _equations(series, *table)


@kept
def _equations(
    series: tuple[Series, ...],
    compartments: tuple[str, ...],
    controls: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: tuple[tuple[str, str], ...],
    transitions: tuple[Transition, ...],
    cost: str | None,
    period: str | None,
    outputs: tuple[tuple[str, str], ...],
    final: str | None,
) -> Equations:
    symbols = {name: sympy.Symbol(name, real=True) for name in ("t", *compartments, *controls, *parameters)}
    # A declared `pi` wins over the constant: it is a common name for a recruitment rate.
    known = {"pi": Parsed(sympy.pi)} | {name: Parsed(symbol) for name, symbol in symbols.items()}
    known |= {each.name: Parsed(as_expression(each, symbols["t"])) for each in series}
    add_definitions(dict(definitions), known)

    def parsed(place: str, text: str, only: tuple[str, ...] | None = None) -> sympy.Expr:
        with located(place):
            expression = with_limits(parse(text, known).expression)
        for name in sorted(each.name for each in expression.free_symbols):
            if only is not None and name not in only:
                allowed = "numbers and parameters" if only is parameters else "the last state, not controls"
                raise InputError(f"{place} may use only {allowed}, but reads {name}")
        return expression

    columns = {name: column for column, name in enumerate(compartments)}
    rates = tuple(parsed(f"rate of transition {each.name!r}", each.rate) for each in transitions)
    rounds = {
        number: tuple(
            parsed(f"round {each.name!r}", text, parameters)
            for text in (each.round.amount, each.round.every or "0", *each.round.at)
        )
        for number, each in enumerate(transitions)
        if each.round
    }
    return Equations(
        time=symbols["t"],
        states=tuple(symbols[name] for name in compartments),
        controls=tuple(symbols[name] for name in controls),
        parameters=tuple(symbols[name] for name in parameters),
        rates=rates,
        shape=(len(transitions), len(compartments)),
        changes=tuple(
            (row, columns[name], change)
            for row, each in enumerate(transitions)
            for name, change in each.changes.items()
        ),
        cost=parsed("objective.cost", "0" if cost is None else cost),
        period=None if period is None else parsed("period", period, parameters),
        final=parsed("objective.final", "0" if final is None else final, ("t", *compartments, *parameters)),
        outputs=tuple(parsed(f"output {name!r}", text) for name, text in outputs),
        rounds=rounds,
        round_reads={number: tuple(map(names_read, terms)) for number, terms in rounds.items()},
    )


def add_definitions(definitions: dict[str, str], known: dict[str, Parsed]) -> None:
    uses = {}
    for name, text in definitions.items():
        with located(f"definition {name!r}"):
            uses[name] = [used for used in names_in(text) if used in definitions]
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"circular definitions: {' -> '.join(reversed(error.args[1]))}") from None
    for name in order:
        with located(f"definition {name!r}"):
            known[name] = parse(definitions[name], known)
