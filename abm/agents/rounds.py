"""Rounds among the agents: those who are reached are chosen at random, whatever their attractiveness."""

import numpy as np

from abm.agents.blueprint import Move
from abm.agents.inhabitants import Inhabitants
from abm.agents.pool import Pool
from abm.timetable import first_ahead
from ode_reference.time.rounds import DUE


class Rounds:
    """A village's way through its timetable. `next_time` is infinite after the last round."""

    def __init__(self, inhabitants: Inhabitants, before_rounds: bool) -> None:
        self._inhabitants, self._table = inhabitants, inhabitants.blueprint.timetable
        self._place = int(first_ahead(self._table, inhabitants.time, before_rounds))
        self.next_time = float(self._table["time"][self._place])

    @property
    def due(self) -> bool:
        return self.next_time <= self._inhabitants.time * DUE

    def meet(self) -> None:
        """Carry out those that are due."""
        while self.due:
            self._carry_out(self._table[self._place])
            self._place += 1
            self.next_time = float(self._table["time"][self._place])

    def _carry_out(self, one: np.void) -> None:
        inhabitants = self._inhabitants
        move, group = inhabitants.blueprint.moves[one["transition"]], inhabitants.groups[one["reads"]]
        held = len(group)
        reached = -held if one["share"] < 0 else inhabitants.rng.binomial(held, one["share"])
        moved = int(min(one["offset"] + reached, one["most"]))
        if moved < 0:  # down to a level
            move = move._replace(origin=move.target, target=None, firings=-1)
        if move.pool is not None:
            self._in_pool(move, inhabitants.pools[move.pool], abs(moved))
            return
        if move.origin is None:
            inhabitants.check_memory(moved)
            for _ in range(moved):
                inhabitants.apply(move, None)
            return
        places = inhabitants.rng.choice(held, abs(moved), replace=False)
        for agent in [group.members[place] for place in places.tolist()]:
            # A user's hook may have moved this agent in the meantime.
            if agent._group is group and agent.allows(move.name) and agent._group is group:
                inhabitants.apply(move, agent)

    def _in_pool(self, move: Move, pool: Pool, count: int) -> None:
        """No window is open, so every candidate is alive."""
        inhabitants = self._inhabitants
        if move.origin is None:
            pool.fill(count, inhabitants.time, move.number)
        elif move.target is None:
            pool.cull(count)
        else:
            inhabitants.check_memory(count)
            for _ in range(count):
                inhabitants.fire(move)
            return
        inhabitants.events[move.number] += move.firings * count
