"""Rates by groups of like terms, against the same rates written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ode_reference
from ode_reference.analysis.system import STEP, System
from ode_reference.dynamics.rate_slopes import _ByGroups, _WrittenOut
from ode_reference.reports.families import examples, families, sums_note
from ode_reference.symbolic.functions import ARRAY_HELPERS
from ode_reference.symbolic.groups import Groups, groups_of, is_large
from tests.ode_reference.large.cases import SERIES, split
from tests.support import BUILTIN, small_model

NAMES = ["A", "B", "C", "D", "E", "F"]
ATOMS = st.sampled_from([*NAMES, "k", "u", "t", "2", "0.3", "rain"])
SHAPES = ["({})*({})", "({})/(1+{})", "min({}, {})", "if({} < 2, {}, 1)", "(1+{})^0.5*exp(-({}))"]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, min_size=2, max_size=7).map("+".join)
        | st.builds(str.format, st.sampled_from(SHAPES), inner, inner)
    ),
    max_leaves=14,
)


def with_rates(*rates):
    rows = [(f"flow{j}", None, "A", rate) for j, rate in enumerate(rates)]
    return small_model(rows, dict.fromkeys(NAMES, 1), {"k": 0.7}, controls=["u"], series=SERIES)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(EXPRESSIONS, min_size=1, max_size=3))
def test_groups_give_the_rates(rates):
    equations, random = with_rates(*rates).equations, np.random.default_rng(0)
    arguments = random.uniform(0, 50, 4), random.uniform(0, 3, (6, 4)), np.array([0.4]), np.array([0.7])
    found = Groups(equations, equations.rates).on_arrays(ARRAY_HELPERS)(*arguments)
    assert found == pytest.approx(equations.rates_on_arrays(*arguments), rel=1e-12)


def test_second_derivatives_pass_through_totals_within_totals():
    inner = "A+2*B+C*D+k*E+F^2"
    equations = with_rates(f"A*B/({inner})", f"u*C*(A+B+C+D+E*({inner}))^2", "k").equations
    state, root = np.linspace(1, 2, 6), np.random.default_rng(0).normal(size=(6, 6))
    found, right = (
        kind(equations)(0.0, state, [0.4], [0.7], root @ root.T) for kind in (_ByGroups, _WrittenOut)
    )
    for one, other in zip(found, right, strict=True):
        assert one == pytest.approx(other, rel=1e-11)


def test_more_people_add_no_groups_and_a_control_stays_outside_its_total():
    fewer, more = (groups_of(split(count).equations) for count in (12, 25))
    assert [each.expression for each in fewer.groups] == [each.expression for each in more.groups]
    assert more.unknowns - more.compartments == 3  # everybody, the ill, and their bites


def test_slopes_by_colours_are_those_taken_one_at_a_time():
    system = System(split(12))
    state, columns = system.model.typical_state, system.infected
    alone = system.mean_rates(state[:, None] + 1j * STEP * np.eye(len(state))[:, columns]).imag / STEP
    assert system.mean_slopes(state, columns) == pytest.approx(alone, rel=1e-13)


@pytest.mark.parametrize("name", BUILTIN)
def test_the_built_in_models_are_written_out_and_shown_whole(name):
    model = ode_reference.load(name)
    assert not is_large(model.equations)
    assert examples(model) == [*families(model)] == list(model.compartment_names)


def test_names_with_nothing_in_common_are_summed_by_population_and_infection():
    names = [f"{letter}x" for letter in "abcdefghijklmnopqrstuvwxyz"]
    model = small_model([("end", "ax", None, "ax")], dict.fromkeys(names, 1), infected=names[:6])
    assert families(model) == {
        "human, infected (sum of 6)": names[:6],
        "human, not infected (sum of 20)": names[6:],
    }


@pytest.mark.parametrize("places", [range(26), "ABCDEFGHIJKLMNOPQRSTUVWXYZ"])
def test_counts_are_added_neither_to_people_nor_to_other_counts(places):
    people, counts = [f"S{place}" for place in places], [f"cum_cases{place}" for place in places]
    rows = [
        (f"case {name}", name, {count: 1, "cum_cases": 1, "I": 1}, name)
        for name, count in zip(people, counts, strict=True)
    ]
    rows.append(("death", "I", "cum_deaths", "I"))
    model = small_model(
        rows, dict.fromkeys([*people, "I", "cum_cases", *counts, "cum_deaths"], 1), infected="I"
    )
    found = [*families(model).values()]
    assert found[:3] == [people, ["I"], ["cum_cases"]]
    assert found[-1] == ["cum_deaths"]
    if isinstance(places, range):
        assert found[3:-1] == [counts]
    else:
        assert [len(each) for each in found[2:]] == [1] * 12
        assert sums_note(model)[0].startswith("Of the 55 compartments, 39 are summed")


def test_a_total_is_defined_where_the_factor_outside_it_is_zero():
    equations = with_rates("+".join(f"(1-u)^(k+1)*{name}" for name in NAMES) + "+k").equations
    rates = Groups(equations, equations.rates).on_arrays(ARRAY_HELPERS)
    for u, right in ((1.0, 1.0), (0.5, 2.5)):
        assert rates(0.0, np.ones(6), np.array([u]), np.array([1.0])) == pytest.approx([right])
