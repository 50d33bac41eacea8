"""Where the infected come from, so that they can be taken from there or put back."""

import functools

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.symbolic.equations import Equations

_TIED = 1e-9
_RARE = 1e-6  # of the largest compartment


def infection_routes(model: Model, *, whole: bool = True) -> dict[int, Floats]:
    """For each infected compartment, the change of state that puts one more individual in it.

    That individual is taken from the susceptible compartment that sends the most there at the start, if
    any does. Compartments that tie share the loss, unless it must be `whole`.
    """
    names = model.compartment_names
    totals = tuple(names.index(name) for name, _ in model.totals)
    infected = tuple(i for i, each in enumerate(model.compartments) if each.infected and i not in totals)
    routes = {}
    for index, shares in zip(infected, _origins(model, infected, totals), strict=True):
        route = routes[index] = np.zeros(len(names))
        route[index] = 1
        if shares.any():
            homes = np.flatnonzero(shares >= (1 - _TIED) * shares.max()).tolist()
            homes = [min(homes, key=names.__getitem__)] if whole else homes
            route[homes] = -1 / len(homes)
        for total, (_, parts) in zip(totals, model.totals, strict=True):
            route[total] = sum(weight * route[names.index(part)] for part, weight in parts)
    return routes


def _origins(model: Model, infected: tuple[int, ...], totals: tuple[int, ...]) -> Floats:
    """[infected compartment, compartment]: the share of its members that were last uninfected there."""
    populations = tuple(each.population for each in model.compartments)
    moves, reached = _moves(model.equations, infected, totals, populations)
    if (reached.sum(axis=1) <= 1).all():
        return reached
    state = model.initial_state
    rare = _RARE * (state.max() or 1.0)
    state = np.maximum(state, _RARE * rare)
    state[list(infected)] = rare
    rates = model.equations.rates_on_arrays(0.0, state, np.zeros(len(model.controls)), model.parameter_values)
    rates = np.where(np.isfinite(rates) & (rates > 0), rates, 1e-100)
    inflow = np.zeros(reached.shape)
    np.add.at(inflow, (moves[:, 2], moves[:, 1]), rates[moves[:, 0]])
    inflow /= np.maximum(inflow.sum(axis=1, keepdims=True), 1e-300)
    # Following arrivals back through the infected stages is an absorbing Markov chain.
    between, inflow[:, infected] = inflow[:, infected], 0
    shares = np.linalg.solve((1 + 1e-12) * np.eye(len(infected)) - between, inflow)
    return np.maximum(shares, 1e-300) * reached


@functools.lru_cache(maxsize=128)
def _moves(
    equations: Equations, infected: tuple[int, ...], totals: tuple[int, ...], populations: tuple[str, ...]
) -> tuple[np.ndarray, Floats]:
    """Rows of (transition, origin, place of its target in `infected`), and whence each can be reached."""
    jumps = equations.stoichiometry.copy()
    jumps[:, totals] = 0
    places, moves = {index: place for place, index in enumerate(infected)}, []
    # A move within a population is still one if it also adds to a count that never falls, as of cases.
    counters = np.setdiff1d(np.flatnonzero(jumps.min(axis=0, initial=0) == 0), infected)
    counted = jumps[:, counters].sum(axis=1)
    jumps[:, counters] = 0
    for number in np.flatnonzero(
        (np.abs(jumps).sum(axis=1) == 2) & (jumps.max(axis=1) == -jumps.min(axis=1))
    ):
        origin, target = int(jumps[number].argmin()), int(jumps[number].argmax())
        if target in places and (populations[origin] == populations[target] or not counted[number]):
            moves.append((number, origin, places[target]))
    # Each infected compartment's uninfected origins, as the bits of a number.
    origins, before = [0] * len(infected), None
    while origins != before:
        before = origins.copy()
        for _, origin, target in [*moves, *reversed(moves)]:
            origins[target] |= origins[places[origin]] if origin in places else 1 << origin
    reached = np.array([[bits >> i & 1 for i in range(jumps.shape[1])] for bits in origins], dtype=float)
    reached = reached.reshape(len(infected), jumps.shape[1])
    return np.array(moves, dtype=int).reshape(-1, 3), reached
