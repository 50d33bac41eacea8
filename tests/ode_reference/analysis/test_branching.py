import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson, solve_ivp

from ode_reference import Schedule, analyze, load, with_r0
from tests.support import BUILTIN, REFERENCE, ROSS_MACDONALD, small_model


def birth_and_death(rate="b", b=2.0, **top):
    rows = [("infection", "S", "I", f"(1 - u) * {rate} * S * I / (S + I)"), ("recovery", "I", "S", "I")]
    return small_model(rows, {"S": 99, "I": 1}, {"b": b}, infected=["I"], controls=["u"], **top)


def kendall(times, births):
    """The chance of extinction by each time, for deaths at rate 1 (Kendall, 1948)."""
    decline = cumulative_simpson(1 - births, x=times, initial=0)
    total = cumulative_simpson(np.exp(decline), x=times, initial=0)
    return total / (1 + total)


@pytest.mark.parametrize("name", BUILTIN)
def test_extinction_matches_the_reference(name):
    expected = REFERENCE[name]["at_r0_1.1"]["extinction_from_one"]
    assert analyze(with_r0(load(name), 1.1)).extinction == pytest.approx(expected, abs=1e-6)


def test_extinction_by_day_of_introduction_matches_the_reference():
    model = with_r0(load("seasonal"), 1.5)
    for day, expected in REFERENCE["seasonal"]["at_r0_1.5_extinction_by_start_day"].items():
        assert analyze(model, start=float(day)).extinction == pytest.approx(expected, abs=1e-6)


@settings(max_examples=20)
@given(st.floats(0.001, 2))
def test_host_and_vector_have_a_closed_form(a):
    to_mosquitoes, to_humans = a * 0.5 * 2 / 0.01, a * 0.1 / 0.1
    expected = {
        "Ih": min(1, (to_humans + 1) / (to_humans * (to_mosquitoes + 1))),
        "Im": min(1, (to_mosquitoes + 1) / (to_mosquitoes * (to_humans + 1))),
    }
    assert analyze(load(ROSS_MACDONALD).set(a=a)).extinction == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("b", [0.5, 1.0, 1.000001, 3.0])
def test_extinction_by_time_at_constant_rates(b):
    found = analyze(birth_and_death(b=b), start=2, until=12, points=11)
    times = np.linspace(0, 10, 2001)
    expected = kendall(times, np.full(len(times), b))[::200]
    assert found.extinction_by_time()["I"].to_numpy() == pytest.approx(expected, abs=1e-7)
    assert found.extinction["I"] == pytest.approx(min(1, 1 / b), abs=1e-9)


def test_periodic_rates_follow_kendalls_formula():
    model = birth_and_death("b * (1 + 0.8 * sin(t))", period="2 * pi")
    found, times = analyze(model, start=4, until=44, points=21), np.linspace(4, 44, 8001)
    expected = kendall(times, 2 * (1 + 0.8 * np.sin(times)))
    assert found.extinction_by_time()["I"].to_numpy() == pytest.approx(expected[::400], abs=1e-6)
    assert found.extinction["I"] == pytest.approx(expected[-1], abs=1e-6)


def test_a_schedule_follows_kendalls_formula():
    schedule = Schedule([1, 3, 5], {"u": [0, 0.9, 0.1]})
    found = analyze(birth_and_death(), schedule=schedule, until=40, points=21)
    times = np.linspace(0, 40, 8001)
    expected = kendall(times, 2 * (1 - np.interp(times, [1, 3, 5], [0, 0.9, 0.1])))
    assert found.extinction_by_time()["I"].to_numpy() == pytest.approx(expected[::400], abs=1e-6)
    assert found.extinction["I"] == pytest.approx(expected[-1], abs=1e-6)
    assert found.extinction_by_start()["I"].iloc[-1] == pytest.approx(1 / 1.8)


def test_a_pause_in_transmission_is_not_stepped_over():
    schedule = Schedule([0, 0, 0.01, 0.01], {"u": [0, 1, 1, 0]})
    survival = 1 - analyze(birth_and_death(), schedule=schedule).extinction["I"]
    assert survival == pytest.approx(np.exp(-0.01) / 2, abs=1e-7)


def test_a_schedule_that_holds_still_is_a_constant_control():
    drc = load("drc")
    held = analyze(drc, schedule=Schedule([0, 50], {"u1": [0.1, 0.1]})).extinction
    assert held == analyze(drc, control={"u1": 0.1}).extinction
    assert held["Ih"] > analyze(drc).extinction["Ih"]


def test_a_campaign_that_kills_mosquitoes_and_stops_abruptly():
    """Against the backward equations written out by hand, with the mosquitoes' own recovery."""
    rows = [(each.name, each.origin, each.target, each.rate) for each in load(ROSS_MACDONALD).transitions]
    rows = [(*row[:3], row[3].replace("Nh", "1000")) for row in rows]
    rows += [("sprayed", "Sm", None, "spray * Sm"), ("sprayed infectious", "Im", None, "spray * Im")]
    values = {"a": 0.3, "b": 0.1, "c": 0.5, "r": 0.01, "g": 0.1, "births": 200}
    initial = {"Sh": 1000, "Ih": 0, "Sm": 2000, "Im": 0}
    model = small_model(rows, initial, values, infected=["Ih", "Im"], controls=["nets", "spray"])
    found = analyze(model, schedule=Schedule([5, 5, 25, 25], {"spray": [0, 0.4, 0.4, 0]}), start=5)

    def backwards(t, q, spray):
        low = 400 + 1600 * np.exp(-0.5 * (min(t, 25) - 5))
        mosquitoes = 2000 + (low - 2000) * np.exp(-0.1 * max(t - 25, 0))
        infects = 0.15 * mosquitoes / 1000
        human = infects * q[0] * (q[1] - 1) + 0.01 * (1 - q[0])
        return [-human, -(0.03 * q[1] * (q[0] - 1) + (0.1 + spray) * (1 - q[1]))]

    q = [0, 0]
    for span, spray in (((2000, 25), 0), ((25, 5), 0.4)):
        q = solve_ivp(backwards, span, q, args=[spray], rtol=1e-10, atol=1e-12).y[:, -1]
    assert [*found.extinction.values()] == pytest.approx(q, abs=1e-7)
