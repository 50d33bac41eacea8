"""Models on which the theory must take care, or say why it has no number."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import abm
from ode_reference import InputError, analyze, load, optimize, r0, solve
from tests.support import shared, small_model


def sis(infection="b * S * I / (S + I)", recovery="g * I", extra=(), **top):
    rows = [("infection", "S", "I", infection), ("recovery", "I", "S", recovery), *extra]
    return small_model(rows, {"S": 99, "I": 1, "R": 0}, {"b": 0.6, "g": 0.2}, infected=["I"], **top)


def village(recovery="r * I", killed="0", emergence="50", **top):
    return small_model(
        [
            ("infection", "S", "I", "h * S"),
            ("recovery", "I", "S", recovery),
            ("emergence", None, "Sm", emergence),
            ("biting", "Sm", "Im", "0.2 * I * Sm / 200"),
            ("death", "Sm", None, f"(0.125 + {killed}) * Sm"),
            ("infectious death", "Im", None, f"(0.125 + {killed}) * Im"),
        ],
        {"S": 190, "I": 10, "Sm": 400, "Im": 0},
        {"a": 0.05, "r": 0.02, "k": 2},
        infected=["I", "Im"],
        definitions={"h": "a * Im / 200"},
        **top,
    )


VILLAGE_R0 = math.sqrt(0.05 * 0.2 * 2 / (0.02 * 0.125))


@pytest.mark.parametrize(
    "recovery",
    [
        "I * h / (exp(h / r) - 1)",
        "I * h / expm1(h / r)",
        "I * h * exp(-h / r) / (1 - exp(-h / r))",
        "I * r^2 * (1 - exp(-h / r)) / h",
        "I * h / ((1 + h / (r * k))^k - 1)",
        "I * r * tanh(h) / h",
        "if(h > 0, I * h / expm1(h / r), r * I)",
    ],
)
def test_a_rate_that_comes_to_zero_over_zero_takes_its_limit(recovery):
    assert r0(village(recovery)) == pytest.approx(VILLAGE_R0)


@pytest.mark.parametrize("engine", ["exact", "tau", "agents"])
def test_runs_recover_at_that_limit(engine):
    model = village("I * h / (exp(h / r) - 1)").set(a=0)
    runs = abm.simulate(model, until=30, runs=60, seed=1, engine=engine, points=2, workers=1)
    chance = math.exp(-0.6)
    assert abs(runs.final["I"].mean() - 10 * chance) < 4 * math.sqrt(10 * chance * (1 - chance) / 60)


def test_a_limit_that_is_not_found_is_refused_by_name():
    hidden = village("I * r * (exp(2 * h) - exp(h)) / (exp(h) - 1)")
    for ask in (r0, abm.simulate):
        with pytest.raises(InputError, match=r"'recovery' is 0/0 with nobody in Im"):
            ask(hidden)
    with pytest.raises(InputError, match="'recovery' is 0/0 at these values"):
        solve(village("I * (exp(-a) - exp(-r)) / (r - a)").set(a=0.02))


@pytest.mark.parametrize(
    ("infection", "message"),
    [
        ("b * S * I^0.97 / 100", "no finite slope"),
        ("1e-9 * S * I^0.9999", "no finite slope"),
        ("b * S * (I > 0)", "no finite slope"),
        ("b * S * max(0, 100 - S) / 100 + b * S * (100 - S)", "changes with S even when nobody is infected"),
    ],
)
def test_no_r0_without_a_slope(infection, message):
    with pytest.raises(InputError, match=message):
        r0(sis(infection))


@pytest.mark.parametrize(("infection", "expected"), [("S * I^1.03", 0), ("S * (I^1.03 + b * I / 100)", 3)])
def test_a_power_above_one_adds_nothing_to_r0(infection, expected):
    assert r0(sis(infection)) == pytest.approx(expected, abs=1e-8)


def test_no_r0_where_the_infected_act_together():
    with pytest.raises(InputError, match="not a sum of what each"):
        r0(village("r * I + min(I, Im)"))


def test_no_r0_that_leaves_out_relapses():
    with pytest.raises(InputError, match=r"'relapse'.*mark it infected"):
        r0(sis(extra=[("remission", "I", "R", "g * I"), ("relapse", "R", "I", "0.1 * R")]))


def seir(loss, gain):
    rows = [("infection", "S", "E", "S * I / 100"), ("out", "E", None, loss), ("in", None, "I", gain)]
    return small_model(
        [*rows, ("recovery", "I", None, "I")],
        {"S": 99, "E": 0, "I": 1},
        {"k": 0.2, "mu": 0.1},
        infected=["E", "I"],
    )


@pytest.mark.parametrize(
    ("loss", "gain"), [("k * E", "k * E"), ("(k + mu) * E", "E * k"), ("k * E", "0.3 * k * E")]
)
def test_a_move_written_as_a_loss_and_a_gain_is_named(loss, gain):
    with pytest.warns(UserWarning, match="'out' and 'in' look like one move from E to I"):
        r0(seir(loss, gain))


def test_an_infection_that_has_no_origin_is_no_such_move():
    with warnings.catch_warnings(action="error"):
        r0(load("knowlesi"))
        r0(seir("mu * E", "k * E"))


@pytest.mark.parametrize("period", [{}, {"period": "365"}])
@pytest.mark.parametrize("when", [40, 2000.5, 40_000])
def test_r0_says_when_it_begins_to_hold(when, period):
    found = analyze(sis(f"if(t < {when}, 1, 0.25) * b * S * I / 100", horizon=1000, **period), points=2)
    assert (found.r0, found.r0_before, found.r0_holds_from) == pytest.approx((0.75, 3, when))


def test_a_gradual_step_has_a_time_before_it_too():
    found = analyze(sis(recovery="g * I", extra=[("care", "I", "S", "I / (1 + exp(700 - t))")]), points=2)
    assert (found.r0, found.r0_before) == pytest.approx((0.5, 3))


@pytest.mark.parametrize("period", [{}, {"period": "365"}])
def test_a_vaccination_campaign_leaves_its_mark_on_r0(period):
    campaign = ("vaccination", "S", "R", "100 * log(2) * (abs(t - 20) < 0.005) * S")
    found = analyze(sis("b * S * I / (S + I + R)", extra=[campaign], **period), start=30, points=2)
    assert (found.r0, found.r0_before, found.extinction["I"]) == pytest.approx((1.5, 3, 1 / 1.5))


def test_a_yearly_campaign_needs_a_period():
    with pytest.raises(InputError, match="give the model a period"):
        r0(sis(recovery="(g + 100 * (abs(mod(t, 365) - 100) < 0.001)) * I"))
    ended = analyze(sis(recovery="(g + 100 * (abs(mod(t, 365) - 100) < 0.001) * (t < 900)) * I"), points=2)
    assert ended.r0 == pytest.approx(3) and 830 < ended.r0_holds_from < 901


def test_the_population_starts_from_the_rates_before_a_change():
    steady = analyze(village(), until=100, points=2).extinction_by_time()
    later = analyze(village(emergence="if(t < 100, 50, 5)"), until=100, points=2).extinction_by_time()
    assert later.to_numpy() == pytest.approx(steady.to_numpy(), abs=1e-7)


def test_seasonal_r0_when_a_short_spraying_empties_the_mosquitoes():
    """The mosquitoes return within days, which is quick beside the period."""
    period, start, width = 3650, 123.4, 0.04
    model = village(
        killed=f"60 * (abs(mod(t, {period}) - {start + width / 2}) < {width / 2})", period=str(period)
    )

    def growth(divisor):
        def change(_, y, death):
            mosquitoes, humans, infectious = y[0], y[1:3], y[3:]
            spread = 0.05 * infectious / divisor - 0.02 * humans
            return [
                50 - death * mosquitoes,
                *spread,
                *(mosquitoes * humans / 1000 / divisor - death * infectious),
            ]

        y = [400, 1, 0, 0, 1]
        for length, death in ((start, 0.125), (width, 60.125), (period - start - width, 0.125)):
            y = solve_ivp(change, (0, length), y, "LSODA", args=(death,), rtol=1e-10, atol=1e-30).y[:, -1]
        return np.log(np.abs(np.linalg.eigvals(y[1:].reshape(2, 2))).max())

    assert r0(model) == pytest.approx(brentq(growth, 2.7, 2.9), rel=1e-6)


def test_published_style_campaigns():
    """Right values from SciPy's DOP853, restarted at every corner of the ramps."""
    folder = shared("cases/models")
    assert solve(load(folder / "mda-rate.toml")).state["I"][-1] == pytest.approx(67.51346, rel=1e-6)
    annual = load(folder / "mda-annual.toml")
    plan = optimize(annual)
    assert plan.converged and plan.cost <= 1_638_101
    assert solve(annual, schedule=plan.schedule).cost == pytest.approx(plan.cost, rel=1e-7)
    assert analyze(load(folder / "mda-window.toml").set(L=30)).extinction["I"] == pytest.approx(
        0.6242, abs=1e-4
    )


@pytest.mark.parametrize("counted", ["infection", "onset"])
def test_a_count_of_cases_loses_nobody_from_the_disease_free_state(counted):
    rows = [("infection", "S", "E", "b * S * I"), ("onset", "E", "I", "E"), ("recovery", "I", "S", "2 * I")]
    rows = [(name, a, {b: 1, "C": 1} if name == counted else b, rate) for name, a, b, rate in rows]
    model = small_model(rows, {"S": 900, "E": 40, "I": 60, "C": 0}, {"b": 0.003}, infected=["E", "I"])
    assert r0(model) == pytest.approx(0.003 * 1000 / 2)
