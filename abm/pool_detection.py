"""Finding a compartment whose births and deaths nothing else needs to see."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations

# What a transition is to the pool. A DEATH changes nothing else and reads nothing else; an EXIT does.
UNRELATED, BIRTH, DEATH, EXIT = range(4)
WHERE_POSSIBLE = "where possible"  # as the agents' option `pool`, which then refuses nothing


class Pool(NamedTuple):
    compartment: int
    roles: tuple[int, ...]  # of each transition
    rates: tuple[sympy.Expr, ...]  # of each transition; per member for a DEATH or an EXIT


class Obstacle(NamedTuple):
    """Why a compartment is no pool."""

    words: str  # with {} for the transition's name
    transition: int | None = None


def find_pool(equations: Equations, candidates: tuple[int, ...]) -> Pool | None:
    """The first of `candidates` whose members are independent, given the rest of the run."""
    tried = (as_pool(equations, each) for each in candidates)
    return next((each for each in tried if isinstance(each, Pool)), None)


def as_pool(equations: Equations, compartment: int) -> Pool | Obstacle:
    count, (in_cost, reads) = equations.states[compartment], _compartments_read(equations)
    if count in in_cost:
        return Obstacle("the cost reads it")
    roles, rates = [UNRELATED] * len(reads), list(equations.rates)
    for number, jump in enumerate(equations.stoichiometry[:, compartment].tolist()):
        if not jump or number in equations.rounds:  # a window ends where a round acts
            if count in reads[number]:
                return Obstacle("the rate of {} reads it", number)
            continue
        unseen = np.count_nonzero(equations.stoichiometry[number]) == 1
        if jump == -1:
            if (rate := _per_member(rates[number], count)) is None:
                return Obstacle("the rate of {} is not in proportion to it", number)
            roles[number], rates[number] = DEATH if unseen and reads[number] == {count} else EXIT, rate
        elif jump == 1 and unseen and not reads[number]:
            roles[number] = BIRTH
        else:
            return Obstacle("{} is not a birth whose rate reads no compartment", number)
    if {BIRTH, DEATH}.isdisjoint(roles):
        return Obstacle("it has no births or deaths to hide")
    return Pool(compartment, tuple(roles), tuple(rates))


@functools.lru_cache(maxsize=32)
def _compartments_read(equations: Equations) -> tuple[set[sympy.Symbol], list[set[sympy.Symbol]]]:
    """By the cost, and by each rate."""
    states = set(equations.states)
    return equations.cost.free_symbols & states, [rate.free_symbols & states for rate in equations.rates]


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
