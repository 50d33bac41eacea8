"""Paths, reference values and small models that tests share."""

import gc
import json
import tracemalloc
from pathlib import Path

import pytest

from ode_reference.files.model_file import model_from_document
from ode_reference.files.model_writer import model_document

DATA = Path(__file__).parent / "data"
ROSS_MACDONALD = DATA / "ross-macdonald.toml"
BUILTIN = ["antibody", "rwanda", "knowlesi", "drc", "seasonal"]
# Computed by other methods than ours; tests/data/README.md says how.
REFERENCE = json.loads((DATA / "reference.json").read_text())


def shared(name):
    """A file or folder of outside material that the project may not copy; skips the test without it."""
    path = Path(__file__).parents[2] / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is outside material, and is not beside this checkout")
    return path


def peak_bytes(work):
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def small_model(transitions, initial, parameters=None, *, infected=(), controls=(), cost=None, **top):
    """A model from (name, from, to, rate) rows. Compartments whose names end in 'm' are mosquitoes."""
    document = {
        "name": "small",
        "time_unit": "day",
        "horizon": 10,
        "transitions": [
            {"name": name, "rate": rate} | ({"from": a} if a else {}) | ({"to": b} if b else {})
            for name, a, b, rate in transitions
        ],
        "compartments": {
            name: {
                "population": "mosquito" if name.endswith("m") else "human",
                "initial": amount,
                "infected": name in infected,
            }
            for name, amount in initial.items()
        },
        "parameters": parameters or {},
        "controls": {name: {} for name in controls},
        "objective": {"cost": cost} if cost else {},
    }
    return model_from_document(document | top)


def recovery(**outputs):
    """Ten people who each recover at rate 0.1, so that the number left is binomial; with these outputs."""
    return small_model(
        [("recovery", "I", "R", "(r + u) * I")],
        {"I": 10, "R": 0},
        {"r": 0.1},
        infected=["I"],
        controls=["u"],
        cost="I + 20 * u^2",
        series={"rain": {"time": [0, 10], "values": [0, 20]}},
        outputs=outputs,
    )


def with_rounds(model, *rounds, **top):
    document = model_document(model)
    document["transitions"] += [{"name": f"round {number}", **each} for number, each in enumerate(rounds, 1)]
    return model_from_document(document | top)
