"""The compiled engines on rings of villages, each with 4 compartments and 10 transitions."""

import itertools
import math
import subprocess
import sys
import timeit

import numpy as np
import pytest
import sympy
from scipy import stats

import abm
from abm.ensemble import forecast
from abm.ensemble.job import Job
from abm.scenario import make_scenario
from ode_reference import Schedule, load
from ode_reference.symbolic.source import render
from tests.benchmarks.timing import one_core, race
from tests.villages import ring, ring_text


def rebop(model):
    """f(runs), which gives counts [run, day, compartment]. As in `peers`, it gets its quickest paths."""
    system, seeds = pytest.importorskip("rebop").Gillespie(), itertools.count(1)
    equations, names = model.equations, model.compartment_names
    values = dict(zip(equations.parameters, map(sympy.Float, model.parameter_values), strict=True))
    rates = [rate.xreplace(values | {equations.controls[0]: 0}) for rate in equations.rates]
    initial = dict(zip(names, model.initial_state.astype(int).tolist(), strict=True))
    slots, start = dict(zip(equations.states, names, strict=True)), model.initial_state + 1
    busy = equations.rates_on_arrays(0.0, start, [0.0], model.parameter_values)
    for j in np.argsort(-busy):
        constant, rest = rates[j].as_coeff_Mul()
        law = float(constant) if rest.is_Atom else _quotient(rates[j], slots)
        sides = ([names[i] for i in np.flatnonzero(equations.stoichiometry[j] == sign)] for sign in (-1, 1))
        system.add_reaction(law, *sides)

    def one():
        result = system.run(initial, tmax=365, nb_steps=365, rng=next(seeds), sparse=True)
        return np.transpose([result[name].values for name in names])

    return lambda runs: np.array([one() for _ in range(runs)])


def _quotient(rate, slots):
    return " / ".join(render(side, slots) for side in rate.as_numer_denom())


def ours(model, runs, **options):
    return lambda: abm.simulate(model, runs=runs, seed=1, workers=1, **options)


def test_rebop_simulates_the_same_ring(tmp_path):
    model = ring(11, tmp_path)
    theirs, paths = rebop(model)(100)[:, [30, 365]], ours(model, 1000, keep_paths=True)().paths
    mine = np.stack([paths[name] for name in model.compartment_names], axis=-1)[:, [30, 365]]
    assert np.abs(stats.ttest_ind(mine, theirs).statistic).max() < 4


def test_forty_villages_against_rebop(benchmark, record, tmp_path):
    model, runs = ring(40, tmp_path), 40
    theirs = rebop(model)
    with one_core():
        best, _ = race(benchmark, rounds=3, ours=ours(model, runs), theirs=lambda: theirs(1))
    ratio = best["theirs"] / (best["ours"] / runs)
    detail = f"{1e3 * best['ours'] / runs:.3g} ms against {1e3 * best['theirs']:.3g} ms"
    record("`exact` on 40 villages, against rebop", f"{ratio:.0f}×", "30×", detail)
    assert ratio >= 30


