"""Turning a report into the files of a result folder."""

import itertools
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from experiments.commands.registry import command_line
from experiments.models.report import make_report as describe_model
from experiments.results.manifest import MANIFEST, PAGE, RESULT, checksum, versions, write_manifest
from experiments.results.request import Request, safe_name
from experiments.results.spreadsheet import csv_bytes
from ode_reference.figures import png_bytes
from ode_reference.files.model_writer import model_document, model_text
from ode_reference.reports.page import Section, page
from ode_reference.reports.report import Report
from ode_reference.reports.text import as_json
from ode_reference.reports.wording import counted
from ode_reference.storage.text import as_letters, atomic_file, write_atomically


def write_results(report: Report, request: Request, folder: Path) -> Section:
    """Fill an empty folder. Each experiment of a study gets a complete result folder inside it."""
    folder.mkdir(exist_ok=True)
    typed = "" if report.parts else command_line(request.command, request.options | {"seed": request.seed})
    section = Section(report, typed)
    if report.model is not None:
        about = describe_model(report.model)
        section.folded["The model, with the values used"] = [about.title, *about.blocks, about.method]
    for name, part in report.parts.items():
        section.parts[name] = write_results(part, request.seeded_part(name), folder / safe_name(name))
    for name, make_table in _by_file_name(report.tables).items():
        write_atomically(folder / f"{name}.csv", csv_bytes(table := make_table()))
        section.folded[f"The table {as_letters(name)}.csv ({counted(len(table), 'row')})"] = [table]
    for name, make_table in _by_file_name(report.run_tables).items():
        with atomic_file(folder / f"{name}.parquet") as file:
            make_table().to_parquet(file, index=False)
    for name, picture in _by_file_name(report.figures).items():
        write_atomically(folder / f"{name}.png", png := png_bytes(picture.draw()))
        section.figures.append((png, picture.caption))
    texts = {"model.toml": model_text(report.model)} if report.model else {}
    texts |= report.files | {RESULT: as_json(report.data) + "\n", PAGE: page(section, _footer(request))}
    for name, text in texts.items():
        write_atomically(folder / safe_name(name), text.encode(errors="replace"))
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    write_manifest(
        folder / MANIFEST,
        request,
        title=report.title,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        failure=report.failure,
        model=model_document(report.model) if report.model else None,
        files={as_letters(path.relative_to(folder).as_posix()): checksum(path) for path in files},
    )
    return section


def _footer(request: Request) -> list[str]:
    seed = "" if request.seed is None else f"The seed is {request.seed}. "
    return [
        f"{seed}The file {MANIFEST}, saved beside this report, holds the model, the options and any input "
        "files. With it, “malaria-abm run FOLDER” repeats the work and compares the numbers.",
        f"Made with {', '.join(f'{name} {version}' for name, version in versions().items())}.",
    ]


def _by_file_name(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entries under safe names, numbered where two would be one file on a system that ignores case."""
    named: dict[str, Any] = {}
    for name, entry in entries.items():
        stem, taken = safe_name(name), {each.casefold() for each in named}
        choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        named[next(each for each in choices if each.casefold() not in taken)] = entry
    return named
