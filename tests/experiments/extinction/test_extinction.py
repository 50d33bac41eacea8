import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ode_reference
from abm.engine import make_engine
from abm.scenario import make_scenario
from experiments import extinction
from experiments.common.stopping import DefaultThreshold, round_number
from experiments.extinction.threshold_effect import threshold_effect
from ode_reference import InputError, Schedule, load, with_r0
from ode_reference.analysis.branching import Branching
from ode_reference.analysis.environment import Environment
from ode_reference.definition.schedule import control_table
from tests.experiments.extinction import master
from tests.support import REFERENCE, ROSS_MACDONALD, small_model

ROSS, DRC = load(ROSS_MACDONALD), load("drc")
SIS = [("infection", "S", "I", "(1 - u) * b * S * I / (S + I)"), ("recovery", "I", "S", "I")]


def point(model=ROSS, **options):
    [row] = extinction(model, **{"seed": 1, "workers": 1} | options).summary().to_dict("records")
    return row


def assert_near(row, truth):
    assert abs(row["probability"] - truth) < 4 * math.sqrt(truth * (1 - truth) / row["runs"])


def effect(model, threshold, schedule=None, start=0.0):
    branching = Branching(Environment(model, control_table(model, schedule)))
    one = np.eye(branching.types)[0]
    value, se = threshold_effect(branching, one, start, threshold, se=0, most=40_000, seed=1)
    return branching.extinction(np.array([start]))[0, 0] + value, se


def test_drc_dies_out_as_often_as_the_reference_says():
    row, truth = point(DRC, r0=1.1, runs=2000), REFERENCE["drc"]["at_r0_1.1"]["extinction_from_one"]["Ih"]
    assert (row["threshold"], row["undecided"], row["bent_by"]) == (100, 0, "nothing")
    assert row["theory"] == pytest.approx(truth, abs=1e-6)
    assert_near(row, truth)
    interval = stats.binomtest(row["extinct"], 2000).proportion_ci(method="wilson")
    assert (row["low"], row["high"]) == pytest.approx(tuple(interval))


@pytest.mark.filterwarnings("ignore:.*below the threshold")
def test_a_tiny_village_follows_its_master_equation_and_both_causes_are_told_apart():
    a = with_r0(ROSS, 1.2).values["a"]
    finite = master.dies_first(master.village(a, 6, 12, threshold=4), (1, 0, 12))
    unlimited = master.dies_first(master.unlimited(a, threshold=4), (1, 0))
    row = point(r0=1.2, size=0.006, threshold=4, runs=20_000)
    assert_near(row, finite)
    assert abs(row["theory"] + row["threshold_effect"] - unlimited) < 4 * row["threshold_effect_se"]
    assert abs(row["population_effect"] - (finite - unlimited)) < 4 * row["population_effect_se"]
    assert row["bent_by"] == "threshold and population"


@pytest.mark.parametrize(("b", "threshold"), [(0.8, 5), (1.0, 20), (1.1, 10), (2.0, 3)])
def test_the_thresholds_effect_is_the_gamblers_ruin(b, threshold):
    found, se = effect(
        small_model(SIS, {"S": 99, "I": 1}, {"b": b}, infected=["I"], controls=["u"]), threshold
    )
    reaches = 1 / threshold if b == 1 else (1 - 1 / b) / (1 - b**-threshold)
    assert abs(found - (1 - reaches)) < 4 * se < 0.01


def test_the_thresholds_effect_under_seasons_and_a_schedule():
    """With a threshold of two, a line dies first if its first event is the recovery."""
    rows = [("infection", "S", "I", "(1 - u) * 1.5 * (1 + sin(4 * t)) * S * I / (S + I)"), SIS[1]]
    model = small_model(rows, {"S": 99, "I": 1}, infected=["I"], controls=["u"], period="pi / 2")
    for schedule in (None, Schedule([0, 1.5], {"u": [0, 0.2]}), Schedule([1.2, 1.2], {"u": [1, 0]})):
        found, se = effect(model, 2, schedule, start=0.9)
        times = 0.9 + 1e-4 * (0.5 + np.arange(200_000))
        births = 1.5 * (1 + np.sin(4 * times)) * (1 - control_table(model, schedule).at(times)[0])
        assert abs(found - 1e-4 * np.exp(-1e-4 * np.cumsum(1 + births)).sum()) < 4 * se < 0.01


