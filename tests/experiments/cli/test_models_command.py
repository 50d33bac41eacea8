import math

import numpy as np
import pytest

import ode_reference
from tests.support import BUILTIN, ROSS_MACDONALD


def test_lists_the_built_in_models(cli):
    assert [each["name"] for each in cli("models", "--json").json["models"]] == sorted(BUILTIN)
    assert all(name in cli("models").out for name in BUILTIN)


@pytest.mark.parametrize("name", [*BUILTIN, ROSS_MACDONALD])
def test_shows_transitions_parameters_and_sources(cli, name):
    model, shown = ode_reference.load(name), cli("models", name)
    assert shown.code == 0
    rows = [" ".join(line.split()) for line in shown.out.splitlines()]
    for each in model.transitions:
        assert any(row.startswith(each.name) and row.endswith(each.rate) for row in rows)
    for each in model.parameters:
        [row] = [row for row in rows if row.startswith(f"{each.name} {each.value:.10g}")]
        assert row.endswith(each.source)


@pytest.mark.parametrize("name", BUILTIN)
def test_the_printed_equations_are_the_models_own(cli, name):
    model, random = ode_reference.load(name), np.random.default_rng(3)
    values = {each: random.uniform(0.1, 0.9) for each in ["t", *model.values, *model.control_names]}
    names = vars(math) | values
    for defined, text in model.definitions:
        names[defined] = eval(text, names)
    printed = [eval(text, names) for text in cli("models", name, "--json").json["equations"].values()]
    drift = [
        float(each.subs({s: values[s.name] for s in each.free_symbols})) for each in model.equations.drift
    ]
    assert printed == pytest.approx(drift)


def test_a_changed_value_no_longer_cites_the_paper(cli):
    entry = cli("models", "drc", "--set", "sigma_m=0.3", "--json").json["parameters"]["sigma_m"]
    assert (entry["value"], entry["source"]) == (0.3, "set")


def test_the_saved_model_loads(cli, tmp_path):
    assert cli("models", "seasonal", "--out", tmp_path / "out").code == 0
    assert ode_reference.load(tmp_path / "out" / "model.toml") == ode_reference.load("seasonal")


@pytest.mark.parametrize(
    ("arguments", "words"), [(["rwnada"], "Did you mean 'rwanda'"), (["--set", "b=1"], "name a model")]
)
def test_bad_input(cli, arguments, words):
    outcome = cli("models", *arguments)
    assert outcome.code == 2
    assert words in outcome.err
