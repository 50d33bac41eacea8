"""`Balance` for a large model: slopes by colours, and triangles in the place of singular values."""

import functools

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular

from ode_reference.analysis.balance import Balance
from ode_reference.analysis.sparsity import colouring
from ode_reference.analysis.system import STEP, System
from ode_reference.arrays import Floats, Integers

_GONE = 1e-12  # of the largest amount


def balance_of(system: System, steady: Floats, columns: Integers, parameter: int | None) -> Balance:
    return (LargeBalance if system.is_large else Balance)(system, steady, columns, parameter)


class LargeBalance(Balance):
    @functools.cached_property
    def _flows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return sparse.csr_array(self._gains), sparse.csr_array(self._losses)

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        size = len(self.columns)
        equations = size + len(self._weights)
        residuals, jacobians = (
            np.empty((len(points), equations)),
            np.zeros((len(points), equations, size + 1)),
        )
        for arguments in zip(points, residuals, jacobians, strict=True):
            self._linearise(*arguments)
        return residuals, jacobians

    def tangent(self, point: Floats, previous: Floats) -> Floats:
        [jacobian] = self.linearised(point[None])[1]
        tangent = _least_squares(jacobian, np.zeros(len(jacobian)), previous, 1.0)
        return tangent / np.linalg.norm(tangent)

    def _moves(self, jacobians: Floats, residuals: Floats, normal: Floats) -> Floats:
        return np.array(
            [_least_squares(*each, normal, 0.0) for each in zip(jacobians, residuals, strict=True)]
        )

    @np.errstate(all="ignore")
    def _linearise(self, point: Floats, residual: Floats, jacobian: Floats) -> None:
        colours, size = colouring(self.system.equations, self.columns), len(self.columns)
        directions = np.zeros((size + 1, colours.width + 1))
        directions[:size, :-1], directions[size, -1] = colours.directions, 1
        rates = self._rates(point[:, None] + 1j * STEP * directions)
        values, slopes, amounts = rates[:, 0].real, rates.imag / STEP, np.exp(point[:-1])
        inflow, outflow = (each @ values for each in self._flows)
        idle = (inflow == 0) & (outflow == 0)
        inflow[idle] = outflow[idle] = 1
        residual[:size] = np.log(inflow / outflow)
        residual[size:], jacobian[size:, :size] = self._excess(amounts), self._weights * amounts
        if (values < 0).any() or amounts[self.is_infected].max() < _GONE * self.scale:
            residual[:] = np.nan
        gains, losses = self._flows
        net = gains.multiply(1 / inflow[:, None]) - losses.multiply(1 / outflow[:, None])
        jacobian[:size, :size], jacobian[:size, size] = (
            net @ colours.expanded(slopes[:, :-1]),
            net @ slopes[:, -1],
        )


def _least_squares(matrix: Floats, right: Floats, normal: Floats, along: float) -> Floats:
    """The x that comes nearest to matrix x = right and normal · x = along. NaN if there are many."""
    size, whole = len(normal), np.block([[matrix, right[:, None]], [normal, along]])
    triangle = qr(whole, mode="raw", check_finite=False)[1]
    if not np.abs(triangle.diagonal()[:size]).min() > 0:
        return np.full(size, np.nan)
    return solve_triangular(triangle[:size, :size], triangle[:size, size], check_finite=False)
