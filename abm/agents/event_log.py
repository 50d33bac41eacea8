"""The log from which histories are made: each change of an agent, and the source of each infection."""

import bisect
import functools
import itertools
import math

import numpy as np
import sympy

from abm.agents.blueprint import Move
from abm.agents.groups import Group
from abm.agents.individuals import Change, Individual
from abm.scenario import Scenario
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FloatFunction, float_function


class EventLog:
    """`changes` holds every agent's changes in the order in which they were seen, and `owners` their ids.

    A birth in a pool is seen only when that mosquito becomes an agent; the log is then `backdated`.
    """

    def __init__(self, scenario: Scenario, groups: list[Group], rng: np.random.Generator) -> None:
        self.owners: list[int] = []
        self.changes: list[Change] = []
        self.founders: list[int] = []  # the ids of those who were there at the start
        self.controls = scenario.controls  # a review replaces them
        self._equations, self._parameters = scenario.model.equations, scenario.model.parameter_values.tolist()
        self._groups = dict(zip(scenario.model.equations.states, groups, strict=True))
        [self._rng] = rng.spawn(1)  # a stream of its own, so that keeping histories does not change the run
        self._source: int | None = None
        self.backdated = False

    def draw_source(self, move: Move, time: float, amounts: list[float]) -> None:
        """Call before `move` changes anything: an infection's source is drawn from the state before it."""
        group = self._groups.get(self._by_share(move, time, amounts)) if move.sources else None
        if group is not None and group.members:
            self._source = group.draw(self._rng.random(), move.biting).unique_id
        else:
            self._source = None

    def note(self, agent: Individual, transition: str | None, time: float) -> None:
        source = self._source if transition and agent.state else None
        self._add(agent, Change(time, transition, agent.state, source))

    def note_earlier(self, agent: Individual, birth: Change) -> None:
        """For one who comes out of a pool."""
        self.backdated = True
        self._add(agent, birth)

    def _add(self, agent: Individual, change: Change) -> None:
        if not isinstance(agent.history, list):
            agent.history = []
            if math.isnan(agent.born):
                self.founders.append(agent.unique_id)
        agent.history.append(change)
        self.owners.append(agent.unique_id)
        self.changes.append(change)

    def _by_share(self, move: Move, time: float, amounts: list[float]) -> sympy.Symbol | None:
        """A compartment, by its share of the rate; None for an imported infection."""
        sources = list(move.sources)
        if len(sources) == 1:
            return sources[0]
        evaluate = _evaluator(self._equations, tuple(move.sources.values()))
        controls = self.controls.at(time, before=True).tolist()
        shares = evaluate(time, amounts, controls, self._parameters)
        # A share of a force that is 0 may be undefined.
        reached = list(itertools.accumulate(share if share > 0 else 0.0 for share in shares))
        if not 0 < reached[-1] < math.inf:  # the infection was forced, at a time when nothing could cause it
            return None
        return sources[bisect.bisect_right(reached, self._rng.random() * reached[-1])]


@functools.lru_cache(maxsize=16384)
def _evaluator(equations: Equations, parts: tuple[sympy.Expr, ...]) -> FloatFunction:
    return float_function(parts, equations.slots)
