"""What rendered expressions call in compiled code."""

from math import cos, exp, log, sin, sqrt
from math import pow as power

from ode_reference.native.cache import inlined

__all__ = ["cos", "divide", "exp", "log", "maximum", "minimum", "power", "sin", "sqrt", "step"]


@inlined
def divide(above: float, below: float) -> float:
    """0/0 is 0: an empty population has no events."""
    quotient = above / below
    return 0.0 if (above == 0.0) & (below == 0.0) else quotient


@inlined
def minimum(left: float, right: float) -> float:
    return left if (left < right) | (left != left) else right


@inlined
def maximum(left: float, right: float) -> float:
    return left if (left > right) | (left != left) else right


@inlined
def step(value: float) -> float:
    return 0.5 if value == 0.0 else (1.0 if value > 0.0 else 0.0)
