"""A model's rounds, with their times and amounts worked out from its parameters."""

from typing import NamedTuple

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, located, non_negative, positive
from ode_reference.storage.kept import kept
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FloatFunction, float_function


class Campaign(NamedTuple):
    """A round's entry with its expressions worked out."""

    transition: int
    at: list[float]
    every: float | None
    kind: str
    amount: float

    @property
    def acts(self) -> bool:
        return self.amount > 0 or self.kind == "level"


def campaigns(model: Model, parameters: Floats | None = None) -> list[Campaign]:
    """In the order of the file, at the model's own parameters unless others are given."""
    if not model.rounds:
        return []
    values = (model.parameter_values if parameters is None else parameters).tolist()
    found = []
    for number, function in _functions(model.equations).items():
        transition, (amount, every, *at) = model.transitions[number], function(0.0, [], [], values)
        assert transition.round is not None
        kind, repeats = transition.round.kind, transition.round.every is not None
        with located(f"round {transition.name!r}"):
            if kind == "share" and not 0 <= amount <= 1:
                raise InputError(f"share must be from 0 to 1, but is {amount:g}")
            times = [non_negative("a time in 'at'", time) for time in at]
            gap = positive("every", every) if repeats else None
            found.append(Campaign(number, times, gap, kind, non_negative(kind, amount)))
    return found


@kept
def _functions(equations: Equations) -> dict[int, FloatFunction]:
    return {number: float_function(terms, equations.slots) for number, terms in equations.rounds.items()}
