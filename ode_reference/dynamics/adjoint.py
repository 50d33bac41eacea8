"""The adjoint, swept backward over the steps that the state took.

It is the exact adjoint of those steps, so it gives the gradient of the computed cost to rounding error.
It is also a Radau method for -λ' = ∂H/∂x which ends at the slope of the final cost and jumps at
rounds. Below order 1, a right Caputo derivative takes the place of -λ'.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.definition.schedule import ControlTable
from ode_reference.dynamics.caputo_kernel import Kernel
from ode_reference.dynamics.caputo_steps import respond, surviving
from ode_reference.dynamics.generated import slope_count, slope_function, slope_pattern
from ode_reference.dynamics.tableau import NODES, WEIGHTS
from ode_reference.native.bundles import bundle
from ode_reference.native.cache import lean_kernel, routine
from ode_reference.native.elimination import Pattern, in_blocks, solve
from ode_reference.native.functions import call, controls_at
from ode_reference.symbolic.equations import Equations


@bundle
class Sweep(NamedTuple):
    """The Hamiltonian H = cost + λ · drift at each step's three stages, and once more at the very end."""

    time: Floats  # [point]
    weight: Floats  # in an integral over time; 0 for the last point
    control: Floats  # [point, control]
    adjoint: Floats  # [point, compartment]
    slope: Floats  # [point, control]: ∂H/∂u
    curvature: Floats  # [point, control]: ∂²H/∂u²
    edge_adjoint: Floats  # [edge of a step, compartment]; more accurate than at the stages


@bundle
class _Space(NamedTuple):
    slopes: Floats  # [stage, as `slope_function` writes]
    held: Floats  # [mode, compartment]
    response: Floats  # [mode, stage, stage]
    coupling: Floats  # [stage, stage]: how the stages' ∂H/∂x add to their adjoints
    pattern: Pattern  # of the slopes
    blocks: Pattern  # of the matrix
    matrix: Floats
    side: Floats  # [3 × unknown + stage]; a total has an adjoint too
    factors: Floats
    work: Floats


class Jumps(NamedTuple):
    """Where the adjoint starts, and what makes it jump."""

    final: Floats  # the final cost's slope in each compartment
    rounds: np.ndarray  # of ROUND
    round_slopes: Floats  # as `Steps` has them
    stoichiometry: Integers


def sweep_back(
    equations: Equations,
    parameters: Floats,
    controls: ControlTable,
    kernel: Kernel,
    edges: Floats,
    stages: Floats,
    jumps: Jumps,
) -> Sweep:
    """`edges` and `stages` are from `Integrator.steps`."""
    (steps, _, size), count, width = stages.shape, len(kernel.decay), controls.values.shape[1]
    points, function = 3 * steps + 1, slope_function(equations)
    pattern, blocks = slope_pattern(equations), _blocks(equations)
    sweep = Sweep(
        np.empty(points),
        np.zeros(points),
        np.empty((points, width)),
        np.zeros((points, size)),
        np.empty((points, width)),
        np.empty((points, width)),
        np.zeros((steps + 1, size)),
    )
    space = _Space(
        np.zeros((3, slope_count(pattern, width))),
        jumps.final[None].repeat(count, axis=0),
        np.empty((count, 3, 3)),
        np.empty((3, 3)),
        pattern,
        blocks,
        np.empty(len(blocks.columns)),
        np.empty(len(blocks.order)),
        np.empty(len(blocks.columns)),
        np.empty((2, len(blocks.order))),
    )
    sweep.edge_adjoint[-1] = jumps.final
    arguments = function.arguments(parameters)
    _sweep_back(function.address, arguments, *controls, *kernel, edges, stages, jumps, space, sweep)
    return sweep


@functools.lru_cache(maxsize=128)
def _blocks(equations: Equations) -> Pattern:
    return in_blocks(slope_pattern(equations), 3)


