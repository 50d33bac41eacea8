"""A pool's births and deaths over a window of time, drawn in bulk. docs/methods.md has the argument.

When a window opens we draw how many members will die in it, and how many will be born. The others are
safe: they stay in the run's state, and leave by ordinary events. The doomed and the unborn are looked
at only when an exit picks one of them.
"""

import math
from typing import Any

import numpy as np

from abm.compiled.streams import Stream, uniform
from abm.compiled.variates import binomial, poisson
from ode_reference.native.cache import outlined, routine

WINDOW = np.dtype(
    [
        ("since", np.float64),  # all is known up to this time
        ("end", np.float64),
        ("mortality", np.float64),  # per member
        ("inflow", np.float64),  # births per unit time at `since`
        ("rise", np.float64),  # the slope of that
        (
            "doomed",
            np.float64,
        ),  # alive at `since`; each dies at an exponential time, given that it is by `end`
        ("unborn", np.float64),  # each is born between `since` and `end`, with the inflow as its density
        ("births", np.float64),  # known, but not yet added to the run's counts of events
        ("deaths", np.float64),
    ]
)
Window = Any  # one record of WINDOW

# Opening a window costs about as much as looking at this many members.
_LOOKS_PER_WINDOW = 3.0


@routine
def window_length(turnover: float, mortality: float, exposure: float) -> float:
    """The quickest length, given the births and deaths per unit time and a member's rate of exits."""
    return min(math.sqrt(_LOOKS_PER_WINDOW / (exposure * turnover)), 1.0 / mortality)


@routine
def open_window(window: Window, stream: Stream, members: float) -> None:
    """The window's times, mortality and inflow are set."""
    length = window.end - window.since
    window.doomed = binomial(stream, members, -math.expm1(-window.mortality * length))
    window.unborn = poisson(stream, _mean_inflow(window, length) * length)


@routine
def _mean_inflow(window: Window, length: float) -> float:
    """Over this long from `since`."""
    return max(window.inflow + 0.5 * window.rise * length, 0.0)


@routine
def _share_born(window: Window, elapsed: float) -> float:
    """Of the unborn."""
    length = window.end - window.since
    if window.rise == 0.0 or elapsed >= length:
        return elapsed / length
    return elapsed * _mean_inflow(window, elapsed) / (length * _mean_inflow(window, length))


@routine
def _time_to_birth(window: Window, share: float) -> float:
    """The inverse of `_share_born`."""
    length = window.end - window.since
    if window.rise == 0.0:
        return share * length
    births = share * length * _mean_inflow(window, length)
    square = window.inflow * window.inflow + 2.0 * window.rise * births
    return 2.0 * births / (window.inflow + math.sqrt(max(square, 0.0)))


@routine
def _share_alive(window: Window, elapsed: float) -> float:
    """Of those born in this long from `since`."""
    hazard = window.mortality * elapsed
    if not hazard > 0.0:
        return 1.0
    even = -math.expm1(-hazard) / hazard
    if window.rise == 0.0:
        return even
    # The mean of (1/2 - x) exp(-hazard x) from 0 to 1: what is gained if births lean towards the end.
    lean = 0.5 * even - (even - math.exp(-hazard)) / hazard if hazard > 1e-4 else hazard * (2 - hazard) / 24
    return even + lean * window.rise * elapsed / _mean_inflow(window, elapsed)


@routine
def _share_dead(window: Window, time: float) -> float:
    """Of the doomed."""
    if time >= window.end:
        return 1.0
    rate = -window.mortality
    return math.expm1(rate * (time - window.since)) / math.expm1(rate * (window.end - window.since))


@outlined
def catch_up(window: Window, stream: Stream, time: float, arrivals: float) -> float:
    """Draw all that has happened by `time`, when `arrivals` join. Returns the number of new safe members.

    What is left of the window must be kept: whether we came here depends on it.
    """
    elapsed = time - window.since
    dead = binomial(stream, window.doomed, _share_dead(window, time))
    born = binomial(stream, window.unborn, _share_born(window, elapsed))
    alive = binomial(stream, born, _share_alive(window, elapsed))
    doomed = binomial(stream, alive + arrivals, -math.expm1(-window.mortality * (window.end - time)))
    window.births += born
    window.deaths += dead + born - alive
    window.doomed += doomed - dead
    window.unborn -= born
    window.since, window.inflow = time, window.inflow + window.rise * elapsed
    return alive + arrivals - doomed


@routine
def pick_member(window: Window, stream: Stream, time: float) -> tuple[bool, float]:
    """An exit picks one of the doomed or unborn.

    Returns whether that one is alive, and so leaves, and the number of new safe members.
    """
    if uniform(stream) * (window.doomed + window.unborn) < window.doomed:
        window.doomed -= 1.0
        alive = uniform(stream) >= _share_dead(window, time)
    else:
        window.unborn -= 1.0
        age = time - (window.since + _time_to_birth(window, uniform(stream)))
        if age < 0.0:
            # Once the others are known up to now, this one is like any that are still unborn.
            safe = catch_up(window, stream, time, 0.0)
            window.unborn += 1.0
            return False, safe
        window.births += 1.0
        alive = uniform(stream) < math.exp(-window.mortality * age)
    window.deaths += not alive
    return alive, 0.0
