"""What the tau engine needs of a model, as machine code."""

from __future__ import annotations

from typing import NamedTuple

from abm.hazards.bounds import RateBounds
from abm.hazards.cost import GAUSS_NODES, cost_parts
from ode_reference.native.functions import native_body, native_function
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.source import render


class LeapRates(NamedTuple):
    """Addresses of functions like those of `native_function`."""

    rates: int  # and after them, the parts of the cost and of the spending that read the state
    relaxation: int  # the diagonal of the drift's Jacobian
    mixed_cost: int  # see `_at_nodes`; 0 if the cost is constant between events
    timed_cost: bool  # whether that reads the time itself


@kept
def leap_rates(equations: Equations) -> LeapRates:
    cost = cost_parts(equations)
    diagonal = [
        sympy.diff(drift, state) for drift, state in zip(equations.drift, equations.states, strict=True)
    ]
    integrands = [cost.steady + cost.mixed, cost.mixed_spending]
    return LeapRates(
        rates=native_function([*equations.rates, *integrands], equations.slots),
        relaxation=native_function(diagonal, equations.slots),
        mixed_cost=_at_nodes(integrands, equations) if cost.mixed != 0 else 0,
        timed_cost=any(each.has(equations.time) for each in integrands),
    )


def _at_nodes(integrands: list[sympy.Expr], equations: Equations) -> int:
    """Their values at each node of the Gauss rule. For u it takes a row for each: the time and controls."""
    clocks, values = (equations.time, *equations.controls), []
    for node in range(len(GAUSS_NODES)):
        slots = equations.slots | {each: f"u[{node * len(clocks) + i}]" for i, each in enumerate(clocks)}
        values += [render(each, slots) for each in integrands]
    places = ", ".join(f"out[{i}]" for i in range(len(values)))
    return native_body([f"{places} = {', '.join(values)}"])


@kept
def ceilings(bounds: RateBounds) -> int:
    """Upper bounds on the rates in an interval. It takes the ranges for u, and the constants for p."""
    writer = bounds.coefficients.writer("x[{}]", "p[{}]", "u[2 * {}]", "u[2 * {} + 1]")
    results = [f"out[{j}] = {writer.bound(rate).high}" for j, rate in enumerate(bounds.rates)]
    return native_body([*writer.lines, *results])
