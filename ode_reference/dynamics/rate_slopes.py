"""The rates with their first and second derivatives, as the linear noise needs them."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, float_function
from ode_reference.symbolic.groups import Group, Groups, is_large

# Of (time, state, controls, parameters, covariance). It gives the rates, their slopes [transition,
# compartment], and for each rate the sum of its second derivatives times the covariances.
RateSlopes = Callable[[float, Floats, list[float], list[float], Floats], tuple[Floats, Floats, Floats]]


def rate_slopes(equations: Equations) -> RateSlopes:
    return _ByGroups(equations) if is_large(equations) else _WrittenOut(equations)


class _WrittenOut:
    def __init__(self, equations: Equations) -> None:
        states = list(enumerate(equations.states))
        slopes = {
            (j, a): rate.diff(x)
            for j, rate in enumerate(equations.rates)
            for a, x in states
            if x in rate.free_symbols
        }
        bends = {
            (*key, b): slope.diff(x)
            for key, slope in slopes.items()
            for b, x in states
            if x in slope.free_symbols
        }
        self._evaluate = float_function(
            [*equations.rates, *slopes.values(), *bends.values()], equations.slots
        )
        self._slopes = np.array([*slopes], dtype=int).reshape(-1, 2).T
        self._bends = np.array([*bends], dtype=int).reshape(-1, 3).T
        self._transitions = len(equations.rates)

    def __call__(
        self, time: float, state: Floats, controls: list[float], parameters: list[float], covariance: Floats
    ) -> tuple[Floats, Floats, Floats]:
        values = np.array(self._evaluate(time, state.tolist(), controls, parameters))
        count, last_slope = self._transitions, self._transitions + self._slopes.shape[1]
        gradient = np.zeros((count, len(state)))
        gradient[*self._slopes] = values[count:last_slope]
        j, a, b = self._bends
        curvature = np.bincount(j, values[last_slope:] * covariance[a, b], minlength=count)
        return values[:count], gradient, curvature.astype(float)


class _ByGroups:
    """By the chain rule, through the totals."""

    def __init__(self, equations: Equations) -> None:
        self._groups = Groups(equations, equations.rates)
        self._parts = [self._differentiated(group) for group in self._groups.groups]

    def _differentiated(self, group: Group) -> tuple[Group, Callable[..., list[Floats]], np.ndarray]:
        slots = [slot for slot, is_amount in group.slots.items() if is_amount]
        slopes = [group.expression.diff(slot) for slot in slots]
        bends = [slope.diff(slot) for slope in slopes for slot in slots]
        function = self._groups.function(group, [group.expression, *slopes, *bends], ARRAY_HELPERS)
        return group, function, group.amounts_read

    @np.errstate(all="ignore")
    def __call__(
        self, time: float, state: Floats, controls: list[float], parameters: list[float], covariance: Floats
    ) -> tuple[Floats, Floats, Floats]:
        groups, size = self._groups, len(state)
        amounts, curvature = np.zeros((2, groups.amounts))
        amounts[:size], gradient, found = state, np.eye(groups.amounts, size), []
        constants = np.concatenate([parameters, groups.numbers])
        for group, function, reads in self._parts:
            value, *derivatives = function(
                np.float64(time), np.array(controls), amounts, constants, group.reads
            )
            np.add.at(amounts, group.targets, value)
            for places, slope in zip(reads, derivatives, strict=False):
                slope, own = np.broadcast_to(slope, places.shape), places < size
                np.add.at(gradient, (group.targets[own], places[own]), slope[own])
                np.add.at(gradient, group.targets[~own], slope[~own, None] * gradient[places[~own]])
            found.append(derivatives)
        totals = gradient[size : groups.unknowns]
        across = totals @ covariance
        covariance = np.block([[covariance, across.T], [across, across @ totals.T]])
        for (group, _, reads), derivatives in zip(self._parts, found, strict=True):
            weights = [*curvature[reads], *(covariance[pair] for pair in itertools.product(reads, repeat=2))]
            np.add.at(curvature, group.targets, sum(map(np.multiply, derivatives, weights)))
        return amounts[groups.unknowns :], gradient[groups.unknowns :], curvature[groups.unknowns :]
