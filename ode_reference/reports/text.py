"""Reports as text and as JSON."""

import itertools
import json
import math
import re
import textwrap
from typing import TYPE_CHECKING, Any

from ode_reference.reports.report import Report
from ode_reference.reports.wording import rounded
from ode_reference.storage.text import as_letters

if TYPE_CHECKING:
    from ode_reference.reports.report import Table

_WIDTH, _GAP = 80, "  "


def as_text(report: Report) -> str:
    """The answer first. A study gives every answer before any experiment's evidence."""
    answers = [f"{name}: {part.answer}" for name, part in report.parts.items()]
    blocks = [report.answer, *answers, *report.blocks, report.method]
    for name, part in report.parts.items():
        blocks += [f"== {name} ==\n{part.title}", *part.blocks, part.method]
    texts = [_paragraph(block) if isinstance(block, str) else table_text(block) for block in blocks]
    return printable("\n\n".join(filter(None, [report.title, *texts])))


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", as_letters(text))


def as_json(data: dict[str, Any]) -> str:
    return json.dumps(plain(data), allow_nan=False)


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cell_text(value: Any) -> str:
    value = plain(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return re.sub(r"\.0+(?!\d)|(\.\d*[1-9])0+(?!\d)", r"\1", rounded(value, 5))  # no trailing zeros
    return str(value)


def holds_numbers(cells: list[str]) -> bool:
    """Whether a column is one of numbers, perhaps with their intervals, and so lines up on the right."""
    return all(re.fullmatch(r"-|[-+<>≤≥]? ?\d([\W\de]|to)*", cell.strip()) for cell in cells)


def table_text(table: "Table") -> str:
    """Headings and words are wrapped, where that can fit the table to the usual terminal."""
    columns = [[str(heading), *map(cell_text, values)] for heading, values in table.items()]
    numeric = [holds_numbers(cells[1:]) for cells in columns]
    widths = [max(map(len, cells)) for cells in columns]
    least = [
        min(
            width,
            1
            + max(
                map(len, [*cells[0].split(), *(cells[1:] if numbers else " ".join(cells).split())]), default=0
            ),
        )
        for cells, numbers, width in zip(columns, numeric, widths, strict=True)
    ]
    if any("*" in cell for cells in columns for cell in cells):  # formulas stay whole, to be copied
        least = widths
    room = _WIDTH - len(_GAP) * (len(columns) - 1)
    while sum(least) <= room < sum(widths):
        widths[max(range(len(widths)), key=lambda column: widths[column] - least[column])] -= 1
    rows = list(zip(*columns, strict=True))
    rows.insert(1, tuple("-" * width for width in widths))
    lines = []
    for row in rows:
        wrapped = (_wrapped(cell, width, indent=" ") for cell, width in zip(row, widths, strict=True))
        for parts in itertools.zip_longest(*wrapped, fillvalue=""):
            cells = zip(parts, widths, numeric, strict=True)
            lines.append(
                _GAP.join(text.rjust(n) if right else text.ljust(n) for text, n, right in cells).rstrip()
            )
    return "\n".join(lines)


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return (
        [text]
        if len(text) <= width
        else textwrap.wrap(
            text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
    )


def _paragraph(text: str) -> str:
    """Wrapped to the usual terminal, unless it has line breaks of its own."""
    return text if "\n" in text else "\n".join(_wrapped(text, _WIDTH))
