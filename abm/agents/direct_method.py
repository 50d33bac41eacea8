"""Advancing the agents event by event: Gillespie's direct method, thinned where rates vary in time."""

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from abm.agents.blueprint import Move
from abm.agents.inhabitants import Inhabitants
from abm.agents.monitor import Monitor
from abm.agents.rate_tree import RateTree
from abm.agents.rates import Bound, Interval, true_rate
from abm.agents.windows import Windows
from abm.engine import NEGATIVE_RATE_TOLERANCE, emptied
from abm.hazards.faults import Fault, fastest_total_rate
from ode_reference.errors import bad_rate


class DirectMethod:
    """The counts decide when the next event is, and which transition. It then falls on one agent."""

    def __init__(self, inhabitants: Inhabitants, monitor: Monitor) -> None:
        self._inhabitants, self._monitor, blueprint = inhabitants, monitor, inhabitants.blueprint
        self._scenario, self._rates, self._moves = blueprint.scenario, blueprint.rates, blueprint.moves
        self._least_rate = -NEGATIVE_RATE_TOLERANCE / self._scenario.size
        self._most_rate = fastest_total_rate(self._scenario) / self._scenario.size
        self._parameters = self._scenario.model.parameter_values.tolist()
        self._interval = bisect_right(self._rates.envelope.edges, inhabitants.time) - 1
        self._affected, self._watched = self._rates.affected, monitor.watched
        if blueprint.meddles and not blueprint.large:  # then any event may change any agent
            self._affected = [self._rates.live] * len(self._moves)
            self._watched = [tuple(range(len(inhabitants.groups)))] * len(self._moves)
        self._values = [each.value for each in self._rates.each]
        self._ceilings = [each.ceiling for each in self._rates.each]
        self._known = self._rates.constants + [0.0] * (2 * len(self._rates.sums))
        self._windows = (
            Windows(inhabitants, self._rates, self._known, self._most_rate) if blueprint.pools else None
        )
        self._equations, self._live = self._scenario.model.equations, set(self._rates.live)

    def advance(self, until: float, ahead: float) -> None:
        """Waits have no memory, so stopping keeps the law. Only leaps need to look `ahead`."""
        inhabitants, monitor = self._inhabitants, self._monitor
        while inhabitants.time < until and not monitor.stopped:
            interval = self._rates.intervals[self._interval]
            monitor.update(interval)  # a user's code may have changed the agents between steps
            if not monitor.stopped:
                functions, end = self._values if interval.tight else self._ceilings, min(interval.end, until)
                inhabitants.meddled.clear()
                for total in self._rates.sums:
                    total(inhabitants.amounts, self._known)
                if self._windows:
                    end = self._windows.open(interval, end, functions := functions.copy())
                try:
                    self._cross(interval, end, functions)
                finally:  # a village may go on after Ctrl-C
                    inhabitants.close_pools()
            self._interval += inhabitants.time == interval.end

    def take_counts(self) -> None:
        """Go on from the counts that a round has left. Each advance reads them anew in any case."""

    def _cross(self, interval: Interval, end: float, functions: list[Bound]) -> None:
        """Make every event up to `end`. This loop is most of a run's time, hence the local names."""
        inhabitants, monitor, moves = self._inhabitants, self._monitor, self._moves
        amounts, timers, fire = inhabitants.amounts, inhabitants.timers.queue, inhabitants.fire
        uniform, exponential = inhabitants.uniforms.next, inhabitants.exponentials.next
        affected, watched = self._affected, self._watched
        size, most, known = self._scenario.size, self._most_rate, self._known
        low, high, tight = interval.low, interval.high, interval.tight
        ceilings, stale, time = [0.0] * len(moves), self._rates.live, inhabitants.time
        tree = RateTree(ceilings) if inhabitants.blueprint.large else None
        while True:
            for number in stale:
                try:
                    ceiling = functions[number](amounts, known, low, high)
                except (ArithmeticError, ValueError):
                    ceiling = math.nan
                ceilings[number] = ceiling if 0.0 <= ceiling < most else self._odd_ceiling(number, interval)
            reached = list(accumulate(ceilings)) if tree is None else tree.sum_above(stale)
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
                number = bisect_right(reached, uniform() * total)
                if tree is not None:
                    number = tree.choose_below(number, uniform)
                move = moves[number]
                if tight or self._accepts(move, ceilings[number], interval):
                    if move.origin is not None and not amounts[move.origin]:
                        raise emptied(move.name, time)
                    fire(move)
                else:
                    move = None
            if move is None:
                stale = []
                continue
            if tree is not None:
                stale = self._follow(move, interval)
            else:
                stale = affected[move.number]
                if changed := watched[move.number]:
                    monitor.follow(changed, interval)
            if monitor.stopped:
                return
        inhabitants.time = end
        monitor.update(interval)

    def _follow(self, move: Move, interval: Interval) -> list[int]:
        """In a large model, bring the sums and the monitor up to date. Gives the rates that are stale."""
        inhabitants, graph, number = self._inhabitants, self._rates.dependencies, move.number
        if not (inhabitants.meddled or move.changes_population):  # a new agent has another weight
            sums, stale = graph.by_transition[number].sums, self._affected[number]
            if watched := self._watched[number]:
                self._monitor.follow(watched, interval)
        else:
            inhabitants.meddled.update(end for end in (move.origin, move.target) if end is not None)
            changed = sorted(inhabitants.meddled)
            inhabitants.meddled.clear()
            disturbed = [graph.by_compartment[each] for each in changed]
            sums = sorted({total for each in disturbed for total in each.sums})
            stale = sorted(self._live & {rate for each in disturbed for rate in each.rates})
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
