"""Running a command: the options that every command has, and what becomes of its report."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.display import as_json, as_text
from experiments.report import Report


def with_output_options(command: Callable[..., Report]) -> Callable[..., None]:
    """`command` as typer should see it: with --json and --out, and its report shown."""

    def invoke(
        *,
        json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")] = False,
        out: Annotated[
            Path | None, typer.Option("--out", metavar="DIR", help="Save tables and figures.")
        ] = None,
        **options: Any,
    ) -> None:
        report = command(**options)
        if out is not None:
            _save(report, out)
        print(as_json(report.data) if json else as_text(report))
        if report.failure:
            print(report.failure, file=sys.stderr)
            raise typer.Exit(1)

    own = list(inspect.signature(command).parameters.values())
    shared = list(inspect.signature(invoke).parameters.values())[:-1]
    invoke.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
    invoke.__doc__ = command.__doc__
    return invoke


def _save(report: Report, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (report.tables | report.run_tables).items():
        table().to_csv(folder / f"{name}.csv", index=False)
    for name, figure in report.figures.items():
        figure().savefig(folder / f"{name}.png")
    for name, text in report.files.items():
        (folder / name).write_text(text, encoding="utf-8")
