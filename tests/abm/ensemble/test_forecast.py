"""The time that a long ensemble announces, and the progress of runs under way."""

import logging
import math
import threading
import time

import numpy as np
import pytest

import abm
import ode_reference
from abm.engine import make_engine
from abm.ensemble import forecast
from abm.ensemble.job import Job
from abm.scenario import make_scenario
from abm.under_way import UnderWay
from ode_reference.reports.wording import roughly
from tests.villages import ring

DRC = ode_reference.load("drc")


class Enough(Exception):
    pass


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "malaria_abm")
    return lambda: [each for each in caplog.messages if "will take" in each]


def only_begin(**options):
    def stop(done, runs):
        raise Enough

    with pytest.raises(Enough), abm.execution(progress=stop):
        abm.simulate(DRC, seed=1, workers=1, **options)


def test_the_ode_counts_the_events_that_runs_have():
    options = {"size": 0.5, "until": 60, "control": {DRC.control_names[0]: 0.4}}
    events = sum(abm.simulate(DRC, runs=64, seed=1, **options).events.values())
    counted = forecast.ode_path(make_scenario(DRC, **options)).events[-1]
    assert abs(counted - events.mean()) < 4 * events.std() / math.sqrt(len(events))


@pytest.mark.slow
def test_the_events_that_the_agents_pool_hides_are_not_charged(said):
    scenario = make_scenario(DRC)
    ode = forecast.ode_path(scenario, make_engine("agents", scenario, {"pool": True}).hidden_transitions)
    events = abm.simulate(DRC, runs=32, seed=1, points=2).events
    hidden = events["mosquito emergence"] + events["susceptible mosquito death"]
    assert abs(ode.hidden - hidden.mean()) < 4 * hidden.std() / math.sqrt(len(hidden))
    for pool in (False, True):
        job = Job(scenario, "agents", {"pool": pool}, 1)
        forecast.announce(job, range(1000), 1)
    plain, pooled = (float(each.split("roughly ")[1].removesuffix(" minutes on 1 core.")) for each in said())
    assert 3.5 < plain / pooled < 6


def test_a_long_ensemble_is_announced_before_any_run(said):
    only_begin(size=30_000, runs=1000)
    (notice,) = said()
    assert notice.startswith("1,000 runs of about 12,000,000,000 events each will take roughly")
    assert "--engine tau" in notice


def test_leaps_are_not_offered_for_small_counts(said):
    only_begin(size=0.05, runs=2_000_000, points=2)
    (notice,) = said()
    assert "tau" not in notice


def test_a_short_ensemble_solves_no_ode(said, monkeypatch):
    monkeypatch.delattr(forecast, "ode_path")
    only_begin(runs=1000)
    assert not said()


def test_an_ode_that_takes_too_long_is_given_up(said, monkeypatch):
    monkeypatch.setattr(forecast, "_ODE_SECONDS", -1.0)
    only_begin(size=30_000, runs=1000)
    assert not said()


@pytest.mark.parametrize("engine", ["exact", pytest.param("agents", marks=pytest.mark.slow)])
def test_announcing_changes_no_run(said, monkeypatch, engine):
    options = {"size": 0.02, "until": 20, "runs": 5, "seed": 3, "engine": engine, "workers": 1}
    quiet = abm.simulate(DRC, **options).per_run()
    monkeypatch.setattr(forecast, "_LONG_SECONDS", 0.0)
    assert abm.simulate(DRC, **options).per_run().equals(quiet)
    assert len(said()) == 1


def test_unfinished_runs_count_by_their_saved_times():
    under_way, counts = UnderWay(), np.empty((2, 5, 3))
    under_way.watch(counts)
    counts[0], counts[1, :2] = 1, 1
    assert under_way.runs() == 1.25
    counts[1] = 1
    assert under_way.runs() == 0  # they are about to be reported as done


def test_one_long_run_can_be_seen_to_move():
    engine, cancel = make_engine("exact", make_scenario(DRC, size=10_000), {}), np.zeros(1, np.int64)
    running = threading.Thread(target=engine.run, args=(1, 0, 1, cancel))
    running.start()
    try:
        while running.is_alive() and not (seen := engine.under_way.runs()):
            time.sleep(0.01)
    finally:
        cancel[0] = 1
        running.join()
    assert 0 < seen < 1


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "1 second"), (80, "80 seconds"), (600, "10 minutes"), (15_000, "4 hours"), (1e7, "120 days")],
)
def test_a_wait_in_words(seconds, words):
    assert roughly(seconds) == words


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "biting", "offered"), [(1, "a", False), (30, "a", True), (30, "a*(2+sin(t))", False)]
)
def test_leaps_are_offered_for_a_large_model_where_they_are_far_quicker(
    said, tmp_path, size, biting, offered
):
    """Quick changes in time make for short leaps."""
    job = Job(make_scenario(ring(11, tmp_path, biting=biting), size=size), "exact", {}, 1)
    forecast.announce(job, range(1_000_000), 1)
    (notice,) = said()
    assert ("--engine tau" in notice) == offered


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:at size")
def test_the_ode_of_a_hundred_villages_at_rest_counts_their_events(tmp_path):
    """At this size nobody is infected, so each village's mosquitoes are born and die at one rate."""
    model = ring(100, tmp_path)
    mosquitoes, people = 100 * 8, 100 * 16
    events = forecast.ode_path(make_scenario(model, size=0.08)).events[-1]
    assert events == pytest.approx(365 * (2 * 0.1 * mosquitoes + 2 * 0.002 * people), rel=0.01)
