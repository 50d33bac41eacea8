"""Finding a compartment whose births and deaths nothing else needs to see."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations

# What a transition is to the pool. A DEATH changes nothing else and reads nothing else; an EXIT does.
UNRELATED, BIRTH, DEATH, EXIT = range(4)


class Pool(NamedTuple):
    compartment: int
    roles: tuple[int, ...]  # of each transition
    rates: tuple[sympy.Expr, ...]  # of each transition; per member for a DEATH or an EXIT


def find_pool(equations: Equations, candidates: tuple[int, ...]) -> Pool | None:
    """The first of `candidates` whose members are independent, given the rest of the run."""
    return next(filter(None, (_as_pool(equations, each) for each in candidates)), None)


def _as_pool(equations: Equations, compartment: int) -> Pool | None:
    count, states = equations.states[compartment], set(equations.states)
    if count in equations.cost.free_symbols:
        return None
    roles, rates = [], []
    for number, (rate, jump) in enumerate(zip(equations.rates, equations.stoichiometry, strict=True)):
        if number in equations.rounds:  # a window ends where a round acts
            jump = np.zeros_like(jump)
        if jump[compartment] == -1:
            rate = _per_member(rate, count)
        if rate is None or count in rate.free_symbols:
            return None
        unseen = np.count_nonzero(jump) == 1 and rate.free_symbols.isdisjoint(states)
        if jump[compartment] == 0:
            roles.append(UNRELATED)
        elif jump[compartment] == -1:
            roles.append(DEATH if unseen else EXIT)
        elif jump[compartment] == 1 and unseen:
            roles.append(BIRTH)
        else:
            return None
        rates.append(rate)
    return Pool(compartment, tuple(roles), tuple(rates)) if {BIRTH, DEATH} & set(roles) else None


def _per_member(rate: sympy.Expr, count: sympy.Symbol) -> sympy.Expr | None:
    """rate / count, if the rate is plainly proportional to the count."""
    if rate == count:
        return sympy.S.One
    if rate.is_Add:
        terms = [_per_member(term, count) for term in rate.args]
        return None if any(term is None for term in terms) else sympy.Add(*terms)
    reading = [factor for factor in rate.args if count in factor.free_symbols]
    if not rate.is_Mul or len(reading) != 1 or (inner := _per_member(reading[0], count)) is None:
        return None
    return sympy.Mul(inner, *(factor for factor in rate.args if factor is not reading[0]))
