"""A table's time column as model time: from model units, other units, calendar years or dates."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, unknown
from ode_reference.files import dates
from ode_reference.files.grid import Cell
from ode_reference.files.table import Table, match_name

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# In order of preference, for a table that has several.
TIME_NAMES = ("time", "t", "date", "dates", "period", *(unit + s for unit in DAYS for s in ("", "s")))
_UNIT = re.compile(rf"({'|'.join(DAYS)})s?(?![a-z])")
_TIME_IN_UNIT = re.compile(rf"(?:time|t)[ _.]*[(\[]?{_UNIT.pattern}[)\].]?")
_IN_A_YEAR = {"week": 52, "month": 12}
_CALENDAR_YEARS = (1900, 2200)
_EXCEL_ZERO, _EXCEL_DAYS = np.datetime64("1899-12-30", "s"), (20_000, 80_000)  # 1954 to 2119
_ONE_DAY = np.timedelta64(86400, "s")


@dataclass(frozen=True, eq=False)
class Clock:
    """Each row's model time, and how to say a model time in the table's own terms."""

    column: str
    time: Floats
    origin: float | np.datetime64 | None  # the year or date at t = 0; None off the calendar
    scale: float  # model time per unit of the column; per day for dates
    ends: Floats | None = None  # where each row's calendar period ends, if the rows are such periods

    def labels(self, time: Floats) -> np.ndarray:
        if isinstance(self.origin, np.datetime64):
            return self.origin + np.round(time / self.scale * 86400).astype("timedelta64[s]")
        return (self.origin or 0.0) + time / self.scale

    def model_time(self, label: Any) -> float:
        if self.origin is None:
            raise InputError(f"column {self.column!r} holds no years or dates; give --until, in model time")
        if isinstance(self.origin, np.datetime64):
            return float((_date("the projection's end", label) - self.origin) / _ONE_DAY * self.scale)
        return (_year("the projection's end", label) - self.origin) * self.scale

    @property
    def origin_text(self) -> str:
        if isinstance(self.origin, np.datetime64):
            return str(self.origin).removesuffix("T00:00:00")
        return (
            ""
            if self.origin is None
            else f"{self.origin:g}"
            if self.origin % 1
            else f"the start of {self.origin:g}"
        )

    def doubt(self, stamp: str | None) -> str | None:
        """Why `intervals` may not be what the table means."""
        time = np.unique(self.time)
        if stamp is None and isinstance(self.origin, np.datetime64) and len(time) > 1:
            next_days = (self.labels(time) + _ONE_DAY).astype("datetime64[D]")
            if (next_days == next_days.astype("datetime64[M]")).all():
                return (
                    "every date ends a month, yet is read as its interval's start; give --stamp end or start"
                )
        gaps = np.diff(time)
        if len(gaps) > 2 and (self.ends is None or self.stamp(stamp) == "end"):
            usual = np.median(gaps)
            if (gaps > 1.9 * usual).any() and np.isclose(gaps, usual, rtol=0.11).mean() > 0.6:
                return (
                    f"after t = {time[(gaps > 1.9 * usual).argmax()]:g} the rows skip ahead, and one row "
                    "is taken to count the whole gap; if reports are missing, add their rows with empty cells"
                )
        return None

    def intervals(self, stamp: str | None) -> tuple[Floats, Floats]:
        """The interval that each row's incidence covers. `stamp` says which end the row's time is."""
        if self.stamp(stamp) == "end":
            earlier = np.insert(np.unique(self.time), 0, 0.0)
            gaps = np.diff(earlier)
            if len(gaps) > 1 and gaps[0] > 1.5 * gaps[1:].max():  # the reports began after the model did
                earlier[0] = earlier[1] - gaps[1]
            return earlier[np.searchsorted(earlier[1:], self.time)], self.time
        if self.ends is not None:
            return self.time, self.ends
        if len(later := np.unique(self.time)) < 2:
            raise InputError("one row does not show how long its interval is; add a row with an empty cell")
        later = np.append(later, 2 * later[-1] - later[-2])
        return self.time, later[np.searchsorted(later, self.time, side="right")]

    def stamp(self, given: str | None) -> str:
        return given or ("end" if self.origin is None else "start")


def time_column(table: Table, given: str | None) -> str:
    if given is not None:
        if (column := match_name(given, table.names)) is None:
            raise unknown("time column", given, table.names)
        return column
    named = list(filter(None, (match_name(name, table.names) for name in TIME_NAMES)))
    named += [name for name in table.names if _TIME_IN_UNIT.fullmatch(name.casefold())]
    if column := next(
        iter([name for name in table.names if table.holds_dates(name) and name in named]), None
    ):
        return column
    if len(named) > 1 and not match_name(named[0], ("time", "t")):
        raise InputError(
            f"the columns {' and '.join(map(repr, named))} each look like time; choose one with --time, "
            "or join them into dates like 2024-01 or 2024-W05"
        )
    if not (found := named or [name for name in table.names[:1] if table.holds_dates(name)]):
        raise InputError(
            f"no column is called time, date or year; name it with --time. Columns: {', '.join(table.names)}"
        )
    return found[0]


def read_clock(table: Table, column: str, time_unit: str, origin: Any) -> Clock:
    """t = 0 is `origin` on the calendar, or else the earliest row."""
    units = _UNIT.findall(column.casefold())
    unit = min(units, key=DAYS.__getitem__, default=None)  # "week of year" counts weeks
    table = _with_codes_as_dates(table, column, units)
    if table.holds_dates(column):
        _refuse_split_years(table, column)
        clock = _from_dates(column, table.dates(column), _days_in(time_unit), origin)
    elif _are_serial_dates(values := table.numbers(column), column):
        stamps = _EXCEL_ZERO + np.round(values * 86400).astype("timedelta64[s]")
        clock = _from_dates(column, stamps, _days_in(time_unit), origin)
    elif _are_years(values, column, unit, origin):
        clock = _from_years(column, values, DAYS["year"] / _days_in(time_unit), origin)
    elif origin is not None:
        raise InputError(f"an origin needs calendar years or dates, which column {column!r} does not hold")
    else:
        _refuse_calendar_counts(table, column, values, unit)
        same = unit is None or match_name(time_unit.removesuffix("s"), [unit])
        scale = 1.0 if same else DAYS[str(unit)] / _days_in(time_unit)
        clock = Clock(column, values * scale, None, scale)
    for row in np.flatnonzero(clock.time < 0).tolist():
        raise InputError(f"{table.place(column, row)}: the time is before the model starts, at t = 0")
    for row in np.flatnonzero(clock.time > limits.TIME).tolist():
        raise InputError(f"{table.place(column, row)}: the time is past the limit, t = {limits.TIME:g}")
    return clock


def _with_codes_as_dates(table: Table, column: str, units: list[str]) -> Table:
    """Health information systems write a month or a week as 202401, which is no model time."""
    if table.holds_dates(column) or {"hour", "day"} & {*units}:
        return table
    years, parts = np.divmod(table.numbers(column), 100)
    if not (_could_be_years(years) and np.isin(parts, range(1, 54)).all()):
        return table
    if len(kinds := _IN_A_YEAR.keys() & units) != 1:
        raise InputError(
            f"{table.place(column, 0)}: {100 * years[0] + parts[0]:.0f} looks like a year and a month or "
            "week; call the column 'month' or 'week', or for model time after its unit, like 'day'"
        )
    mark = "W" * ("week" in kinds)
    cells: list[Cell] = [f"{year:.0f}-{mark}{part:02.0f}" for year, part in zip(years, parts, strict=True)]
    table = replace(table, columns=table.columns | {column: cells})
    table.dates(column)  # names a month past 12
    return table


def _refuse_split_years(table: Table, column: str) -> None:
    """2007/08, 2008/09 and 2009/10 would pass for August, September and October."""
    found = [re.fullmatch(r"(\d{4})[-/](\d\d)", str(cell)) for cell in table.columns[column]]
    if len(found) > 1 and all(each and (int(each[1]) + 1) % 100 == int(each[2]) for each in found):
        raise InputError(
            f"{table.place(column, 0)}: {table.columns[column][0]!r} looks like a year that spans two; "
            "write the date on which each starts, like 2007-07-01"
        )


def _refuse_calendar_counts(table: Table, column: str, values: Floats, unit: str | None) -> None:
    """Weeks or months that follow the calendar cannot be counted from t = 0."""
    if unit not in _IN_A_YEAR:
        return
    fix = "write dates like 2024-01 or 2024-W05"
    if _could_be_years(values) and (values % 1).any():
        raise InputError(f"{table.place(column, 0)}: {values[0]:g} looks like a year and a {unit}; {fix}")
    wraps = np.isin(values[:-1], (_IN_A_YEAR[unit], 53)) & (values[1:] == 1) & (values[0] > 1)
    for row in (np.flatnonzero(wraps) + 1).tolist():
        raise InputError(f"{table.place(column, row)}: the {unit}s start again at 1; count on, or {fix}")


def _could_be_years(values: Floats) -> bool:
    return bool(_CALENDAR_YEARS[0] <= values.min() <= values.max() <= _CALENDAR_YEARS[1])


def _are_serial_dates(values: Floats, column: str) -> bool:
    """Excel saves a date in a cell of general format as a count of days."""
    if not _EXCEL_DAYS[0] <= values.min() <= values.max() <= _EXCEL_DAYS[1]:
        return False
    if "date" in column.casefold():
        return True
    warnings.warn(
        f"column {column!r} starts at {values.min():g}; if it holds Excel's day numbers, call it 'date'",
        stacklevel=2,
    )
    return False


def _are_years(values: Floats, column: str, unit: str | None, origin: Any) -> bool:
    if unit == "year":
        return bool(values.min() >= 1000)
    if unit is not None or not _could_be_years(values):
        return False
    if origin is None:
        warnings.warn(
            f"column {column!r} is read as calendar years; if it is not, name it after its unit, like 'day'",
            stacklevel=2,
        )
    return True


def _days_in(time_unit: str) -> float:
    if (unit := match_name(time_unit.removesuffix("s"), DAYS)) is None:
        raise InputError(
            f"the model's time unit, {time_unit!r}, is none of {', '.join(DAYS)}; "
            "give the data in model time, in a column called 'time'"
        )
    return 1.0 if unit == "day" else DAYS[unit]


def _from_years(column: str, years: Floats, scale: float, origin: Any) -> Clock:
    first = float(years.min()) if origin is None else _year("the origin", origin)
    time = (years - first) * scale
    return Clock(column, time, first, scale, (years + 1 - first) * scale if not (years % 1).any() else None)


def _year(what: str, given: Any) -> float:
    try:
        year = float(given)
    except (TypeError, ValueError):
        year = np.nan
    if not 1000 <= year < 10_000:
        raise InputError(f"{what} must be a year like 2005, as the data are by year, not {given!r}")
    return year


def _from_dates(column: str, stamps: np.ndarray, days: float, origin: Any) -> Clock:
    first = stamps.min() if origin is None else _date("the origin", origin)
    ends = _period_ends(stamps)
    time, end = (None if each is None else (each - first) / _ONE_DAY / days for each in (stamps, ends))
    return Clock(column, np.asarray(time), first, 1 / days, end)


def _date(what: str, given: Any) -> np.datetime64:
    text = str(given).removesuffix(".0")
    meanings = set(dates.readings(f"{text}-01-01" if len(text) == 4 else text).values())
    if len(meanings) != 1:
        raise InputError(f"{what} must be a date like 2024-01-31, not {given!r}")
    return np.datetime64(meanings.pop(), "s")


def _period_ends(stamps: np.ndarray) -> np.ndarray | None:
    """For reports that come every so many months or days, so that an absent row is a missing report."""
    months = stamps.astype("datetime64[M]")
    into_month = stamps - months
    monthly = (into_month == into_month[0]).all()
    steps = np.diff(np.unique(months if monthly else stamps))
    if not len(steps) or (steps % steps.min()).any() or 2 * (steps == steps.min()).sum() < len(steps):
        return None
    return months + steps.min() + into_month if monthly else stamps + steps.min()
