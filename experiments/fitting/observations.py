"""Case data, and what in the model each column observes."""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from experiments.fitting.clock import TIME_NAMES, Clock, read_clock, time_column
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, located, positive, unknown
from ode_reference.files.grid import Cell
from ode_reference.files.table import Table, match_name, read_table

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Series:
    """One column's cells that hold a value, in order of time. For a compartment, `start` equals `end`."""

    column: str
    targets: tuple[str, ...]  # compartments or transitions, which are summed
    incidence: bool
    reporting: float
    time: Floats
    start: Floats
    end: Floats
    observed: Floats

    @property
    def meaning(self) -> str:
        return ("incidence of " if self.incidence else "") + " + ".join(self.targets)


def read_observations(
    model: Model,
    data: Data,
    *,
    observe: Mapping[str, str],
    reporting: Mapping[str, float] | float,
    ignore: Collection[str],
    time: str | None,
    origin: Any,
    stamp: str | None,
) -> tuple[Clock, list[Series]]:
    with located("the data" if isinstance(data, pd.DataFrame) else str(data)):
        table = _frame_table(data) if isinstance(data, pd.DataFrame) else read_table(data, _keys(time))
        if not len(table):
            raise InputError("the table has no rows")
        clock = read_clock(table, time_column(table, time), model.time_unit, origin)
        targets = _targets(model, table, clock.column, observe, ignore)
        if not isinstance(reporting, Mapping):
            reporting = dict.fromkeys(targets, reporting)
        shares = {_column(name, targets): share for name, share in reporting.items()}
        series = [
            _series(table, clock, column, names, names[0] not in model.compartment_names, shares, stamp)
            for column, names in targets.items()
        ]
        if not (series := [each for each in series if len(each.observed)]):
            raise InputError(f"no column holds observations. {_choices(model)}")
    return clock, series


def _keys(time: str | None) -> list[str]:
    return list(TIME_NAMES) if time is None else [time]


def _frame_table(frame: pd.DataFrame) -> Table:
    if frame.index.name is not None or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index(names=frame.index.name or "date")
    if frame.columns.has_duplicates:
        raise InputError("two columns have the same name")
    columns = {str(name): list(map(_cell, frame[name])) for name in frame.columns}
    return Table(columns, list(range(1, len(frame) + 1)), ",")


def _cell(value: Any) -> Cell:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        return value.start_time.to_pydatetime()
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return str(value) if isinstance(value, str | date | bool) or not np.isreal(value) else float(value)


def _column(name: str, columns: Collection[str]) -> str:
    if (column := match_name(name, columns)) is None:
        raise unknown("column", name, columns)
    return column


def _targets(
    model: Model, table: Table, time: str, observe: Mapping[str, str], ignore: Collection[str]
) -> dict[str, tuple[str, ...]]:
    columns = [name for name in table.names if name != time]
    mapped = {_column(name, columns): target for name, target in observe.items()}
    skipped = {_column(name, columns) for name in ignore}
    targets = {}
    for column in columns:
        if column in mapped:
            if (names := _summed(model, mapped[column])) is None:
                raise InputError(
                    f"column {column!r} cannot observe {mapped[column]!r}, which is not a compartment, "
                    f"a transition, or a sum of one kind. {_choices(model)}"
                )
            targets[column] = names
        elif column in skipped:
            continue
        elif names := _summed(model, column):
            targets[column] = names
        elif table.holds_values(column) and not match_name(column, TIME_NAMES):
            raise InputError(
                f"column {column!r} matches nothing in model {model.name!r}. Say what it counts with "
                f'--observe "{column}=NAME", or leave it out with --ignore. {_choices(model)}'
            )
    return targets


def _summed(model: Model, text: str) -> tuple[str, ...] | None:
    for parts in ([text], text.split("+")):
        for choices in (model.compartment_names, model.transition_names):
            names = [name for part in parts if (name := match_name(part.strip(), choices))]
            if len(names) == len(parts):
                return tuple(names)
    return None


def _choices(model: Model) -> str:
    compartments, transitions = ", ".join(model.compartment_names), ", ".join(model.transition_names)
    return f"Compartments: {compartments}. Transitions: {transitions}."


def _series(
    table: Table,
    clock: Clock,
    column: str,
    targets: tuple[str, ...],
    incidence: bool,
    shares: Mapping[str, float],
    stamp: str | None,
) -> Series:
    values = table.numbers(column, missing=True)
    for row in np.flatnonzero(values < 0).tolist():
        raise InputError(
            f"{table.place(column, row)}: a count cannot be negative, but is {values[row]:g}; "
            "leave the cell empty if it is missing"
        )
    if (share := positive(f"the reporting fraction of {column!r}", shares.get(column, 1.0))) > 1:
        raise InputError(f"the reporting fraction of {column!r} must be at most 1, but is {share:g}")
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(clock.time[rows], kind="stable")]
    for row in rows[1:][np.diff(clock.time[rows]) == 0][:1]:
        repeated = f"{table.place(column, row)}: an earlier row has the same time"
        if incidence:
            raise InputError(f"{repeated}; add up the rows, or keep those of one place")
        warnings.warn(f"{repeated}; such rows are taken as repeated measurements", stacklevel=2)
    start, end = clock.intervals(stamp) if incidence else (clock.time, clock.time)
    if incidence and (doubt := clock.doubt(stamp)):
        warnings.warn(doubt, stacklevel=2)
    if incidence and len(rows) and end[rows[0]] == 0:
        if values[rows[0]]:
            warnings.warn(
                f"{table.place(column, rows[0])} is left out, as its interval ends at t = 0; "
                + (
                    "if each time starts its interval, give --stamp start"
                    if clock.origin is None
                    else "to keep it, give an earlier --origin"
                ),
                stacklevel=2,
            )
        rows = rows[1:]
    return Series(column, targets, incidence, share, clock.time[rows], start[rows], end[rows], values[rows])
