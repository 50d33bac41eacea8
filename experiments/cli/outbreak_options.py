"""Flags and formats that the `extinction` and `persistence` commands share."""

from typing import Annotated, Any

from typer import Option

from experiments.cli import options

Sizes = Annotated[str | None, Option("--size", metavar="N,N", help="System sizes, as a comma list.")]
BitingCv = Annotated[
    float | None, Option("--biting-cv", help="agents: the CV of humans' attractiveness to mosquitoes.")
]
Dwell = Annotated[
    list[str] | None,
    Option("--dwell", metavar="TRANSITION=fixed|SHAPE", help="agents: a fixed or gamma dwell time."),
]


def numbers(option: str, text: str | None) -> list[float] | None:
    return None if text is None else [options.number(option, each) for each in options.names(text) or []]


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, with no exponent at ordinary sizes."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def r0_value(text: str) -> float | str:
    return "own" if text.strip().lower() == "own" else options.number("--r0", text)


def engine_options(
    tolerance: float | None, biting_cv: float | None, dwell: list[str] | None
) -> dict[str, Any]:
    given = {"tolerance": tolerance, "biting_cv": biting_cv, "dwell": options.dwell_times(dwell)}
    return {name: value for name, value in given.items() if value is not None}
