"""What the tau engine needs of a model, as machine code."""

from typing import NamedTuple

from abm.hazards.bounds import RateBounds
from abm.hazards.cost import cost_parts
from ode_reference.native.functions import native_body, native_function
from ode_reference.native.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations


class LeapRates(NamedTuple):
    """Addresses of functions like those of `native_function`."""

    rates: int  # and after them, the parts of the cost and of the spending that read the state
    relaxation: int  # the diagonal of the drift's Jacobian
    mixed_cost: bool  # whether the cost changes between events


@kept
def leap_rates(equations: Equations) -> LeapRates:
    cost = cost_parts(equations)
    diagonal = [
        sympy.diff(drift, state) for drift, state in zip(equations.drift, equations.states, strict=True)
    ]
    return LeapRates(
        rates=native_function(
            [*equations.rates, cost.steady + cost.mixed, cost.mixed_spending], equations.slots
        ),
        relaxation=native_function(diagonal, equations.slots),
        mixed_cost=cost.mixed != 0,
    )


@kept
def ceilings(bounds: RateBounds) -> int:
    """Upper bounds on the rates in an interval. It takes the ranges for u, and the constants for p."""
    writer = bounds.coefficients.writer("x[{}]", "p[{}]", "u[2 * {}]", "u[2 * {} + 1]")
    results = [f"out[{j}] = {writer.bound(rate).high}" for j, rate in enumerate(bounds.rates)]
    return native_body([*writer.lines, *results])
