"""Writing model files."""

import os
from typing import Any

import tomli_w

from ode_reference.definition.entries import entry_of
from ode_reference.definition.model import Model
from ode_reference.definition.parts import Amounts, Round, Transition
from ode_reference.files.model_file import FORMAT_VERSION
from ode_reference.storage.text import write_atomically


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    if os.fspath(path).lower().endswith((".xml", ".sbml")):
        from ode_reference.files.sbml.writer import sbml_text

        write_atomically(path, sbml_text(model).encode())
    else:
        write_atomically(path, model_text(model).encode())


def model_text(model: Model) -> str:
    return tomli_w.dumps(model_document(model))


def model_document(model: Model) -> dict[str, Any]:
    """The whole model as plain data: the inverse of `model_from_document`."""
    document: dict[str, Any] = {
        "format": FORMAT_VERSION,
        "name": model.name,
        "about": model.about or None,
        "source": model.source or None,
        "time_unit": model.time_unit,
        "horizon": model.horizon,
        "size": model.size,
        "r0_parameter": model.r0_parameter,
        "period": model.period,
        "signed_flows": model.signed_flows or None,
        "transitions": [_transition(each) for each in model.transitions],
        "compartments": {each.name: entry_of(each) for each in model.compartments},
        "parameters": {each.name: entry_of(each) for each in model.parameters},
        "controls": {each.name: entry_of(each) for each in model.controls} or None,
        "definitions": dict(model.definitions) or None,
        "series": {each.name: entry_of(each) for each in model.series} or None,
        "outputs": dict(model.outputs) or None,
        "objective": {key: text for key in ("cost", "final") if (text := getattr(model, key))} or None,
    }
    for name, parts in model.totals:
        document["compartments"][name]["total_of"] = dict(parts)
    return {key: value for key, value in document.items() if value is not None}


def _transition(transition: Transition) -> dict[str, Any]:
    optional = {
        "from": _side(transition.consumes),
        "to": _side(transition.produces),
        "disease_death": transition.disease_death,
        "case": transition.case,
    }
    timing = _round(transition.round) if transition.round else {"rate": transition.rate}
    return {"name": transition.name, **{k: v for k, v in optional.items() if v}, **timing}


def _round(when: Round) -> dict[str, Any]:
    return {"at": list(when.at), **({"every": when.every} if when.every else {}), when.kind: when.amount}


def _side(amounts: Amounts) -> str | dict[str, int]:
    return amounts[0][0] if len(amounts) == 1 and amounts[0][1] == 1 else dict(amounts)
