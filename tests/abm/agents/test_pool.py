"""Mosquitoes who are agents only once infected. The conformance suite checks the law of the counts."""

import itertools
import json

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import abm
import experiments
from abm.agents.snapshot import Snapshot
from ode_reference import InputError, load
from tests.abm.agents.models import closed, finished
from tests.abm.laws import LIMIT, SPARSE, count_error, fit_error, host_vector, mean_error
from tests.support import ROSS_MACDONALD, small_model, with_rounds

ROWS = [("birth", None, "Sm", "b"), ("death", "Sm", None, "g * Sm"), ("bite", "Sm", "Im", "k * Ih * Sm")]


def swarm(rows=ROWS, **values):
    """Each mosquito is infected at the rate k, by one human who never recovers."""
    model = small_model(
        rows, {"Sm": 30, "Im": 0, "Ih": 1}, {"b": 20, "g": 0.5, "k": 0.2}, infected=["Im", "Ih"]
    )
    return model.set(**values)


def traced(model, **options):
    return finished(abm.Village(model, pool=True, keep_histories=True, **{"seed": 1} | options))


class Fussy(abm.Mosquito):
    pass


def test_people_and_infected_mosquitoes_are_agents_with_whole_histories():
    village = traced(ROSS_MACDONALD, size=0.05, Ih=300, until=20)
    counts, histories = village.counts, village.histories()
    states = pd.Series(village.agents.get("state")).value_counts()
    assert counts["Sm"] > 0 and dict(states) == {k: n for k, n in counts.items() if n and k != "Sm"}
    changes, cases = histories.changes(), histories.line_list()
    assert changes["time"].is_monotonic_increasing
    bitten = cases[(cases["population"] == "mosquito") & cases["infected"].notna()]
    assert bitten["source"].notna().all() and 0 < bitten["born"].isna().sum() < len(bitten)
    for case in bitten.itertuples():
        first, second = changes[changes["agent"] == case.agent].head(2).to_dict("records")
        assert (first["to"], second["from"], second["time"]) == ("Sm", "Sm", case.infected)
        assert first["time"] == np.nan_to_num(case.born) < case.infected
        assert pd.isna(first["transition"]) == np.isnan(case.born)


def test_a_village_is_its_run_of_simulate_whether_or_not_births_are_traced():
    runs = abm.simulate(swarm(), engine="agents", pool=True, runs=2, seed=1, workers=1)
    assert traced(swarm(), run=1).events == {name: each[1] for name, each in runs.events.items()}


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([2, 11, 200]), st.sampled_from([0.0, 0.3, 5.0]))
def test_the_births_that_are_revealed_at_last_agree_with_every_earlier_count(seed, points, exposure):
    model = with_rounds(
        swarm(g=0, k=exposure),
        {"to": "Sm", "at": [4], "count": 7},
        {"from": "Sm", "to": "Im", "at": [10], "share": 1},
    )
    village = traced(model, seed=seed, points=points)
    changes, seen = village.histories().changes(), village.datacollector.get_model_vars_dataframe()
    entered, left = (changes["time"][changes[end] == "Sm"].to_numpy() for end in ("to", "from"))
    assert [(entered <= time).sum() - (left <= time).sum() for time in seen["time"]] == seen["Sm"].tolist()
    assert dict(changes["transition"].value_counts()) == village.events


@pytest.mark.parametrize("points", [2, 150])
def test_ages_are_exponential_however_long_the_windows(points):
    model = with_rounds(swarm(Sm=0, b=1500, k=0), {"from": "Sm", "to": "Im", "at": [10], "share": 1})
    village = finished(abm.Village(model, pool=True, points=points, seed=1))
    ages = [10 - agent.born for agent in village.agents if agent.state == "Im"]
    assert stats.norm.isf(stats.kstest(ages, stats.truncexpon(5, scale=2).cdf).pvalue) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("points", [2, 150])
