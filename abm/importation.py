"""Whether infection can come back once nobody is infected. If it can, being free of it is not extinction.

An import may be on for an instant only, so this is read from the rates' expressions and not from samples.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ode_reference.arrays import Integers
from ode_reference.definition.campaigns import campaigns
from ode_reference.definition.model import Model
from ode_reference.definition.parts import Amounts
from ode_reference.definition.schedule import ControlTable
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.source import names_read
from ode_reference.time.rounds import DUE

FREE_AT_END = "free of infection at the end"

Values = Mapping["sympy.Basic", "sympy.Basic"]


class _Roles(NamedTuple):
    infected: frozenset[str]
    totals: tuple[tuple[str, Amounts], ...]
    infections: tuple[int, ...]  # the transitions that add to the number infected
    rounds: tuple[int, ...]  # those that may still act


def importing_transitions(
    model: Model, controls: ControlTable, initial: Integers, start: float, drawn: Collection[str] = ()
) -> list[str]:
    """The transitions that may infect somebody while nobody is infected. One that is in doubt counts.

    The parameters, initial amounts and controls that are `drawn` may have any value.
    """
    equations, names = model.equations, model.transition_names
    infections = {each.name for each in model.infections}
    numbers = tuple(number for number, name in enumerate(names) if name in infections)
    roles = _Roles(frozenset(model.infected), model.totals, numbers, _rounds_ahead(model, start, drawn))
    values = dict(zip(model.parameter_names, model.parameter_values.tolist(), strict=True))
    # The answers are kept, so each question holds no more of the values than can decide it.
    signs = tuple((name, None if value >= 0 or name in drawn else value) for name, value in values.items())
    if not _importing(equations, roles, signs, frozenset()):  # as is usual
        return []
    unsure = {name: None for name in values if name in drawn}
    levels = {
        name: float(column[0])
        for name, column in zip(model.control_names, controls.values.T, strict=True)
        if column.min() == column.max() and name not in drawn
    }
    if min(values.values(), default=0) >= 0:
        delicate = _delicate(equations)
        values = {name: value if name in delicate else float(value > 0) for name, value in values.items()}
    counts = zip(model.compartment_names, initial, strict=True)
    empty = frozenset(name for name, count in counts if count == 0 and name not in drawn)
    found = _importing(equations, roles, tuple((values | unsure | levels).items()), empty)
    return [names[number] for number in found]


def _rounds_ahead(model: Model, start: float, drawn: Collection[str]) -> tuple[int, ...]:
    found, reads = [], model.equations.round_reads
    for campaign in campaigns(model):
        amount, _, *at = (not each.isdisjoint(drawn) for each in reads[campaign.transition])
        ahead = campaign.every or max(campaign.at) * DUE >= start
        if (campaign.amount or amount) and (ahead or any(at)):
            found.append(campaign.transition)
    return tuple(found)


@kept
def _importing(
    equations: Equations, roles: _Roles, known: tuple[tuple[str, float | None], ...], empty: frozenset[str]
) -> tuple[int, ...]:
    """`known` has each parameter, and some controls. None is any value that is not negative."""
    symbols, jumps = {symbol.name: symbol for symbol in equations.slots}, equations.stoichiometry
    values = {symbol: sympy.Dummy(nonnegative=True) for symbol in (equations.time, *equations.states)}
    for name, value in known:
        values[symbols[name]] = sympy.Dummy(nonnegative=True) if value is None else _number(value)
    rates = list(equations.rates)
    for number in roles.rounds:  # like a rate, this vanishes if the round can move nobody
        rates[number] = sympy.Mul(*(equations.states[i] for i in (jumps[number] < 0).nonzero()[0]))

    def importing(empty: frozenset[str]) -> tuple[int, ...]:
        empty = empty | {name for name, parts in roles.totals if dict(parts).keys() <= empty}
        clear = values | {symbols[name]: sympy.S.Zero for name in empty}
        return tuple(number for number in roles.infections if not _vanishes(rates[number], clear))

    if not (found := importing(roles.infected)) or not empty:  # no need to look at the other transitions
        return found
    while True:  # until only the compartments that nobody can ever enter are left
        first = values | {symbols[name]: sympy.S.Zero for name in empty}
        entered = {
            name
            for number, column, change in equations.changes
            if change > 0 and (name := equations.states[column].name) in empty
            if not _vanishes(rates[number], first)
        }
        if not entered:
            return importing(roles.infected | empty)
        empty -= entered


@kept
def _delicate(equations: Equations) -> frozenset[str]:
    """The names whose size, and not just whether it is 0, may decide if a rate vanishes; as p in 1 - p."""

    def adds_up(term: sympy.Expr) -> bool:
        if term.is_Add or term.is_Mul:
            return all(map(adds_up, term.args))
        if term.is_Pow:
            return term.exp.is_Number and adds_up(term.base)
        return term not in equations.controls if term.is_Symbol else bool(term.is_Number and term > 0)

    factors = (factor for rate in equations.rates for factor in sympy.Mul.make_args(rate))
    return names_read(*(factor for factor in factors if not adds_up(factor)))


def _number(value: float) -> sympy.Number:
    return sympy.Float(value) if value else sympy.S.Zero


def _vanishes(rate: sympy.Expr, values: Values) -> bool:
    try:
        return bool(_substituted(rate, values).is_zero)
    except (TypeError, ValueError):  # sympy cannot order what is not a real number
        return False


def _substituted(expression: sympy.Basic, values: Values) -> sympy.Basic:
    """As in the engines, 0/0 is 0 and 1/0 is infinite. sympy's NaN would hide the other terms of a sum."""
    if not expression.args:
        return values.get(expression, expression)
    parts = [_substituted(each, values) for each in expression.args]
    if expression.is_Mul and any(part.is_zero for part in parts):
        return sympy.S.Zero
    result = expression.func(*parts)
    if result is sympy.zoo:
        return -sympy.oo if expression.func is sympy.log else sympy.oo
    return result
