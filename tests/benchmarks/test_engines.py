"""The compiled engines against their peers. The unit is one run of drc with daily output for a year."""

import functools

import numpy as np
import pytest
from scipy import stats

import abm
import experiments
import ode_reference
from abm.engine import make_engine
from abm.ensemble.workers import worker_count
from abm.scenario import make_scenario
from ode_reference.files.model_file import model_from_document
from ode_reference.files.model_writer import model_document
from tests.benchmarks import peers
from tests.benchmarks.timing import one_core, race

DRC = ode_reference.load("drc")
PRIORS = {"sigma_m": "loguniform(0.28, 0.55)", "zeta": "gamma(0.0714, 0.01)", "Ih": "normal(500, 100)"}
PEER_RUNS = 15
PEERS = {
    "rebop": peers.rebop,
    "COPASI, direct method": functools.partial(peers.copasi, "directMethod"),
    "COPASI, adaptive tau-leaping": functools.partial(peers.copasi, "adaptivesa"),
    "libRoadRunner": peers.roadrunner,
    "GillesPy2, C++ SSA": functools.partial(peers.gillespy2, "SSACSolver"),
    "GillesPy2, C++ tau-leaping": functools.partial(peers.gillespy2, "TauLeapingCSolver"),
}


def ours(runs, workers=1, **options):
    return lambda: abm.simulate(DRC, runs=runs, seed=1, workers=workers, **options)


def against(benchmark, task, runs, peer="rebop"):
    """How many times as many runs a second, and both times in words."""
    theirs = PEERS[peer]()
    with one_core():
        best, _ = race(benchmark, ours=task, theirs=lambda: theirs(PEER_RUNS))
    mine, other = best["ours"] / runs, best["theirs"] / PEER_RUNS
    return other / mine, f"{1e3 * mine:.3g} ms against {1e3 * other:.3g} ms"


@pytest.mark.parametrize("peer", PEERS)
def test_each_peer_simulates_the_same_law(peer):
    theirs = PEERS[peer]()(200)[:, [30, 180, 365]]
    paths = abm.simulate(DRC, runs=2000, seed=1, keep_paths=True).paths
    mine = np.stack([paths[name] for name in peers.INITIAL], axis=-1)[:, [30, 180, 365]]
    assert np.abs(stats.ttest_ind(mine, theirs).statistic).max() < 4
    spreads = [np.abs(each - each.mean(axis=0)) for each in (mine, theirs)]
    assert np.abs(stats.ttest_ind(*spreads).statistic).max() < 4


@pytest.mark.parametrize("peer", PEERS)
def test_exact(benchmark, record, peer):
    ratio, detail = against(benchmark, ours(1024), 1024, peer)
    record(f"`exact` against {peer}", f"{ratio:.0f}×", "45×" if peer == "rebop" else "", detail)
    assert ratio >= (45 if peer == "rebop" else 1)


def test_exact_without_the_pool(benchmark, record):
    ratio, detail = against(benchmark, ours(192, pool=False), 192)
    record("`exact --no-pool` against rebop", f"{ratio:.1f}×", "10×", detail)
    assert ratio >= 10


def test_tau(benchmark, record):
    ratio, detail = against(benchmark, ours(1500, engine="tau", size=1000), 1500)
    record("`tau` at size 1,000 against rebop at size 1", f"{ratio:.0f}×", "30×", detail)
    assert ratio >= 30


def test_extinction(benchmark, record):
    def task():
        return experiments.extinction(DRC, r0=[1.1], threshold=100, runs=10_000, seed=1, workers=1)

    ratio, detail = against(benchmark, task, 10_000)
    record("`extinction drc --r0 1.1 --threshold 100` against rebop", f"{ratio:.0f}×", "100×", detail)
    assert ratio >= 100


def test_extinction_with_seasons(benchmark, record):
    def curve(name):
        return lambda: experiments.extinction(ode_reference.load(name), seed=1, workers=1)

    best, _ = race(benchmark, rounds=1, seasonal=curve("seasonal"), drc=curve("drc"))
    ratio, detail = best["seasonal"] / best["drc"], f"{best['seasonal']:.0f} s against {best['drc']:.0f} s"
    record("default `extinction seasonal` against `extinction drc`", f"{ratio:.1f}×", "at most 3×", detail)
    assert ratio <= 3


