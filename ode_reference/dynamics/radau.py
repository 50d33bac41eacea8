"""One step of the Radau IIA method with three stages, which is L-stable and of order 5.

Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
"""

import math
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.dynamics.tableau import (
    ERROR,
    FROM_COMPLEX,
    FROM_REAL,
    QUADRATURE_ERROR,
    REAL_SHIFT,
    TO_COMPLEX,
    TO_REAL,
)
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import routine
from ode_reference.native.elimination import Pattern, factorise, substitute
from ode_reference.native.functions import call

_NUDGE = 1e-7
_MOST_ITERATIONS = 16
_SETTLED = 1e-5  # Newton's remaining error, as a share of the tolerance
START, SPARE = 3, 4  # the rows that follow the three stages'


@bundle
class Step(NamedTuple):
    """A step's working arrays. Rows are the three stages, the start of the step and a spare."""

    time: Floats  # [row]
    state: Floats  # [row, compartment]
    control: Floats  # [row, control]
    change: Floats  # [row, what `change_function` writes]
    increment: Floats  # [stage, compartment]: the state less that at the start
    inherited: Floats  # the part of `increment` that is due to earlier steps; 0 at order 1
    pattern: Pattern  # of the matrices, whose unknowns are the compartments and then any totals
    slope_function: int  # 0 where the Jacobian is taken by differences
    slope_arguments: Floats
    jacobian: Floats  # [what `slope_function` writes]
    real_matrix: Floats
    real_side: Floats
    complex_matrix: np.ndarray
    complex_side: np.ndarray
    least: float  # that an amount or a rate may be: 0, or minus infinity where flows are signed


def empty_step(
    shape: tuple[int, int, int], signed: bool, pattern: Pattern, slopes: tuple[int, Floats, Floats]
) -> Step:
    """`shape` counts the compartments, controls and transitions. `slopes` are the fields after `pattern`."""
    (compartments, controls, transitions), entries, unknowns = shape, len(pattern.columns), len(pattern.order)
    return Step(
        np.zeros(5),
        np.zeros((5, compartments)),
        np.zeros((5, controls)),
        np.zeros((5, compartments + 1 + transitions)),
        np.zeros((3, compartments)),
        np.zeros((3, compartments)),
        pattern,
        *slopes,
        np.zeros(entries),
        np.zeros(unknowns),
        np.zeros(entries, dtype=complex),
        np.zeros(unknowns, dtype=complex),
        -math.inf if signed else 0.0,
    )


@routine
def nudge(function: int, parameters: Floats, step: Step, row: int, compartment: int, amount: float) -> None:
    """Fill the spare row of `change` as `row` would be with `amount` more in one compartment."""
    state = step.state[row]
    kept = state[compartment]
    state[compartment] = kept + amount
    call(function, (step.time[row], state, step.control[row], parameters, step.change[SPARE]))
    state[compartment] = kept


@routine
def linearise(function: int, parameters: Floats, step: Step, row: int, floor: float) -> None:
    """The Jacobian at `row`. It only steers Newton's method, so differences cost no accuracy."""
    pattern, jacobian = step.pattern, step.jacobian
    if step.slope_function:
        call(
            step.slope_function,
            (step.time[row], step.state[row], step.control[row], step.slope_arguments, jacobian),
        )
    else:
        for column in range(step.state.shape[1]):
            amount = _NUDGE * step.state[row, column] or floor
            nudge(function, parameters, step, row, column, amount)
            for entry in range(pattern.starts[column], pattern.starts[column + 1]):
                i = pattern.columns[entry]
                jacobian[pattern.mirror[entry]] = (step.change[SPARE, i] - step.change[row, i]) / amount
    for place in range(len(pattern.columns)):
        jacobian[place] = jacobian[place] if abs(jacobian[place]) < math.inf else 0.0


