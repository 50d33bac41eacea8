"""What is worked out once for all the villages of a scenario, and what the agents cannot do."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

from abm.agents.dwell import read_dwell
from abm.agents.individuals import Human, Individual, Mosquito, overridden_hooks
from abm.agents.memory_limit import MemoryLimit
from abm.agents.pooling import choose_pools
from abm.agents.rates import Rates, rates_of
from abm.agents.sources import Parts, source_parts
from abm.engine import has_many_transitions
from abm.pool_detection import WHERE_POSSIBLE
from abm.scenario import Scenario
from abm.state import State
from abm.timetable import timetable
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, non_negative

_LARGEST_CV = 10.0


class Move(NamedTuple):
    """A transition as it befalls one individual. Compartments are given by position."""

    number: int
    name: str
    origin: int | None
    target: int | None
    sources: Parts  # empty unless it is an infection
    biting: bool  # whether humans count in it by their attractiveness
    changes_population: bool
    pool: int | None  # the one that it leaves or is a birth into
    firings: int = 1  # -1 where a round takes an agent away, to come down to its level

    @property
    def compartments(self) -> list[int]:
        return [end for end in (self.origin, self.target) if end is not None]


class Blueprint:
    """A scenario and the agents' options, checked. With a `tolerance`, the agents advance by leaps.

    Attributes:
        start: when, and with what counts, a village is founded.
        before_rounds: whether any rounds at that time are still to come.
        firings: how often each transition had fired by then.
        reviewed: under a policy, the run whose reviews a village goes on with; None for a new one.
        kinds: the class of each compartment's agents.
        asks, tells, steps: whether any of them overrides `allows`, `on_transition` or `step`.
        pools: the compartments whose members are counted, and become agents only when they leave alive.
        ages: whether anybody can ask when one of those was born.
    """

    def __init__(
        self,
        scenario: Scenario,
        biting_cv: float | None = None,
        dwell: Mapping[str, float | str] | None = None,
        human: type[Human] = Human,
        mosquito: type[Mosquito] = Mosquito,
        tolerance: float | None = None,
        keep_histories: bool = False,
        pool: bool | str = False,
    ) -> None:
        model = scenario.model
        _check_individuals(model)
        self.scenario, self.tolerance, self.keep_histories = scenario, tolerance, keep_histories
        self.start = float(scenario.times[0]), scenario.initial
        self.timetable, self.before_rounds = timetable(scenario), True
        self.firings = [0] * len(model.transitions)
        self.reviewed: State | None = None
        self.biting_cv = _checked_cv(biting_cv)
        self.dwells, self._laws = read_dwell(scenario, dwell), dict(dwell or {})
        classes = {"human": _subclass(human, Human), "mosquito": _subclass(mosquito, Mosquito)}
        self.kinds = [classes.get(each.population, Individual) for each in model.compartments]
        self.own_classes = (human, mosquito) != (Human, Mosquito)
        hooks = overridden_hooks(*set(self.kinds))
        self.asks, self.tells, self.steps = "allows" in hooks, "on_transition" in hooks, "step" in hooks
        self.meddles = self.asks or self.tells or "__init__" in hooks  # a user's code runs at events
        self.infections = frozenset(each.name for each in model.infections)
        if pool == WHERE_POSSIBLE and self.own_classes:  # whose code may look for the mosquitoes
            pool = False
        self.pools = choose_pools(scenario, pool, self.dwells, mosquito, leaps=tolerance is not None)
        self.ages = True
        self.large, self.moves = has_many_transitions(scenario), self._moves()
        if self.biting_cv and not any(move.biting for move in self.moves):
            raise InputError(
                f"biting_cv would change nothing: no infection in {model.name!r} passes between "
                "the population 'human' and another"
            )
        if tolerance is not None:
            self._check_leaps(tolerance)
        self.memory_limit = MemoryLimit(
            scenario,
            self.dwells,
            self.pools,
            listed=self.own_classes,
            uneven=biting_cv is not None,
            histories=keep_histories,
        )

    @property
    def rates(self) -> Rates:
        timed = tuple(each.transition for each in self.dwells)
        return rates_of(self.scenario, tuple(move.biting for move in self.moves), timed, self.large)

    @property
    def lasting_options(self) -> dict[str, object]:
        """What agents carry from their past, and so cannot change in the course of a run."""
        options = {"a dwell time": self.dwells, "biting_cv": self.biting_cv, "an agent's class": self.kinds}
        return options | {"the pool": self.pools}

    def under(self, scenario: Scenario) -> "Blueprint":
        """The same options, in a scenario of the same model with other values. It shares the memory limit."""
        other = copy.copy(self)
        other.scenario, other.dwells = scenario, read_dwell(scenario, self._laws)
        other.timetable = timetable(scenario)
        return other

    def _moves(self) -> list[Move]:
        model, infected, moves = self.scenario.model, tuple(self.scenario.infected.tolist()), []
        places: dict[str | None, int] = {name: place for place, name in enumerate(model.compartment_names)}
        equations = model.equations
        humans, pools = set(model.humans), {each.compartment for each in self.pools}
        for number, transition in enumerate(model.transitions):
            sources, biting = {}, False
            if transition.name in self.infections:
                sources = source_parts(equations, number, infected)
                to_human = transition.target in humans
                crosses = any((each.name in humans) != to_human for each in sources if each is not None)
                biting = crosses and self.biting_cv is not None
            ends = places.get(transition.origin), places.get(transition.target)
            touched = {model.compartments[end].population for end in ends if end is not None}
            pool = next((end for end in ends if end in pools), None)
            moves.append(Move(number, transition.name, *ends, sources, biting, len(touched) > 1, pool))
        return moves

    def _check_leaps(self, tolerance: float) -> None:
        from abm.tau.engine import Leaper  # which imports numba

        for used, what in (
            (self.biting_cv is not None, "uneven biting"),
            (bool(self.dwells), "dwell times"),
            (self.asks, "an agent's `allows`"),
        ):
            if used:
                raise InputError(f"leaps are drawn from counts alone, so cannot honour {what}; use `agents`")
        Leaper(self.scenario, tolerance, 0, 0)  # check and compile once, before any worker starts


def _check_individuals(model: Model) -> None:
    for name, _ in model.totals:
        raise InputError(
            f"compartment {name!r} is a total of others, so holds no agents; use the exact or tau engine"
        )
    for transition in model.transitions:
        if not transition.moves_one_individual:
            raise InputError(
                f"transition {transition.name!r} is not the birth, death or change of one individual, "
                "so agents cannot follow it; use the exact or tau engine"
            )


def _checked_cv(biting_cv: float | None) -> float | None:
    if biting_cv is None:
        return None
    if (value := non_negative("biting_cv", biting_cv)) > _LARGEST_CV:
        raise InputError(f"biting_cv must be at most {_LARGEST_CV:g}, but is {value:g}")
    return value


def _subclass(given: object, base: type[Individual]) -> type[Individual]:
    if not (isinstance(given, type) and issubclass(given, base)):
        raise InputError(f"{base.__name__.lower()} must be a subclass of abm.{base.__name__}, not {given!r}")
    return given
