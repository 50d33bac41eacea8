"""Reading and writing schedules."""

import csv
import io
import os
import re
import warnings

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import Schedule, control_table
from ode_reference.errors import InputError, located, unknown
from ode_reference.files.table import Table, match_name, read_table
from ode_reference.storage.text import write_atomically


def read_schedule(path: str | os.PathLike[str], model: Model | None) -> Schedule:
    with located(str(path)):
        table = read_table(path, lambda name: match_name(name, ["time"]))
        time_column = _time_column(table, model)
        control: dict[str, Floats] = {}
        for column in table.names:
            if column == time_column:
                continue
            if not table.holds_values(column) and not match_name(
                column, model.control_names if model else ()
            ):
                warnings.warn(f"{path}: column {column!r} holds no numbers, and is left out", stacklevel=3)
                continue
            if (name := _control_name(column, model)) in control:
                raise InputError(f"two columns give the control {name!r}")
            control[name] = table.numbers(column)
        schedule = Schedule(_times(table, time_column), control)
        if model is not None:
            control_table(model, schedule)
        return schedule


def _time_column(table: Table, model: Model | None) -> str:
    """Headed `time` or `t`. The model's own time unit may follow, or stand alone."""
    unit = re.escape(model.time_unit.removesuffix("s")) + "s?" if model else "time"
    heading = re.compile(rf"(?:time|t)(?:[ _.]*[(\[]?{unit}[)\].]?)?|{unit}", re.IGNORECASE)
    controls = model.control_names if model else ()
    found = [name for name in table.names if heading.fullmatch(name) and name not in controls]
    if not found:
        raise InputError(f"there is no 'time' column, only {', '.join(map(repr, table.names[:20]))}")
    return "time" if "time" in found else found[0]


def _times(table: Table, column: str) -> Floats:
    if table.holds_dates(column):
        raise InputError(
            f"column {column!r} holds dates, but a schedule counts the model's time units from 0"
        )
    times = table.numbers(column)
    for row in (np.flatnonzero(np.diff(times) < 0) + 1).tolist():
        raise InputError(
            f"{table.place(column, row)}: times must not decrease, "
            f"but {times[row]:g} follows {times[row - 1]:g}"
        )
    return times


def _control_name(column: str, model: Model | None) -> str:
    if model is None:
        return column
    if (name := match_name(column, model.control_names)) is None:
        raise unknown("control", column, model.control_names)
    return name


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    write_atomically(path, schedule_text(schedule).encode())


def schedule_text(schedule: Schedule) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *schedule.control])
    writer.writerows(np.column_stack([schedule.time, *schedule.control.values()]).tolist())
    return text.getvalue()
