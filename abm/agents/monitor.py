"""Following a run's cost, spending, extinction time and stopping rules as its agents change."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import sympy

from abm.agents.inhabitants import Inhabitants
from abm.agents.rates import Interval
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS, cost_parts, terms_of
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FloatFunction, float_function


class _Term(NamedTuple):
    """A part of the cost that reads the state; see abm.hazards.cost."""

    steady: FloatFunction
    mixed: FloatFunction | None  # which gives the spending too


class Monitor:
    """It is brought up to date only at the events that bear on it.

    Attributes:
        cost, spending: the parts that read the state, since the monitor was made; see abm.hazards.cost.
        watched: for each transition, the compartments that it changes and the monitor reads.
    """

    def __init__(self, inhabitants: Inhabitants) -> None:
        blueprint, scenario = inhabitants.blueprint, inhabitants.blueprint.scenario
        self._scenario, self._inhabitants = scenario, inhabitants
        self._terms, self._readers = _cost_terms(scenario.model.equations, blueprint.large)
        self._parameters = scenario.model.parameter_values.tolist()
        infected, (weights, self._threshold) = scenario.infected.tolist(), scenario.level
        weighted = [i for i, weight in enumerate(weights) if weight]
        self._infected = [inhabitants.groups[i].members for i in infected]
        self._level = [(weights[i], inhabitants.groups[i].members) for i in weighted]
        read = {*self._readers, *infected, *weighted}
        self.watched = [tuple(end for end in move.compartments if end in read) for move in blueprint.moves]
        self.cost, self.spending, self.extinction_time, self.stopped = 0.0, 0.0, math.nan, False
        self._since, self._amounts = inhabitants.time, inhabitants.amounts.copy()
        self._height = 0.0  # of the steady part; an advance begins with an update, which sets it
        self._costly = set(self._readers)
        self.look()

    def update(self, interval: Interval) -> None:
        """Add the cost since the last call, over which nothing watched has changed, and look again."""
        inhabitants, term = self._inhabitants, self._terms[0]
        if term.mixed is None:
            self.cost += self._height * (inhabitants.time - self._since)
        else:
            self._pay(term, self._since, interval)
        self._since, self._amounts = inhabitants.time, inhabitants.amounts.copy()
        self._height = term.steady(0.0, self._amounts, (), self._parameters)[0]
        self.look()

    def follow(self, changed: Iterable[int], interval: Interval) -> None:
        """As `update`, when only these compartments have changed. It comes at most events."""
        if self._terms[0].mixed is not None:
            self.update(interval)
            return
        inhabitants = self._inhabitants
        self.cost += self._height * (inhabitants.time - self._since)
        self._since = inhabitants.time
        if not self._costly.isdisjoint(changed):
            self._height = self._terms[0].steady(0.0, inhabitants.amounts, (), self._parameters)[0]
        if self.extinction_time <= self._since or not any(self._infected) or self._threshold < math.inf:
            self.look()

    def look(self) -> None:
        """Note whether the infection has gone or come back, and whether the run should stop."""
        if any(self._infected):
            self.extinction_time = math.nan
        else:
            self._note_extinction()
        if self._threshold < math.inf:
            self.stopped |= sum(weight * len(members) for weight, members in self._level) >= self._threshold

    def _note_extinction(self) -> None:
        if math.isnan(self.extinction_time):
            self.extinction_time = self._inhabitants.time
        self.stopped |= self._scenario.stop_when_extinct

    def _pay(self, term: _Term, since: float, interval: Interval) -> None:
        (steady, mixed), length = term, self._inhabitants.time - since
        height = steady(since, self._amounts, (), self._parameters)[0]
        if mixed is not None:
            for node, weight in zip(GAUSS_NODES, GAUSS_WEIGHTS, strict=True):
                time = since + node * length
                # An interval ends wherever a control bends.
                share = (time - interval.start) / (interval.end - interval.start)
                ends = zip(interval.first_controls, interval.last_controls, strict=True)
                controls = [first + share * (last - first) for first, last in ends]
                cost, spending = mixed(time, self._amounts, controls, self._parameters)
                height += weight * cost
                self.spending += weight * spending * length
        self.cost += height * length


class MonitorByTerms(Monitor):
    """For a large model: an event pays for the terms that read what it changed, and visits nothing else."""

    def __init__(self, inhabitants: Inhabitants) -> None:
        scenario = inhabitants.blueprint.scenario
        self._is_infected = [each.infected for each in scenario.model.compartments]
        self._weights = scenario.level.weights
        super().__init__(inhabitants)
        self._paid_until = [inhabitants.time] * len(self._terms)

    def update(self, interval: Interval) -> None:
        self._pay_for(range(len(self._terms)), interval)
        self._amounts = self._inhabitants.amounts.copy()
        self.look()

    def follow(self, changed: Iterable[int], interval: Interval) -> None:
        inhabitants = self._inhabitants
        for place in changed:
            if place in self._readers:
                self._pay_for(self._readers[place], interval)
                self._amounts[place] = inhabitants.amounts[place]
            added = len(inhabitants.groups[place].members) - self._counts[place]
            self._counts[place] += added
            self._all_infected += added * self._is_infected[place]
            self._reached += added * self._weights[place]
        if self._all_infected:
            self.extinction_time = math.nan
        else:
            self._note_extinction()
        self.stopped |= self._reached >= self._threshold
        if self.stopped:
            self._pay_for(range(len(self._terms)), interval)

    def look(self) -> None:
        super().look()
        self._counts = [len(group.members) for group in self._inhabitants.groups]
        self._all_infected = sum(map(len, self._infected))
        self._reached = sum(weight * len(members) for weight, members in self._level)

    def _pay_for(self, terms: Iterable[int], interval: Interval) -> None:
        for number in terms:
            if (since := self._paid_until[number]) < self._inhabitants.time:
                self._pay(self._terms[number], since, interval)
                self._paid_until[number] = self._inhabitants.time


@functools.lru_cache(maxsize=32)
def _cost_terms(equations: Equations, apart: bool) -> tuple[list[_Term], dict[int, list[int]]]:
    """One term, unless they are kept `apart`; and for each compartment that any reads, those that do."""
    parts, zero = cost_parts(equations), sympy.S.Zero
    rows = [(parts.steady, parts.mixed, parts.mixed_spending)]
    if apart:
        stateless = {equations.time, *equations.controls, *equations.parameters}
        steady, mixed, spending = ([] if part == 0 else terms_of(part, stateless) for part in rows[0])
        rows = [(each, zero, zero) for each in steady] + [(zero, each, zero) for each in mixed]
        rows += [(zero, zero, each) for each in spending if mixed]
    places, slots = {state: i for i, state in enumerate(equations.states)}, equations.slots
    terms: list[_Term] = []
    readers: dict[int, list[int]] = {}
    for first, *rest in rows:
        for state in places.keys() & sympy.Tuple(first, *rest).free_symbols:
            readers.setdefault(places[state], []).append(len(terms))
        varies = rest[0] != 0 or (apart and rest[1] != 0)
        terms.append(_Term(float_function([first], slots), float_function(rest, slots) if varies else None))
    return terms, readers
