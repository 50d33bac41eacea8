"""The entry point. It imports nothing heavy, so that --help is quick."""

import importlib
import importlib.util
import inspect
import logging
import sys
import warnings
from typing import Any

import typer

from experiments.cli.invocation import with_output_options
from experiments.report import Report
from ode_reference.errors import InputError

COMMANDS = (
    *("demo", "models", "ode", "optimize", "simulate", "compare", "validate", "analyze", "extinction"),
    *("persistence", "histories", "fit", "scan", "reproduce", "run", "export", "dashboard"),
)


def application() -> typer.Typer:
    app = typer.Typer(
        help="What does chance do to a malaria control plan? Start with: malaria-abm demo",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_top_level)
    for name in COMMANDS:
        if importlib.util.find_spec(f"experiments.cli.commands.{name}") is None:
            continue
        command = getattr(importlib.import_module(f"experiments.cli.commands.{name}"), name)
        reports = inspect.signature(command).return_annotation is Report
        app.command(name)(with_output_options(command) if reports else command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("malaria-abm"))
        raise typer.Exit


def _top_level(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    pass


class _Notices(logging.Handler):
    """Prints each notice and warning once, on stderr."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def say(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            print(text, file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def show_warning(self, message: Warning | str, *where: Any, **how: Any) -> None:
        self.say(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Exits 0 on success, 1 when a check or a solver fails, 2 on bad input and 130 on Ctrl-C."""
    notices, log = _Notices(), logging.getLogger("malaria_abm")
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = notices.show_warning
            application()(arguments, prog_name="malaria-abm")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(notices)
