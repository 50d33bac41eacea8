"""The accuracy of leaps, where counts are large enough for them."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import abm
import ode_reference
from abm.scenario import make_scenario
from abm.tau.engine import Leaper
from abm.tau.tolerance import DEFAULT_TOLERANCE
from ode_reference.definition.parts import Transition
from tests.abm.laws import LIMIT, count_error, mean_error
from tests.support import BUILTIN, small_model

MEAN_TARGET, SD_TARGET = 0.005, 0.05
POINTS = 11


def moments(runs):
    """Means, SDs and their standard errors, each [compartment, time]."""
    paths = np.array([*runs.paths.values()])
    mean, sd = paths.mean(axis=1), paths.std(axis=1, ddof=1)
    squares = (paths - mean[:, None]) ** 2
    return mean, sd, sd / len(runs) ** 0.5, stats.sem(squares, axis=1) / np.where(sd > 0, 2 * sd, 1)


def assert_accurate(runs, mean, sd, mean_se=0.0, sd_se=0.0):
    got = moments(runs)
    seen = mean * len(runs) > 100  # rarer counts have no normal error
    for value, se, truth, truth_se, target in [
        (got[0], got[2], mean, mean_se, MEAN_TARGET),
        (got[1], got[3], sd, sd_se, SD_TARGET),
    ]:
        assert (np.abs(value - truth) <= target * truth + LIMIT * np.hypot(se, truth_se))[seen].all()


def steps(model, tolerance=DEFAULT_TOLERANCE, **scenario):
    made = make_scenario(model, **scenario)
    leaper, count = Leaper(made, tolerance, seed=1, run=0), 1
    while leaper.leap()[0] < made.times[-1]:
        count += 1
    return count


def against_linear_noise(name, times_default, runs, schedule=None):
    model = ode_reference.load(name)
    options = {"size": times_default * model.size, "points": POINTS, "schedule": schedule}
    noise = ode_reference.linear_noise(model, **options)
    mean = np.array([noise.mean[each] + noise.bias[each] for each in noise.mean])
    leapt = abm.simulate(model, engine="tau", runs=runs, seed=1, keep_paths=True, **options)
    assert_accurate(leapt, mean, np.array([*noise.sd.values()]))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILTIN)
def test_a_thousand_times_the_default_size(name):
    against_linear_noise(name, 1000, runs=300)


@pytest.mark.slow
@pytest.mark.parametrize("times_default", [30, 1000])
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("name", BUILTIN)
def test_large_sizes_closely(name, controlled, times_default):
    model = ode_reference.load(name)
    times = model.horizon * np.array([0, 0.33, 0.33, 0.8])
    schedule = ode_reference.Schedule(times, dict.fromkeys(model.control_names, (0, 0.4, 0.1, 0.2)))
    against_linear_noise(name, times_default, runs=3000, schedule=schedule if controlled else None)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILTIN)
def test_the_default_size_against_the_exact_engine(name):
    options = {"runs": 4000, "seed": 1, "points": POINTS, "keep_paths": True}
    exact, leapt = (
        abm.simulate(ode_reference.load(name), engine=each, **options) for each in ("exact", "tau")
    )
    assert_accurate(leapt, *moments(exact))


def test_the_bias_is_of_second_order_in_the_tolerance():
    model = small_model([("death", "I", None, "k * I")], {"I": 1e12}, {"k": 1.0}, infected=["I"], cost="I")
    biases = [
        abm.simulate(model, engine="tau", tolerance=each, until=3, points=2, runs=10, seed=1).mean["I"][-1]
        / (1e12 * np.exp(-3))
        - 1
        for each in (0.1, 0.05)
    ]
    assert biases[0] / biases[1] == pytest.approx(4, rel=0.15)


def test_the_stiff_model_does_not_crawl_and_the_tolerance_sets_the_pace():
    model = ode_reference.load("knowlesi")
    assert steps(model, size=1000) < 5000  # of 1.1 million events
    assert steps(model, 0.1, size=1000) < steps(model, 0.01, size=1000) / 2


def test_leaping_ends_after_extinction():
    model = small_model([("death", "I", None, "k * I")], {"I": 1e6}, {"k": 1.0}, infected=["I"], cost="I")
    assert steps(model, until=1e9, points=2) < 5000


def test_a_leap_does_not_overshoot_a_limit_that_only_a_rate_knows():
    model = small_model([("filling", None, "A", "500 - A")], {"A": 0})
    runs = abm.simulate(model, engine="tau", runs=10_000, seed=1, until=6, points=2)
    assert abs(mean_error(500 - runs.final["A"], 500 * np.exp(-6))) < LIMIT


@pytest.mark.parametrize("engine", ["exact", "tau"])
def test_a_reaction_that_changes_many_counts(engine):
    model = small_model([("split", "A", None, "A")], dict.fromkeys("ABCDE", 0) | {"A": 200}, horizon=1)
    split = Transition(
        name="split", rate="A", consumes=(("A", 1),), produces=(("B", 2), ("C", 1), ("D", 3), ("E", 1))
    )
    model = dataclasses.replace(model, transitions=(split,))
    final = abm.simulate(model, engine=engine, runs=4000, seed=1, points=2).final
    assert count_error(final["A"], stats.binom(200, np.exp(-1))) < LIMIT
    np.testing.assert_array_equal([final[each] for each in "BCDE"], np.outer([2, 1, 3, 1], 200 - final["A"]))
