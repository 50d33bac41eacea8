"""Where a pool may be integrated out. The conformance suite checks the law with it on and off."""

import numpy as np
import pytest
from scipy import stats

import abm
from abm.pool_detection import find_pool
from ode_reference import load
from tests.abm.laws import LIMIT
from tests.support import small_model

ROWS = [("birth", None, "Sm", "9"), ("death", "Sm", None, "Sm"), ("bite", "Sm", "Im", "Ih * Sm")]


def pool_of(model):
    pool = find_pool(model.equations, tuple(i for i, c in enumerate(model.compartments) if not c.infected))
    return pool and model.compartment_names[pool.compartment]


def with_rows(*rows, cost=None):
    return small_model([*ROWS, *rows], {"Sm": 9, "Im": 0, "Ih": 1}, infected=["Im", "Ih"], cost=cost)


@pytest.mark.parametrize(
    ("name", "pool"),
    [("antibody", "Sv"), ("rwanda", "Sm"), ("knowlesi", None), ("drc", "Sm"), ("seasonal", "Sv")],
)
def test_the_pools_of_the_papers(name, pool):
    assert pool_of(load(name)) == pool


@pytest.mark.parametrize("rate", ["Sm * t + 2 * Sm", "Sm * (1 + sin(t)) / (1 + Ih)", "Ih * (Sm + t * Sm)"])
def test_any_exit_in_proportion_keeps_the_pool(rate):
    assert pool_of(with_rows(("exit", "Sm", None, rate))) == "Sm"


@pytest.mark.parametrize(
    "row",
    [
        ("crowding", "Sm", None, "Sm^2"),
        ("saturation", "Sm", None, "Sm / (1 + Sm)"),
        ("a cap", "Sm", None, "min(Sm, 3)"),
        ("offspring", None, "Sm", "Sm / 2"),
        ("offspring of others", None, "Sm", "Im"),
        ("return", "Im", "Sm", "Im"),
        ("a reader", None, "Ih", "Sm"),
    ],
)
def test_anything_that_ties_its_members_together_rules_it_out(row):
    assert pool_of(with_rows(row)) is None


def test_a_cost_that_reads_the_pool_rules_it_out():
    assert pool_of(with_rows(cost="Sm")) is None


def test_drc_has_one_law_with_and_without_its_pool():
    options = {"size": 0.2, "until": 20, "points": 3, "control": {"u1": 0.3}, "runs": 4000}
    on, off = (abm.simulate(load("drc"), pool=pool, seed=1, **options).per_run() for pool in (True, False))
    assert not on.equals(off)
    for column in on.columns.drop(["run", "extinction_time"]):
        if on[column].std() > 0:
            assert abs(stats.ttest_ind(on[column], off[column]).statistic) < LIMIT, column
            squares = [(each[column] - np.mean(each[column])) ** 2 for each in (on, off)]
            assert abs(stats.ttest_ind(*squares).statistic) < LIMIT, column
