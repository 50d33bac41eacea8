"""A model's optimal control problem by direct collocation, in CasADi with IPOPT."""

from typing import NamedTuple

import casadi
import numpy as np

from ode_reference import Schedule
from ode_reference.symbolic.functions import define
from ode_reference.symbolic.source import render

_HELPERS = {name: getattr(casadi, name) for name in ("exp", "expm1", "log", "sin", "cos", "sqrt", "power")}
_HELPERS |= {"divide": lambda above, below: above / below, "where": casadi.if_else}


class Settings(NamedTuple):
    intervals: int
    degree: int  # of the Radau collocation
    grading: float  # above 1, the intervals are shorter at the start
    tolerance: float


def right_hand_side(model):
    """The equations as a CasADi user would type them: a Python function of (t, x, u, p)."""
    equations = model.equations
    lines = [f"r{j} = {render(rate, equations.slots)}" for j, rate in enumerate(equations.rates)]
    sums = [
        "0 "
        + " ".join(
            f"{'+' if jump > 0 else '-'} r{j}" for j, jump in enumerate(column) for _ in range(abs(jump))
        )
        for column in equations.stoichiometry.T
    ]
    lines.append(f"return [{', '.join(sums)}], {render(equations.cost, equations.slots)}")
    return define("t, x, u, p", lines, _HELPERS)


def collocate(model, change, settings):
    """Build and solve, for controls that are linear in each interval. The schedule, and whether it worked."""
    count, degree, grading, tolerance = settings
    size, controls, initial = len(model.compartments), len(model.controls), model.initial_state
    scale = np.maximum(initial, 0.01 * initial.max())
    t, x, u = casadi.SX.sym("t"), casadi.SX.sym("x", size), casadi.SX.sym("u", controls)
    drift, cost = change(t, x * scale, u, model.parameter_values.tolist())
    function = casadi.Function("f", [t, x, u], [casadi.vertcat(*drift) / scale, cost])

    nodes = casadi.collocation_points(degree, "radau")
    slopes, _, weights = casadi.collocation_coeff(nodes)
    before, inside = casadi.SX.sym("a", size), casadi.SX.sym("z", size, degree)
    first, last, length = casadi.SX.sym("v", controls), casadi.SX.sym("w", controls), casadi.SX.sym("h")
    share = casadi.DM(nodes).T
    drifts, costs = function(t + length * share, inside, first @ (1 - share) + last @ share)
    defects = casadi.horzcat(before, inside) @ slopes - length * drifts
    interval = casadi.Function(
        "interval", [t, length, before, inside, first, last], [defects, length * costs @ weights]
    )

    time = model.horizon * np.linspace(0, 1, count + 1) ** grading
    states, knots = casadi.SX.sym("X", size, degree * count), casadi.SX.sym("U", controls, count + 1)
    starts = casadi.horzcat(initial / scale, states[:, degree - 1 : -1 : degree])
    defects, costs = interval.map(count)(
        time[None, :-1], np.diff(time)[None], starts, states, knots[:, :-1], knots[:, 1:]
    )
    unit = float(function(0, initial / scale, 0.5)[1]) * model.horizon / count
    problem = {"x": casadi.veccat(states, knots), "f": casadi.sum2(costs) / unit, "g": casadi.vec(defects)}
    options = {"print_level": 0, "sb": "yes", "tol": tolerance, "mu_strategy": "adaptive", "max_iter": 200}
    solver = casadi.nlpsol(
        "solver",
        "ipopt",
        problem,
        {"ipopt": options, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True},
    )
    free = states.numel()
    found = solver(
        x0=np.append(np.tile(initial / scale, degree * count), np.full(knots.numel(), 0.5)),
        lbx=0,
        ubx=np.append(np.full(free, np.inf), np.ones(knots.numel())),
        lbg=0,
        ubg=0,
    )
    values = np.clip(found["x"].full()[free:, 0], 0, 1).reshape(-1, controls)
    return Schedule(time, dict(zip(model.control_names, values.T, strict=True))), solver.stats()["success"]
