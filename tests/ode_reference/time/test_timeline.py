"""Where the timeline puts its stops, and what the solvers make of rates that jump."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e

import ode_reference.control.problem
from ode_reference import InputError, Schedule, linear_noise, optimize, r0, solve
from ode_reference.definition.schedule import control_table
from ode_reference.time.timeline import make_timeline
from tests.support import small_model


def arrivals(rate, **top):
    return small_model([("arrival", None, "X", rate)], {"X": 1}, controls=["u"], horizon=1000, **top)


def timeline(rate, schedule=None):
    model = arrivals(rate)
    return make_timeline(model, control_table(model, schedule), 0, 1000)


def test_bends_and_jumps_are_found_where_they_are():
    found = timeline("max(0, min(1, 1000 * (t - 100))) + if(mod(t, 400) < 30, 1, 2)")
    assert found.jumps.mean(axis=1) == pytest.approx([30, 400, 430, 800, 830], abs=1e-8)
    assert {100, 100.001} <= set(found.breaks)


def test_a_rate_that_never_changes_is_one_piece():
    assert timeline("u * X").stops.tolist() == [0, 1000]


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (
            "1 + 0.5 * sin(t / 50) + 1e-3 * exp(-((t - 333.3) / 0.01)^2)",
            1025 - 25 * math.cos(20) + 1e-5 * math.pi**0.5,
        ),
        ("1e20 * exp(-46 - ((t - 700) / 0.01)^2)", 1e18 * math.exp(-46) * math.pi**0.5),
        ("exp(-(t^2 - 1000 * t + 250000))", math.pi**0.5),
        ("exp(40000 * (cos(2 * pi * (t - 100) / 500) - 1))", 1000 * i0e(40000)),
        ("cos(2 * pi * (t - 100) / 500) > cos(pi * 1e-2 / 500)", 0.02),
        ("((1 + cos(2 * pi * (t - 100) / 1000)) / 2)^1e6", 1000 / (math.pi * 1e6) ** 0.5),
        ("if(abs(t - 50) < 0.01, sqrt(max(0, 1e-4 - (t - 50)^2)), 0)", math.pi / 2 * 1e-4),
        ("if(t > 999, sqrt(t - 999), 0)", 2 / 3),
        ("floor(t / 365)", 365 + 2 * 270),
        ("max(0, 1 - exp(t / 2) / (1 + exp(t / 2)))", 2 * math.log(2)),
    ],
)
def test_its_quadrature_finds_the_area(rate, area):
    model, (times, weights) = arrivals(rate), timeline(rate).quadrature()
    assert model.equations.rates_on_arrays(times, [1.0], [0.0], [])[0] @ weights == pytest.approx(
        area, rel=2e-6
    )


def test_a_window_in_a_control_is_found_along_its_schedule():
    found = timeline("(u > 0.5) * (u < 0.50001)", Schedule([0, 1000], {"u": [0, 1]}))
    assert found.jumps.mean(axis=1) == pytest.approx([500, 500.01], abs=1e-8)


def test_a_pulse_that_is_scaled_by_a_count_inside_its_switch():
    found = solve(arrivals("max(0, X * (1 - ((t - 640) / 0.01)^2)) * 100"), points=2)
    assert found.state["X"][-1] == pytest.approx(math.exp(4 / 3), rel=1e-6)


def test_endless_switching_is_refused():
    with pytest.raises(InputError, match="more than 1,000,000 times"):
        timeline("mod(t, 1e-4)")


def test_a_steep_periodic_rate_repeats():
    rows = [
        ("infection", None, "I", "50 * exp(40000 * (cos(2 * pi * t / 365) - 1)) * I"),
        ("cure", "I", None, "0.05 * I"),
    ]
    model = small_model(rows, {"I": 1}, infected=["I"], period="365")
    assert r0(model) == pytest.approx(1000 * i0e(40000), rel=1e-6)


SPILL = small_model(
    [("growth", None, "X", "1"), ("spill", None, "Y", "if(X > 3, 2 - u, 0)")],
    {"X": 0, "Y": 0},
    controls=["u"],
    cost="Y + u^2",
)


def test_the_ode_crosses_a_threshold_in_the_state():
    assert solve(SPILL, points=2).state["Y"][-1] == pytest.approx(14, rel=1e-6)


def test_theory_that_rests_on_slopes_stops_at_such_a_threshold():
    with pytest.raises(InputError, match=r"no linear noise.*'spill' jumps with X near t = 3"):
        linear_noise(SPILL)
    plan = optimize(SPILL)
    assert not plan.converged and "'spill' jumps with X" in plan.message
    assert linear_noise(SPILL, until=2.9).sd["X"][-1] == pytest.approx(2.9**0.5)


def test_the_best_schedule_jumps_where_a_price_does():
    model = small_model(
        [("import", None, "I", "1 - u")], {"I": 0}, controls=["u"], cost="I + if(t < 4, 10, 40) * u^2"
    )
    plan = optimize(model)
    saved = sum(
        quad(lambda t, p=price: (10 - t) ** 2 / (4 * p), *span)[0]
        for price, span in ((10, (0, 4)), (40, (4, 10)))
    )
    assert plan.converged and plan.cost == pytest.approx(50 - saved, rel=1e-6)
    assert np.interp([3.999, 4.001], plan.time, plan.control["u"]) == pytest.approx([0.3, 0.075], abs=1e-3)


def test_a_plan_whose_sweeps_missed_a_pulse_is_not_called_converged(monkeypatch):
    model = arrivals("1 - u + 100 * (abs(t - 333.33) < 0.01)", cost="X + 500 * u^2")
    assert optimize(model).converged
    monkeypatch.setattr(ode_reference.control.problem, "make_timeline", lambda *_: timeline("1"))
    plan = optimize(model)
    assert not plan.converged and "separate integration" in plan.message


@pytest.mark.parametrize("horizon", [30, 365, 3650])
def test_thousands_of_jumps_are_all_found_however_far_past_the_horizon(horizon):
    days = np.arange(3650)
    rain = {"time": days.tolist(), "values": (1 + days % 3).tolist(), "hold": "step"}
    model = small_model([("birth", None, "X", "rain")], {"X": 0}, series={"rain": rain}, horizon=horizon)
    jumps = make_timeline(model, control_table(model), 0.0, 3650.0).jumps
    assert jumps.mean(axis=1) == pytest.approx(days[1:], abs=1e-8)
