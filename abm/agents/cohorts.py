"""When a pool's members were born, decided only for those who become agents.

Age has no bearing on who dies or leaves. So the members at any time are a random sample of those at the
time before, together with a cohort of newcomers, and one is traced back through a chain of urns.
"""

import math
import random
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Birth = tuple[float, int | None]  # its time, and its transition; None for one who was there at the start
_SLACK = 64  # cohorts that may be added before the chain is pruned again
_MOST_IN_AN_URN = 10**9  # for numpy's hypergeometric


class Spell(NamedTuple):
    """Births by one transition at a steady rate, of which only those alive at the `end` are left."""

    start: float
    end: float
    mortality: float
    transition: int | None


@dataclass(slots=True)
class _Cohort:
    older: int  # members from earlier cohorts, when this one joined
    count: int
    births: Spell | list[Birth]  # it is a random sample of these


class Cohorts:
    """Members who die need not be struck off: a random one of the rest is still a random one of all."""

    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._chain: list[_Cohort] = []
        self._longest = _SLACK

    def add(self, older: int, count: int, births: Spell | list[Birth]) -> None:
        """`count` newcomers join the `older` members who are left."""
        if count:
            self._chain.append(_Cohort(older, count, births))
            if len(self._chain) > self._longest:
                self._prune()

    def draw(self) -> Birth:
        """That of a random member, who leaves."""
        uniform = self._chance.random
        for cohort in reversed(self._chain):
            if uniform() * (cohort.count + cohort.older) < cohort.count:
                break
            cohort.older -= 1
        cohort.count -= 1
        if isinstance(births := cohort.births, list):
            place = int(uniform() * len(births))
            births[place], births[-1] = births[-1], births[place]
            return births.pop()
        start, end, mortality, transition = births
        if not mortality:
            return start + uniform() * (end - start), transition
        age = -math.log1p(uniform() * math.expm1(-mortality * (end - start))) / mortality
        return max(end - age, start), transition

    def _prune(self) -> None:
        """Decide how many of each cohort are left, and forget the empty ones, so that memory stays flat."""
        if all(max(each.older, each.count) < _MOST_IN_AN_URN for each in self._chain):
            rng = np.random.default_rng(self._chance.getrandbits(64))
            left = self._chain[-1].older + self._chain[-1].count
            for cohort in reversed(self._chain):
                cohort.count = int(rng.hypergeometric(cohort.count, cohort.older, left)) if left else 0
                cohort.older = left = left - cohort.count
            self._chain = [cohort for cohort in self._chain if cohort.count]
        self._longest = 2 * len(self._chain) + _SLACK
