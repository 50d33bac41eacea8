"""A model as SBML or as a model file, saved without losing another file."""

import os
from pathlib import Path

from ode_reference import Model, Schedule
from ode_reference.errors import InputError, unknown
from ode_reference.files.model_writer import model_text
from ode_reference.storage.text import write_atomically


def export_text(model: Model, format: str, schedule: Schedule | None, control: dict[str, float]) -> str:
    if format == "sbml":
        from ode_reference.files.sbml.writer import sbml_text

        return sbml_text(model, schedule, control)
    if format != "toml":
        raise unknown("format", format, ("sbml", "toml"))
    if control or schedule is not None:
        raise InputError("a model file holds no control values; --control and --schedule are for SBML")
    return model_text(model)


def save_export(path: Path, text: str, overwrite: bool) -> None:
    try:
        if not overwrite and os.path.isfile(path) and path.read_bytes() != text.encode():
            raise InputError(f"{path} holds something else. Name another file, or add --overwrite")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
