"""Thinning is exact only if the bounds on rates are true."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import abm
from abm.hazards.bounds import rate_bounds
from abm.hazards.cost import quadrature_edges
from abm.hazards.envelope import make_envelope
from abm.scenario import make_scenario
from ode_reference import InputError, Schedule
from tests.support import small_model

BINARY = ["({} + {})", "({} - {})", "({} * {})", "({} / (0.2 + ({})^2))", "min({}, {})", "max({}, {})"]
UNARY = ["sin(3 * {})", "cos({})", "exp(-({})^2)", "sqrt(1 + ({})^2)", "log(2 + sin({}))", "({})^3"]
BINARY += ["({} < {})", "({} >= {})", "if({} < 1, {}, 2)", "mod({}, 0.7 + abs({}))"]
UNARY += ["floor(2 * {})", "abs({} - 1)", "tanh({})", "expm1(-({})^2)", "if(t > 1, sqrt(t - 1) * {}, 0)"]
expressions = st.recursive(
    st.sampled_from(["t", "u", "A", "k", "0.5"]),
    lambda inner: st.builds(str.format, st.sampled_from(BINARY + UNARY), inner, inner),
    max_leaves=8,
)


@given(expressions, st.lists(st.floats(0, 1), min_size=4, max_size=4), st.floats(0, 3))
def test_a_rate_stays_within_its_interval_s_bounds(expression, levels, amount):
    rows = [("birth", None, "A", f"({expression})^2")]
    model = small_model(rows, {"A": 1}, {"k": 0.7}, controls=["u"], horizon=2)
    scenario = make_scenario(model, schedule=Schedule([0.2, 0.9, 0.9, 1.7], {"u": levels}), points=3)
    bounds, state = rate_bounds(model.equations), np.array([amount])
    envelope = make_envelope(scenario, bounds)
    low, high = bounds.on_arrays(state, envelope.constants, envelope.low.T, envelope.high.T)
    for share in (0, 0.13, 0.5, 0.77, 0.99):
        times = envelope.edges[:-1] + share * np.diff(envelope.edges)
        rates = model.equations.rates_on_arrays(
            times, state, scenario.controls.at(times), model.parameter_values
        )
        slack = 1e-9 * (1 + rates)
        assert ((low - slack <= rates) & (rates <= high + slack)).all()


@pytest.mark.parametrize("engine", ["exact", "tau"])
def test_a_cost_that_swings_between_events_is_integrated(engine):
    cost = "A * sin(40 * t)^2 * exp(-t) + cos(25 * t)^2"
    model = small_model([("death", "A", None, "k * A")], {"A": 3}, {"k": 0}, cost=cost)
    expected = integrate.quad(
        lambda t: 3 * np.sin(40 * t) ** 2 * np.exp(-t) + np.cos(25 * t) ** 2, 0, 10, limit=999
    )
    assert abm.simulate(model, runs=1, points=2, engine=engine).cost[0] == pytest.approx(
        expected[0], rel=1e-7
    )


def test_a_rate_with_a_pole_in_time_is_refused():
    model = small_model([("birth", None, "A", "1 / (t - 4.3)^2")], {"A": 0})
    with pytest.raises(InputError, match=r"at t = 4\.(3|29)"):
        abm.simulate(model, runs=1, size=1e-3)


@pytest.mark.parametrize("engine", ["exact", "tau", "agents"])
def test_a_count_exactly_at_a_threshold_has_not_passed_it(engine):
    rows = [("birth", None, "B", "100 * (A > 0.3) + 100 * (A < 0.3) + 100 * abs(floor(A / 0.1) - 3)")]
    runs = abm.simulate(small_model(rows, {"A": 0.3, "B": 0}), size=10, runs=1, engine=engine, workers=1)
    assert runs.final["B"][0] == 0


def test_a_series_of_prices_needs_few_pieces_of_time():
    """Between its rows the cost is a polynomial, which the Gauss rule integrates exactly."""
    price = {"time": list(range(0, 361, 30)), "values": [1 + 7 * month % 5 for month in range(13)]}
    rows, top = [("death", "X", None, "X")], {"series": {"price": price}, "horizon": 365}
    model = small_model(rows, {"X": 9}, controls=["u"], cost="price * u * X", **top)
    edges = quadrature_edges(make_scenario(model, schedule=Schedule([0, 50.5, 300], {"u": [0, 0.8, 0.1]})))
    assert len(edges) < 200 and np.isin([50.5, 300], edges).all()