@pytest.mark.parametrize("pool", [True, False])
def test_a_schedule(benchmark, record, pool):
    schedule, runs = ode_reference.optimize(DRC).schedule, 1024 if pool else 128
    with one_core():
        best, made = race(
            benchmark, none=ours(runs, pool=pool), plan=ours(runs, pool=pool, schedule=schedule)
        )
    each = {name: 1e9 * best[name] / np.sum([*made[name].events.values()]) for name in best}
    ratio, work = each["plan"] / each["none"], "`exact`" if pool else "`exact --no-pool`"
    detail = f"{each['plan']:.3g} ns against {each['none']:.3g} ns"
    record(f"{work}, time per event under the optimal schedule", f"{ratio:.2f}×", "at most 1.5×", detail)
    assert ratio <= 1.5


@pytest.mark.parametrize("use", ["a constant control", "the optimal schedule"])
def test_a_cost_of_a_count_and_a_control(benchmark, record, use):
    def run(term):
        document = model_document(DRC)
        document["objective"]["cost"] += term
        return functools.partial(
            abm.simulate, model_from_document(document), runs=512, seed=1, workers=1, **plan
        )

    plan = (
        {"control": {"u2": 0.1}} if "constant" in use else {"schedule": ode_reference.optimize(DRC).schedule}
    )
    terms = {
        "price": " + 20 * c * u2 * Ih",
        "discounted": " + exp(-t / 1e4) * u2 * Ih",
        "capped": " + min(u2 * Ih, 50)",
    }
    with one_core():
        best, _ = race(benchmark, none=run(""), **{name: run(term) for name, term in terms.items()})
    ratios = {name: best[name] / best["none"] for name in terms}
    detail = f"discounted {ratios['discounted']:.2f}×, capped {ratios['capped']:.2f}×"
    record(f"a price per patient, under {use}", f"{ratios['price']:.2f}×", "at most 1.3×", detail)
    assert ratios["price"] <= 1.3


@pytest.mark.parametrize("pool", [True, False])
def test_uncertain_values(benchmark, record, pool):
    """The second runs count in the time and in the events. The detail leaves out their events."""
    document, runs = model_document(DRC), 1024 if pool else 256
    for name, prior in PRIORS.items():
        document["compartments" if name in DRC.compartment_names else "parameters"][name]["prior"] = prior
    run = functools.partial(
        abm.simulate, model_from_document(document), runs=runs, seed=1, workers=1, pool=pool
    )
    with one_core():
        best, made = race(benchmark, fixed=run, drawn=lambda: run(uncertain=True))
    each = {name: 1e9 * best[name] / np.sum([*made[name].events.values()]) for name in best}
    first, second = (np.sum([*part.events.values()]) for part in (made["drawn"], made["drawn"]._second))
    ratio = each["drawn"] / each["fixed"] * first / (first + second)
    work = "`exact`" if pool else "`exact --no-pool`"
    detail = f"{each['drawn']:.3g} ns against {each['fixed']:.3g} ns, counting only the runs asked for"
    record(f"{work}, time per event with `--uncertain`", f"{ratio:.2f}×", "at most 1.5×", detail)
    assert ratio <= 1.5


@pytest.mark.skipif(worker_count(None) < 2, reason="needs two cores")
def test_two_workers(benchmark, record):
    best, _ = race(benchmark, one=ours(4096), two=ours(4096, workers=2))
    ratio = best["one"] / best["two"]
    record(
        "two workers against one", f"{ratio:.2f}×", "1.8×", f"{best['two']:.2f} s against {best['one']:.2f} s"
    )
    assert ratio >= 1.8


def test_time_is_linear(benchmark, record):
    with one_core():
        # From the endemic state, so that every year has as many events.
        endemic = ode_reference.solve(DRC, until=2e5, points=2).state
        model = DRC.set(**{name: path[-1] for name, path in endemic.items()})
        run = functools.partial(abm.simulate, model, seed=1, workers=1)
        best, _ = race(
            benchmark,
            rounds=3,
            usual=lambda: run(runs=256),
            runs=lambda: run(runs=2560),
            horizon=lambda: run(runs=256, until=3650, points=3651),
        )
    for name in ("runs", "horizon"):
        record(f"time for ten times the {name}", f"{best[name] / best['usual']:.1f}×", "10×")
    assert max(best["runs"], best["horizon"]) <= 12 * best["usual"]


def test_stopping_every_week(benchmark, record):
    engine = make_engine("exact", make_scenario(DRC, size=0.05), {})
    start = engine.start(1, 0, 4096)

    def weekly():
        state = start
        for until in [*range(7, 365, 7), 365]:
            state = engine.advance(state, until)[0]

    with one_core():
        best, _ = race(benchmark, through=lambda: engine.advance(start, 365), weekly=weekly)
    ratio, detail = (
        best["weekly"] / best["through"],
        f"{best['weekly']:.2f} s against {best['through']:.2f} s",
    )
    record("`drc` at size 0.05, stopped every 7 days", f"{ratio:.2f}×", "at most 1.5×", detail)
    assert ratio <= 1.5
