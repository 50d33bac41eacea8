"""The entries of a model's table."""

from dataclasses import dataclass

Amounts = tuple[tuple[str, int], ...]


@dataclass(frozen=True, kw_only=True)
class Compartment:
    name: str
    population: str
    initial: float
    infected: bool = False
    about: str = ""
    source: str = ""


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    value: float
    about: str = ""
    source: str = ""


@dataclass(frozen=True, kw_only=True)
class Control:
    name: str
    min: float = 0.0
    max: float = 1.0
    about: str = ""


@dataclass(frozen=True, kw_only=True)
class Transition:
    """One kind of event: it takes `consumes` from their compartments and adds `produces` to theirs."""

    name: str
    rate: str
    consumes: Amounts = ()
    produces: Amounts = ()
    disease_death: bool = False

    @property
    def changes(self) -> dict[str, int]:
        net = dict(self.produces)
        for name, amount in self.consumes:
            net[name] = net.get(name, 0) - amount
        return {name: change for name, change in net.items() if change}

    @property
    def moves_one_individual(self) -> bool:
        """Whether this is a single birth, death or change of state, rather than a general reaction."""
        changes = self.changes.values()
        return sum(c for c in changes if c > 0) <= 1 and sum(c for c in changes if c < 0) >= -1

    @property
    def origin(self) -> str | None:
        """The compartment that an individual leaves; None for a birth."""
        return next((name for name, change in self.changes.items() if change < 0), None)

    @property
    def target(self) -> str | None:
        """The compartment that an individual enters; None for a death."""
        return next((name for name, change in self.changes.items() if change > 0), None)
