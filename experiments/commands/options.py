"""Options that mean the same in every command, and what turns them into a model and its controls."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ode_reference
from ode_reference.errors import InputError

ModelName = Annotated[str, Argument(metavar="MODEL", help="A built-in model's name, or a model file.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial value. Repeatable."),
]
R0 = Annotated[
    float | None, Option("--r0", help="Adjust the model's R0 parameter to give this R0, after --set.")
]
Size = Annotated[
    float | None, Option("--size", help="Individuals per unit of the model. Default: the model's.")
]
Sizes = Annotated[str | None, Option("--size", metavar="N,N", help="System sizes, as a comma list.")]
Until = Annotated[float | None, Option("--until", help="The end time. Default: the model's horizon.")]
Points = Annotated[int | None, Option("--points", help="The number of output times, both ends included.")]
Start = Annotated[float, Option("--start", help="The time at which to start.")]
Control = Annotated[
    list[str] | None, Option("--control", metavar="NAME=VALUE", help="Hold a control constant. Repeatable.")
]
ScheduleFile = Annotated[Path | None, Option("--schedule", help="A table of control values over time.")]
PolicyFile = Annotated[
    Path | None,
    Option(
        "--policy",
        metavar="FILE",
        help="Rules that set controls as things happen: a file, or an example's name.",
        callback=lambda given: example_policies(given),
    ),
]
Use = Annotated[
    str | None, Option("--use", metavar="u1,u2", help="The controls to use. Default: all not given.")
]
Budget = Annotated[
    float | None, Option("--budget", help="The most to spend on controls, given ones included, in all.")
]
Order = Annotated[
    float, Option("--order", metavar="Q", help="The order of the Caputo derivative, in (0, 1].")
]
Runs = Annotated[int, Option("--runs", help="The number of stochastic runs.")]
Seed = Annotated[int | None, Option("--seed", help="Default: one is drawn and reported.")]
Workers = Annotated[int | None, Option("--workers", help="Cores to use. Default: all.")]
Engine = Annotated[
    str, Option("--engine", metavar="exact|tau|agents|agents-tau", help="The stochastic method.")
]
Uncertain = Annotated[bool, Option("--uncertain", help="Each run draws values from the model's priors.")]
Draws = Annotated[
    Path | None,
    Option("--draws", metavar="FILE", help="Each run takes a row of this table, a column a parameter."),
]
From = Annotated[
    Path | None,
    Option("--from", metavar="FOLDER", help="Start each run from a particle of this saved nowcast."),
]
Tolerance = Annotated[
    float | None,
    Option("--tolerance", help="tau: the share by which a count may change in one leap. Default: 0.03."),
]
BitingCv = Annotated[
    float | None, Option("--biting-cv", help="agents: the CV of humans' attractiveness to mosquitoes.")
]
Pool = Annotated[
    bool,
    Option("--pool", help="agents: a mosquito is an agent only once infected. Same law, and quicker."),
]
NoPool = Annotated[
    bool, Option("--no-pool", help="exact, agents: follow every birth and death. Same law, and slower.")
]
Dwell = Annotated[
    list[str] | None,
    Option("--dwell", metavar="TRANSITION=fixed|SHAPE", help="agents: a fixed or gamma dwell time."),
]


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a number") from None


def r0_value(text: str) -> float | str:
    return "own" if text.strip().lower() == "own" else number("--r0", text)


def pairs(
    option: str, entries: list[str] | None, form: str = "NAME=VALUE", *, any_value: bool = False
) -> list[tuple[str, str]]:
    """The name and the text of each entry of a repeatable option, which the user is told to write as `form`.

    A name may hold "=", as a transition's can. With `any_value` the value may instead, or may be empty.
    """
    found = []
    for entry in entries or []:
        name, equals, text = map(str.strip, entry.partition("=") if any_value else entry.rpartition("="))
        if not (name and equals and (text or any_value)):
            raise InputError(f"{option} takes {form}, not {entry!r}")
        found.append((name, text))
    return found


def assignments(option: str, entries: list[str] | None) -> dict[str, float]:
    """The numbers of a repeatable NAME=VALUE option. The last value given for a name holds."""
    return {name: number(f"{option} {name}", text) for name, text in pairs(option, entries)}


def engine_options(
    tolerance: float | None,
    biting_cv: float | None = None,
    dwell: list[str] | None = None,
    *,
    pool: bool = False,
    no_pool: bool = False,
) -> dict[str, Any]:
    """Those that were given. Whether there is a pool by default depends on the engine and the command."""
    if pool and no_pool:
        raise InputError("--pool and --no-pool are opposites; give only one")
    dwell_times = {
        name: "fixed" if text.lower() == "fixed" else number(f"--dwell {name}", text)
        for name, text in pairs("--dwell", dwell, "TRANSITION=fixed or TRANSITION=SHAPE")
    }
    given = {"tolerance": tolerance, "biting_cv": biting_cv, "dwell": dwell_times or None}
    given["pool"] = pool if pool or no_pool else None
    return {name: value for name, value in given.items() if value is not None}


def names(text: str | None) -> list[str] | None:
    """The entries of a comma list."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def numbers(option: str, text: str | None) -> list[float] | None:
    return None if text is None else [number(option, each) for each in names(text) or []]


def load_model(
    model: str, changes: list[str] | None = None, r0: float | None = None
) -> "ode_reference.Model":
    loaded = ode_reference.load(model).set(**assignments("--set", changes))
    return loaded if r0 is None else ode_reference.with_r0(loaded, r0)


def example_policies(given: Any) -> Any:
    """With the examples' files in place of their names, so that a result folder can hold what they say."""
    if isinstance(given, list):
        return [*map(example_policies, given)]
    if given is None or os.path.isfile(given):
        return given
    from ode_reference.files import policy_file

    return policy_file.example_policies().get(str(given), given)


def load_policy(path: Path | None, model: "ode_reference.Model") -> "ode_reference.Policy | None":
    return None if path is None else ode_reference.Policy.read(path, model)


def load_schedule(path: Path | None, model: "ode_reference.Model") -> "ode_reference.Schedule | None":
    return None if path is None else ode_reference.Schedule.read(path, model)
