"""`scan`: outcomes over a grid or a Latin hypercube."""

from collections.abc import Callable
from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.errors import InputError, finite, whole
from ode_reference.reports.report import Report


def scan(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="NAME=A,B,...|LOW:HIGH:COUNT",
            help="An axis of a grid: a model's or policy's value, a control, size or r0. Repeatable.",
        ),
    ] = None,
    sample: Annotated[
        list[str] | None,
        Option("--sample", metavar="NAME=LOW:HIGH", help="A side of a Latin hypercube. Repeatable."),
    ] = None,
    samples: Annotated[int | None, Option("--samples", help="Points in the hypercube. Default: 100.")] = None,
    log: Annotated[str | None, Option("--log", metavar="a,b", help="Inputs to space on a log scale.")] = None,
    set: options.Set = None,
    r0: options.R0 = None,
    size: options.Size = None,
    until: options.Until = None,
    points: Annotated[
        int | None, Option("--points", help="Also keep time courses, at this many output times.")
    ] = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    runs: Annotated[int, Option("--runs", help="Stochastic runs at each point; 0 for the ODE alone.")] = 100,
    uncertain: options.Uncertain = False,
    draws: options.Draws = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
) -> Report:
    """Vary parameters, size or constant controls, and tabulate R0, the ODE and the runs."""
    from experiments.scan import experiment

    loaded, logs = options.load_model(model, set, r0), options.names(log) or []
    axes = _by_name("--vary", vary, lambda place, name, text: _axis(place, text, name in logs))
    sides = _by_name("--sample", sample, lambda place, name, text: _numbers(place, text.replace(":", ",")))
    if r0 is not None and not {"r0", loaded.r0_parameter}.isdisjoint(axes | sides):
        raise InputError(f"--r0 sets {loaded.r0_parameter}, which the scan varies; leave out one of them")
    return experiment.scan(
        loaded,
        vary=axes,
        sample=sides,
        samples=samples,
        log=logs,
        schedule=options.load_schedule(schedule, loaded),
        policy=options.load_policy(policy, loaded),
        control=options.assignments("--control", control),
        size=size,
        until=until,
        points=points,
        runs=runs,
        uncertain=uncertain,
        draws=draws,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, pool=pool),
    ).report()


def _by_name(
    option: str, entries: list[str] | None, read: Callable[[str, str, str], list[float]]
) -> dict[str, list[float]]:
    values = {}
    for name, text in options.pairs(option, entries, "NAME=VALUES"):
        if name in values:
            raise InputError(f"{option} names {name} twice")
        values[name] = read(f"{option} {name}", name, text)
    return values


def _numbers(place: str, text: str) -> list[float]:
    return [finite(place, options.number(place, each)) for each in options.names(text) or []]


def _axis(place: str, text: str, log: bool) -> list[float]:
    import numpy as np

    from experiments.scan.inputs import MOST_POINTS

    if ":" not in text:
        return _numbers(place, text)
    numbers = _numbers(place, text.replace(":", ","))
    if "," in text or len(numbers) != 3 or not numbers[2].is_integer():
        raise InputError(f"{place} takes a comma list, or LOW:HIGH:COUNT such as 0.1:0.5:5, not {text!r}")
    low, high, count = *numbers[:2], whole(f"{place}: the count", int(numbers[2]), 2, MOST_POINTS)
    spaced = np.geomspace if log and min(low, high) > 0 else np.linspace
    # To twelve figures, so that the third of 0.1:0.5:5 is the 0.3 that a reader of the table looks for.
    return [float(f"{value:.12g}") for value in spaced(low, high, count)]