def test_times_of_birth_and_infection_have_their_joint_law(points):
    """The infected who were born by each transition are a Poisson process on the plane of those two times."""
    inflows = {"birth": lambda s: 20 * (1 + 0.8 * np.sin(s)), "hatching": lambda s: 6.0}
    rows = [("birth", None, "Sm", "b * (1 + 0.8 * sin(t))"), ("hatching", None, "Sm", "6"), *ROWS[1:]]
    model = with_rounds(
        swarm([*rows, ("heat", "Sm", None, "t * Sm / 20")]), {"to": "Sm", "at": [4], "count": 25}
    )
    runs = 200
    made = experiments.histories(model, pool=True, runs=runs, points=points, seed=1, workers=1)
    changes = made.changes().query("population == 'mosquito'")
    births, bites = (changes[changes["to"] == state].set_index(["run", "agent"]) for state in ("Sm", "Im"))
    born, age, how = (
        births["time"],
        bites["time"].reindex(births.index) - births["time"],
        births["transition"],
    )

    def bitten_at(age, born):
        return 0.2 * np.exp(-0.7 * age - ((born + age) ** 2 - born**2) / 40)

    edges, ages = np.arange(11.0), [0, 0.1, 0.3, 0.7, 1.5, 3, 10]
    for name, inflow in inflows.items():
        observed = np.histogram2d(born[how == name], age[how == name], [edges, ages])[0].ravel()
        means = np.array(
            [
                integrate.dblquad(
                    lambda a, s, inflow=inflow: inflow(s) * bitten_at(a, s),
                    *(first, first + 1, lambda s, a=low: min(a, 10 - s), lambda s, a=high: min(a, 10 - s)),
                    epsabs=1e-5,
                )[0]
                for first in edges[:-1]
                for low, high in itertools.pairwise(ages)
            ]
        )
        assert fit_error(observed, means / means.sum()) < LIMIT
        assert count_error((how == name).groupby("run").sum(), stats.poisson(means.sum())) < LIMIT
    for chosen, count, time in ((how.isna(), 30, 0), (how == "round 1", 25, 4)):
        chance = integrate.quad(bitten_at, 0, 10 - time, args=(time,))[0]
        assert (born[chosen] == time).all()
        assert count_error(chosen.groupby("run").sum(), stats.binom(count, chance)) < LIMIT


class Watchful(abm.Human):
    """Takes a pill if there are many mosquitoes, so the counts that a hook reads bear on the run."""

    def on_transition(self, transition):
        counts, events = self.model.counts, list(self.model.events.values())
        assert counts["Sm"] == SPARSE["births"] + events[2] - sum(events[3:6])
        if transition == "human infection" and counts["Sm"] > 5:
            self.undergo("recovery")


@pytest.mark.slow
def test_uneven_biting_dwell_times_and_your_own_humans_keep_their_law():
    options = {"biting_cv": 1.5, "dwell": {"infectious mosquito death": "fixed"}, "human": Watchful}
    options |= {"engine": "agents", "runs": 600, "points": 2, "seed": 1, "workers": 1}
    on, off = (abm.simulate(host_vector(SPARSE), pool=pool, **options).per_run() for pool in (True, False))
    assert not on.equals(off)
    for column in on.columns.drop(["run", "extinction_time"]):
        if on[column].std() > 0:
            assert abs(stats.ttest_ind(on[column], off[column]).statistic) < LIMIT, column


@pytest.mark.slow
def test_each_species_is_a_pool_and_each_draw_has_its_own_rates():
    rows = [
        *ROWS,
        ("other birth", None, "Tm", "2 * b"),
        ("other death", "Tm", None, "Tm"),
        ("eaten", "Tm", None, "Ih * Tm"),
    ]
    model = small_model(
        rows, {"Sm": 0, "Tm": 0, "Im": 0, "Ih": 1}, {"b": 9, "g": 0.5, "k": 0.2}, infected=["Im", "Ih"]
    )
    assert set(traced(model).agents.get("state")) == {"Im", "Ih"}
    draws = pd.DataFrame({"b": [5.0, 50.0]})
    runs = abm.simulate(model, engine="agents", pool=True, draws=draws, runs=300, points=2, seed=1, workers=1)
    for births, table in pd.DataFrame(runs.final).groupby(runs.per_run()["drawn b"]):
        assert abs(mean_error(table["Sm"], births / 0.7 * -np.expm1(-7))) < LIMIT
        assert count_error(table["Tm"], stats.poisson(births)) < LIMIT