def test_times_and_sizes_below_the_threshold_follow_the_branching_process():
    curve = extinction(ROSS, r0=0.7, size=20, runs=3000, seed=1, workers=1)
    size = curve.distributions().set_index("quantity").loc["outbreak_size"]
    assert abs(size["mean"] - 1 / (1 - 0.7**2)) < 4 * size["se"]
    by_time, sizes = curve.extinction_by_time(), curve.outbreak_sizes()
    assert (by_time["share"] - by_time["theory"]).abs().max() < stats.kstwo.isf(1e-4, 3000)
    assert sizes["infections"] @ sizes["runs"] == curve.per_run()["infections"].sum()


def test_undecided_runs_count_as_neither():
    row = point(r0=1.5, until=300, runs=500)
    assert min(row["extinct"], row["undecided"]) > 100
    assert row["extinct"] + row["established"] + row["undecided"] == 500
    assert row["probability"] == row["extinct"] / (row["extinct"] + row["established"])
    assert (row["least"], row["most"]) == pytest.approx((row["extinct"] / 500, 1 - row["established"] / 500))
    assert row["bent_by"] == "time limit"
    assert math.isnan(row["population_effect"])


def test_a_precision_is_reached_with_few_runs_to_spare_and_they_are_the_usual_runs():
    row = point(r0=1.5, threshold=15, precision=0.02)
    assert 0.017 < (row["high"] - row["low"]) / 2 <= 0.02
    assert point(r0=1.5, threshold=15, runs=row["runs"])["extinct"] == row["extinct"]
    assert point(r0=1.5, threshold=15, precision=0.02, runs=300)["runs"] == 300


def test_a_point_is_the_same_alone_and_in_a_curve_on_two_workers():
    table = extinction(ROSS, r0=[0.9, 1.3], size=[0.2, 0.5], runs=200, seed=1, workers=2).summary()
    assert table[["r0", "size"]].to_numpy().tolist() == [[0.9, 0.2], [1.3, 0.2], [0.9, 0.5], [1.3, 0.5]]
    assert table.to_dict("records")[-1] == point(r0=1.3, size=0.5, runs=200)


def test_several_introduced_under_a_constant_control():
    row = point(r0=2.6, control={"nets": 0.5}, introduce={"Ih": 2, "Im": 3}, runs=1000)
    a = with_r0(ROSS, 1.3).values["a"]
    truth = ((a + 1) / (a * (100 * a + 1))) ** 2 * ((100 * a + 1) / (100 * a * (a + 1))) ** 3
    assert (row["theory"], row["r0_with_controls"]) == pytest.approx((truth, 1.3))
    assert_near(row, truth)


def test_a_schedule_and_the_time_of_introduction():
    schedule = Schedule([0, 150, 150], {"nets": [1, 1, 0]})
    curve = extinction(ROSS, r0="own", start=[0, 100, 200], schedule=schedule, runs=1000, seed=1, workers=1)
    for row, wait in zip(curve.summary().to_dict("records"), [150, 50, 0], strict=True):
        truth = 1 - math.exp(-0.01 * wait) * (1 - 1.3 / (0.3 * 31))
        assert row["theory"] == pytest.approx(truth, abs=1e-6)
        assert_near(row, truth)


