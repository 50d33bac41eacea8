"""Infection that comes back with nobody infected."""

import math

import pytest

import ode_reference
from abm.scenario import make_scenario
from ode_reference import Schedule
from tests.abm.laws import LIMIT, mean_error
from tests.support import BUILTIN, small_model

BRIEFLY = Schedule([0, 4, 4, 4.00001, 4.00001], {"u": [0, 0, 1, 1, 0]})


def can_return(rate, *, others=(), **setting):
    model = small_model(
        [("arrival", None, "I", rate), ("recovery", "I", "S", "I"), ("death", "Im", None, "Im"), *others],
        {"S": 100, "I": 1, "L": 0, "Im": 0},
        {"k": 0.5, "off": 0},
        infected=["I", "Im"],
        controls=["u"],
    )
    return make_scenario(model, **setting).imports == ["arrival"]


@pytest.mark.parametrize(
    "rate",
    [
        "k",
        "1e-300 * S",
        "S * (I + k)",
        "k * max(0, 1 - 1e12 * (t - 3.21)^2)",
        "k * exp(-(1e5 * (t - 7))^2)",
        "k + S * I / (I + Im)",
        "k * exp(-I)",
        "S * I^off",
        "if(abs(t - 3) < 1e-9, k, 0)",
        "k * (mod(t, 365) < 1)",
        "if(I < 1, k, 0)",
    ],
)
def test_a_rate_that_needs_nobody_infected_is_an_import(rate):
    assert can_return(rate)


@pytest.mark.parametrize(
    "rate",
    [
        "off * S",
        "S * (I + off * sin(t))",
        "(1 - 2 * k) * S",
        "min(off, S)",
        "max(0, k - 1)",
        "S * (1 - exp(-k * Im))",
        "S * (1 - (1 - k)^I)",
        "S * I^k",
        "S * I / (I + Im)",
        "S / (1 + (k / I)^2)",
        "S * exp(-k / I)",
        "if(t < 3, off, 0) * S",
        "if(t < 3, k, 1) * S * I",
        "if(t < 3, k * I, Im)",
        "if(I > 0, k, 0)",
        "S * (k > 1)",
        "S * floor(k)",
        "S * tanh(I) - S * expm1(-Im)",
    ],
)
def test_a_rate_that_vanishes_at_these_values_is_none(rate):
    assert not can_return(rate)


def test_a_control_can_switch_an_import_on_or_off():
    assert can_return("u * k", schedule=BRIEFLY) and can_return("u * k", control={"u": 0.1})
    assert not can_return("u * k")
    assert can_return("(1 - u) * k") and not can_return("(1 - u) * k", control={"u": 1})


def test_a_source_that_is_not_marked_infected_counts_only_if_it_can_fill():
    assert can_return("k * L", others=[("dormancy", "I", "L", "k * I")])
    assert not can_return("k * L", others=[("dormancy", "I", "L", "off * I")])


@pytest.mark.parametrize("name", BUILTIN)
def test_no_built_in_model_imports_infection(name):
    assert make_scenario(ode_reference.load(name)).imports == []


def test_runs_go_on_after_the_last_case_and_date_their_last_spell_without_one(engine):
    """Cases are Poisson at time s, and a run is free from s on if it has none then and gets none later."""
    arrivals, until = 0.4, 4.0
    model = small_model(
        [("arrival", None, "I", "k"), ("recovery", "I", None, "I")], {"I": 0}, {"k": arrivals}, infected=["I"]
    )
    runs = engine(model, runs=engine.runs(4000, 400), until=until, points=2)
    for since in (0.0, 2.0, until):
        chance = math.exp(-arrivals * (1 - math.exp(-since)) - arrivals * (until - since))
        assert abs(mean_error(runs.extinction_time <= since, chance)) < LIMIT
    assert runs.infection_can_return
    assert runs.per_run()["extinction_time"].notna().mean() == runs.extinct


@pytest.mark.parametrize(
    ("rate", "answers"),
    [
        ("a * b * S", [True, True, False, True]),
        ("(a + b) * S / (S + I)", [True, True, True, True]),
        ("(1 - b) * S", [False, True, True, True]),
        ("(a * b - 1)^2 * S", [False, False, True, True]),
        ("S * I^b", [False, False, True, False]),
    ],
)
def test_values_share_an_answer_only_if_their_sizes_cannot_matter(rate, answers):
    model = small_model([("bite", "S", "I", rate)], {"S": 5, "I": 1}, {"a": 1, "b": 1}, infected=["I"])
    for (a, b), answer in zip([(1, 1), (2, 0.5), (1, 0), (3, 2)], answers, strict=True):
        assert bool(make_scenario(model.set(a=a, b=b)).imports) == answer
