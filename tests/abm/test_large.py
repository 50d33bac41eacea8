"""What only large models reach: many levels of the tree, shared forms and totals. The rest is conformance."""

import threading

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import abm
from abm.compiled.sum_tree import empty_tree
from abm.engine import make_engine
from abm.exact.engine import ExactEngine
from abm.exact.sparse_engine import SparseEngine
from abm.scenario import make_scenario
from ode_reference import Schedule
from ode_reference.files.model_file import model_from_document
from ode_reference.symbolic.forms import Forms
from tests.villages import ring

GO_ON = np.zeros(1, dtype=np.int64)


def chain(rates, **more):
    """People pass from each of its compartments to the next, at these rates."""
    compartments = {f"X{i}": {"population": "human", "initial": 5} for i in range(len(rates) + 1)}
    compartments["X0"]["infected"] = True
    steps = [{"name": f"s{i}", "from": f"X{i}", "to": f"X{i + 1}", "rate": r} for i, r in enumerate(rates)]
    head = {"name": "chain", "time_unit": "day", "horizon": 2}
    return model_from_document({**head, "compartments": compartments, "transitions": steps, **more})


def errors(sample, mean):
    return (sample.mean(axis=0) - mean) / (sample.std(axis=0, ddof=1) / np.sqrt(len(sample)))


@given(st.integers(1, 20_000))
def test_a_tree_has_room_for_its_leaves_and_no_spare_level(leaves):
    room = len(empty_tree(leaves).weights) // 2
    assert leaves <= room <= max(4 * leaves - 1, 4)


def test_a_form_does_not_depend_on_names_numbers_or_the_length_of_a_total():
    a, b, c, d, z = symbols = sympy.symbols("a b c d z", real=True)
    forms = Forms({each: i for i, each in enumerate(symbols)}, set(), {a, b, c, d})
    for each in (2 * a * z / (a + b + c), 0.3 * d * b / (a + b + c + d), 2 * a * z / (a + b + c) ** 2):
        forms.add(each)
    assert forms.table[forms.starts].tolist() == [0, 0, 1]


@pytest.mark.slow
def test_the_model_chooses_the_kernel_and_longer_rings_share_their_code(tmp_path):
    small, large, larger = (make_engine("exact", make_scenario(ring(n, tmp_path)), {}) for n in (3, 11, 30))
    assert (type(small), type(large)) == (ExactEngine, SparseEngine)
    assert large._graph.function == larger._graph.function


@pytest.mark.slow
def test_a_long_chain_has_the_means_of_its_matrix_exponential():
    speeds = np.random.default_rng(1).uniform(0.2, 3.0, 300).round(3)
    model = chain([f"{speed} * X{i}" for i, speed in enumerate(speeds)])
    batch = make_engine("exact", make_scenario(model, points=2), {}).run(1, 0, 4000, GO_ON)
    generator = np.diag(np.append(-speeds, 0.0)) + np.diag(speeds, -1)
    z = errors(batch.states[:, -1], linalg.expm(2 * generator) @ np.full(301, 5.0))
    assert np.abs(z).max() < 4.5
    assert z.std() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3])
def test_both_kernels_give_one_law_to_awkward_rates_and_costs(size):
    rates = [
        "(1 - u) * k * X0 * (1 + X1) / (1 + X0 + X1 + X2)",
        "min(X1, 3, k + t) * (1.5 + sin(3 * t))",
        "if(X0 + X1 + X3 > 9, 2, 0.4 + u) * sqrt(X2)",
        "X3 ^ 2 * exp(-X4 / 7 - t) / (X2 + X3 + X4 + X5) + 0.1 * X3",
        "X4 * 2 ^ (-u) * abs(X5 - 8) * (t < 1.3) / 4 + X4 * mod(t, 0.7)",
        "(1 + u) * X5 * 9 / (1 + k * X0 + 2 * X1 + 3 * X2 + X3 * X4 + 4 * (X4 + X5 + X6))",
    ]
    cost = "X0 + X1 * X2 + exp(-t) * u * (X3 + 2 * X4) + (X0 + X2 + X4) ^ 2 / 9 + u ^ 2 + exp(u * X1 / 9)"
    model = chain(rates, parameters={"k": 1.7}, controls={"u": {"max": 1}}, objective={"cost": cost})
    schedule = Schedule([0, 1, 1, 2], {"u": [0.1, 0.9, 0.2, 0.6]})
    scenario = make_scenario(model, schedule=schedule, size=size, points=3)
    tables = []
    for seed, kind in enumerate((ExactEngine, SparseEngine)):
        batch = kind(scenario).run(seed, 0, 40_000, GO_ON)
        table = np.column_stack([*batch.events[:, 1:].swapaxes(0, 1), batch.cost, batch.spending])
        tables.append(np.hstack([table, table**2]))
    assert np.abs(errors(tables[0] - tables[1], 0.0)).max() < 4


@pytest.mark.slow
def test_a_price_that_varies_is_integrated_closely_between_events():
    """X0 + X1 stays at 10, but each is a term of its own, which events cut at random times."""
    objective = {"cost": "3 * u * exp(-t) * (X0 + X1) - t * X0 - t * X1"}
    model = chain(["2 * X0"], controls={"u": {"max": 1}}, objective=objective)
    scenario = make_scenario(model, schedule=Schedule([0, 2], {"u": [0, 1]}), points=2)
    batch, spending = SparseEngine(scenario).run(1, 0, 20, GO_ON), 15 * (1 - 3 * np.exp(-2))
    np.testing.assert_allclose([batch.spending, batch.cost + 20], spending, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("runs", [255, 256])
def test_histograms_in_few_bytes_hold_every_run(runs):
    """Nobody moves until t = 1, so each count's one bin has all the runs."""
    made = abm.simulate(
        chain([f"(t > 1) * X{i}" for i in range(120)]), runs=runs, seed=1, points=411, keep_paths=True
    )
    assert made._tally.arrays["histograms"].itemsize == (1 if runs < 256 else 2)
    for name, median in made.quantile(0.5).items():
        np.testing.assert_array_equal(median, np.median(made.paths[name], axis=0))


@pytest.mark.slow
def test_runs_of_a_large_model_do_not_depend_on_the_workers(tmp_path):
    model = ring(11, tmp_path, biting="(1-u)*a*(1+0.5*sin(t/58))")
    one, two = (abm.simulate(model, runs=12, seed=1, until=60, workers=each) for each in (1, 2))
    assert np.array_equal(one.cost, two.cost)
    assert len(set(one.cost)) == 12


@pytest.mark.slow
def test_a_run_that_would_take_hours_returns_once_it_is_cancelled(tmp_path):
    engine = make_engine("exact", make_scenario(ring(11, tmp_path), size=1e6, points=2), {})
    cancel = np.zeros(1, dtype=np.int64)
    threading.Timer(0.2, cancel.fill, [1]).start()
    state, _ = engine.advance(engine.start(1, 0, 2), 365, cancel=cancel)
    assert 0 < state.time[0] < 365
