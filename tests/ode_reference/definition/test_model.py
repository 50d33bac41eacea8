import dataclasses

import pytest

import ode_reference
from ode_reference import InputError
from tests.support import small_model


def test_set_gives_a_changed_copy():
    model = ode_reference.load("drc")
    changed = model.set(sigma_m=0.3, Ih=7)
    assert changed.values == model.values | {"sigma_m": 0.3, "Ih": 7}
    assert model == ode_reference.load("drc") != changed
    assert changed.equations is model.equations  # so nothing is derived or compiled again
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.horizon = 1


def test_a_changed_value_no_longer_cites_the_paper():
    model = ode_reference.load("drc")
    sources = {each.name: each.source for each in model.set(mu=1, rho=model.values["rho"]).parameters}
    assert (sources["mu"], sources["rho"]) == ("set", "Table 1")


def test_any_identifier_can_be_set():
    model = small_model([("death", "E", None, "self * lambda * E")], {"E": 1}, {"self": 1, "lambda": 1})
    assert model.set(**{"self": 2, "lambda": 3, "E": 4}).values == {"self": 2, "lambda": 3, "E": 4}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sigma": 1}, "Did you mean 'sigma_m'"),
        ({"u1": 1}, "'u1' is a control"),
        ({"Nh": 1}, "'Nh' is a definition"),
        ({"mu": -1}, "must not be negative"),
        ({"mu": float("nan")}, "must be finite"),
        ({"mu": 10**400}, "must be finite"),
        ({"mu": "1"}, "must be a number"),
    ],
)
def test_set_refuses(values, message):
    with pytest.raises(InputError, match=message):
        ode_reference.load("drc").set(**values)