@lean_kernel
def _sweep_back(
    function: int,
    parameters: Floats,
    control_time: Floats,
    control_values: Floats,
    decays: Floats,
    weights: Floats,
    edges: Floats,
    stages: Floats,
    jumps: Jumps,
    space: _Space,
    sweep: Sweep,
) -> None:
    size, slopes, held = stages.shape[2], space.slopes, space.held
    due = len(jumps.rounds) - 1
    for step in range(len(stages) - 1, -1, -1):
        while due >= 0 and jumps.rounds[due].time >= edges[step + 1]:
            one, price = jumps.rounds[due], 0.0
            for i in range(size):
                price += jumps.stoichiometry[one.transition, i] * held[0, i]
            held[0, one.reads] += (
                jumps.round_slopes[due] * price
            )  # rounds come only at order 1, with one mode
            due -= 1
        length = edges[step + 1] - edges[step]
        for stage in range(3):
            point = 3 * step + stage
            time = sweep.time[point] = edges[step + 1] - (1.0 - NODES[stage]) * length
            sweep.weight[point] = length * WEIGHTS[stage]
            controls_at(control_time, control_values, time, time > edges[step], sweep.control[point])
            call(function, (time, stages[step, stage], sweep.control[point], parameters, slopes[stage]))
        if step == len(stages) - 1:
            sweep.time[-1] = edges[-1]
            controls_at(control_time, control_values, edges[-1], length > 0.0, sweep.control[-1])
            for i in range(size):
                sweep.adjoint[-1, i] = held[0, i]
            _differentiate_by_controls(space.pattern, slopes[2], sweep, 3 * len(stages))
        _solve_stages(space, decays, weights, length)
        for mode in range(len(decays)):
            share = surviving(space.response[mode], np.int64(2), length * decays[mode])
            for i in range(size):
                held[mode, i] *= share
        for stage in range(3):
            point = 3 * step + stage
            for i in range(size):
                sweep.adjoint[point, i] = space.side[3 * i + stage]
            _differentiate_by_controls(space.pattern, slopes[stage], sweep, point)
            for i in range(size):
                push = sweep.weight[point] * _derivative(space.pattern, slopes[stage], space.side, stage, i)
                for mode in range(len(decays)):
                    held[mode, i] += push * surviving(space.response[mode], stage, length * decays[mode])
        for mode in range(len(decays)):
            for i in range(size):
                sweep.edge_adjoint[step, i] += weights[mode] * held[mode, i]


@routine
def _solve_stages(space: _Space, decays: Floats, weights: Floats, length: float) -> None:
    """Leave the three stages' adjoints in `space.side`."""
    size, slopes, coupling, side = space.held.shape[1], space.slopes, space.coupling, space.side
    pattern, matrix = space.pattern, space.matrix
    unknowns, of_cost = len(pattern.order), len(pattern.columns)
    for stage in range(3):
        for other in range(3):
            coupling[stage, other] = 0.0
        for i in range(unknowns):
            side[3 * i + stage] = 0.0
        for place in range(of_cost + unknowns):
            if not abs(slopes[stage, place]) < math.inf:  # as for the root of an empty compartment
                slopes[stage, place] = 0.0
    for mode in range(len(decays)):
        respond(length * decays[mode], space.response[mode])
        for stage in range(3):
            share = weights[mode] / WEIGHTS[stage]
            for other in range(3):
                coupling[stage, other] += share * length * WEIGHTS[other] * space.response[mode, other, stage]
            for i in range(size):
                side[3 * i + stage] += share * space.response[mode, 2, stage] * space.held[mode, i]
    for i in range(unknowns):
        for stage in range(3):
            row = 3 * i + stage
            for other in range(3):
                # A total's adjoint is what its readers make it, at the same stage.
                weight = coupling[stage, other] if i < size else 1.0 * (stage == other)
                side[row] += weight * slopes[other, of_cost + i]
                at = space.blocks.starts[row] + np.uint32(other)
                for entry in range(pattern.starts[i], pattern.starts[i + 1]):
                    matrix[at] = -weight * slopes[other, pattern.mirror[entry]]
                    at += np.uint32(3)
            matrix[space.blocks.diagonal[row]] += 1.0
    solve(space.blocks, matrix, side, space.factors, space.work[0], space.work[1])


@routine
def _derivative(pattern: Pattern, slopes: Floats, adjoints: Floats, stage: int, compartment: int) -> float:
    """Of H by a compartment. `adjoints` are as in `_Space.side`."""
    total = slopes[len(pattern.columns) + compartment]
    for entry in range(pattern.starts[compartment], pattern.starts[compartment + 1]):
        total += adjoints[3 * pattern.columns[entry] + stage] * slopes[pattern.mirror[entry]]
    return total


@routine
def _differentiate_by_controls(pattern: Pattern, slopes: Floats, sweep: Sweep, point: int) -> None:
    adjoint, width, unknowns = sweep.adjoint[point], sweep.slope.shape[1], len(pattern.order)
    for j in range(2 * width):
        first = len(pattern.columns) + unknowns + j * (unknowns + 1)
        total = slopes[first + unknowns]
        for i in range(len(adjoint)):
            total += adjoint[i] * slopes[first + i]
        if j < width:
            sweep.slope[point, j] = total
        else:
            sweep.curvature[point, j - width] = total
