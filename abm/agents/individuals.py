"""The agents: individuals who are born, change state and die by the model's transitions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import mesa

from abm.ensemble.own_code import settings_of
from ode_reference.errors import InputError, positive


class Change(NamedTuple):
    """An entry in an agent's history."""

    time: float
    transition: str | None  # None where the agent was placed, or removed, by no transition
    state: str | None  # the compartment entered; None at death
    source: int | None  # at an infection, the `unique_id` of the agent that caused it


class _NoIds:
    """Mesa 3.3's global table of id counters keeps every model alive for ever. A Village numbers its own."""

    _zeros = itertools.repeat(0)

    def __getitem__(self, village: mesa.Model) -> Iterator[int]:
        return self._zeros


class Individual(mesa.Agent):
    """What humans, mosquitoes and the members of any other population have in common.

    A subclass may override `allows`, `on_transition` and `step`.

    Attributes:
        model: the Village.
        born: the time of birth; NaN for an agent who was there at the start.
        history: its changes so far, if the village keeps histories.
    """

    # Mesa's own attributes are here too: on Python 3.13 a dict for them would triple an agent's size.
    __slots__ = ("_group", "_slot", "_weight", "born", "history", "model", "pos", "unique_id")
    _ids = _NoIds()
    born: float
    _group: Any  # the Group of its compartment; None after death
    _slot: int  # its place among the group's members

    def __init__(self, model: mesa.Model, state: str) -> None:
        super().__init__(model)
        self.history: Sequence[Change] = ()
        self._weight = 1.0
        model._inhabitants.admit(self, state)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: {self.state or 'dead'}>"

    @property
    def state(self) -> str | None:
        """The compartment that it is in; None after death."""
        return None if self._group is None else self._group.name

    @property
    def infected_by(self) -> int | None:
        """The `unique_id` of the source of its latest infection; None if there was none."""
        if not self.history:
            raise InputError("infected_by needs histories; make the Village with keep_histories=True")
        infections = self.model._blueprint.infections
        return next((each.source for each in reversed(self.history) if each.transition in infections), None)

    def allows(self, transition: str) -> bool:
        """Asked when `transition` has fallen on this agent. If the answer is False, nothing happens."""
        return True

    def on_transition(self, transition: str) -> None:
        """Called just after each of this agent's transitions, its birth and death included."""

    def undergo(self, transition: str) -> None:
        """Take `transition` now, whatever its rate. It is counted like any other firing."""
        self.model._inhabitants.force(self, transition)

    def remove(self) -> None:
        """Leave the village by no transition."""
        self.model._inhabitants.expel(self)


class Human(Individual):
    """A member of the population "human"."""

    @property
    def attractiveness(self) -> float:
        """How often this human is bitten, beside others. It can be set in a village with a `biting_cv`."""
        return self._weight

    @attractiveness.setter
    def attractiveness(self, value: float) -> None:
        if self.model._blueprint.biting_cv is None:
            raise InputError("attractiveness has an effect only with uneven biting; pass biting_cv=0 or more")
        self._weight = positive("attractiveness", value)
        if self._group is not None:
            self._group.reweigh(self)
            self.model._inhabitants.meddled.add(self._group.index)


class Mosquito(Individual):
    """A member of the population "mosquito"."""


def changed_built_ins() -> list[str]:
    """The attributes that a user has set on the classes above, or on Mesa's."""
    return [name for name, value in _attributes().items() if _AS_DEFINED.get(name, name) is not value]


def _attributes() -> dict[str, object]:
    return {
        f"{kind.__name__}.{name}": value
        for kind in (mesa.Agent, Individual, Human, Mosquito)
        for name, value in settings_of(kind).items()
    }


_AS_DEFINED = _attributes()


def overridden_hooks(*kinds: type[Individual]) -> set[str]:
    """The methods through which any of these classes runs a user's code."""
    hooks = ("allows", "on_transition", "step", "__init__")
    return {hook for hook in hooks for kind in kinds if getattr(kind, hook) is not getattr(Individual, hook)}
