"""The entry point. It imports nothing heavy, so that --help is quick."""

import atexit
import functools
import gc
import io
import logging
import signal
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from experiments.cli.dashboard import dashboard
from experiments.cli.export import export
from experiments.cli.invocation import with_output_options
from experiments.cli.run import run
from experiments.commands.refusals import EXPLAINED_OPTIONS, not_taken
from experiments.commands.registry import EXPERIMENTS, experiment
from ode_reference.errors import InputError
from ode_reference.reports.text import printable
from ode_reference.storage.text import as_letters, user_path

_TOOLS: dict[str, Callable[..., Any]] = {"run": run, "export": export, "dashboard": dashboard}
COMMANDS = (*EXPERIMENTS, *_TOOLS)
_OBJECTS_A_COLLECTION = 50_000


class _Command(TyperCommand):
    """Says why it takes no draws or policy, where the parser would say only that there is no such option.

    Refuses a second file for one option, where the parser would drop the first.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = Counter(word.partition("=")[0] for word in args)
        own = {flag: each for each in self.params for flag in each.opts}
        for option in EXPLAINED_OPTIONS:
            if (flag := f"--{option}") in typed and flag not in own:
                raise not_taken(str(self.name), option)
            if typed[flag] > 1 and option != "uncertain" and not own[flag].multiple:
                hint = "; compare takes several" if option == "policy" else ""
                raise InputError(f"{self.name} takes one {flag}, but is given {typed[flag]}{hint}")
        return super().parse_args(ctx, args)


def application(first_word: str = "") -> typer.Typer:
    """If `first_word` names a command, the others are left out, since each takes time to set up."""
    app = typer.Typer(
        help="What does chance do to a malaria control plan? Start with: malaria-abm demo",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(invoke_without_command=True)(_top_level)
    for name in [first_word] if first_word in COMMANDS else COMMANDS:
        command = _TOOLS.get(name) or with_output_options(experiment(name))
        app.command(name, cls=_Command)(_with_plain_arguments(command))
    return app


def _with_plain_arguments(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, given its paths with `~` expanded, and its text as letters whatever the locale."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(each) for each in value]
        if isinstance(value, str):
            return as_letters(value)
        return user_path(value) if isinstance(value, Path) else value

    @functools.wraps(command)
    def invoke(**options: Any) -> None:
        command(**{name: plain(value) for name, value in options.items()})

    return invoke


def _top_level(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(metadata.version("malaria-abm"))
        raise typer.Exit


class _Notices(logging.Handler):
    """Prints each notice and warning once, on stderr."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def say(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            print(printable(text), file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def show_warning(self, message: Warning | str, *where: Any, **how: Any) -> None:
        self.say(f"Warning: {message}")


@contextmanager
def _notices_on_stderr() -> Iterator[None]:
    notices, log = _Notices(), logging.getLogger("malaria_abm")
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = notices.show_warning
            yield
    finally:
        log.removeHandler(notices)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Ctrl-C, and the SIGTERM that Slurm sends first, unwind the command so that it saves its runs."""
    heard: list[int] = []

    def stop(number: int, frame: object) -> NoReturn:
        heard.append(number)
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    except BaseException:
        if not heard:
            raise
        # Compiled code and half-done imports turn a KeyboardInterrupt into errors of all kinds.
        _exit(128 + heard[0], "Stopped.")
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _exit(code: int, message: str) -> NoReturn:
    print(printable(message), file=sys.stderr)
    sys.exit(code)


def _spare_the_collector() -> None:
    """The libraries' objects last as long as the process, so searching them for cycles is time lost."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Exits 0 on success, 1 when a check, a solver or the machine fails, 2 on bad input and 130 on Ctrl-C."""
    words = sys.argv[1:] if arguments is None else arguments
    if arguments is None:  # the process is ours
        _spare_the_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe has no Greek letters
    try:
        with _stopping_on_signals(), _notices_on_stderr():
            application(*words[:1])(arguments, prog_name="malaria-abm")
    except InputError as error:
        _exit(2, f"Error: {error}")
    except OSError as error:
        _exit(1, f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}")
    except MemoryError:
        _exit(1, "Error: out of memory; ask for fewer runs or points")
