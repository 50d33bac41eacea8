"""Reading and writing schedules."""

import io
import os

from ode_reference import limits
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import Schedule, control_table
from ode_reference.errors import InputError, located
from ode_reference.files.text import read_text, write_atomically


def read_schedule(path: str | os.PathLike[str], model: Model | None) -> Schedule:
    import pandas as pd

    with located(str(path)):
        table = pd.read_csv(
            io.StringIO(read_text(path, limits.TABLE_FILE_BYTES)), float_precision="round_trip"
        )
        if "time" not in table:
            raise InputError("there is no 'time' column")
        schedule = Schedule(table["time"], {name: table[name] for name in table if name != "time"})
        if model is not None:
            control_table(model, schedule)
        return schedule


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    write_atomically(path, schedule.to_frame().to_csv(index=False).encode())
