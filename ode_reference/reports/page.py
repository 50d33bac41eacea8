"""Reports as HTML, for a browser or a notebook, with no script, no network and all text escaped."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape
from importlib import resources

import pandas as pd

from ode_reference.reports.report import Report
from ode_reference.reports.text import cell_text, holds_numbers

Blocks = Iterable[str | pd.DataFrame]  # a text with a line break is shown as it is laid out
_FOLDED_ROWS, _NOTEBOOK_ROWS, _NOTEBOOK_COLUMNS = 100, 20, 20
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass
class Section:
    """A report with its tables and figures made."""

    report: Report
    command_line: str
    folded: dict[str, Blocks] = field(default_factory=dict)  # the model and the full tables, by their labels
    figures: list[tuple[bytes, str]] = field(default_factory=list)  # each PNG with its caption
    parts: dict[str, "Section"] = field(default_factory=dict)


def page(section: Section, footer: Blocks) -> str:
    """One file that stands alone. A study's page gives every answer before any experiment's evidence."""
    report, style = section.report, (resources.files(__package__) / "page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _tag("title", report.title),
        f"<style>\n{style}</style>\n</head>\n<body>",
        *_opening(report, "h1"),
    ]
    for number, (name, part) in enumerate(report.parts.items(), 1):
        lines.append(
            f'<p class="answer"><a href="#part-{number}">{escape(name)}</a>{escape(part.answer)}</p>'
        )
    lines += _blocks(report.blocks) if section.parts else _support(section, "h2")
    for number, (name, inner) in enumerate(section.parts.items(), 1):
        lines += [f'<h2 id="part-{number}">{escape(name)}</h2>', _tag("p", inner.report.title)]
        lines += _support(inner, "h3")
    return "\n".join([*lines, "<footer>", *_blocks(footer), "</footer>\n</body>\n</html>\n"])


def notebook_html(report: Report, blocks: Blocks) -> str:
    """The answer and `blocks`, with large tables cut short. No figure is drawn."""
    lines = [*_opening(report, "h4"), *_blocks(blocks, _NOTEBOOK_ROWS, _NOTEBOOK_COLUMNS)]
    # Without these classes, a notebook takes the text between two dollar signs for a formula.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *lines, "</div>"])


def _tag(name: str, text: object, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _opening(report: Report, heading: str) -> Iterator[str]:
    yield _tag(heading, report.title)
    if report.answer:
        yield _tag("p", report.answer, "answer")
    if report.failure:
        yield _tag("p", report.failure, "failure")


def _support(section: Section, heading: str) -> Iterator[str]:
    """All that follows the answer: the main figure, the evidence, the method, and what is folded away."""
    report, figures = section.report, [_figure(*each) for each in section.figures]
    yield from figures[:1]
    if report.blocks or figures[1:]:
        yield _tag(heading, "Evidence")
    yield from _blocks(report.blocks)
    yield from figures[1:]
    yield _tag(heading, "Method")
    yield from _blocks([report.method])
    yield _tag("pre", section.command_line)
    for label, blocks in section.folded.items():
        yield from ("<details>", _tag("summary", label), *_blocks(blocks, _FOLDED_ROWS), "</details>")


def _figure(png: bytes, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return f'<figure><div class="scrolls" tabindex="0">{image}</div>{_tag("figcaption", caption)}</figure>'


def _blocks(blocks: Blocks, rows: int | None = None, columns: int | None = None) -> Iterator[str]:
    for block in blocks:
        if not isinstance(block, str):
            table = pd.DataFrame(block)
            yield _table(shown := table.iloc[:rows, :columns])
            for what, kept, total in zip(("rows", "columns"), shown.shape, table.shape, strict=True):
                if kept < total:
                    yield _tag("p", f"These are the first {kept} of {total:,} {what}.", "note")
        elif block:
            yield _tag("pre" if "\n" in block else "p", block)


def _table(table: pd.DataFrame) -> str:
    columns = []
    for heading, values in table.items():
        cells = [cell_text(value) for value in values]
        style = "number" if holds_numbers(cells) else "prose" if any(len(each) > 20 for each in cells) else ""
        columns.append([_tag("th", heading, style), *(_tag("td", cell, style) for cell in cells)])
    rows = [f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True)]
    head, body = "".join(rows[:1]), "\n".join(rows[1:])
    return f'<div class="scrolls"><table><thead>{head}</thead>\n<tbody>{body}</tbody></table></div>'