@pytest.mark.slow
def test_seasonal_by_month():
    curve = extinction(load("seasonal"), r0=1.5, introduce={"Iv": 1}, threshold=600, runs=300, seed=1)
    months = curve.by_month()
    assert months["start"].to_numpy() == pytest.approx(30.4375 * np.arange(12))
    expected = REFERENCE["seasonal"]["at_r0_1.5_extinction_by_start_day"]["0"]["Iv"]
    assert months["theory"][0] == pytest.approx(expected, abs=1e-6)
    for row in months.to_dict("records"):
        assert_near(row, row["theory"] + row["threshold_effect"])
    assert "month" in curve.plot().axes[-1].get_xlabel()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*below the threshold")
@pytest.mark.parametrize("engine", ["tau", "agents", "agents-tau"])
def test_every_engine_follows_the_master_equation(engine):
    a = with_r0(ROSS, 1.5).values["a"]
    row = point(r0=1.5, size=0.006, threshold=4, runs=500, engine=engine)
    assert_near(row, master.dies_first(master.village(a, 6, 12, threshold=4), (1, 0, 12)))


def test_the_default_threshold_is_within_reach_of_the_population():
    default = DefaultThreshold(ROSS)
    prevalence = 0.21 / (1.21 + 5 * with_r0(ROSS, 1.1).values["a"])
    for size in (0.2, 0.4, 1):
        assert 0.2 <= default.at(size, 1000 * size, 1) / (1000 * size * prevalence) <= 0.5
    assert (default.at(100, 1e5, 1), default.at(100, 1e5, 80)) == (100, 200)
    assert (default.at(0.05, 50, 1), default.at(0.01, 10, 1)) == (10, 2)


@pytest.mark.slow
def test_infected_who_come_from_no_susceptible_pool_have_no_population_to_exceed():
    rows = [("infection", None, "I", "2 * I"), ("recovery", "I", None, "I")]
    assert_near(point(small_model(rows, {"I": 1}, infected=["I"]), runs=100, engine="agents"), 0.5)


@given(st.floats(1e-9, 1e15))
def test_round_numbers_bracket_a_value(value):
    low, high = round_number(value, up=False), round_number(value, up=True)
    assert low <= value <= high <= 2.51 * low


def test_a_threshold_above_the_outbreaks_peak_is_warned_of():
    endemic = 1000 * 0.21 / (1.21 + 5 * 0.11)
    with pytest.warns(
        UserWarning, match=f"peaks at {endemic:.0f} infected humans, below the threshold of 500"
    ):
        point(r0=1.1, threshold=500, until=10, runs=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"introduce": {"Sh": 1}}, "Sh: it is not an infected compartment"),
        ({"introduce": {"IH": 1}}, "Did you mean 'Ih'"),
        ({"introduce": {"Ih": 0}}, "at least one"),
        ({"introduce": {"Ih": 1.5}}, "whole number"),
        ({"introduce": {"Im": 2001}}, "only 2,000 in Sm"),
        ({"threshold": 1001}, "above the population: at size 1 there are 1,000 humans"),
        ({"threshold": 100, "size": [1, 0.05]}, "at size 0.05 there are 50 humans"),
        ({"threshold": 3, "introduce": {"Ih": 3}}, "must be above the 3 humans introduced"),
        ({"r0": []}, "at least one value"),
        ({"r0": [1, -1]}, "must not be negative"),
        ({"r0": "mine"}, "a number or 'own'"),
        ({"size": 0}, "size must be above 0"),
        ({"start": 20, "until": 10}, "must be after start"),
        ({"until": 1e300}, "past the limit"),
        ({"precision": 5}, "below 0.5"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"engine": "exat"}, "Did you mean 'exact'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        point(**{"r0": 1.5} | options)


def test_a_small_outbreak_among_millions_leaves_few_seasonal_births_in_doubt():
    start = ode_reference.load("seasonal").set(Sh=2_500_000, Ih=1, Rh=0, Sv=7000, Iv=0)
    scenario = dataclasses.replace(make_scenario(start, until=365, points=2), stop_at_infected_humans=2000)
    envelope = make_engine("exact", scenario, {})._envelope
    shares = (envelope.high - envelope.low) / envelope.high.max()
    assert np.average(shares.max(axis=1), weights=np.diff(envelope.edges)) < 0.01
