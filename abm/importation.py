"""Whether infection can come back once nobody is infected. If it can, being free of it is not extinction.

An import may be on for an instant only, so this is read from the rates' expressions and not from samples.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ode_reference.arrays import Integers
from ode_reference.definition.campaigns import campaigns
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.symbolic.deferred import sympy
from ode_reference.time.rounds import DUE

FREE_AT_END = "free of infection at the end"

Values = Mapping["sympy.Basic", "sympy.Basic"]


def importing_transitions(
    model: Model, controls: ControlTable, initial: Integers, start: float, drawn: Collection[str] = ()
) -> list[str]:
    """The transitions that may infect somebody while nobody is infected. One that is in doubt counts.

    The parameters, initial amounts and controls that are `drawn` may have any value.
    """
    equations, infected = model.equations, set(model.infected)
    values: dict[sympy.Basic, sympy.Basic] = {
        symbol: sympy.Dummy(nonnegative=True) for symbol in (equations.time, *equations.states)
    }
    values |= zip(equations.parameters, map(_number, model.parameter_values), strict=True)
    unsure = {symbol for symbol in equations.parameters if symbol.name in drawn}
    values |= {symbol: sympy.Dummy(nonnegative=True) for symbol in unsure}
    for symbol, column in zip(equations.controls, controls.values.T, strict=True):
        if column.min() == column.max() and symbol.name not in drawn:
            values[symbol] = _number(column[0])
    states = dict(zip(model.compartment_names, equations.states, strict=True))
    rates = dict(zip(model.transition_names, equations.rates, strict=True))
    for campaign in campaigns(model):
        transition = model.transitions[campaign.transition]
        ahead = campaign.every or max(campaign.at) * DUE >= start
        amount, _, *at = equations.rounds[campaign.transition]
        if (campaign.amount or amount.has(*unsure)) and (ahead or any(time.has(*unsure) for time in at)):
            # Like a rate, this vanishes if the round can move nobody.
            rates[transition.name] = states[transition.origin] if transition.origin else sympy.S.One

    def importing(empty: set[str]) -> list[str]:
        empty = empty | {name for name, parts in model.totals if dict(parts).keys() <= empty}
        clear = values | {states[name]: sympy.S.Zero for name in empty}
        return [each.name for each in model.infections if not _vanishes(rates[each.name], clear)]

    if not importing(infected):  # the usual case, which needs no look at the other transitions
        return []
    empty = {name for name, count in zip(states, initial, strict=True) if count == 0 and name not in drawn}
    while True:  # until only the compartments that nobody can ever enter are left
        first = values | {states[name]: sympy.S.Zero for name in empty}
        entered = {
            name
            for each in model.transitions
            for name, change in each.changes.items()
            if change > 0 and name in empty and not _vanishes(rates[each.name], first)
        }
        if not entered:
            return importing(infected | empty)
        empty -= entered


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
