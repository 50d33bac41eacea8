"""The equations of an endemic equilibrium, in a form that Newton's method solves from far away.

The unknowns are logs of amounts, and each equation is log(inflow / outflow) = 0. No amount can turn
negative, compartments of very different sizes weigh alike, and the disease-free state is no solution.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ode_reference.analysis.system import STEP, System, in_parts
from ode_reference.arrays import Floats, Integers
from ode_reference.symbolic.groups import thinned

_MOST_NEWTON_STEPS, _LONGEST_STEP = 60, 2.0
_SOLVED, _CONSERVED = 1e-12, 1e-9


def occupied(system: System, steady: Floats, seeds: Integers) -> Integers:
    """The compartments that can hold anybody at an equilibrium reached from infection in `seeds`."""
    live = np.union1d(system.infected, system.uninfected)
    amounts = np.maximum(steady, 1e-2 * _scale(system, steady)) * np.linspace(0.3, 0.6, len(steady))

    def flows(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fires = system.mean_rates(amounts * present) > 0
        return (system.jumps[fires] > 0).any(axis=0), (system.jumps[fires] < 0).any(axis=0)

    present = steady > 0
    present[seeds] = True
    for _ in live:
        if not (gained := flows(present)[0] & ~present).any():
            break
        present |= gained
    for _ in live:
        fed, drained = flows(present)
        if not (lost := present & drained & ~fed).any():
            break
        present &= ~lost
    return np.intersect1d(np.flatnonzero(present), live)


def conserved(system: System, steady: Floats, columns: Integers) -> Floats:
    """[total, column]: weighted sums that the ODE keeps, by its structure or because births match deaths."""
    return _conserved(system, _scale(system, steady), tuple(columns.tolist()))


@functools.lru_cache(maxsize=1)
def _conserved(system: System, scale: float, columns: tuple[int, ...]) -> Floats:
    states = np.zeros((system.jumps.shape[1], 3 * len(columns) + 8))
    rng = np.random.default_rng(0)
    states[columns, :] = scale * np.exp(rng.uniform(-6, 0, (len(columns), states.shape[1])))
    jumps = thinned(system.equations, system.jumps[:, columns].T)
    drift, turnover = np.empty((2, len(columns), states.shape[1]))
    for part in in_parts(states.shape[1], len(system.jumps)):
        rates = system.mean_rates(states[:, part])
        drift[:, part], turnover[:, part] = jumps @ rates, abs(jumps) @ np.abs(rates)
    usable = np.isfinite(turnover).all(axis=0) & turnover.any(axis=0)
    drifts = (drift[:, usable] / turnover[:, usable].max(axis=0)).T
    return null_space(np.linalg.qr(drifts, mode="r") if system.is_large else drifts, rcond=1e-13).T


def _scale(system: System, steady: Floats) -> float:
    return float(steady.max() or system.model.initial_state.max() or 1.0)


class Balance:
    """A point is the logs of the `columns`' amounts, and then the log of one parameter."""

    def __init__(self, system: System, steady: Floats, columns: Integers, parameter: int | None) -> None:
        self.system, self.steady, self.columns, self.parameter = system, steady, columns, parameter
        self.scale = _scale(system, steady)
        self.is_infected = np.isin(columns, system.infected)
        totals = conserved(system, steady, columns)
        self._weights = totals / np.maximum(np.abs(totals) @ steady[columns], 1e-9 * self.scale)[:, None]
        jumps = system.jumps[:, columns].T
        self._gains, self._losses = np.maximum(jumps, 0), np.maximum(-jumps, 0)

    def state(self, point: Any) -> Any:
        state = np.zeros((len(self.steady), *point.shape[1:]), dtype=point.dtype)
        state[self.columns] = np.exp(point[:-1])
        return state

    def residual(self, point: Any) -> Any:
        rates = self._rates(point)
        with np.errstate(all="ignore"):
            inflow, outflow = np.tensordot(self._gains, rates, 1), np.tensordot(self._losses, rates, 1)
            balance = np.log(np.where((inflow == 0) & (outflow == 0), 1, inflow / outflow))
            balance[(rates.real < 0).any(axis=0) & np.ones(balance.shape, dtype=bool)] = np.nan
        return np.concatenate([balance, self._excess(np.exp(point[:-1]))])

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """Residuals [point, equation] and Jacobians [point, equation, unknown] at points [point, unknown]."""
        values = self.residual(points.T[:, :, None] + 1j * STEP * np.eye(points.shape[1])[:, None])
        return values[:, :, 0].real.T, values.imag.transpose(1, 0, 2) / STEP

    def solve(self, points: Floats, normal: Floats, steps: int = _MOST_NEWTON_STEPS) -> Floats:
        """Newton's method from each point, moving at right angles to `normal`. NaN where it fails."""
        points, solved = points.copy(), np.full(points.shape, np.nan)
        active = np.arange(len(points))
        for _ in range(steps):
            residuals, jacobians = self.linearised(points[active])
            done = np.abs(residuals).max(axis=1) < _SOLVED
            solved[active[done]] = points[active[done]]
            going = ~done & np.isfinite(residuals).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
            if not len(active := active[going]):
                break
            moves = self._moves(jacobians[going], residuals[going], normal)
            points[active] -= moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        return solved

    def conserving(self, amounts: Floats) -> Floats:
        """The amounts, scaled until they have the disease-free state's conserved totals; or else NaN."""
        for _ in range(_MOST_NEWTON_STEPS):
            if not (np.abs(excess := self._excess(amounts)) > _CONSERVED).any():
                return amounts
            pulls = np.linalg.lstsq(self._weights * amounts @ self._weights.T, excess, rcond=None)[0]
            move = pulls @ self._weights
            amounts = amounts * np.exp(-move / max(np.abs(move).max() / _LONGEST_STEP, 1))
        return np.full_like(amounts, np.nan)

    def tangent(self, point: Floats, previous: Floats) -> Floats:
        """The direction, near the `previous` one, in which the equations go on holding."""
        tangent = np.linalg.svd(self.linearised(point[None])[1][0])[2][-1]
        return tangent * math.copysign(1, tangent @ previous)

    def _moves(self, jacobians: Floats, residuals: Floats, normal: Floats) -> Floats:
        """Conserved totals make some equations repeat others, hence least squares."""
        plane = null_space(normal[None])
        return (np.linalg.pinv(jacobians @ plane) @ residuals[:, :, None])[..., 0] @ plane.T

    def _rates(self, point: Any) -> Any:
        parameters = None
        if self.parameter is not None:
            parameters = np.multiply.outer(self.system.parameters, np.ones_like(point[-1]))
            parameters[self.parameter] = np.exp(point[-1])
        return self.system.mean_rates(self.state(point), parameters)

    def _excess(self, amounts: Any) -> Any:
        """Of each conserved total, as a share of it."""
        return np.tensordot(self._weights, (amounts.T - self.steady[self.columns]).T, 1)
