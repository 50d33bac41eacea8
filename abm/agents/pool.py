"""A compartment of mosquitoes who are counted, and are not yet agents. docs/agents.md has the argument."""

import math
import random
from collections.abc import Callable

import numpy as np

from abm.agents.cohorts import Birth, Cohorts, Spell
from abm.agents.groups import Group

Uniform = Callable[[], float]
_UNTRACED: Birth = (math.nan, None)


class Pool(Group):
    """It has no `members`, and its length is right only while no window is open.

    In a window, the rates read the number of candidates: all who were alive when it opened or will be born
    in it. One is looked at only when a transition picks it, and the others all at once at the close.
    Births are traced with random numbers of their own, so a run is the same whether or not it has `ages`.
    """

    def __init__(
        self,
        name: str,
        index: int,
        amounts: list[float],
        size: float,
        events: list[int],
        rng: np.random.Generator,
        ages: bool,
    ) -> None:
        super().__init__(name, index, amounts, size)
        self._events, self._rng, seed = events, rng, int(rng.integers(2**63))
        self._cohorts = Cohorts(random.Random(seed)) if ages else None
        self._since = self._end = self._mortality = 0.0
        self._inflows: dict[int, float] = {}  # by transition: births per unit time
        self._mortalities: dict[int, float] = {}  # and deaths per unit time, for each member
        self._candidates = self._held = 0  # all of them; and those who were alive at `_since`
        self._newborn: dict[int, int] = {}  # by transition: those born in the window, at times unknown
        self._dated: list[tuple[float, int]] = []  # and those whose time of birth has been drawn
        self._found_dead = 0

    def __len__(self) -> int:
        return self._held

    def discount(self, leavers: int) -> None:
        self._candidates -= leavers
        self._amounts[self.index] = self._amounts[self._weight_index] = self._candidates / self._size

    def fill(self, count: int, time: float, transition: int | None) -> None:
        """Newcomers at one instant, between windows."""
        self._join(count, Spell(time, time, 0.0, transition))
        self.discount(-count)

    def cull(self, count: int) -> None:
        """Between windows."""
        self._held -= count
        self.discount(count)

    def open(
        self, since: float, end: float, inflows: dict[int, float], mortalities: dict[int, float]
    ) -> None:
        """Hide births and deaths at these steady rates until `end` at the latest."""
        self._since, self._end, self._inflows, self._mortalities = since, end, inflows, mortalities
        self._mortality = sum(mortalities.values())
        self._newborn = {number: self._rng.poisson(rate * (end - since)) for number, rate in inflows.items()}
        self.discount(-sum(self._newborn.values()))

    def bear(self, time: float, transition: int) -> None:
        """A birth beyond the steady rate."""
        self._dated.append((time, transition))
        self.discount(-1)

    def pick(self, time: float, uniform: Uniform) -> Birth | None:
        """A transition falls on a candidate. Gives its birth if it is alive; it must then be discounted."""
        place = int(uniform() * self._candidates) - self._held
        if place < 0:
            self._held -= 1
            if uniform() < math.exp(-self._mortality * (time - self._since)):
                return self._cohorts.draw() if self._cohorts else _UNTRACED
        else:
            dated = self._dated
            if place >= len(dated):
                self._date(place - len(dated), uniform)
                place = -1
            if dated[place][0] > time:  # not born yet, so still a candidate
                return None
            dated[place], dated[-1] = dated[-1], dated[place]
            born, number = dated.pop()
            self._events[number] += 1
            if uniform() < math.exp(-self._mortality * (time - born)):
                return born, number
        self._found_dead += 1
        self.discount(1)
        return None

    def close(self, time: float) -> None:
        """Draw all that has happened by `time`, which must not depend on a pick that found nobody."""
        rng, events, since, mortality = self._rng, self._events, self._since, self._mortality
        hazard, lived = mortality * (time - since), self._held
        self._held = rng.binomial(lived, math.exp(-hazard))
        for number, count in self._newborn.items():
            born = count if time >= self._end else rng.binomial(count, (time - since) / (self._end - since))
            events[number], lived = events[number] + born, lived + born
            alive = rng.binomial(born, min(-math.expm1(-hazard) / hazard, 1.0)) if hazard else born
            self._join(alive, Spell(since, time, mortality, number))
        survivors: list[Birth] = []
        for birth, number in self._dated:
            if birth <= time:
                events[number], lived = events[number] + 1, lived + 1
                if rng.random() < math.exp(-mortality * (time - birth)):
                    survivors.append((birth, number))
        self._join(len(survivors), survivors)
        self._count_deaths(lived - self._held + self._found_dead)
        self._newborn, self._dated, self._mortality, self._found_dead = {}, [], 0.0, 0
        self.discount(self._candidates - self._held)

    def reopen(self, time: float) -> None:
        """Bring the length and the counts of events up to `time`, and go on with the same window."""
        self.close(time)
        self.open(time, self._end, self._inflows, self._mortalities)

    def _date(self, place: int, uniform: Uniform) -> None:
        for number, count in self._newborn.items():
            if place < count:
                self._newborn[number] -= 1
                self._dated.append((self._since + uniform() * (self._end - self._since), number))
                return
            place -= count

    def _join(self, count: int, births: Spell | list[Birth]) -> None:
        if self._cohorts:
            self._cohorts.add(self._held, count, births)
        self._held += count

    def _count_deaths(self, deaths: int) -> None:
        """Each cause has its share of the mortality."""
        if not deaths:
            return
        rates = self._mortalities
        shares = [rate / self._mortality for rate in rates.values()]
        split = [deaths] if len(rates) == 1 else self._rng.multinomial(deaths, shares).tolist()
        for number, count in zip(rates, split, strict=True):
            self._events[number] += count
