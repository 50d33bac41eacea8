"""Advancing the agents event by event: Gillespie's direct method, thinned where rates vary in time."""

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from abm.agents.ledger import Ledger
from abm.agents.population import Population, one_by_one
from abm.agents.rates import Cell
from abm.agents.rules import Move, Rules
from abm.compiled.course import Fault, fastest_total_rate
from abm.engine import NEGATIVE_RATE_TOLERANCE, emptied
from ode_reference.errors import InputError, bad_rate


class Events:
    def __init__(
        self, rules: Rules, population: Population, ledger: Ledger, rng: np.random.Generator
    ) -> None:
        self._rules, self._rates, self._population, self._ledger = rules, rules.rates, population, ledger
        self._exponential = one_by_one(rng.standard_exponential)
        self._least_rate = -NEGATIVE_RATE_TOLERANCE / rules.scenario.size
        self._most_rate = fastest_total_rate(rules.scenario) / rules.scenario.size
        self._parameters = rules.scenario.model.parameter_values.tolist()
        self._cell = 0

        timed = {each.transition for each in rules.dwells}
        self._everything = [number for number in self._rates.live if number not in timed]
        self._affected = [[number for number in row if number not in timed] for row in self._rates.affected]
        self._watched = ledger.watched
        if rules.meddles:  # then any event may change any agent
            self._affected, self._watched = [self._everything] * len(rules.moves), [True] * len(rules.moves)
        self._values = [each.value for each in self._rates.each]
        self._ceilings = [each.ceiling for each in self._rates.each]

    def advance(self, until: float) -> None:
        """`until` is an output time, and so the end of a cell."""
        population, ledger = self._population, self._ledger
        while population.time < until and not ledger.stopped:
            cell = self._rates.cells[self._cell]
            ledger.settle(cell)  # a user's code may have changed the agents between steps
            if not ledger.stopped:
                self._cross(cell)
            self._cell += 1

    def _cross(self, cell: Cell) -> None:
        """Every event up to the cell's end. This loop is most of a run's time, hence the local names."""
        population, ledger, moves, rates = self._population, self._ledger, self._rules.moves, self._rates
        amounts, timers, uniform, fire = (
            population.amounts,
            population.timers.queue,
            population.uniform,
            population.fire,
        )
        exponential, affected, watched = self._exponential, self._affected, self._watched
        size, most, constants = self._rules.scenario.size, self._most_rate, rates.constants
        _, end, low, high, tight, _, _ = cell
        functions = self._values if tight else self._ceilings
        ceilings, stale, time = [0.0] * len(moves), self._everything, population.time
        while True:
            for number in stale:
                try:
                    ceiling = functions[number](amounts, constants, low, high)
                except (ArithmeticError, ValueError):
                    ceiling = math.nan
                ceilings[number] = (
                    ceiling if 0.0 <= ceiling < most else self._odd_ceiling(moves[number], cell)
                )
            reached = list(accumulate(ceilings))
            total = reached[-1]
            time += exponential() / (size * total) if total else math.inf
            due = timers[0][0]
            if time > end and due > end:
                break
            if due <= time:  # waiting times have no memory, so the candidate can be dropped
                population.time = time = due
                move = population.ring()
            else:
                population.time = time
                move = moves[number := bisect_right(reached, uniform() * total)]
                if tight or self._accepts(move, ceilings[number], cell):
                    if move.origin is not None and not amounts[move.origin]:
                        raise emptied(move.name, time)
                    fire(move)
                else:
                    move = None
            if move is None:
                stale = []
                continue
            stale = affected[move.number]
            if watched[move.number]:
                ledger.settle(cell)
                if ledger.stopped:
                    return
        population.time = end
        ledger.settle(cell)

    def _accepts(self, move: Move, ceiling: float, cell: Cell) -> bool:
        """Whether a candidate drawn at the ceiling is an event. Mostly the floor is enough to tell."""
        rate, population = self._rates.each[move.number], self._population
        if not rate.varies:
            return True
        level = population.uniform() * ceiling
        try:
            if level < rate.floor(population.amounts, self._rates.constants, cell.low, cell.high):
                return True
        except (ArithmeticError, ValueError):
            pass
        scenario, time = self._rules.scenario, population.time
        controls = scenario.controls.at(time, before=True).tolist()
        rates = scenario.model.equations.rates_on_floats(
            time, self._seen_by(move), controls, self._parameters
        )
        if not self._least_rate <= rates[move.number] < math.inf:
            raise bad_rate(move.name, scenario.size * rates[move.number], time)
        return level < rates[move.number]

    def _odd_ceiling(self, move: Move, cell: Cell) -> float:
        """A ceiling that plain floats could not give, or that rounding left just below 0. Or a fault."""
        rates = self._rates
        highs = rates.bounds.on_floats(self._seen_by(move), rates.constants, cell.low, cell.high)[1]
        if not self._least_rate <= highs[move.number] < self._most_rate:
            raise self._fault(move)
        return max(highs[move.number], 0.0)

    def _seen_by(self, move: Move) -> list[float]:
        count = len(self._population.groups)
        return self._population.amounts[count:] if move.biting else self._population.amounts[:count]

    def _fault(self, move: Move) -> InputError:
        scenario = self._rules.scenario
        counts = scenario.size * np.array(self._seen_by(move))
        fault = Fault(self._population.time, self._cell, counts, move.number)
        return fault.explain(scenario, self._rates.bounds, self._rates.table)
