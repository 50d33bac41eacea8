"""How R0 responds to each parameter."""

import logging
import math
import time
from collections.abc import Mapping

import numpy as np

from ode_reference.analysis.generations import Generations
from ode_reference.analysis.system import STEP, System, in_parts, symbols_read
from ode_reference.arrays import Floats
from ode_reference.reports.wording import roughly
from ode_reference.symbolic.groups import thinned

_log = logging.getLogger("malaria_abm")
_RELATIVE_STEP, _CHECKING_STEP, _AGREEMENT = 1e-4, 1e-6, 1e-5
_LONG_SECONDS = 20.0


def by_differences(generations: Generations) -> dict[str, float]:
    """d log R0 / d log p for each parameter that a rate reads, largest first. NaN where R0 is 0."""
    names, indices, began = _names(generations.system), {}, time.perf_counter()
    for name in names:
        indices[name] = _slope(generations, {name: 1.0}, _RELATIVE_STEP) if generations.r0 else math.nan
        if name == names[0] and (seconds := (time.perf_counter() - began) * len(names)) > _LONG_SECONDS:
            _log.info(f"The sensitivity to {len(names):,} parameters will take roughly {roughly(seconds)}.")
    return _ordered(indices)


def by_eigenvectors(generations: Generations) -> dict[str, float] | None:
    """The same, for all parameters at once. None unless a difference in all of them together confirms it.

    It needs rates without seasons, and an R0 that belongs to one part of the model alone.
    """
    system, names = generations.system, _names(generations.system)
    if system.period or not generations.r0:
        return None
    every = dict(zip((each.name for each in system.model.parameters), _first_order(generations), strict=True))
    weights = dict(zip(names, np.random.default_rng(0).uniform(0, 1, len(names)).tolist(), strict=True))
    terms = np.array([weights[name] * every[name] for name in names])
    miss = abs(_slope(generations, weights, _CHECKING_STEP) - terms.sum())
    if not miss <= _AGREEMENT * max(np.abs(terms).sum(), 1):
        return None
    return _ordered({name: float(every[name]) for name in names})


@np.errstate(all="ignore")
def _first_order(generations: Generations) -> Floats:
    """With w and v for its eigenvectors, R0 = w F v / w V v; and small errors in those two do not matter."""
    from scipy.linalg import eig, lu_factor, lu_solve

    system, steady, free = generations.system, generations.steady, generations.system.uninfected
    values, lefts, rights = eig(generations.matrix, left=True)
    worth, mixture = (np.abs(each[:, values.real.argmax()]) for each in (lefts, rights))
    present = generations.residence @ mixture
    prices = generations.births @ worth + generations.r0 * (generations.moves @ worth)
    rare = steady.astype(complex)
    rare[system.infected] += 1j * STEP * present
    jumps = thinned(system.equations, system.jumps[:, free].T * ~system.infects)
    jacobian = jumps @ system.mean_slopes(steady, free)
    # A very long implicit step keeps conserved totals, for which the Jacobian itself has no inverse.
    factors = lu_factor(
        1e-9 * (np.abs(jacobian).max(initial=0) or 1) * np.eye(len(free)) - jacobian, check_finite=False
    )
    count, slopes = len(system.parameters), []
    for part in in_parts(count, count + len(system.jumps)):
        chosen = np.equal.outer(np.arange(count), np.arange(count)[part])
        pushes = jumps @ system.mean_rates(
            steady[:, None], system.parameters[:, None] * (1 + 1j * STEP * chosen)
        )
        moves = np.zeros((len(steady), chosen.shape[1]))
        for _ in range(3):
            moves[free] += lu_solve(factors, pushes.imag / STEP + jacobian @ moves[free], check_finite=False)
        above, below = (
            system.mean_rates(rare[:, None] + step * moves, system.parameters[:, None] * (1 + step * chosen))
            for step in (_CHECKING_STEP, -_CHECKING_STEP)
        )
        slopes.append(prices @ (above - below).imag / (2 * STEP * _CHECKING_STEP))
    return np.concatenate([[], *slopes]) / (worth @ generations.new @ present)


def _slope(generations: Generations, weights: Mapping[str, float], step: float) -> float:
    """Of log R0, as the log of each parameter moves by its weight."""
    system = generations.system
    model, values = system.model, system.model.values
    control = dict(zip(model.control_names, system.controls.tolist(), strict=True))

    def log_r0(distance: float) -> float:
        moved = {name: values[name] * math.exp(distance * weight) for name, weight in weights.items()}
        try:
            return math.log(Generations(System(model.set(**moved), control)).r0)
        except ValueError:  # past a bound, such as a share of 1
            return math.nan

    above, below = (log_r0(side * step) - math.log(generations.r0) for side in (1, -1))
    sides = [slope / step for slope in (above, -below) if not math.isnan(slope)]
    return sum(sides) / len(sides) if sides else math.nan


def _names(system: System) -> list[str]:
    read = symbols_read(system.equations)
    return [symbol.name for symbol in system.equations.parameters if symbol in read]


def _ordered(indices: dict[str, float]) -> dict[str, float]:
    rounded = ((name, round(index, 7) + 0.0) for name, index in indices.items())
    return dict(sorted(rounded, key=lambda item: math.inf if math.isnan(item[1]) else -abs(item[1])))
