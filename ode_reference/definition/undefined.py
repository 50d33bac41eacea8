"""Refusing a rate that comes to 0/0 where it plainly tends to something else than 0."""

import functools

import numpy as np

from ode_reference.definition.model import Model
from ode_reference.errors import InputError
from ode_reference.storage.kept import kept
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, ArrayFunction, array_function
from ode_reference.symbolic.quotients import may_hide_a_limit

_NUDGES = np.array([1e-6, 1e-6, 1e-7])
_AGREEMENT = 0.01


def check_limits(model: Model, *, emptied: bool) -> None:
    """With `emptied`, also where compartments are empty: runs stay in such states, but the ODE does not."""
    if may_be_undefined(model):
        _probe(model, emptied)


def may_be_undefined(model: Model) -> bool:
    return bool(_doubtful_rates(model.equations)[0])


@functools.lru_cache(maxsize=32)
def _probe(model: Model, emptied: bool) -> None:
    numbers, strict = _doubtful_rates(model.equations)
    count, infected = len(model.compartments), np.array([each.infected for each in model.compartments])
    present = np.column_stack([np.ones(count), ~infected, 1 - np.eye(count)])[:, : None if emptied else 1]
    levels = np.array([[0.0, each.min, each.max] for each in model.controls]).reshape(-1, 3)
    time, parameters = 0.37 * model.horizon, model.parameter_values
    states = model.typical_state[:, None] * present
    undefined = np.isnan(strict(time, states[:, :, None], levels[:, None], parameters))
    rng = np.random.default_rng(0)
    for row, state, level in np.argwhere(undefined):
        nudged = [
            values[:, None]
            + np.where(values, values, 1)[:, None] * _NUDGES * rng.uniform(-1, 0, (len(values), 3)) ** 2
            for values in (states[:, state], levels[:, level], parameters)
        ]
        near = strict(time, *nudged)[row]
        if np.ptp(near) < _AGREEMENT * np.abs(near).min():
            empty = ", ".join(np.array(model.compartment_names)[present[:, state] == 0])
            where = f"with nobody in {empty}" if empty else "at these values"
            raise InputError(
                f"the rate of transition {model.transition_names[numbers[row]]!r} is 0/0 {where}, though it "
                "does not tend to 0 there; give its limit with if(test, rate, limit)"
            )


@kept
def _doubtful_rates(equations: Equations) -> tuple[list[int], ArrayFunction]:
    """Their numbers, and a function for them in which 0/0 is NaN."""
    numbers = [number for number, rate in enumerate(equations.rates) if may_hide_a_limit(rate)]
    rates = [equations.rates[number] for number in numbers]
    return numbers, array_function(rates, equations.slots, ARRAY_HELPERS | {"divide": np.divide})
