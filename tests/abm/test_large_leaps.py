"""The tau engine's kernel for large models, where leaps and single events meet. The rest is conformance."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import abm
from abm.engine import make_engine
from abm.scenario import Level, make_scenario
from abm.tau.engine import TauEngine
from abm.tau.sparse_engine import SparseTauEngine
from ode_reference import InputError
from tests.abm.laws import LIMIT, count_error, mean_error
from tests.abm.test_large import GO_ON
from tests.abm.test_tau import MEAN_TARGET, against_linear_noise, assert_accurate, moments
from tests.support import BUILTIN, small_model
from tests.villages import ring

pytestmark = pytest.mark.slow
# A billion events a day, so that only leaps can finish.
CROWD = [("birth", None, "B", "1e9"), ("death", "B", None, "B")]


def test_the_model_chooses_the_kernel(tmp_path):
    small, large = (make_engine("tau", make_scenario(ring(n, tmp_path)), {}) for n in (3, 11))
    assert (type(small), type(large)) == (TauEngine, SparseTauEngine)


@pytest.mark.parametrize("name", BUILTIN)
def test_a_thousand_times_the_default_size(as_if_large, name):
    against_linear_noise(name, 1000, runs=150)


def test_a_ring_of_small_and_large_counts_against_the_exact_engine(tmp_path):
    model = ring(11, tmp_path, biting="(1-u)*a*(1+0.5*sin(t/9))")
    options = {"size": 6, "until": 60, "points": 4, "runs": 400, "keep_paths": True}
    exact, leapt = (
        abm.simulate(model, engine=e, seed=seed, **options) for seed, e in enumerate(("exact", "tau"))
    )
    assert_accurate(leapt, *moments(exact))
    assert abs(mean_error(leapt.cost - exact.cost, 0.0)) < LIMIT


def test_the_bias_is_of_second_order_in_the_tolerance(as_if_large):
    model = small_model([("death", "I", None, "I")], {"I": 1e12}, infected=["I"], cost="I")
    options = {"engine": "tau", "until": 3, "points": 2, "runs": 10, "seed": 1}
    coarse, fine = (abm.simulate(model, tolerance=each, **options) for each in (0.1, 0.05))
    left, cost = 1e12 * np.exp(-3), 1e12 * (1 - np.exp(-3))
    assert (coarse.mean["I"][-1] - left) / (fine.mean["I"][-1] - left) == pytest.approx(4, rel=0.15)
    assert fine.cost.mean() == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("speed", [0.5, 40])
@pytest.mark.parametrize("rate", ["4000 * Z", "4000 * (Z > 0.5)"])
def test_a_rate_that_leaps_follows_a_switch_inside_the_leap(as_if_large, rate, speed):
    """Z is a telegraph, so the time for which it is on has a known mean and variance."""
    flips = [("on", "Y", "Z", f"{speed} * Y"), ("off", "Z", "Y", f"{speed} * Z")]
    flows = [*CROWD, *flips, ("fill", None, "A", rate), ("drain", "A", None, "1e-12 * A")]
    model = small_model(flows, {"B": 1e9, "Y": 1, "Z": 0, "A": 20_000})
    added = abm.simulate(model, engine="tau", runs=6000, seed=1, until=2, points=2).final["A"] - 20_000
    k, forgotten = 2 * speed, 1 - np.exp(-4 * speed)
    mean, square = 1 - forgotten / (2 * k), 1 + (1 - forgotten) / k - forgotten / (2 * k * k)
    assert abs(mean_error(added, 4000 * mean)) < LIMIT
    assert abs(mean_error((added - 4000 * mean) ** 2, 4000**2 * (square - mean**2) + 4000 * mean)) < LIMIT


def test_an_outbreak_that_starts_inside_a_long_leap(as_if_large):
    """At first only the slow turnover of S could limit a leap."""
    flows = [("birth", None, "S", "200"), ("death", "S", None, "0.01 * S"), ("import", None, "I", "0.1")]
    flows += [("infection", "S", "I", "2 * S * I / 20000"), ("recovery", "I", None, "I")]
    model = small_model(flows, {"S": 20_000, "I": 0}, infected=["I"])
    options = {"until": 40, "points": 2, "runs": 3000, "keep_paths": True}
    exact, leapt = (
        abm.simulate(model, engine=e, seed=seed, **options) for seed, e in enumerate(("exact", "tau"))
    )
    assert_accurate(leapt, *moments(exact))


def test_short_intervals_that_are_joined_keep_the_law_and_give_way_to_leaps(as_if_large):
    """Few arrive until the first seed, whose crowd then turns over a billion times a day."""
    flows = [("arrival", None, "A", "3 * (2 + sin(5 * t))"), ("seed", "Y", "Z", "0.5 * Y")]
    flows += [("birth", None, "B", "1e9 * Z"), ("death", "B", None, "B")]
    model = small_model(flows, {"A": 0, "B": 0, "Y": 1, "Z": 0})
    runs = abm.simulate(model, engine="tau", runs=2000, seed=1, until=2, points=2)
    assert count_error(runs.final["A"], stats.poisson(12 + 0.6 * (1 - np.cos(10)))) < LIMIT
    assert abs(mean_error(runs.final["B"], 1e9 * (1 - np.exp(-1)) ** 2)) < LIMIT


def test_runs_stop_inside_a_leap_with_the_firings_of_that_moment(as_if_large):
    flows = [*CROWD, ("growth", None, "I", "3 * I"), ("recovery", "I", None, "2 * I")]
    scenario = make_scenario(small_model(flows, {"B": 1e9, "I": 2}, infected=["I"]), until=60, points=2)
    stopping = dataclasses.replace(scenario, stop_when_extinct=True, stop_at_level=Level((0, 1), 6))
    batch = make_engine("tau", stopping, {}).run(1, 0, 5000, GO_ON)
    last, births = batch.states[:, -1, 1], 1e9 * batch.end_time
    assert set(last) == {0, 6}
    assert abs(mean_error(last == 6, (1 - (2 / 3) ** 2) / (1 - (2 / 3) ** 6))) < LIMIT
    noise = (batch.events[:, -1, 0] - births) / np.sqrt(births)
    assert max(abs(mean_error(noise, 0.0)), abs(mean_error(noise**2, 1.0))) < LIMIT


def test_a_leap_does_not_overshoot_a_limit_that_only_a_rate_knows(as_if_large):
    model = small_model([*CROWD, ("filling", None, "A", "500 - A")], {"B": 1e9, "A": 0})
    runs = abm.simulate(model, engine="tau", runs=5000, seed=1, until=6, points=2)
    assert runs.final["A"].max() == 500
    assert runs.final["A"].mean() == pytest.approx(500 * (1 - np.exp(-6)), rel=MEAN_TARGET)


@pytest.mark.parametrize(
    ("rate", "message"), [("9 * A", "explodes: at t = 2.3"), ("1e7 * (2 - t)", "'growth'.* t = 2")]
)
def test_a_fault_among_leaps_is_explained(as_if_large, rate, message):
    model = small_model([("growth", None, "A", rate)], {"A": 1e6})
    with pytest.raises(InputError, match=message):
        abm.simulate(model, engine="tau", runs=1, seed=1, until=9, points=2)


def test_runs_do_not_depend_on_those_before_them(tmp_path):
    engine = make_engine("tau", make_scenario(ring(11, tmp_path), size=4, until=30, points=3), {})
    together = engine.run(1, 0, 6, GO_ON).events
    np.testing.assert_array_equal([engine.run(1, i, 1, GO_ON).events[0] for i in range(6)], together)
    assert len(np.unique(together, axis=0)) == 6