@pytest.mark.slow
def test_memory_follows_neither_the_members_nor_the_length_of_the_run():
    def size(until):
        village = finished(abm.Village(swarm(k=0, b=1e8), pool=True, until=until, points=2, seed=1))
        assert abs(village.counts["Sm"] - 2e8) < LIMIT * 2e8**0.5
        return len(Snapshot(village).pickled)

    assert size(20_000) < 2 * size(200) < 50_000


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (swarm(), {"mosquito": Fussy}, "your mosquito class, Fussy"),
        (swarm(), {"dwell": {"death": 2}}, "dwell time of 'death'"),
        (swarm(), {"tolerance": 0.03}, "leaps"),
        (swarm(), {"pool": "yes"}, "True or False"),
        (closed(), {}, "Sm is no pool, because 'replacement' is not a birth"),
        (swarm([*ROWS, ("crowding", "Sm", None, "Sm^2")]), {}, "'crowding' is not in proportion"),
        (with_rounds(swarm(), {"from": "Im", "to": "Sm", "at": [1], "share": 1}), {}, "round 'round 1'"),
        (small_model([("birth", None, "S", "1")], {"S": 1}), {}, "no uninfected compartment of population"),
        (swarm([("birth", None, "Sm", "5 - t"), *ROWS[1:]]), {}, "'birth'.* at t = 5"),
    ],
)
def test_what_would_be_inexact_is_refused_by_name(model, options, words):
    with pytest.raises(InputError, match=words):
        finished(abm.Village(model, **{"pool": True, "seed": 1} | options))


def test_no_agent_can_be_added_to_a_pool():
    with pytest.raises(InputError, match="Sm is a pool"):
        abm.Mosquito(abm.Village(swarm(), pool=True), "Sm")


def test_a_parameter_named_pool_can_still_be_set():
    model = small_model([("birth", None, "Sm", "pool")], {"Sm": 0}, {"pool": 1})
    assert abm.Village(model, pool=3).table.values["pool"] == 3


@pytest.mark.slow
def test_workers_checkpoints_and_batch_run_change_no_run(tmp_path):
    options = {"engine": "agents", "pool": True, "runs": 40, "seed": 1, "points": 3}
    alone = abm.simulate(swarm(), workers=1, **options)
    with abm.execution(checkpoints=tmp_path):
        plain = abm.simulate(swarm(), workers=1, **options | {"pool": False})
        assert abm.simulate(swarm(), workers=2, **options).per_run().equals(alone.per_run())
    assert not plain.per_run().equals(alone.per_run())
    sweep = {"model": [swarm()], "pool": True, "points": 3, "seed": [1]}
    assert mesa.batch_run(abm.Village, sweep, display_progress=False)[-1]["Sm"] == alone.final["Sm"][0]


@pytest.mark.slow
def test_the_flag_and_the_study_key_are_opt_in_and_are_saved(cli, tmp_path):
    line = ["simulate", "drc", "--engine", "agents", "--size", 0.02, "--until", 9, "--runs", 2, "--seed", 1]
    line += ["--workers", 1, "--json"]
    plain = cli(*line, "--out", tmp_path / "plain").json["mean"]
    pooled = cli(*line, "--pool", "--out", tmp_path / "pooled").json["mean"]
    assert cli(*line, "--no-pool").json["mean"] == plain != pooled
    manifest = json.loads((path := tmp_path / "plain" / "manifest.json").read_text())
    del manifest["options"]["pool"]  # as the first release saved it
    path.write_text(json.dumps(manifest))
    assert [cli("run", tmp_path / name, "--workers", 1).code for name in ("plain", "pooled")] == [0, 0]
    keys = 'model = "drc"\nengine = "agents"\nsize = 0.02\nuntil = 9\nruns = 2\npool = true'
    (study := tmp_path / "study.toml").write_text(f"seed = 1\nworkers = 1\n[simulate]\n{keys}")
    assert json.dumps(pooled) in json.dumps(cli("run", study, "--json").json)
    assert "opposites" in cli(*line, "--pool", "--no-pool").err
    assert "the cost reads it" in cli("simulate", "knowlesi", *line[2:], "--pool").err
    assert "when it reaches a level" in cli("rare", *line[1:8], "--event", "Sm >= 900", "--pool").err


@pytest.mark.slow
def test_extinction_uses_the_pool_where_it_can():
    def durations(**options):
        setting = {"r0": 1.5, "size": 0.1, "threshold": 5, "runs": 6, "seed": 1, "workers": 1}
        curve = experiments.extinction(load(ROSS_MACDONALD), engine="agents", **setting, **options)
        return curve._points[0].duration.tolist()

    assert durations() == durations(pool=True) != durations(pool=False) == durations(mosquito=Fussy)
    assert durations(human=type("Villager", (abm.Human,), {})) == durations(pool=False)
