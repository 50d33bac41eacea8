import dataclasses
import functools
import logging
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import experiments
from experiments.design.levels import hat_texts, hats
from ode_reference import Policy, Schedule
from ode_reference.reports.text import as_json
from tests.experiments.design.exact import VILLAGES
from tests.experiments.design.rules import rule_in
from tests.experiments.nowcast.reports import filtered
from tests.support import peak_bytes, small_model, with_rounds

VILLAGE = VILLAGES["nets"]
MODEL = VILLAGE.model()
SHORT = {"review": 10, "effort": 0.005, "seed": 1, "workers": 1}


@functools.cache
def short_design():
    return experiments.design(MODEL, **SHORT)


def numbers(**options):
    return as_json(experiments.design(MODEL, **SHORT | options).report().data)


def test_the_written_plans_are_those_that_were_tried(tmp_path):
    found = short_design()
    for name, text in found.report().files.items():
        (tmp_path / name).write_text(text)
    written = {
        "schedule": Schedule.read(tmp_path / "schedule.csv", MODEL),
        "policy": Policy.read(tmp_path / "policy.toml", MODEL),
    }
    for name, plan in written.items():
        runs = found.plans[name].runs
        assert (abm.simulate(MODEL, **{name: plan}, runs=len(runs), seed=1, points=2).cost == runs.cost).all()


def test_a_short_search_finds_a_policy_that_is_better_and_stops_with_the_infection():
    found = short_design()
    rule, gain = rule_in(found.policy.toml(), VILLAGE.controls), found.gain("policy")
    ode, best = VILLAGE.worth_of_schedule(found.ode.schedule).cost, VILLAGE.best_policy("cost").cost
    assert 4 * gain.se < gain.value < ode - best + 4 * gain.se
    assert rule(0, VILLAGE.counts)[0][0, 0] == 0
    report = found.report()
    assert report.answer.startswith("Use the designed policy") and "Every 10 days" in report.data["rule"]
    assert [each["name"] for each in report.data["plans"]] == ["ode", "schedule", "policy"]


def test_a_gain_within_its_error_or_beyond_the_budget_is_not_recommended():
    found = short_design()
    alike = dataclasses.replace(found, plans=dict.fromkeys(found.plans, found.plans["ode"]))
    assert alike.recommended == "ode" and "error of the runs" in alike.report().answer
    spending = found.summary().set_index("name")["spending"]
    dear = dataclasses.replace(found, budget=spending["policy"] / 1.006)
    assert dear.recommended != "policy" and "passes the budget by more than 0.5%" in dear.report().blocks[1]


def test_stopping_and_workers_change_no_number(tmp_path, caplog):
    def stop(done, total):
        if (done, total) == (3, 8):
            raise KeyboardInterrupt

    with abm.execution(checkpoints=tmp_path, progress=stop), pytest.raises(KeyboardInterrupt):
        numbers()
    with abm.execution(checkpoints=tmp_path), caplog.at_level(logging.INFO, "malaria_abm"):
        assert numbers(workers=3) == as_json(short_design().report().data)
    assert "3 of 8 generations were done" in caplog.text


@given(st.lists(st.integers(0, 500), min_size=1, max_size=6, unique=True), st.floats(-10, 600))
def test_the_written_weights_are_those_of_interpolation(knots, place):
    knots = sorted(each / 4 for each in knots)
    written = [eval(text, {"x": place}) for text in hat_texts("x", knots)]
    assert written == pytest.approx(hats(np.array([place]), np.array(knots))[0], abs=1e-9)


@pytest.mark.slow
def test_a_users_rule_is_tuned_to_its_exact_best_within_a_budget():
    parameters = {"level": {"value": 0.9, "min": 0, "max": 1}, "line": {"value": 1, "min": 1, "max": 11}}
    policy = Policy(
        review=10, parameters=parameters, controls={"nets": "level * (Ih + Im > 0) * (Ih < line)"}
    )
    found = experiments.design(MODEL, policy=policy, budget=120, effort=0.1, seed=1)

    def worth(level, line):
        return VILLAGE.worth_of_rule(lambda _, n: [level * (n["Ih"] + n["Im"] > 0) * (n["Ih"] < line)])

    grid = [worth(level, line) for level in np.linspace(0.2, 0.7, 26) for line in range(2, 8)]
    best, untuned = min(each.cost for each in grid if each.spending <= 120), worth(0.9, 1).cost
    tuned = worth(*(each.value for each in found.policy.parameters))
    assert tuned.spending <= 120 * 1.005 and untuned - tuned.cost > 0.9 * (untuned - best)
    assert found.others["untuned"].policy == policy and "(was 0.9)" in found.report().data["rule"]


