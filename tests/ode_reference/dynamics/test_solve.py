"""The ODE solver against reference values, closed forms and SciPy."""

from math import exp, pi, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import ode_reference
from ode_reference import InputError, Schedule, solve
from tests.ode_reference.models.test_papers import EQUATIONS
from tests.support import BUILTIN, REFERENCE, small_model

DECAY = small_model([("death", "X", None, "(k + u) * X")], {"X": 100}, {"k": 0.1}, controls=["u"], cost="X")


@pytest.mark.parametrize("name", BUILTIN)
def test_the_reference_state_and_cost(cli, name):
    found = cli("ode", name, "--json").json
    final = {compartment: amounts[-1] for compartment, amounts in found["state"].items()}
    assert final == pytest.approx(REFERENCE[name]["final_state"], rel=1e-5)
    assert found["cost"] == pytest.approx(REFERENCE[name]["cost_without_control"], rel=1e-5)


@pytest.mark.parametrize("name", BUILTIN)
def test_a_schedule_against_scipy_on_the_papers_equations(name):
    model = ode_reference.load(name)
    knots, columns = np.array([0, 0.3, 1]) * model.horizon, [*model.compartment_names, "cost"]
    levels = {u: np.roll([0.1, 0.8, 0.4], j) for j, u in enumerate(model.control_names)}

    def change(time, amounts):
        values = {each.name: each.value for each in model.parameters}
        values |= dict(zip(columns, amounts, strict=True))
        values |= {u: np.interp(time, knots, level) for u, level in levels.items()}
        slopes = EQUATIONS[name](SimpleNamespace(**values), time)
        return [slopes[column] for column in columns]

    theirs = solve_ivp(change, knots[[0, -1]], [*model.initial_state, 0], "LSODA", rtol=1e-10, atol=1e-14)
    ours = solve(model, schedule=Schedule(knots, levels))
    assert [*(x[-1] for x in ours.state.values()), ours.cost] == pytest.approx(theirs.y[:, -1], rel=1e-5)


@given(rate=st.floats(1e-3, 20), level=st.floats(0, 1), jump=st.floats(0.01, 9.99))
def test_a_jump_in_a_schedule(rate, level, jump):
    found = solve(DECAY.set(k=rate), schedule=Schedule([jump, jump], {"u": [0, level]}), points=2)
    at_jump = 100 * exp(-rate * jump)
    final = at_jump * exp(-(rate + level) * (10 - jump))
    assert found.state["X"][-1] == pytest.approx(final, rel=1e-5, abs=0)
    assert found.flow["death"][-1] == pytest.approx(100 - final, rel=1e-6)
    assert found.cost == pytest.approx((100 - at_jump) / rate + (at_jump - final) / (rate + level), rel=1e-6)


def test_a_constant_control_and_a_later_start():
    found = solve(DECAY, control={"u": 0.4}, start=3, until=5, points=3)
    assert found.time.tolist() == [3, 4, 5]
    assert found.state["X"] == pytest.approx(100 * np.exp([0, -0.5, -1]), rel=1e-7)


def test_a_very_stiff_exchange():
    exchange = [("out", "X", "Y", "1e9 * X"), ("back", "Y", "X", "3e9 * Y"), ("death", "Y", None, "Y")]
    found = solve(small_model(exchange, {"X": 100, "Y": 0}))
    assert found.state["X"][-1] == pytest.approx(75 * exp(-10 / 4), rel=1e-5)


def test_a_pulse_is_not_stepped_over():
    pulse = small_model([("arrival", None, "X", "exp(-((t - 7.3) / 0.03)^2)")], {"X": 1})
    assert solve(pulse, points=2).state["X"][-1] == pytest.approx(1 + 0.03 * sqrt(pi), rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("X^2", "explodes: X grows without bound near t = (1|0.9999)"),
        ("5 - t", r"'birth' is negative .* at t = 5"),
    ],
)
def test_a_model_that_cannot_be_followed(rate, message):
    with pytest.raises(InputError, match=message):
        solve(small_model([("birth", None, "X", rate)], {"X": 1}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--control", "u1=1.5"], "u1"),
        (["--control", "u9=0.5"], "u9"),
        (["--set", "sigma_n=1"], "sigma_"),
        (["--until", "nan"], "until"),
        (["--order", "1.2"], "at most 1"),
        (["--order", "0"], "above 0"),
    ],
)
def test_bad_options(cli, arguments, message):
    outcome = cli("ode", "drc", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
