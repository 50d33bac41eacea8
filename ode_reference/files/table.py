"""The one reader of tables: schedules and case data, as Excel, R and people save them."""

import functools
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, unknown
from ode_reference.files import dates, layout, numerals, periods, spacing
from ode_reference.files.grid import Cell, Row, as_text, is_missing, is_value, quoted, text_rows
from ode_reference.files.headings import plain
from ode_reference.files.workbook import workbook_sheets
from ode_reference.storage.text import decode, read_bytes

_ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of cells, which become numbers or dates when asked. Errors name the line and column."""

    columns: dict[str, list[Cell]]
    lines: list[int]  # where each row stands in the file
    merged: dict[tuple[str, int], str] = field(default_factory=dict)  # by column and line: a range like B3:B4
    delimiter: str = ""  # none in a workbook
    day_zero: datetime = datetime(1899, 12, 30)  # of Excel's day numbers; some workbooks count from 1904
    whole: "Table | None" = None  # the table from which these rows were taken

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def place(self, name: str, row: int) -> str:
        return f"line {self.lines[row]}, column {quoted(name)}"

    def rows(self, kept: Sequence[int]) -> "Table":
        columns = {name: [cells[row] for row in kept] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept], whole=self)

    def texts(self, name: str) -> list[str]:
        return list(map(as_text, self.columns[name]))

    def numbers(self, name: str, *, missing: bool = False) -> Floats:
        """A column of finite numbers. With `missing`, an empty or NA cell is NaN instead of an error."""
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.columns[name]):
            if not is_missing(cell):
                values[row] = self._number(name, row, cell)
            elif not missing:
                raise InputError(f"{self.place(name, row)}: the value is missing")
        return values

    def holds_values(self, name: str) -> bool:
        """Whether any cell of a column is a number or a date."""
        return any(map(is_value, set(self.columns[name])))

    def holds_dates(self, name: str) -> bool:
        """Whether a column is of dates or periods rather than numbers. Years, like 2007, are numbers."""
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        dated = {cell for cell in set(cells) if _date_readings(cell) or periods.reading(as_text(cell))}
        return 2 * sum(cell in dated for cell in cells) > len(cells)

    def dates(self, name: str, unit: str | None = None) -> NDArray[np.datetime64]:
        """A column of dates, none missing. The whole column decides between day first and month first.

        `unit` is the period that each row is said to be, which helps to decide.
        """
        cells = self.columns[name]
        found = list(map(functools.cache(_date_readings), cells))
        orders = set(dates.ORDERS)
        for row, (cell, reading) in enumerate(zip(cells, found, strict=True)):
            if not reading:
                fault = "the date is missing" if is_missing(cell) else f"{quoted(cell)} is not a date"
                raise InputError(f"{self.place(name, row)}: {fault}; write dates as 2024-01-31")
            if not (orders := orders & reading.keys()):
                raise InputError(
                    f"{self.place(name, row)}: {cell!r} orders day and month unlike the dates above"
                )
        choices = [np.array([reading[order] for reading in found], "datetime64[s]") for order in orders]
        if len(choices) == 1 or (choices[0] == choices[1]).all():
            return choices[0]
        if (even := spacing.evenly_spaced(choices, unit)) is None:
            row = int((choices[0] != choices[1]).argmax())
            early, late = sorted(found[row].values())
            raise InputError(
                f"{self.place(name, row)}: {cells[row]!r} could be {early:%d %B} or {late:%d %B}, and "
                "neither the other dates nor their spacing settles it; write dates as 2024-01-31"
            )
        return even

    def _number(self, name: str, row: int, cell: Cell) -> float:
        found = {".": cell} if isinstance(cell, float) else numerals.readings(str(cell))
        if not found or not all(map(math.isfinite, found.values())):
            raise InputError(f"{self.place(name, row)}: {quoted(cell)} is not a finite number")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        marks = self._decimal_marks[name] or set().union(*self._decimal_marks.values())
        if len(marks) == 1:
            return found[min(marks)]
        if not marks and self.delimiter in (",", " "):  # programs that write these use a decimal point
            if "," in str(cell):
                warnings.warn(f"commas in column {name!r} are read as thousands separators", stacklevel=2)
            return found["."]
        small, large = sorted(found.values(), key=abs)
        raise InputError(
            f"{self.place(name, row)}: {cell!r} could be {small:g} or {large:g}, and no other number "
            f"settles it; write {cell}0 for the first or {large:g} for the second"
        )

    @functools.cached_property
    def _decimal_marks(self) -> dict[str, set[str]]:
        """The marks that each column shows beyond doubt, as "0,5" does and "1,500" does not."""
        if self.whole is not None:
            return self.whole._decimal_marks
        return {
            name: {
                min(found)
                for cell in set(cells)
                if isinstance(cell, str) and len(found := numerals.readings(cell)) == 1
            }
            for name, cells in self.columns.items()
        }


def _date_readings(cell: Cell) -> dict[str, datetime]:
    if isinstance(cell, datetime):
        return dict.fromkeys(dates.ORDERS, cell)
    start = periods.first_day(text := as_text(cell))
    return dict.fromkeys(dates.ORDERS, start) if start else dates.readings(text)


def read_table(path: str | os.PathLike[str], is_key: layout.IsKey, *, keep_missing: bool = False) -> Table:
    """Read a text table or an .xlsx workbook. Errors leave it to the caller to name the file.

    `is_key` knows a name that a column is likely to have, which helps to tell the header from a title.
    A row that holds only NA is left out, unless `keep_missing` is set.
    """
    columns = functools.partial(layout.columns, is_key=is_key, keep_missing=keep_missing)
    content = read_bytes(path, limits.TABLE_FILE_BYTES)
    if content.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError("this is an old or password-protected Excel file; save it as .xlsx or CSV")
    if content.startswith(_ZIP_SIGNATURE):
        sheets, day_zero = workbook_sheets(content)
        rows = _only_table(sheets, is_key)
        return Table(*columns(rows, row_names_possible=False), day_zero=day_zero)
    text = decode(content, str(path))
    rows, delimiter = text_rows(text)
    # A stray comma in each row looks just like row names, but R puts those in quotes or counts from 1.
    in_quotes = len(re.findall(r'^"[^"\n]*"[^"\n]', text, re.MULTILINE)) >= max(2, len(rows) - 1)
    counted = delimiter != "," and [row.cells[0] for row in rows[1:]] == list(map(str, range(1, len(rows))))
    return Table(*columns(rows, row_names_possible=in_quotes or counted), delimiter)


def _only_table(sheets: dict[str, list[Row]], is_key: layout.IsKey) -> list[Row]:
    headers = {
        title: rows[position].cells
        for title, rows in sheets.items()
        if (position := layout.header_position(rows, is_key)) is not None
    }
    keyed = [title for title, cells in headers.items() if any(is_key(str(cell)) for cell in cells)]
    titles = keyed or list(headers)
    if len(titles) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, titles))} each hold a table; hide all but one")
    return sheets[titles[0]] if titles else max(sheets.values(), key=len, default=[])


def match_name(name: str, choices: Iterable[str]) -> str | None:
    """The choice that `name` is, or else the only one that it is apart from letter case and word gaps."""
    choices = list(choices)
    if name in choices:
        return name
    alike = [choice for choice in choices if _folded(choice) == _folded(name)]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {' or '.join(map(repr, alike))}; spell it exactly")
    return alike[0] if alike else None


def named_column(name: str, columns: Iterable[str], kind: str = "column") -> str:
    """The column that a user means by `name`, which may be typed without its accents."""
    columns = list(columns)
    if column := match_name(name, columns):
        return column
    if len(alike := [each for each in columns if _folded(plain(each)) == _folded(plain(name))]) != 1:
        raise unknown(kind, name, columns)
    return alike[0]


def _folded(name: str) -> str:
    return re.sub(r"[\s._-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()