@pytest.mark.slow
def test_reports_are_worth_less_than_counts_and_more_than_nothing(cli, tmp_path):
    MODEL.save(model := tmp_path / "village.toml")
    words = "--review", 10, "--sees", "cases", "--share", 0.5, "--effort", 0.05, "--seed", 1
    data = cli("design", model, *words, "--json", "--out", tmp_path / "out").json
    assert data["worth_of_reacting"]["low"] > 0 and data["loss_from_partial_sight"]["low"] > 0
    policy = Policy.read(tmp_path / "out" / "policy.toml", MODEL)
    rules = " ".join([*policy.controls.values(), *policy.definitions.values(), *policy.memory.values()])
    assert [each.share for each in policy.reports] == [0.5]
    assert not any(name in rules for name in MODEL.compartment_names)


@pytest.mark.slow
def test_a_plan_is_designed_over_the_priors():
    """The best level is half the mean of r, while the ODE takes half its value."""
    model = small_model(
        [("recovery", "I", "R", "1e-9 * I")],
        {"I": 5, "R": 0},
        {"r": {"value": 0.4, "prior": "uniform(0.6, 1.8)"}},
        controls=["u"],
        cost="r * (1 - u) + u^2",
    )
    found = experiments.design(model, uncertain=True, effort=0.02, seed=1)
    assert found.ode.control["u"] == pytest.approx(0.2, abs=1e-3)
    assert found.schedule.control["u"] == pytest.approx(0.6, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "tau"])
def test_given_controls_rounds_series_and_imports_stay_in_force(tmp_path, engine):
    model = with_rounds(
        small_model(
            [
                ("infection", "S", "infection", "(1 - nets) * rain * infection * S / 30"),
                ("recovery", "infection", "S", "(0.2 + drugs) * infection"),
            ],
            {"S": 27, "infection": 3},
            infected=["infection"],
            controls=["nets", "drugs"],
            cost="infection + 9 * nets^2 + drugs * infection",
            series={"rain": {"time": [0, 2, 4], "values": [0.1, 0.9, 0.1], "repeat": 4}},
        ),
        {"from": "S", "to": "infection", "at": [6], "count": 1},
    )
    held = Schedule([0, 4.5, 4.5], {"drugs": [0.1, 0.1, 0.3]})
    setting = {"engine": engine, "seed": 1, "size": 2}
    found = experiments.design(model, schedule=held, review=1.5, budget=12, effort=0.01, **setting)
    assert found.use == ("nets",) and found.summary()["within_budget"][1:].all()
    assert np.interp([4.4, 4.6], found.schedule.time, found.schedule.control["drugs"]).tolist() == [0.1, 0.3]
    assert not found.policy.controls["nets"].startswith("if(")  # infection comes back
    (tmp_path / "given.csv").write_text(found.report().files["given.csv"])
    held, runs = Schedule.read(tmp_path / "given.csv"), found.plans["policy"].runs
    again = abm.simulate(model, policy=found.policy, schedule=held, runs=len(runs), points=2, **setting)
    assert (again.cost == runs.cost).all()
    assert found.plot().axes and found.plot_actions().axes


@pytest.mark.slow
def test_plans_begin_at_a_nowcasts_last_report():
    present = filtered(pd.DataFrame({"day": [15, 30], "human infection": [2, 1]}), MODEL, particles=500)
    found = experiments.design(MODEL, start_from=present, **SHORT)
    assert found.ode.time[0] == found.schedule.time[0] == 30 and found.gain("policy").low > 0
    runs = found.plans["policy"].runs
    again = abm.simulate(MODEL, start_from=present, policy=found.policy, runs=len(runs), seed=1, points=2)
    assert (again.cost == runs.cost).all() and "at t = 30" in found.report().method


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers(tmp_path):
    from tests.abm.ensemble.test_cluster import started

    with started(tmp_path) as (client, _), abm.execution(client=client):
        assert numbers() == as_json(short_design().report().data)


@pytest.mark.slow
def test_a_longer_search_needs_no_more_memory(monkeypatch):
    for name, size in (("_LARGEST_GENERATION", 1000), ("_GENERATIONS", (8, 8))):
        monkeypatch.setattr(import_module("experiments.design.search"), name, size)
    monkeypatch.setattr(import_module("experiments.design.effort"), "_FRESH_RUNS", (200, 200))
    short, long = (
        functools.partial(experiments.design, MODEL, effort=effort, seed=1, workers=1)
        for effort in (0.02, 0.2)
    )
    short(), long()  # each may find a rule of its own form, whose code is made once
    assert peak_bytes(long) < 1.2 * peak_bytes(short)
