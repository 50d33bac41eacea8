"""The stretches of time in which the pools' births and deaths are hidden, and the rates that are left."""

import math

from abm.agents.inhabitants import Inhabitants
from abm.agents.rates import Bound, Interval, Rates

# A window costs about as much as half this many picks that find nobody.
_LOOKS = 12.0


class Windows:
    """A birth or death is hidden at its floor. The rest of its rate, up to its ceiling, is thinned as usual.

    A rate that is bad or too fast is not hidden, so that the events' loop meets the fault and names it.
    """

    def __init__(self, inhabitants: Inhabitants, rates: Rates, known: list[float], most_rate: float) -> None:
        self._inhabitants, self._rates, self._known, self._most = inhabitants, rates, known, most_rate
        self._pools = list(zip(inhabitants.pools.values(), inhabitants.blueprint.pools, strict=True))
        self._size, self._ones = inhabitants.blueprint.scenario.size, [1.0] * len(inhabitants.amounts)
        self._floors: dict[int, tuple[float, int | None]] = {}  # with the pool, if it is for each member
        self.silent: set[int] = set()  # the transitions of which nothing is left

    def open(self, interval: Interval, end: float, functions: list[Bound]) -> float:
        """Gives the window's end. The hidden transitions' `functions` become what is left of their rates."""
        inhabitants, self._floors, self.silent = self._inhabitants, {}, set()
        steady, waste, fastest = [], 0.0, 0.0
        for pool, flows in self._pools:
            births = self._hide(flows.births, None, interval, functions)
            deaths = self._hide(flows.deaths, pool.index, interval, functions)
            inflows, mortality = {j: self._size * rate for j, rate in births.items()}, sum(deaths.values())
            steady.append((inflows, deaths))
            turnover = sum(inflows.values()) + mortality * len(pool)
            waste += turnover * self._exposure(pool.index, flows.exits, interval, functions)
            fastest = max(fastest, mortality)
        # The picks that find nobody grow as the square of the length.
        length = math.sqrt(_LOOKS * len(steady) / waste) if 0 < waste < math.inf else math.inf
        length, time = min(length, 1 / fastest if fastest else math.inf), inhabitants.time
        if time + 1.5 * length < end:
            end = max(time + length, math.nextafter(time, end))
        inhabitants.open_pools(end, steady)
        return end

    def hidden_rate(self, number: int) -> float:
        floor, pool = self._floors.get(number, (0.0, None))
        return floor if pool is None else floor * self._inhabitants.amounts[pool]

    def _hide(
        self, numbers: tuple[int, ...], pool: int | None, interval: Interval, functions: list[Bound]
    ) -> dict[int, float]:
        """The floors that are above 0. They read no compartment but the `pool`, which is taken as 1."""
        floors, arguments = {}, (self._ones, self._known, interval.low, interval.high)
        members = 1.0 if pool is None else max(self._inhabitants.amounts[pool], 1 / self._size)
        for number in numbers:
            rate = self._rates.each[number]
            try:
                floor = (rate.value if interval.tight else rate.floor)(*arguments)
                ceiling = floor if interval.tight else rate.ceiling(*arguments)
            except (ArithmeticError, ValueError):
                continue
            if 0.0 < floor <= ceiling < self._most / members:
                floors[number], self._floors[number] = floor, (floor, pool)
                functions[number] = _in_proportion(ceiling - floor, pool)
                if ceiling == floor:
                    self.silent.add(number)
        return floors

    def _exposure(
        self, pool: int, exits: tuple[int, ...], interval: Interval, functions: list[Bound]
    ) -> float:
        """A member's rate of exits now."""
        amounts = self._inhabitants.amounts
        places, held = slice(pool, None, len(amounts) // 2), amounts[pool]
        amounts[places] = 1.0, 1.0
        try:
            return sum(functions[each](amounts, self._known, interval.low, interval.high) for each in exits)
        except (ArithmeticError, ValueError):
            return 0.0
        finally:
            amounts[places] = held, held


def _in_proportion(rate: float, pool: int | None) -> Bound:
    if pool is None:
        return lambda x, known, low, high: rate
    return lambda x, known, low, high: rate * x[pool]
