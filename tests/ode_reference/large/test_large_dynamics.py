"""The ODE and its optimal control on large models."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import abm
import experiments
from ode_reference import InputError, Schedule, optimize, solve
from ode_reference.control.problem import ControlProblem
from ode_reference.dynamics.generated import slope_pattern
from tests.ode_reference.large.cases import SERIES, Ring, split, total
from tests.support import with_rounds

pytestmark = pytest.mark.slow
TANGLED = {"villages": 150, "leaps": (7, -31, 53)}


@pytest.mark.parametrize(
    "options", [{"villages": 12}, {"villages": 12, "mv": 1e3}, TANGLED, TANGLED | {"mv": 2}]
)
def test_a_ring_and_its_gradient_against_typed_equations(options):
    ring, knots, values = Ring(**options), np.array([0.0, 30, 60]), np.array([[0.1, 0.6, 0.3]])
    assert slope_pattern(ring.model.equations).complete == ("leaps" not in options)

    def typed(levels):
        def change(time, y):
            u = np.interp(time, knots, levels)
            return np.append(ring.drift(time, y[:-1], u), y[1::4].sum() + 800 * u**2)

        start, method = np.append(ring.model.initial_state, 0), "DOP853" if "leaps" in options else "LSODA"
        return solve_ivp(change, (0, 60), start, method, rtol=1e-10, atol=1e-10).y[:, -1]

    found = solve(ring.model, schedule=Schedule(knots, {"u": values[0]}), until=60, points=2)
    assert [*(each[-1] for each in found.state.values()), found.cost] == pytest.approx(
        typed(values[0]), rel=1e-6
    )
    problem, way = ControlProblem(ring.model, ["u"], 60, 1.0), np.array([1, -0.5, 0.3])
    gradient = problem.backward(problem.forward(knots, values, knots)).gradient
    above, below = (typed(values[0] + step * way)[-1] for step in (1e-3, -1e-3))
    assert gradient @ way == pytest.approx((above - below) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"order": 0.8}, {"budget": 1500}])
def test_the_plan_for_groups_that_nothing_tells_apart_is_that_for_one(options):
    def model(count):
        rounds = [{"from": f"I{i}", "to": f"S{i}", "share": "0.5", "at": [30]} for i in range(count)]
        whole = split(count, emergence="lam*rain", series=SERIES)
        return with_rounds(whole, *rounds[: count * ("order" not in options)])

    many, one = (optimize(model(count), **options) for count in (14, 1))
    assert many.converged
    assert many.cost == pytest.approx(one.cost, rel=3e-5)
    assert many.adjoint["I5"][0] == pytest.approx(one.adjoint["I0"][0], rel=2e-3)
    assert len(many.plot().axes) == 5


def test_a_negative_rate_is_named():
    with pytest.raises(InputError, match="'emerge'"):
        solve(split(14, emergence="lam - 3*t"))


def test_a_fit_finds_the_value_that_made_the_reports():
    truth = solve(split(14).set(a=0.36), points=9)
    reports = pd.DataFrame({"time": truth.time, "Im": truth.state["Im"]})
    assert experiments.fit(split(14), reports, free=["a"]).model.values["a"] == pytest.approx(0.36, rel=1e-5)


def test_reports_sum_each_family():
    model = Ring(12).model
    found, runs = solve(model, until=20), abm.simulate(model, runs=6, seed=1, until=20, workers=1)
    assert found.report().blocks[1]["final"][1] == pytest.approx(total(found.state, "I")[-1])
    assert runs.report().blocks[1]["median"][1] == f"{np.median(total(runs.final, 'I')):g}"
    assert (len(found.plot().axes), len(runs.plot().axes)) == (4, 12)
