import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from ode_reference import InputError, analyze, load, r0, with_r0
from tests.support import BUILTIN, REFERENCE, ROSS_MACDONALD, small_model

ROSS = load(ROSS_MACDONALD)
SIS = [("infection", "S", "I", "b * S * I / (S + I)"), ("recovery", "I", "S", "g * I")]


def sis(rows=SIS, **top):
    return small_model(rows, {"S": 99, "I": 1}, {"b": 2, "g": 1}, infected=["I"], **top)


def value_of(formula, values):
    """The formula as the model file's own parser reads it."""
    model = small_model([("only", None, "X", formula)], {"X": 0}, values)
    return model.equations.rates_on_floats(0.0, [0.0], [], model.parameter_values.tolist())[0]


@pytest.mark.parametrize("name", BUILTIN)
def test_r0_and_the_parameter_for_another_match_the_reference(name):
    model, reference = load(name), REFERENCE[name]
    assert r0(model) == pytest.approx(reference["r0"], rel=1e-6)
    adjusted = with_r0(model, 1.1).values[model.r0_parameter]
    assert adjusted == pytest.approx(reference["at_r0_1.1"][model.r0_parameter], rel=1e-6)


@pytest.mark.parametrize("name", BUILTIN)
def test_the_formula_holds_at_other_parameter_values(name):
    model = load(name)
    formula = analyze(model).formula.text
    rng = np.random.default_rng(1)
    values = {each.name: each.value * rng.uniform(0.8, 1) for each in model.parameters}
    other = analyze(model.set(**values))
    assert value_of(formula, values) == pytest.approx(other.r0_without_seasons or other.r0, rel=1e-9)


@settings(max_examples=20)
@given(*[st.floats(0.01, 1)] * 4, st.floats(0, 0.95))
def test_ross_and_macdonalds_closed_form(a, b, r, g, nets):
    found = analyze(ROSS.set(a=a, b=b, r=r, g=g), control={"nets": nets})
    human_to_human = ((1 - nets) * a) ** 2 * b * 0.5 * (200 / g / 1000) / (r * g)
    assert found.type_reproduction_number == pytest.approx(human_to_human, rel=1e-9)
    assert found.r0 == pytest.approx(math.sqrt(human_to_human), rel=1e-9)
    assert found.disease_free == pytest.approx({"Sh": 1000, "Ih": 0, "Sm": 200 / g, "Im": 0})


def test_a_formula_with_numbers_in_the_rates_stays_in_the_files_syntax():
    rows = [("bite", "S", "I", "a * Im * S / 100"), ("recovery", "I", "S", "0.1 * I")]
    rows += [("uptake", None, "Im", "a * I"), ("death", "Im", None, "0.4 * Im")]
    found = analyze(small_model(rows, {"S": 99, "I": 1, "Im": 0}, {"a": 0.3}, infected=["I", "Im"]))
    assert value_of(found.formula.text, {"a": 0.7, "S": 100}) == pytest.approx(3.5)


def test_sensitivity_indices_are_the_powers_in_the_closed_form():
    expected = {"a": 1, "g": -1, "b": 0.5, "c": 0.5, "births": 0.5, "r": -0.5}
    assert analyze(ROSS).sensitivity == pytest.approx(expected, abs=1e-6)


def test_seasons_lower_r0_as_in_the_reference():
    found = analyze(load("seasonal"))
    assert found.r0_without_seasons == pytest.approx(REFERENCE["seasonal"]["r0_without_seasons"], rel=1e-6)
    assert found.r0 < found.r0_without_seasons


def test_the_periodic_disease_free_state_is_where_the_ode_settles():
    model = load("seasonal")
    orbit = analyze(model).disease_free_orbit()

    def change(t, mosquitoes):
        s = t / 30.4375
        season = 1 + 0.2 * np.sin(np.pi / 3 * (s + 10)) + 0.5 * np.sin(np.pi / 6 * (s - 4))
        return 1000 * season - 0.1429 * mosquitoes

    path = solve_ivp(change, (-365.25, 366), [0.0], t_eval=orbit["time"], rtol=1e-10, atol=1e-8)
    assert orbit["Sv"].to_numpy() == pytest.approx(path.y[0], rel=1e-6)


def test_with_one_infected_compartment_the_floquet_r0_is_the_mean():
    rows = [("infection", "S", "I", "b * (1 + 0.9 * sin(2 * pi * t / 7)) * S * I / (S + I)"), SIS[1]]
    assert r0(sis(rows, period="7")) == pytest.approx(2, rel=1e-8)


def test_the_stronger_of_two_strains_sets_r0():
    rows = [*SIS, ("other infection", "S", "J", "3 * S * J / 100"), ("other recovery", "J", "S", "J")]
    model = small_model(rows, {"S": 98, "I": 1, "J": 1}, {"b": 2, "g": 1}, infected=["I", "J"])
    assert r0(model) == pytest.approx(3)


def test_a_control_that_stops_transmission_gives_r0_of_zero():
    found = analyze(ROSS, control={"nets": 1})
    assert (found.r0, found.endemic, found.extinction) == (0, [], {"Ih": 1, "Im": 1})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (small_model([("birth", None, "S", "1")], {"S": 1}), "no infected compartment"),
        (sis([*SIS, ("import", None, "I", "0.1")]), "no disease-free state: transition 'import'"),
        (sis([*SIS, ("import", "S", "I", "0.001 * S")]), "no disease-free state: transition 'import'"),
        (sis([*SIS, ("birth", None, "S", "0.1 * S")]), "no disease-free state: without infection, S never"),
        (sis([*SIS, ("birth", None, "S", "5")]), "no disease-free state: without infection, S never"),
        (sis(SIS[:1]), "individuals in I never recover or die"),
        (sis([("infection", "S", "I", "b * S * sqrt(I)"), SIS[1]]), "no finite slope"),
        (sis([("infection", "S", "I", "(2 + sin(t)) * S * I"), SIS[1]]), "give the model a period"),
    ],
)
def test_models_without_an_r0_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        analyze(model)


def test_an_r0_out_of_reach_is_refused_with_the_range():
    saturating = sis([("infection", "S", "I", "3 * b / (1 + b) * S * I / (S + I)"), SIS[1]], r0_parameter="b")
    assert with_r0(saturating, 2.5).values["b"] == pytest.approx(5)
    with pytest.raises(InputError, match=r"no value of b gives R0 = 4.* from 0 to 3"):
        with_r0(saturating, 4)
    with pytest.raises(InputError, match="names no parameter"):
        with_r0(sis(), 1.1)
