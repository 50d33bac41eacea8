"""Every engine against exact laws."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import abm
from abm.scenario import Level
from ode_reference import Schedule
from tests.abm.conftest import ENGINES, VARIANTS, also
from tests.abm.laws import (
    CROWDED,
    LIMIT,
    SCHEDULE,
    SPARSE,
    TIMES,
    beyond_limit,
    count_error,
    departures,
    host_vector,
    master_equation,
    mean_error,
    programme,
)
from tests.abm.policy_law import SHARE, policy, policy_law
from tests.support import small_model

VILLAGE = {"schedule": SCHEDULE, "points": len(TIMES)}


def immigration_death(initial, births, swing=0.0, death=1.0, **top):
    return small_model(
        [
            ("birth", None, "Sm", "(1 - u) * births * (1 + swing * sin(t))"),
            ("death", "Sm", None, "death * Sm"),
        ],
        {"Sm": initial},
        {"births": births, "swing": swing, "death": death},
        controls=["u"],
        **top,
    )


def pure_death(initial, **top):
    rows = [("death", "I", None, "k * I")]
    return small_model(rows, {"I": initial}, {"k": 1.0}, infected=["I"], cost="I", **top)


@also(*VARIANTS, quick=[name for name in ENGINES if "large" not in name])
def test_host_vector_model_follows_its_master_equation(engine):
    """The one law that the quick suite holds all four engines to."""
    runs = engine(host_vector(SPARSE), runs=engine.runs(40_000, 1200), **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded=False))) == {}


@also("agents, pool")
def test_few_infected_among_many_mosquitoes_follow_their_master_equation(engine):
    runs = engine(host_vector(CROWDED), runs=engine.runs(10_000, 300), **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded=True))) == {}


@pytest.mark.parametrize(
    ("crowded", "stops"), [(False, False), (True, False), pytest.param(False, True, marks=pytest.mark.slow)]
)
@also("agents, pool")
def test_rounds_a_step_series_and_a_switch_follow_their_master_equation(engine, crowded, stops):
    count = engine.runs(10_000, 200, pooled=1000) if crowded else engine.runs(40_000, 800)
    rules = {"stop_at_infected_humans": 3} if stops else {}
    runs = engine(programme(CROWDED if crowded else SPARSE), runs=count, stops=rules, **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded, stops, rounds=True))) == {}


def policy_departures(runs, *case):
    law, spending, actions = policy_law(*case)
    errors = departures(runs, law) | {"spending": mean_error(runs.spending, spending)}
    for point in range(1, len(TIMES)):
        errors[f"action at {point}"] = mean_error(runs.control_paths["u"][:, point], actions[point])
    return beyond_limit(errors)


@pytest.mark.parametrize(
    ("crowded", "stops", "rounds"),
    [
        (False, False, False),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(True, False, True), (False, True, True)]),
    ],
)
def test_a_policy_follows_a_master_equation_that_includes_its_action(engine, crowded, stops, rounds):
    values, count = (CROWDED, engine.runs(10_000, 500)) if crowded else (SPARSE, engine.runs(40_000, 600))
    model, rules = (
        (programme if rounds else host_vector)(values),
        {"stop_at_infected_humans": 3} if stops else {},
    )
    runs = engine(model, runs=count, stops=rules, policy=policy(values), points=len(TIMES))
    assert policy_departures(runs, crowded, stops, rounds) == {}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents, pool"], indirect=True)
def test_a_policy_that_reads_the_agents_pool_follows_it_too(engine):
    runs = engine(host_vector(SPARSE), runs=600, policy=policy(SPARSE), points=len(TIMES))
    assert policy_departures(runs, False, False, False) == {}


def test_the_suite_sees_a_tenth_more_reports():
    wrong = policy(SPARSE, 1.1 * SHARE)
    runs = abm.simulate(host_vector(SPARSE), policy=wrong, runs=40_000, seed=1, keep_paths=True, points=4)
    assert policy_departures(runs, False, False, False)


@also("agents, pool, as if large")
def test_a_stopped_run_keeps_the_state_that_it_had(engine):
    stops = {"stop_when_extinct": True, "stop_at_infected_humans": 3}
    runs = engine(host_vector(SPARSE), runs=engine.runs(40_000, 800), stops=stops, **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded=False, stops=True))) == {}
    extinct = np.isfinite(runs.extinction_time)
    assert (runs.end_time[extinct] == runs.extinction_time[extinct]).all()
    assert ((runs.end_time < TIMES[-1]) == (extinct | (runs.final["Ih"] == 3))).all()


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "count"), [(1, 108), (-1, 92)])
def test_a_level_of_any_compartment_stops_a_run_at_the_moment_that_it_is_touched(engine, weight, count):
    flows = [("emergence", None, "Sm", "100"), ("death", "Sm", None, "Sm")]
    stops = {"stop_at_level": Level((weight,), weight * count)}
    runs = engine(small_model(flows, {"Sm": 100}), runs=engine.runs(20_000, 400), until=1, stops=stops)
    counts = np.arange(200)
    generator = np.diag(np.full(199, 100.0), 1) + np.diag(counts[1:], -1)
    generator[count] = 0
    touched = linalg.expm(generator - np.diag(generator.sum(axis=1)))[100, count]
    assert ((runs.end_time < 1) == (runs.final["Sm"] == count)).all()
    assert abs(mean_error(runs.end_time < 1, touched)) < LIMIT


def test_the_suite_fails_when_a_rate_is_off_by_five_percent(engine):
    runs = engine(host_vector(CROWDED).set(g=1.05), runs=engine.runs(10_000, 300), **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded=True)))


@pytest.mark.parametrize("parameter", SPARSE)
def test_the_suite_sees_five_percent_in_any_rate(parameter):
    model = host_vector(SPARSE).set(**{parameter: 1.05 * SPARSE[parameter]})
    runs = abm.simulate(model, runs=40_000, seed=1, keep_paths=True, **VILLAGE)
    assert beyond_limit(departures(runs, master_equation(crowded=False)))


@pytest.mark.parametrize("births", [4, 120])
@also("agents, pool")
def test_seasonal_immigration_and_death_is_poisson(engine, births):
    model = immigration_death(0, births, swing=0.9, horizon=6)
    runs = engine(model, runs=engine.runs(8000, 1600 // round(births**0.5)), points=3)
    for point, t in enumerate(runs.time[1:], start=1):
        mean = births * (1 - np.exp(-t) + 0.45 * (np.sin(t) - np.cos(t) + np.exp(-t)))
        assert abs(mean_error(runs.paths["Sm"][:, point], mean)) < LIMIT
        assert count_error(runs.paths["Sm"][:, point], stats.poisson(mean)) < LIMIT
    assert count_error(runs.events["birth"], stats.poisson(births * (6.9 - 0.9 * np.cos(6)))) < LIMIT


@pytest.mark.parametrize("initial", [8, 400])
def test_pure_death_is_binomial_and_ends_on_time(engine, initial):
    runs = engine(pure_death(initial, horizon=30), runs=engine.runs(8000, 200), points=31)
    for t in (1, 3):
        assert count_error(runs.paths["I"][:, t], stats.binom(initial, np.exp(-t))) < LIMIT
    fit = stats.kstest(runs.extinction_time, lambda t: (1 - np.exp(-t)) ** initial)
    assert stats.norm.isf(fit.pvalue) < LIMIT
    # The cost is a sum of lifetimes, which no sum over the output grid would give.
    assert abs(mean_error(runs.cost, initial)) < LIMIT
    assert abs(mean_error((runs.cost - initial) ** 2, initial)) < LIMIT


def test_a_rate_that_starts_at_zero_does_not_freeze_the_run(engine):
    schedule = Schedule([0, 4, 10], {"u": [1, 1, 0]})
    runs = engine(immigration_death(0, 2, death=0), schedule=schedule, runs=engine.runs(8000, 500), points=2)
    assert count_error(runs.final["Sm"], stats.poisson(6)) < LIMIT


@also("agents, pool")
def test_a_pulse_between_output_times_is_not_missed(engine):
    schedule = Schedule([5.2, 5.201, 5.202], {"u": [1, 0, 1]})
    runs = engine(
        immigration_death(0, 4000, death=0), schedule=schedule, runs=engine.runs(8000, 500), points=2
    )
    assert count_error(runs.final["Sm"], stats.poisson(4)) < LIMIT


def test_time_inside_a_saturating_rate(engine):
    model = small_model(
        [("death", "I", None, "I / (I + t^2 + cos(3 * t)^2)")], {"I": 1}, infected=["I"], horizon=3
    )
    runs = engine(model, runs=engine.runs(20_000, 800), points=2)
    hazard = integrate.quad(lambda t: 1 / (1 + t**2 + np.cos(3 * t) ** 2), 0, 3)[0]
    assert abs(mean_error(runs.final["I"], np.exp(-hazard))) < LIMIT


def test_size_scales_counts_but_not_cost(engine):
    runs = engine(pure_death(2, horizon=1), size=10, runs=engine.runs(8000, 400), points=2)
    assert count_error(runs.final["I"], stats.binom(20, np.exp(-1))) < LIMIT
    assert abs(mean_error(runs.cost, 2 * (1 - np.exp(-1)))) < LIMIT


def test_a_late_start_meets_the_season_there(engine):
    model = immigration_death(0, 10, swing=1, death=0)
    runs = engine(model, start=4, until=5, runs=engine.runs(8000, 400), points=2)
    assert count_error(runs.final["Sm"], stats.poisson(10 * (1 + np.cos(4) - np.cos(5)))) < LIMIT
