"""`persistence`: how long an infection lasts, by system size."""

from typing import Annotated, Any

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def persistence(
    model: options.ModelName,
    set: options.Set = None,
    r0: Annotated[
        str | None,
        Option("--r0", metavar="X|own", help="Default: halfway from the fold to 1, or else the model's own."),
    ] = None,
    size: options.Sizes = None,
    share: Annotated[
        str | None,
        Option("--share", metavar="X,X", help="Shares of the humans to infect. Default: 0.01,0.1,0.5."),
    ] = None,
    introduce: Annotated[
        list[str] | None,
        Option("--introduce", metavar="NAME=N,N", help="Introductions in individuals, instead. Repeatable."),
    ] = None,
    until: Annotated[
        float | None, Option("--until", help="The end time. Default: 200 infections long.")
    ] = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    runs: Annotated[
        int | None, Option("--runs", help="Runs for each origin and size. Default: 200; agents: 20.")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    biting_cv: options.BitingCv = None,
    dwell: options.Dwell = None,
) -> Report:
    """Follow how long infection lasts, from the endemic states and from introductions."""
    from experiments.persistence import experiment

    loaded = options.load_model(model, set)
    pairs = options.pairs("--introduce", introduce, "NAME=N or NAME=N,N")
    counts: dict[str, Any] = {name: options.numbers(f"--introduce {name}", text) for name, text in pairs}
    result = experiment.persistence(
        loaded,
        r0=None if r0 is None else options.r0_value(r0),
        size=options.numbers("--size", size),
        share=options.numbers("--share", share),
        introduce=counts or None,
        until=until,
        control=options.assignments("--control", control),
        schedule=options.load_schedule(schedule, loaded),
        policy=options.load_policy(policy, loaded),
        runs=runs,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, biting_cv, dwell, pool=pool),
    )
    return result.report()
