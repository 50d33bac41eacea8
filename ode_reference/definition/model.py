"""The model: a table of transitions, with values for its parameters and initial state."""

import dataclasses
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.parts import Amounts, Compartment, Control, Parameter, Series, Transition
from ode_reference.errors import InputError, non_negative, positive, unknown
from ode_reference.symbolic.equations import Equations, derive

_latest: list[tuple[Any, Any]] = [(None, None)]  # the model last asked for its equations, and those


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """An immutable model. Get one from `load`, and a changed copy from `set`."""

    name: str
    time_unit: str
    horizon: float
    compartments: tuple[Compartment, ...]
    transitions: tuple[Transition, ...]
    parameters: tuple[Parameter, ...] = ()
    controls: tuple[Control, ...] = ()
    definitions: tuple[tuple[str, str], ...] = ()
    totals: tuple[tuple[str, Amounts], ...] = ()  # compartments that count a weighted sum of others
    series: tuple[Series, ...] = ()
    outputs: tuple[tuple[str, str], ...] = ()
    cost: str | None = None
    final: str | None = None  # added to the cost at the end
    period: str | None = None
    size: float = 1.0
    r0_parameter: str | None = None
    signed_flows: bool = False  # whether the ODE lets rates and amounts go below 0, as SBML does
    about: str = ""
    source: str = ""
    # The names given to `set`, which runs do not draw. A saved model does not remember them.
    fixed: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {', '.join(self.compartment_names)}; {len(self.transitions)} transitions>"
        )

    def set(self, /, **values: float) -> "Model":
        """A copy with new values for parameters or initial amounts. Runs no longer draw those from priors."""
        known = self.values
        for name in values:
            if name in self.control_names:
                raise InputError(f"{name!r} is a control; give it as a constant control, or in a schedule")
            if name in dict(self.definitions):
                raise InputError(f"{name!r} is a definition; set the values that it is made of")
            if any(name == each.name for each in self.series):
                raise InputError(
                    f"{name!r} is a series; to scale it, multiply it by a parameter in the model"
                )
            if name not in known:
                raise unknown("parameter or compartment", name, known)
        new = {name: non_negative(name, value) for name, value in values.items()}
        for name, parts in self.totals:
            total = sum(weight * (known | new)[part] for part, weight in parts)
            if not math.isclose(new.get(name, total), total):
                raise InputError(f"{name} is a total of other compartments, which make it {total:g}")
            new[name] = total
        changed = {name for name in new if new[name] != known[name]}
        return dataclasses.replace(
            self,
            fixed=self.fixed.union(values),
            parameters=tuple(
                dataclasses.replace(each, value=new[each.name], source="set")
                if each.name in changed
                else each
                for each in self.parameters
            ),
            compartments=tuple(
                dataclasses.replace(each, initial=new[each.name], source="set")
                if each.name in changed
                else each
                for each in self.compartments
            ),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file that `load` reads back as an equal model; or SBML, to a name ending in .xml."""
        from ode_reference.files.model_writer import write_model

        write_model(self, path)

    @property
    def values(self) -> dict[str, float]:
        """Everything that `set` can change, by name."""
        return {each.name: each.value for each in self.parameters} | {
            each.name: each.initial for each in self.compartments
        }

    @property
    def priors(self) -> dict[str, str]:
        """The text of each parameter's or initial amount's prior, by name."""
        entries: tuple[Parameter | Compartment, ...] = (*self.parameters, *self.compartments)
        return {each.name: each.prior for each in entries if each.prior}

    @property
    def compartment_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.compartments)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def control_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.controls)

    @property
    def transition_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.transitions)

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.compartments if each.infected)

    @property
    def humans(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.compartments if each.population == "human")

    @property
    def hosts(self) -> tuple[str, ...]:
        """The compartments of people, without totals; all of them, in a model that calls nobody human."""
        return tuple(name for name in self.humans or self.compartment_names if name not in dict(self.totals))

    @property
    def defines_cases(self) -> bool:
        return any(each.case for each in self.transitions)

    @property
    def case_weights(self) -> dict[str, int]:
        """The transitions that are counted as human cases, and how many people each firing stands for.

        They are those marked `case`; or, if none is, all that add to the number of people infected.
        A round that sets a level is none of them, since it may as well take people away.
        """
        infected = {*self.hosts} & {*self.infected}
        counted = [each for each in self.transitions if not (each.round and each.round.kind == "level")]
        changes = {each: [each.changes.get(name, 0) for name in infected] for each in counted}
        if self.defines_cases:
            entering = {each: sum(max(change, 0) for change in changes[each]) for each in changes}
            return {each.name: entering[each] or 1 for each in changes if each.case}
        return {each.name: gain for each in changes if (gain := sum(changes[each])) > 0}

    @property
    def infections(self) -> tuple[Transition, ...]:
        """The transitions that add to the number infected."""
        infected = set(self.infected)
        gains = (sum(n for name, n in each.changes.items() if name in infected) for each in self.transitions)
        return tuple(each for each, gain in zip(self.transitions, gains, strict=True) if gain > 0)

    @property
    def rounds(self) -> tuple[Transition, ...]:
        return tuple(each for each in self.transitions if each.round)

    @property
    def output_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.outputs)

    @property
    def initial_state(self) -> Floats:
        return np.array([each.initial for each in self.compartments], dtype=float)

    @property
    def typical_state(self) -> Floats:
        """A state in which every transition is active, and no two amounts are equal by chance. Internal."""
        return (self.initial_state + 1) * np.linspace(0.7, 1.3, len(self.compartments))

    @property
    def parameter_values(self) -> Floats:
        return np.array([each.value for each in self.parameters], dtype=float)

    @property
    def period_length(self) -> float | None:
        """The model's `period`; or else the longest time in which a series or a round repeats."""
        cycles = [each.repeat for each in self.series if each.repeat]
        values = self.parameter_values.tolist()
        lengths = self.equations.cycles_on_floats(0.0, [], [], values) if self.period or self.rounds else []
        if not lengths:
            return max(cycles, default=None)
        return positive("period", lengths[0] if self.period else max(lengths + cycles))

    @property
    def equations(self) -> Equations:
        """The table in symbols. Internal: its form may change between releases."""
        known, equations = _latest[0]
        if known is self:  # finding them again means hashing every transition
            return equations
        equations = derive(
            self.series,
            self.compartment_names,
            self.control_names,
            self.parameter_names,
            self.definitions,
            self.transitions,
            self.cost,
            self.period,
            self.outputs,
            self.final,
        )
        _latest[0] = self, equations
        return equations
