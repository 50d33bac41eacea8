"""Advancing the agents event by event: Gillespie's direct method, thinned where rates vary in time."""

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from abm.agents.blueprint import Move
from abm.agents.inhabitants import Inhabitants
from abm.agents.monitor import Monitor
from abm.agents.rate_tree import RateTree
from abm.agents.rates import Bound, Interval, Lineup, true_rate
from abm.agents.windows import Windows
from abm.engine import NEGATIVE_RATE_TOLERANCE, emptied
from abm.hazards.faults import Fault, fastest_total_rate
from ode_reference.errors import bad_rate

_NONE: frozenset[int] = frozenset()


class DirectMethod:
    """The counts decide when the next event is, and which transition. It then falls on one agent."""

    def __init__(self, inhabitants: Inhabitants, monitor: Monitor) -> None:
        self._inhabitants, self._monitor, blueprint = inhabitants, monitor, inhabitants.blueprint
        self._scenario, self._rates, self._moves = blueprint.scenario, blueprint.rates, blueprint.moves
        self._least_rate = -NEGATIVE_RATE_TOLERANCE / self._scenario.size
        self._most_rate = fastest_total_rate(self._scenario) / self._scenario.size
        self._parameters = self._scenario.model.parameter_values.tolist()
        self._interval = bisect_right(self._rates.envelope.edges, inhabitants.time) - 1
        self._anything_changes = blueprint.meddles and not blueprint.large  # at any event
        everything = tuple(range(len(inhabitants.groups)))
        self._watched = [everything] * len(self._moves) if self._anything_changes else monitor.watched
        self._values = [each.value for each in self._rates.each]
        self._ceilings = [each.ceiling for each in self._rates.each]
        self._known = self._rates.constants + [0.0] * (2 * len(self._rates.sums))
        self._windows = (
            Windows(inhabitants, self._rates, self._known, self._most_rate) if blueprint.pools else None
        )
        self._equations = self._scenario.model.equations

    def advance(self, until: float, ahead: float) -> None:
        """Waits have no memory, so stopping keeps the law. Only leaps need to look `ahead`."""
        inhabitants, monitor = self._inhabitants, self._monitor
        while inhabitants.time < until and not monitor.stopped:
            interval = self._rates.intervals[self._interval]
            monitor.update(interval)  # a user's code may have changed the agents between steps
            if not monitor.stopped:
                try:
                    self._cross(interval, *self._begin(interval, min(interval.end, until)))
                finally:  # a village may go on after Ctrl-C
                    inhabitants.close_pools()
            self._interval += inhabitants.time == interval.end

    def take_counts(self) -> None:
        """Go on from the counts that a round has left. Each advance reads them anew in any case."""

    def _begin(self, interval: Interval, end: float) -> tuple[float, Lineup, list[Bound]]:
        """A stretch that lasts until `end`, or as long as the pools' window: its end, and its ceilings."""
        functions, silent = self._values if interval.tight else self._ceilings, _NONE
        self._inhabitants.meddled.clear()
        for total in self._rates.sums:
            total(self._inhabitants.amounts, self._known)
        if self._windows:
            end = self._windows.open(interval, end, functions := functions.copy())
            silent = frozenset(self._windows.silent)
        lineup = self._rates.lineup(silent)
        return end, lineup, [functions[number] for number in lineup.numbers]

    def _cross(self, interval: Interval, end: float, lineup: Lineup, functions: list[Bound]) -> None:
        """Make every event up to `end`. This loop is most of a run's time, hence the local names."""
        inhabitants, monitor = self._inhabitants, self._monitor
        moves, stale = [self._moves[number] for number in lineup.numbers], list(range(len(functions)))
        amounts, timers, fire = inhabitants.amounts, inhabitants.timers.queue, inhabitants.fire
        uniform, exponential = inhabitants.uniforms.next, inhabitants.exponentials.next
        affected = [stale] * len(self._moves) if self._anything_changes else lineup.affected
        watched, follow = self._watched, monitor.follow
        size, most, known = self._scenario.size, self._most_rate, self._known
        low, high, tight = interval.low, interval.high, interval.tight
        ceilings, time = [0.0] * max(len(moves), 1), inhabitants.time
        tree = RateTree(ceilings) if inhabitants.blueprint.large else None
        while True:
            for place in stale:
                try:
                    ceiling = functions[place](amounts, known, low, high)
                except (ArithmeticError, ValueError):
                    ceiling = math.nan
                if 0.0 <= ceiling < most:
                    ceilings[place] = ceiling
                else:
                    ceilings[place] = self._odd_ceiling(moves[place].number, interval)
            reached = [*accumulate(ceilings)] if tree is None else tree.sum_above(stale)
            total = reached[-1]
            time += exponential() / (size * total) if total else math.inf
            due = timers[0][0]
            if time > end and due > end:
                break
            if due <= time:  # waiting times have no memory, so the candidate can be dropped
                inhabitants.time = time = due
                move = inhabitants.fire_timer()
            else:
                inhabitants.time = time
                place = bisect_right(reached, uniform() * total)
                if tree is not None:
                    place = tree.choose_below(place, uniform)
                move = moves[place]
                if tight or self._accepts(move, ceilings[place], interval):
                    if move.origin is not None and not amounts[move.origin]:
                        raise emptied(move.name, time)
                    fire(move)
                else:
                    move = None
            if move is None:
                stale = []
                continue
            if tree is not None:
                stale = self._follow(move, lineup, interval)
            else:
                stale = affected[move.number]
                if changed := watched[move.number]:
                    follow(changed, interval)
            if monitor.stopped:
                return
        inhabitants.time = end
        monitor.update(interval)

    def _follow(self, move: Move, lineup: Lineup, interval: Interval) -> list[int]:
        """In a large model, bring the sums and the monitor up to date. Gives the places that are stale."""
        inhabitants, graph, number = self._inhabitants, self._rates.dependencies, move.number
        if not (inhabitants.meddled or move.changes_population):  # a new agent has another weight
            sums, stale = graph.by_transition[number].sums, lineup.affected[number]
            if watched := self._watched[number]:
                self._monitor.follow(watched, interval)
        else:
            inhabitants.meddled.update(move.compartments)
            changed = sorted(inhabitants.meddled)
            inhabitants.meddled.clear()
            disturbed = [graph.by_compartment[each] for each in changed]
            sums = sorted({total for each in disturbed for total in each.sums})
            stale = [*{lineup.places[j] for each in disturbed for j in each.rates if j in lineup.places}]
            self._monitor.follow(changed, interval)
        for total in sums:
            self._rates.sums[total](inhabitants.amounts, self._known)
        return stale

    def _accepts(self, move: Move, ceiling: float, interval: Interval) -> bool:
        """Whether a candidate drawn at the ceiling is an event. Mostly the floor is enough to tell."""
        rate, inhabitants = self._rates.each[move.number], self._inhabitants
        if not rate.varies:
            return True
        level = inhabitants.uniforms.next() * ceiling
        if self._windows:
            level += self._windows.hidden_rate(move.number)
        try:
            if level < rate.floor(inhabitants.amounts, self._known, interval.low, interval.high):
                return True
        except (ArithmeticError, ValueError):
            pass
        scenario, time, amounts = self._scenario, inhabitants.time, inhabitants.seen_by(move)
        controls = scenario.controls.at(time, before=True).tolist()
        [value] = true_rate(self._equations, move.number)(time, amounts, controls, self._parameters)
        if not self._least_rate <= value < math.inf:
            raise bad_rate(move.name, scenario.size * value, time)
        return level < value

    def _odd_ceiling(self, number: int, interval: Interval) -> float:
        """A ceiling that plain floats could not give, or that rounding left just below 0. Or a fault."""
        rates, amounts = self._rates, self._inhabitants.seen_by(self._moves[number])
        amounts = amounts[: len(self._inhabitants.groups)]
        ceiling = rates.bounds.on_floats(amounts, rates.constants, interval.low, interval.high)[1][number]
        if not self._least_rate <= ceiling < self._most_rate:
            counts = self._scenario.size * np.array(amounts)
            fault = Fault(self._inhabitants.time, self._interval, counts, number)
            raise fault.explain(self._scenario, rates.bounds, rates.envelope)
        return max(ceiling, 0.0)
