"""CSV files in which text stays text: a spreadsheet would run a cell such as =1+1."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

# An apostrophe is the spreadsheets' own mark for text. One already there gets another.
_NEEDS_MARK = re.compile(r"\s*[=+@＝＋－＠-]|['\t\r]")
_HARMLESS = re.compile(r"-|[-+][0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?%?")
# Excel parts cells at semicolons in much of the world, so a formula could also start after one.
_AFTER_SEMICOLON = re.compile(r"([;\t])(?=\s*[=+@-]|')")
# From 3.1, pandas reads every digit unasked, and warns of this option.
_OLDER_PANDAS = [int(part) for part in pd.__version__.split(".")[:2]] < [3, 1]
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _OLDER_PANDAS else {}


def csv_bytes(table: pd.DataFrame) -> bytes:
    return _with_text(table, _marked).to_csv(index=False, lineterminator="\n").encode(errors="replace")


def read_csv(path: Path) -> pd.DataFrame:
    if not path.read_bytes().strip():
        return pd.DataFrame()
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], **_EXACT_FLOATS)
    return _with_text(table, _unmarked)


def _with_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    table = table.rename(columns=change)
    for position, kind in enumerate(table.dtypes):
        if kind.kind not in "biufM":
            column = table.iloc[:, position]
            table.isetitem(position, column.map(change))
    return table


def _marked(cell: Any) -> Any:
    if not isinstance(cell, str) or _HARMLESS.fullmatch(cell):
        return cell
    return "'" * bool(_NEEDS_MARK.match(cell)) + _AFTER_SEMICOLON.sub(r"\1'", cell.replace("\r", "\n"))


def _unmarked(cell: Any) -> Any:
    return re.sub(r"(^|[;\t])'", r"\1", cell) if isinstance(cell, str) else cell
