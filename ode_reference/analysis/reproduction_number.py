"""R0, and the parameter value that gives a chosen R0."""

import functools
import math
from collections.abc import Callable, Mapping

from ode_reference.analysis.generations import Generations
from ode_reference.analysis.system import System
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, non_negative
from ode_reference.refusals import refuses_policy

_TOLERANCE = 1e-11
_LOG_STEPS = (0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


@refuses_policy
def r0(model: Model, *, control: Mapping[str, float] | None = None) -> float:
    """The basic reproduction number, under constant controls if given.

    It is the spectral radius of the next-generation matrix at the disease-free state. Periodic rates
    give the Floquet threshold, and rates that tend to a limit give R0 at that limit.
    """
    return Generations(System(model, control)).r0


def with_r0(model: Model, r0: float) -> Model:
    """A copy of `model` with its `r0_parameter` set so that R0, without controls, is `r0`."""
    target = non_negative("R0", r0)
    System(model)
    name = model.r0_parameter
    if name is None:
        raise InputError(
            f'model {model.name!r} names no parameter to adjust R0 by; add r0_parameter = "NAME" to its file'
        )
    value = parameter_for(
        model, name, target, lambda value: Generations(System(model.set(**{name: value}))).r0
    )
    return model.set(**{name: value})


def parameter_for(model: Model, name: str, target: float, r0_at: Callable[[float], float]) -> float:
    """The value of parameter `name`, nearest the model's own, at which `r0_at` gives `target`."""
    reached: list[float] = []

    @functools.cache
    def reach(value: float) -> float:
        """NaN where the value makes the model invalid."""
        try:
            reached.append(r0_at(value))
        except InputError:
            return math.nan
        return reached[-1]

    def miss(log_value: float) -> float:
        return math.log(reach(math.exp(log_value)) + 1e-300) - math.log(target)

    start = model.values[name]
    if math.isclose(reach(start), target, rel_tol=_TOLERANCE):
        return start
    if not reached:
        r0_at(start)  # for its error, which says what is wrong with the model itself
    if target and (root := _root(miss, math.log(start or 1.0))) is not None:
        return math.exp(root)
    if math.isclose(reach(0.0), target, rel_tol=1e-9):
        return 0.0
    low, high = min(reached), max(reached)
    span = f"stays at {low:.6g}" if math.isclose(low, high) else f"only ranges from {low:.6g} to {high:.6g}"
    raise InputError(f"no value of {name} gives R0 = {target:g}: as {name} varies, R0 {span}")


def _root(miss: Callable[[float], float], start: float) -> float | None:
    """The root nearest `start`, searching outwards on both sides."""
    from scipy.optimize import brentq

    # R0 is usually a power of the parameter, and then one secant step on logs lands on the answer.
    slope = miss(start + 1) - miss(start)
    if (
        abs(slope) > 1e-3
        and abs(guess := start - miss(start) / slope) < 200
        and abs(miss(guess)) < _TOLERANCE
    ):
        return guess
    inner = {1: start, -1: start}
    for step in _LOG_STEPS:
        for side, near in list(inner.items()):
            far = start + side * step
            if math.isnan(miss(far)) and not math.isnan(miss(near)):
                far = _last_valid(miss, near, far)
                del inner[side]
            else:
                inner[side] = far
            if miss(near) * miss(far) <= 0:
                root = brentq(miss, near, far, xtol=1e-13)
                if abs(miss(root)) < 1e-7:  # not a jump
                    return root
    return None


def _last_valid(miss: Callable[[float], float], valid: float, invalid: float) -> float:
    for _ in range(40):
        middle = (valid + invalid) / 2
        valid, invalid = (valid, middle) if math.isnan(miss(middle)) else (middle, invalid)
    return valid
