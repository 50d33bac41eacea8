import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ode_reference import analyze, load, with_r0
from tests.support import REFERENCE, ROSS_MACDONALD, small_model

DRC = load("drc")


def assert_same(found, expected):
    assert [each.stable for each in found] == [each["stable"] for each in expected]
    for mine, theirs in zip(found, expected, strict=True):
        assert mine.state == pytest.approx(theirs["state"], rel=1e-4)


def reinforced(b, k):
    """Prevalence i balances at b (1 + k i)(1 - i) = 1: backward for k > 1, with a fold at 4k / (1 + k)²."""
    rows = [("infection", "S", "I", "b * (1 + k * I / 100) * S * I / 100"), ("recovery", "I", "S", "I")]
    return small_model(rows, {"S": 99, "I": 1}, {"b": b, "k": k}, infected=["I"], r0_parameter="b")


@pytest.mark.parametrize("name", ["antibody", "rwanda", "knowlesi", "drc"])
def test_endemic_states_match_the_reference(name):
    found = analyze(load(name))
    assert_same(found.endemic, REFERENCE[name]["endemic"])
    assert found.bifurcation == ("backward" if name == "drc" else "forward")
    assert (found.fold_r0 is None) == (name != "drc")


def test_drc_has_two_endemic_states_between_its_fold_and_one():
    found = analyze(with_r0(DRC, 0.9))
    assert_same(found.endemic, REFERENCE["drc"]["endemic_at_r0_0.9"])
    assert found.fold_r0 == pytest.approx(REFERENCE["drc"]["fold_r0"], abs=1e-3)
    assert len(analyze(with_r0(DRC, found.fold_r0 + 1e-4)).endemic) == 2
    assert analyze(with_r0(DRC, found.fold_r0 - 1e-4)).endemic == []


@settings(max_examples=5)
@given(st.floats(1.2, 20), st.floats(0.05, 0.95))
def test_a_backward_bifurcation_with_a_closed_form(k, position):
    fold = 4 * k / (1 + k) ** 2
    b = fold + position * (1 - fold)
    found = analyze(reinforced(b, k))
    root = math.sqrt((k - 1) ** 2 - 4 * k * (1 / b - 1))
    assert (found.bifurcation, found.fold_r0) == ("backward", pytest.approx(fold, rel=1e-7))
    assert [each.state["I"] for each in found.endemic] == pytest.approx(
        [50 * (k - 1 + side * root) / k for side in (-1, 1)], rel=1e-6
    )
    assert [each.stable for each in found.endemic] == [False, True]


def test_weak_reinforcement_leaves_the_bifurcation_forward():
    found = analyze(reinforced(0.99, 0.9))
    assert (found.bifurcation, found.fold_r0, found.endemic) == ("forward", None, [])


def test_the_branch_of_a_closed_population_follows_its_closed_form():
    branch = analyze(load(ROSS_MACDONALD)).branch()
    squared, a = branch["r0"] ** 2, branch["parameter value"]
    expected = 1000 * (squared - 1) / (squared + a * 0.5 / 0.1)
    assert branch["amount in Ih"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=1e-7)
    assert branch["stable"].all()


def test_each_strain_alone_is_an_equilibrium_and_only_the_stronger_is_stable():
    rows = [
        *(("infection", "S", "I", "2 * S * I / 100"), ("recovery", "I", "S", "I")),
        *(("other infection", "S", "J", "4 * S * J / 100"), ("other recovery", "J", "S", "J")),
    ]
    found = analyze(small_model(rows, {"S": 98, "I": 1, "J": 1}, infected=["I", "J"])).endemic
    expected = [({"S": 50, "I": 50, "J": 0}, False), ({"S": 25, "I": 0, "J": 75}, True)]
    assert_same(found, [{"state": state, "stable": stable} for state, stable in expected])


def test_an_epidemic_without_births_has_no_endemic_state():
    rows = [("infection", "S", "I", "b * S * I / (S + I + R)"), ("recovery", "I", "R", "I")]
    found = analyze(small_model(rows, {"S": 99, "I": 1, "R": 0}, {"b": 2}, infected=["I"]))
    assert (found.r0, found.endemic, found.bifurcation) == (pytest.approx(2), [], None)
