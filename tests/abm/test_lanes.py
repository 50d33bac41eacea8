"""The exact engine's generated loops: the shorter one for no control, and that of a mixed cost."""

import numpy as np
import pytest
from scipy import integrate

import abm
from abm.exact.lane_rates import LaneRates
from ode_reference import Schedule
from tests.abm.laws import LIMIT, mean_error
from tests.support import small_model

ROWS = [
    ("birth", None, "Sm", "400 * (1 - u) * (1 + sin(t) / 2)"),
    ("death", "Sm", None, "Sm"),
    ("spraying", "Sm", None, "(u + v * (1 + cos(t))) * Sm"),
    ("bite", "Sm", "Im", "exp(-u) * Sm * Im / (50 + Im)"),
    ("cure", "Im", None, "u * Im^2 / (1 + Im)"),
    ("decay", "Im", None, "(2 * u + 3) * Im + min(v * Im, 4)"),
]


@pytest.mark.slow
def test_the_code_for_no_control_gives_the_same_runs(monkeypatch):
    model = small_model(ROWS, {"Sm": 400, "Im": 20}, infected=["Im"], controls=["u", "v"], horizon=3)
    judge, judged = LaneRates.is_uncontrolled, []
    monkeypatch.setattr(
        LaneRates, "is_uncontrolled", lambda *given: judged.append(judge(*given)) or judged[-1]
    )
    short = abm.simulate(model, runs=50, seed=1).per_run()
    assert all(judged)
    for control in ("u", "v"):
        abm.simulate(model, runs=1, seed=1, schedule=Schedule([0, 2.9, 3], {control: [0, 0, 0.1]}))
        assert not judged[-1]
    monkeypatch.setattr(LaneRates, "is_uncontrolled", lambda *given: False)
    assert abm.simulate(model, runs=50, seed=1).per_run().equals(short)


@pytest.mark.slow
@pytest.mark.parametrize("deaths", [0, 1])
def test_a_mixed_cost_follows_ramps_and_jumps_between_output_times(deaths):
    """The ramps end at 0, where a control that was a hair too low would have no square root."""
    knots, levels = [0, 0.7, 0.7, 1.1, 1.1 + 1e-13, 1.9], [0.2, 0.9, 0.5, 0.0, 1.0, 0.0]
    cost = "exp(-t) * sqrt(u)^3 * X + if(t > 0.7, u, 0) * X"
    rows = [("death", "X", None, "k * X")]
    model = small_model(rows, {"X": 30}, {"k": deaths}, controls=["u"], cost=cost, horizon=2)
    runs = abm.simulate(model, runs=4000, seed=1, points=2, schedule=Schedule(knots, {"u": levels}))

    def mean_rate(t):
        u = np.interp(t, knots, levels)
        return (np.exp(-t) * u**1.5 + (t > 0.7) * u) * 30 * np.exp(-deaths * t)

    expected = integrate.quad(mean_rate, 0, 2, points=[0.7, 1.1, 1.9])[0]
    assert runs.spending == pytest.approx(runs.cost)
    if deaths:
        assert abs(mean_error(runs.cost, expected)) < LIMIT
    else:
        assert runs.cost == pytest.approx(expected, rel=1e-7)
