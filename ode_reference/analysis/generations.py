"""The infection linearised at the disease-free state, and the thresholds that follow from it."""

import functools
import logging
import math
from collections.abc import Callable

import numpy as np

from ode_reference.analysis.disease_free import Orbit, periodic_orbit, steady_state
from ode_reference.analysis.linearisation import (
    check_sources_are_infected,
    per_capita_rates,
    warn_of_split_moves,
)
from ode_reference.analysis.propagators import log_growth, spectral_radius
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.errors import InputError
from ode_reference.symbolic.groups import thinned

_log = logging.getLogger("malaria_abm")
_SLOW, _SLOW_IN_SEASONS = 400, 100  # compartments


class Generations:
    """With F for new infections and V for all other changes, rare infections follow x' = (F - V) x."""

    def __init__(self, system: System) -> None:
        if (count := len(system.model.compartments)) > (_SLOW_IN_SEASONS if system.period else _SLOW):
            _log.info(f"The theory of {count:,} compartments may take a minute or more.")
        self.system, self.steady = system, steady_state(system)
        jumps = system.jumps[:, system.infected]
        self.births = np.maximum(jumps, 0) * (jumps.sum(axis=1) > 0)[:, None]  # [transition, compartment]
        self.moves = jumps - self.births
        states = np.repeat(self.steady[:, None], len(system.phases), axis=1)
        parts = per_capita_rates(system, system.phases, states)
        self.rates = np.asarray(sum(np.tensordot(system.weights[part], each, 1) for part, each in parts))
        births, moves = (thinned(system.equations, each.T) for each in (self.births, self.moves))
        self.new, self.leaving = births @ self.rates, -moves @ self.rates
        humans = set(system.model.humans)
        self.is_human = np.array([name in humans for name in system.model.infected])
        check_sources_are_infected(system, self.steady)
        self._check_infection_ends()
        warn_of_split_moves(system)

    @functools.cached_property
    def orbit(self) -> Orbit:
        return periodic_orbit(self.system, self.steady)

    @property
    def first_state(self) -> Floats:
        """The disease-free state; for periodic rates, at the start of a period."""
        return self.orbit.at_edges[:, 0] if self.system.period else self.steady

    @functools.cached_property
    def residence(self) -> Floats:
        """[i, j]: the mean time that an individual now in j will spend in i, without seasons."""
        return np.linalg.inv(self.leaving)

    @functools.cached_property
    def matrix(self) -> Floats:
        """The next-generation matrix, without seasons."""
        return self.new @ self.residence

    @functools.cached_property
    def r0(self) -> float:
        return self._threshold(np.ones(len(self.new), dtype=bool))

    @functools.cached_property
    def r0_without_seasons(self) -> float:
        return spectral_radius(self.matrix)

    @property
    def type_reproduction_number(self) -> float:
        """From human to human. Infinite if the infection persists without humans; NaN if it infects none."""
        return self._threshold(self.is_human) if self.is_human.any() else math.nan

    def _threshold(self, counted: np.ndarray) -> float:
        """By how much new infections into the `counted` compartments must be divided to stop growth."""
        direct, others = self.matrix * counted[:, None], self.matrix * ~counted[:, None]
        seasonless = math.inf
        if counted.all() or spectral_radius(others) < 1:
            seasonless = spectral_radius(np.linalg.solve((np.eye(len(others)) - others).T, direct.T))
        if self.system.period is None:
            return seasonless
        system, orbit = self.system, self.orbit
        jumps = (self.births * counted).T, (self.moves + self.births * ~counted).T
        new, rest = np.empty((2, len(orbit.nodes), *self.new.shape))
        for part, rates in per_capita_rates(system, orbit.nodes, orbit.at_nodes):
            new[part], rest[part] = (each @ rates for each in jumps)
        rounds = [
            (one["time"], system.round_matrix(one, one["share"], system.infected))
            for one in system.timeline.rounds
        ]
        return _floquet_threshold(
            new, rest, functools.partial(log_growth, edges=self.orbit.edges, rounds=rounds), seasonless
        )

    def _check_infection_ends(self) -> None:
        exits = self.leaving.sum(axis=0) > 1e-14 * self.leaving.diagonal()
        while not exits.all():
            reaches_exit = exits | (self.leaving[exits] < 0).any(axis=0)
            if (reaches_exit == exits).all():
                stuck = ", ".join(np.array(self.system.model.infected)[~exits])
                raise InputError(f"R0 is not finite: individuals in {stuck} never recover or die")
            exits = reaches_exit


def _floquet_threshold(
    new: Floats, rest: Floats, log_growth: Callable[[Floats], float], guess: float
) -> float:
    """Wang and Zhao's R0: the divisor of `new` at which the largest Floquet multiplier is 1."""
    from scipy.optimize import brentq

    if guess == 0:
        return 0.0
    if log_growth(rest) >= 0:
        return math.inf

    @functools.cache
    def growth(log_divisor: float) -> float:
        return log_growth(new * math.exp(-log_divisor) + rest)

    near = math.log(guess) if math.isfinite(guess) else 0.0
    step = math.copysign(0.05, growth(near))
    while growth(near) * growth(near + step) > 0:
        near, step = near + step, 2 * step
        if step < -30:  # the seasons or the rounds never let one generation meet the next
            return 0.0
    return math.exp(brentq(growth, near, near + step, xtol=1e-12))
