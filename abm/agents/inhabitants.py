"""A village's agents, and what each transition does to them."""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator

import mesa

from abm.agents.agent_sets import LazyAgentSets
from abm.agents.blueprint import Blueprint, Move
from abm.agents.cohorts import Birth
from abm.agents.dwell import Dwell, Timers
from abm.agents.event_log import EventLog
from abm.agents.groups import Group, WeightedGroup
from abm.agents.individuals import Change, Individual
from abm.agents.pool import Pool
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, unknown

_DRAWS_AT_ONCE = 256
_LEAST_WEIGHT = 1e-100  # a gamma draw of a small shape can round to 0


class Draws:
    """`next` gives one random number. numpy is slow to draw just one, so they are drawn in blocks."""

    def __init__(self, draw: Callable[[int], Floats], left: Iterable[float] = ()) -> None:
        self._draw, self._block = draw, iter(left)
        self.next = itertools.chain.from_iterable(self._blocks()).__next__

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Draws, (self._draw, self._block)

    def _blocks(self) -> Iterator[Iterator[float]]:
        while True:
            yield self._block
            self._block = iter(self._draw(_DRAWS_AT_ONCE).tolist())


class Inhabitants:
    """The one place where agents change.

    Attributes:
        time: the village's clock.
        amounts: each compartment's count and then each one's weight, in the model's units.
        events: how often each transition has fired.
        pools: by compartment. Their births and deaths reach `counts` and `events` when a window closes.
        meddled: the compartments that a user's code has changed, until somebody takes note and clears it.
    """

    def __init__(self, village: LazyAgentSets, blueprint: Blueprint) -> None:
        self._village, self.blueprint, self.rng = village, blueprint, village.rng
        scenario, compartments = blueprint.scenario, blueprint.scenario.model.compartments
        self.time, self.events = blueprint.start[0], list(blueprint.firings)
        self.amounts = [0.0] * (2 * len(compartments))
        self.groups = [
            (WeightedGroup if blueprint.biting_cv is not None and each.population == "human" else Group)(
                each.name, index, self.amounts, scenario.size
            )
            for index, each in enumerate(compartments)
        ]
        self.pools: dict[int, Pool] = {}
        for index in (each.compartment for each in blueprint.pools):
            name = compartments[index].name
            pool = Pool(name, index, self.amounts, scenario.size, self.events, self.rng, blueprint.ages)
            self.groups[index] = self.pools[index] = pool
        self._opened_by: int | None = None  # the thread that is in a window
        self.meddled: set[int] = set()
        self.timers = Timers(self.rng)
        self.event_log = EventLog(scenario, self.groups, self.rng) if blueprint.keep_histories else None
        self._named = {group.name: group for group in self.groups if group.index not in self.pools}
        self._dwells: dict[Group, list[Dwell]] = {}
        for dwell in blueprint.dwells:
            self._dwells.setdefault(self.groups[dwell.origin], []).append(dwell)
        # What `admit` needs to know of the agent that is being made.
        self._born_by: Move | None = None
        self._born_in_pool: Birth | None = None
        self._founding = False
        self.forget_draws()

    def found(self) -> None:
        """Place the agents who are there at the start."""
        self._founding, counts = True, self.blueprint.start[1].tolist()
        for index, pool in self.pools.items():
            pool.fill(counts[index], self.time, None)
            counts[index] = 0
        self.check_memory(sum(counts))
        for group, kind, count in zip(self.groups, self.blueprint.kinds, counts, strict=True):
            for _ in range(count):
                kind(self._village, group.name)
        self._founding = False

    def forget_draws(self) -> None:
        """Drop whatever was drawn ahead of its time, so that the future depends on `rng` alone."""
        self.uniforms, self.exponentials = Draws(self.rng.random), Draws(self.rng.standard_exponential)
        self.timers.redraw(self.time)

    def release(self) -> None:
        """Free a finished run's agents now. The garbage collector may wait until the next run is as large."""
        self.event_log, self.timers = None, Timers(self.rng)
        for group in self.groups:
            for agent in group.members if self._village._listed else ():
                self._strike_off(agent)
            group.members.clear()

    def counts(self) -> list[int]:
        return list(map(len, self.groups))

    def open_pools(self, end: float, steady: list[tuple[dict[int, float], dict[int, float]]]) -> None:
        """With each one's rates of births and deaths."""
        self._opened_by = threading.get_ident()
        for pool, (inflows, mortalities) in zip(self.pools.values(), steady, strict=True):
            pool.open(self.time, end, inflows, mortalities)

    def close_pools(self) -> None:
        self._opened_by = None
        for pool in self.pools.values():
            pool.close(self.time)

    def reveal_pools(self) -> None:
        """For a hook that reads the counts. Another thread, such as a page's, must change nothing."""
        if self._opened_by == threading.get_ident():
            for pool in self.pools.values():
                pool.reopen(self.time)
            self.meddled.update(self.pools)

    def seen_by(self, move: Move) -> list[float]:
        """The amounts that its rate reads: weights if it is a bite, and otherwise counts."""
        return self.amounts[len(self.groups) :] if move.biting else self.amounts

    def check_memory(self, newcomers: float = 0) -> None:
        agents = sum(len(group.members) for group in self.groups) + newcomers
        if agents > self.blueprint.memory_limit.most_agents:
            raise self.blueprint.memory_limit.outgrown(agents, self.time)

    def fire(self, move: Move) -> None:
        """Make `move` befall whomever chance picks, if that agent allows it."""
        if move.pool is not None:
            if move.origin is None:
                self.pools[move.pool].bear(self.time, move.number)
            elif birth := self.pools[move.pool].pick(self.time, self.uniforms.next):
                self._born_in_pool = None if move.target is None or move.changes_population else birth
                self.apply(move, None)
        elif move.origin is None:
            self.apply(move, None)
        else:
            group = self.groups[move.origin]
            agent = group.draw(self.uniforms.next(), move.biting)
            if not self.blueprint.asks or (agent.allows(move.name) and agent._group is group):
                self.apply(move, agent)

    def fire_timer(self) -> Move | None:
        """Act on the timer that is due. Gives its transition, unless it had been cancelled."""
        agent, dwell = self.timers.pop()
        if agent is None:
            return None
        move, group = self.blueprint.moves[dwell.transition], agent._group
        allowed = agent.allows(move.name)
        if agent._group is group:
            if allowed:
                self.apply(move, agent)
            else:
                self.timers.restart(agent, dwell, self.time)
        return move

    def apply(self, move: Move, agent: Individual | None) -> None:
        """Make `move` befall `agent`, who is None for a birth, and for a member of a pool."""
        number, name, origin, target, _, _, changes_population, pool, firings = move
        self.events[number] += firings
        event_log, leaver = self.event_log, None
        if event_log:
            event_log.draw_source(move, self.time, self.seen_by(move))
        if pool is not None:
            self.pools[pool].discount(1)
        elif agent is not None and origin is not None:
            self.groups[origin].remove(agent)
            if self._dwells:
                self.timers.cancel(agent)
            if target is None or changes_population:  # a larva that turns mosquito is a new agent
                leaver = agent
                if self._village._listed:  # as `_strike_off`, which would add a call to most events
                    mesa.Agent.remove(agent)
            else:
                (group := self.groups[target]).add(agent)
                if group in self._dwells:
                    self.timers.start(agent, self._dwells[group], self.time)
            if event_log:
                event_log.note(agent, name, self.time)
            if leaver is not None:
                agent = None
        if agent is None and target is not None:
            self._born_by = move
            agent = self.blueprint.kinds[target](self._village, self.groups[target].name)
            if not self.events[number] & 0xFFF:
                self.check_memory()
        if self.blueprint.tells:
            for each in filter(None, (leaver, agent)):
                each.on_transition(name)

    def admit(self, agent: Individual, state: str) -> None:
        """Every new agent calls this, whether a transition made it or a user's code did."""
        move, self._born_by = self._born_by, None
        if (group := self._named.get(state)) is None:
            self._strike_off(agent)
            if any(pool.name == state for pool in self.pools.values()):
                raise InputError(f"{state} is a pool, so no agent can be added to it; leave out `pool`")
            raise unknown("compartment", state, self._named)
        if self._founding:
            agent.born = math.nan
        elif move is not None and move.pool is not None and self._born_in_pool:
            (time, number), self._born_in_pool = self._born_in_pool, None
            agent.born = math.nan if number is None else time
            if self.event_log:
                name = None if number is None else self.blueprint.moves[number].name
                self.event_log.note_earlier(agent, Change(time, name, self.groups[move.pool].name, None))
        else:
            agent.born = self.time
            if move is None:
                self.meddled.add(group.index)
        if self.blueprint.biting_cv and isinstance(group, WeightedGroup):
            # A human who arrives by being bitten comes from a sample that favours the attractive.
            bitten = move is not None and move.biting
            variance = max(self.blueprint.biting_cv**2, _LEAST_WEIGHT)
            agent._weight = max(self.rng.gamma(1 / variance + bitten, variance), _LEAST_WEIGHT)
        group.add(agent)
        if group in self._dwells:
            self.timers.start(agent, self._dwells[group], self.time)
        if self.event_log:
            self.event_log.note(agent, move.name if move else None, self.time)

    def force(self, agent: Individual, transition: str) -> None:
        names = self.blueprint.scenario.model.transition_names
        if transition not in names:
            raise unknown("transition", transition, names)
        move = self.blueprint.moves[names.index(transition)]
        if agent._group is None or agent._group.index != move.origin:
            origin = "is a birth" if move.origin is None else f"starts in {self.groups[move.origin].name}"
            raise InputError(f"{agent!r} cannot undergo {transition!r}, which {origin}")
        self.meddled.update(move.compartments)
        self.apply(move, agent)

    def expel(self, agent: Individual) -> None:
        if agent._group is not None:
            self.meddled.add(agent._group.index)
            agent._group.remove(agent)
            self.timers.cancel(agent)
            self._strike_off(agent)
            if self.event_log:
                self.event_log.note(agent, None, self.time)

    def _strike_off(self, agent: Individual) -> None:
        if self._village._listed:
            mesa.Agent.remove(agent)
