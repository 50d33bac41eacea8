"""Memory stays flat without histories, and what would not fit is refused."""

import dataclasses
import gc
import weakref

import pytest

import abm
import experiments
import ode_reference
from abm.agents import memory_limit
from abm.engine import make_engine
from abm.ensemble.simulation import run_scenario
from abm.scenario import make_scenario
from ode_reference import InputError
from tests.abm.agents.models import closed, finished
from tests.support import peak_bytes, small_model

TURNOVER = small_model(
    [("birth", None, "Sm", "births"), ("death", "Sm", None, "Sm"), ("ageing", "Sm", None, "Sm / 1e6")],
    {"Sm": 200},
    {"births": 200},
)


class Own(abm.Human):
    pass


@pytest.fixture
def megabytes_free(monkeypatch):
    return lambda amount: monkeypatch.setattr(memory_limit, "free_memory", lambda: amount * 1e6)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"dwell": {"ageing": "fixed"}}, {"keep_histories": True}])
def test_a_long_run_takes_more_memory_only_with_histories(options):
    short, long = (abm.Village(TURNOVER, until=until, points=2, seed=1, **options) for until in (3, 24))
    growth = peak_bytes(long.run_model) / peak_bytes(short.run_model)
    assert growth > 4 if "keep_histories" in options else growth < 1.5


@pytest.mark.slow
def test_many_runs_take_no_more_memory_than_one():
    def simulate(runs):
        options = {"until": 0.01, "points": 2, "seed": 1, "workers": 1, "human": Own}
        return lambda: abm.simulate(closed(), size=3, engine="agents", runs=runs, **options)

    simulate(1)()
    assert peak_bytes(simulate(8)) < 2 * peak_bytes(simulate(1))


def test_mesa_does_not_keep_a_village_alive():
    village = finished(abm.Village(closed(), human=Own, until=1))
    watcher = weakref.ref(village)
    del village
    gc.collect()
    assert watcher() is None


@pytest.mark.parametrize(
    "options", [{}, {"human": Own}, {"biting_cv": 1}, {"dwell": {"recovery": 2}}, {"keep_histories": True}]
)
def test_the_estimate_is_a_little_above_the_truth(options, megabytes_free):
    def build():
        return abm.Village(closed(Sh=0, Ih=6000, Sm=0, r=1e-9), **options)

    build()
    used = peak_bytes(build) / 1e6
    megabytes_free(2.5 * used)
    build()
    megabytes_free(used)
    with pytest.raises(InputError, match="memory"):
        build()


def test_a_forecast_that_breaks_down_refuses_nothing():
    nobody = dict.fromkeys(ode_reference.load("drc").compartment_names, 0)
    assert not any(abm.Village("drc", size=1e-300, **nobody).counts.values())


@pytest.mark.parametrize("engine", ["agents", "agents-tau"])
def test_too_many_agents_are_refused_at_once(cli, engine):
    code, _, err = cli("simulate", "drc", "--engine", engine, "--size", "1e7")
    assert code == 2
    assert "377,000,000,000 agents would need" in err
    assert "exact or tau" in err


def test_growth_is_foreseen(megabytes_free):
    megabytes_free(100)
    seasonal = ode_reference.load("seasonal")
    make_engine("agents", make_scenario(seasonal), {})
    with pytest.raises(InputError, match=r"by t = .* agents.*exact or tau"):
        make_engine("agents", make_scenario(seasonal, until=1e4), {})


def test_a_run_that_outgrows_its_forecast_is_stopped(megabytes_free):
    megabytes_free(2)
    model = small_model([("birth", None, "I", "I")], {"I": 5}, infected=["I"], horizon=100)
    scenario = dataclasses.replace(make_scenario(model), stop_when_extinct=True)
    with pytest.raises(InputError, match="no more fit"):
        run_scenario(scenario, runs=1, seed=1, engine="agents")


def test_workers_and_histories_are_held_to_what_fits(megabytes_free):
    megabytes_free(25)
    drc = ode_reference.load("drc")
    assert make_engine("agents", make_scenario(drc), {}).most_workers == 2
    with pytest.raises(InputError, match="and their histories would need"):
        experiments.histories(drc)
    with pytest.raises(InputError, match="histories of 1,000 runs"):
        experiments.histories(drc, size=0.01, runs=1000)
    engine = make_engine("agents", make_scenario(drc, size=0.1), {})
    with pytest.raises(InputError, match="villages of 1,000 runs"):
        engine.advance(engine.start(1, 0, 1000), 1)


@pytest.mark.parametrize(
    "rate", ["if(t > 6.1, if(t < 6.101, 1e9, 0), 0)", "4e8 * exp(-((t - 6.1) / 0.001)^2)", "Sm^2 / 1220"]
)
def test_a_short_pulse_of_births_or_an_explosion_is_foreseen(rate, megabytes_free):
    megabytes_free(100)
    model = small_model([("birth", None, "Sm", rate), ("death", "Sm", None, "Sm / 1e4")], {"Sm": 200})
    abm.Village(model, until=5)
    with pytest.raises(InputError, match=r"by t = 6\.[0-2].* agents"):
        abm.Village(model)


def test_a_rate_that_flickers_at_a_threshold_does_not_hold_up_the_forecast():
    rows = [("birth", None, "Sm", "if(Sm < 300, 1000, 0)"), ("death", "Sm", None, "Sm")]
    assert 290 < finished(abm.Village(small_model(rows, {"Sm": 200}), seed=1)).counts["Sm"] <= 300
