"""The rates that one rare infected individual adds, and the models in which there are no such rates."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
import sympy

from ode_reference.analysis.sparsity import colouring
from ode_reference.analysis.system import STEP, System, in_parts
from ode_reference.arrays import Floats
from ode_reference.errors import InputError
from ode_reference.symbolic.equations import Equations

_FINER = 1e-40  # what a step is multiplied by, to see whether a slope depends on it
_SAME = 1e-9
_UNDERFLOWING = 1e-150  # a slope, as in the tail of a pulse, whose product with a step loses digits


def per_capita_rates(
    system: System, times: Floats, states: Floats, controls: Floats | None = None
) -> Iterator[tuple[slice, Floats]]:
    """[time, transition, infected compartment]: the rate that one rare infected individual adds.

    They come for a part of the times at once.
    """
    for part in in_parts(len(times), len(system.jumps) * len(system.infected)):
        yield (
            part,
            _rates(system, times[part], states[:, part], None if controls is None else controls[:, part]),
        )


@np.errstate(all="ignore")
def _rates(system: System, times: Floats, states: Floats, controls: Floats | None) -> Floats:
    count, matters = len(system.infected), np.asarray(system.jumps[:, system.infected].any(axis=1))
    mixture, colours = np.linspace(1, 2, count), colouring(system.equations, system.infected)
    directions = np.column_stack([colours.directions, mixture])

    def rates_after(steps: Floats) -> np.ndarray:
        """[time, transition, column], where each column of `steps` is added to the infected."""
        stepped = np.repeat(states[:, None].astype(complex), steps.shape[1], axis=1)
        stepped[system.infected] += 1j * steps[:, :, None]
        return np.moveaxis(np.where(matters[:, None, None], system.rates(times, stepped, controls), 0), -1, 0)

    def refuse(faulty: np.ndarray, fault: str) -> None:
        for row in np.flatnonzero(faulty.any(axis=0)):
            name = system.model.transitions[row].name
            raise InputError(f"the rate of transition {name!r} {fault}, so R0 is not defined")

    values = rates_after(STEP * np.column_stack([directions, _FINER * mixture, 0 * mixture]))
    slopes, closer = values[..., :-2].imag / STEP, values[..., -2].imag / (STEP * _FINER)
    # A power of a count shows as a power of the step: below 1 its slope is infinite, and above 1 it is 0.
    moved, rise = closer - slopes[..., -1], values[..., -2].real - values[..., -1].real
    depends = np.abs(moved) > _SAME * np.abs(closer) + _UNDERFLOWING
    steep = depends & (np.abs(closer) > np.abs(slopes[..., -1]))
    sudden = np.abs(rise) > STEP + _SAME * np.abs(values[..., -1].real)
    refuse(steep | sudden, "has no finite slope: it rises infinitely steeply from where nobody is infected")
    if depends.any():
        steps = STEP * _FINER, STEP * _FINER**2
        slopes = _limit(slopes, *(rates_after(step * directions).imag / step for step in steps))
    rates, together = slopes[..., :-1], slopes[..., -1]
    system.check_rates(times, rates)
    mixed = rates * colours.spread(mixture, len(matters))
    scale = np.abs(together) + np.abs(mixed).sum(axis=-1)
    apart = np.abs(together - mixed.sum(axis=-1)) > 1e3 * _SAME * scale + _UNDERFLOWING
    refuse(apart, "is not a sum of what each infected individual adds, even while they are rare")
    return colours.expanded(np.maximum(rates, 0))


def check_sources_are_infected(system: System, state: Floats) -> None:
    """R0 follows only the infected compartments, so it would miss infection that comes from any other."""
    if not _reads_others(system.equations, tuple(system.infected.tolist())):
        return
    changing = system.uninfected[system.jumps[:, system.uninfected].any(axis=0)]
    for row, column in np.argwhere(
        system.infects[:, None] & (np.abs(system.mean_slopes(state, changing)) > STEP)
    ):
        source = system.model.compartment_names[changing[column]]
        raise InputError(
            f"transition {system.model.transitions[row].name!r} infects at a rate that changes with {source} "
            f"even when nobody is infected, so R0 is not defined. If those in {source} carry the infection, "
            "mark it infected = true; otherwise write the rate in terms of the infected compartments"
        )


@functools.lru_cache(maxsize=128)
def _reads_others(equations: Equations, infected: tuple[int, ...]) -> bool:
    """Whether some transition into an infected compartment does not plainly stop when all are empty."""
    nobody = {equations.states[index]: sympy.S.Zero for index in infected}
    entering = np.flatnonzero((equations.stoichiometry[:, infected] > 0).any(axis=1))
    return any(equations.rates[number].xreplace(nobody) != 0 for number in entering)


def _limit(first: Floats, second: Floats, third: Floats) -> Floats:
    """Aitken's extrapolation, which is exact where the terms approach their limit geometrically."""
    bend = third - 2 * second + first
    limit = np.where(np.abs(bend) > _SAME * np.abs(third), third - (third - second) ** 2 / bend, third)
    return np.where(np.abs(limit) < 1e-6 * np.abs(first - third), 0.0, limit)


def warn_of_split_moves(system: System) -> None:
    """A change of stage that is written as a loss and a gain reads as a death and a new infection."""
    model = system.model
    populations = tuple(each.population if each.infected else None for each in model.compartments)
    for loss, gain in _split_moves(model.equations, populations):
        lost, gained = model.transitions[loss], model.transitions[gain]
        warnings.warn(
            f"transitions {lost.name!r} and {gained.name!r} look like one move from {lost.origin} to "
            f"{gained.target}, written as a loss and a gain. R0 counts the gain as a new infection, and runs "
            "fire the two apart; if they are one move, write one transition with both 'from' and 'to'",
            stacklevel=2,
        )


@functools.lru_cache(maxsize=128)
def _split_moves(equations: Equations, populations: tuple[str | None, ...]) -> list[tuple[int, int]]:
    """Pairs of transitions. `populations` has None for each compartment that is not infected."""
    lone = [
        (number, int(jump.sum()), int(jump.nonzero()[0][0]))
        for number, jump in enumerate(equations.stoichiometry)
        if np.abs(jump).sum() == 1 and populations[jump.nonzero()[0][0]]
    ]

    states = frozenset(equations.states)
    read = {number: equations.rates[number].free_symbols & states for number, _, _ in lone}

    def alike(loss: int, origin: int, gain: int, target: int) -> bool:
        lost, gained = equations.rates[loss], equations.rates[gain]
        if lost == gained:
            return True
        # The gain may be a part of the loss, as with k * E from (k + mu) * E, or p * k * E from k * E.
        ratio = sympy.factor_terms(gained) / sympy.factor_terms(lost)
        shared = (lost.free_symbols & gained.free_symbols) - states
        related = ratio.free_symbols.isdisjoint(states) and (bool(shared) or ratio.is_Number)
        return related and populations[origin] == populations[target]

    return [
        (loss, gain)
        for gain, change, target in lone
        if change > 0
        for loss, other, origin in lone
        if other < 0 and origin != target and read[loss] == read[gain] and alike(loss, origin, gain, target)
    ]