@routine
def solve_stages(
    function: int,
    parameters: Floats,
    step: Step,
    length: float,
    shifts: tuple[float, complex],
    tolerance: float,
    floor: float,
) -> bool:
    """Newton's method for the stages' states and changes. Whether it converged."""
    size, z, change, pattern = step.state.shape[1], step.increment, step.change, step.pattern
    for entry in range(len(pattern.columns)):
        step.real_matrix[entry] = step.complex_matrix[entry] = -length * step.jacobian[entry]
    for i in range(size):
        step.real_matrix[pattern.diagonal[i]] += shifts[0]
        step.complex_matrix[pattern.diagonal[i]] += shifts[1]
        for stage in range(3):
            z[stage, i], step.state[stage, i] = 0.0, step.state[START, i]
    for i in range(size, len(pattern.order)):  # a total follows its terms at once
        step.real_matrix[pattern.diagonal[i]] = step.complex_matrix[pattern.diagonal[i]] = length
    factorise(pattern, step.real_matrix, step.real_side)
    factorise(pattern, step.complex_matrix, step.complex_side)
    previous, settled = math.inf, False
    for iteration in range(_MOST_ITERATIONS):
        for stage in range(3):
            call(
                function,
                (step.time[stage], step.state[stage], step.control[stage], parameters, change[stage]),
            )
        if settled:
            return True
        for i in range(size):
            real, pair = 0.0, 0j
            for stage in range(3):
                gain, own = length * change[stage, i], z[stage, i] - step.inherited[stage, i]
                real += TO_REAL[stage] * (gain - shifts[0] * own)
                pair += TO_COMPLEX[stage] * (gain - shifts[1] * own)
            step.real_side[i], step.complex_side[i] = real, pair
        substitute(pattern, step.real_matrix, step.real_side, size)
        substitute(pattern, step.complex_matrix, step.complex_side, size)
        moved = 0.0
        for i in range(size):
            total = 0.0
            for stage in range(3):
                move = (
                    FROM_REAL[stage] * step.real_side[i] + (FROM_COMPLEX[stage] * step.complex_side[i]).real
                )
                z[stage, i] += move
                total += abs(move)
                amount = step.state[START, i] + z[stage, i]
                step.state[stage, i] = amount if amount > step.least else step.least
            moved += total / (floor + tolerance * (abs(step.state[START, i]) + abs(z[2, i])))
        # An empty compartment that starts to fill moves by all that it holds, so early moves prove nothing.
        if not moved < math.inf or (iteration > 3 and moved > 0.9 * previous):
            return moved < 0.01
        settled = moved < _SETTLED or (iteration > 1 and moved < 1.0 and moved * moved < _SETTLED * previous)
        previous = moved
    return False


@routine
def estimate_defect(step: Step, length: float) -> None:
    """Leave in `real_side` how far the stages' polynomial misses the slope at the start."""
    for i in range(step.state.shape[1]):
        defect = length * step.change[START, i]
        for stage in range(3):
            defect += ERROR[stage] * step.increment[stage, i]
        step.real_side[i] = defect


@routine
def state_error(step: Step, tolerance: float, floor: float, damped: bool) -> float:
    """The defect's largest error over what is allowed. `damped` overlooks decays too fast to follow."""
    size, error = step.state.shape[1], step.real_side
    for _ in range(1 + damped):
        substitute(step.pattern, step.real_matrix, error, size)
    worst = 0.0
    for i in range(size):
        larger = max(abs(step.state[START, i]), abs(step.state[2, i]))
        share = abs(error[i]) / (floor + tolerance * larger)
        worst = worst if share < worst else share
    return worst


@routine
def cost_error(step: Step, length: float, tolerance: float, so_far: float) -> float:
    """Likewise for the step's share of the cost."""
    column = step.state.shape[1]
    error, extent = step.change[START, column], 1e-300
    for stage in range(3):
        error += QUADRATURE_ERROR[stage] * step.change[stage, column]
        extent += abs(step.change[stage, column])
    return abs(error) / (REAL_SHIFT * tolerance * (extent + abs(so_far) / length))