@pytest.mark.parametrize(("engine", "size"), [("exact", 1), ("tau", 1), ("tau", 1000)])
def test_an_event_costs_little_more_in_ten_times_the_villages(benchmark, record, tmp_path, engine, size):
    """At size 1 nearly all of tau's events are single, and at 1,000 nearly all leap."""
    tasks = {f"ring{n}": ours(ring(n, tmp_path), 4000 // n, engine=engine, size=size) for n in (40, 400)}
    with one_core():
        best, results = race(benchmark, rounds=3, **tasks)
    few, many = (1e9 * best[name] / sum(map(np.sum, results[name].events.values())) for name in tasks)
    what = f"An event of `{engine}` at size {size:,} in 400 villages, against 40"
    record(what, many / few, "2", f"{many:.3g} ns against {few:.3g} ns")
    assert many <= 2 * few


@pytest.mark.parametrize(("size", "most"), [(0.2, 1.3), (1, 1.3), (2, 1.3), (10, 0.25), (100, 0.03)])
def test_tau_against_exact_in_forty_villages(benchmark, record, tmp_path, size, most):
    model, runs = ring(40, tmp_path), math.ceil(20 / size)
    with one_core():
        best, _ = race(
            benchmark, rounds=3, **{e: ours(model, runs, engine=e, size=size) for e in ("tau", "exact")}
        )
    record(f"`tau` on 40 villages at size {size}, against `exact`", best["tau"] / best["exact"], str(most))
    assert best["tau"] <= most * best["exact"]


@pytest.mark.parametrize(("engine", "villages", "size"), [("exact", 40, 1), ("tau", 40, 3), ("tau", 3, 1)])
def test_a_price_per_patient_costs_little(benchmark, record, tmp_path, engine, villages, size):
    patients = "+".join(f"I{i}" for i in range(villages))
    (path := tmp_path / "priced.toml").write_text(
        ring_text(villages).replace("+800*", f"+3*u*({patients})+800*")
    )
    options = {"engine": engine, "size": size, "schedule": Schedule([0, 100, 365], {"u": [0.1, 0.3, 0.05]})}
    models = {"priced": load(path), "plain": ring(villages, tmp_path)}
    with one_core():
        best, _ = race(
            benchmark, rounds=5, **{name: ours(models[name], 600 // villages, **options) for name in models}
        )
    record(f"A price per patient, `{engine}` on {villages} villages", best["priced"] / best["plain"], "1.3")
    assert best["priced"] <= 1.3 * best["plain"]


@pytest.mark.parametrize(
    ("engine", "villages", "size"), [("exact", 40, 10), ("tau", 40, 10), ("tau", 400, 1e6)]
)
def test_the_forecast_is_within_a_factor_of_two(record, tmp_path, engine, villages, size):
    model, runs = ring(villages, tmp_path), 800 // villages + 8
    job = Job(make_scenario(model, size=size), engine, {}, 1)
    with one_core():
        expected = runs * forecast._seconds_a_run(job, range(runs), forecast.ode_path(job.scenario))
        ratio = expected / timeit.timeit(ours(model, runs, engine=engine, size=size), number=1)
    record(f"The forecast for `{engine}` on {villages} villages, against the time taken", ratio, "0.5 to 2")
    assert 0.5 <= ratio <= 2


FIRST_USE = """
import sys, time
import abm, ode_reference
for path in sys.argv[2:]:
    began = time.process_time()
    abm.simulate(ode_reference.load(path), runs=1, seed=1, until=1, workers=1, engine=sys.argv[1])
    print(time.process_time() - began)
"""


@pytest.mark.parametrize("engine", ["exact", "tau"])
def test_first_use_is_linear_in_the_villages(record, tmp_path, engine):
    """After a model that loads its kernel. Each ring has a power that none has had, so it is compiled."""
    sizes, seconds = (3, 40, 500), {}
    for n in sizes:
        paths = []
        for name, villages in (("warm", min(n, 11)), ("new", n)):
            power = 1 + np.random.default_rng().random() if name == "new" else 1
            text = ring_text(villages).replace("*Z0*S0/N0", f"*Z0*S0/N0^{power}")
            (path := tmp_path / f"{name}.toml").write_text(text)
            paths.append(path)
        output = subprocess.run(
            [sys.executable, "-c", FIRST_USE, engine, *paths], capture_output=True, check=True
        )
        seconds[n] = float(output.stdout.split()[-1])
    small, forty, most = seconds.values()
    record(
        f"First use of `{engine}` on 40 villages, against 3",
        forty / small,
        "2",
        f"{forty:.2f} s against {small:.2f} s",
    )
    record(f"First use of `{engine}` on 500 villages, against 40", most / forty, "12.5", f"{most:.2f} s")
    assert forty <= 2 * small
    assert most <= 12.5 * forty
