"""`extinction`: how often an introduced infection dies out, in runs and in theory."""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def extinction(
    model: options.ModelName,
    set: options.Set = None,
    r0: Annotated[
        str | None,
        Option("--r0", metavar="X,X", help="R0 values; 'own' is the model's. Default: a grid around 1."),
    ] = None,
    size: options.Sizes = None,
    introduce: Annotated[
        list[str] | None,
        Option("--introduce", metavar="NAME=COUNT", help="Repeatable. Default: one infectious human."),
    ] = None,
    start: Annotated[
        str | None,
        Option("--start", metavar="T,T", help="Times of introduction. Default: 0, and any seasons' months."),
    ] = None,
    threshold: Annotated[
        int | None,
        Option("--threshold", help="Infected humans that count as established. Default: to suit the size."),
    ] = None,
    until: Annotated[
        float | None, Option("--until", help="When a run is left undecided. Default: 200 infections long.")
    ] = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    runs: Annotated[
        int | None,
        Option("--runs", help="Runs a point; with --precision, the most. Default: 10,000; agents: 100."),
    ] = None,
    precision: Annotated[
        float | None, Option("--precision", help="Run until each 95% interval is at most ± this.")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    no_pool: options.NoPool = False,
    biting_cv: options.BitingCv = None,
    dwell: options.Dwell = None,
) -> Report:
    """Introduce infection, and count how often it dies out, beside the theory."""
    from experiments.extinction import experiment

    loaded = options.load_model(model, set)
    curve = experiment.extinction(
        loaded,
        r0=None if r0 is None else [options.r0_value(each) for each in options.names(r0) or []],
        size=options.numbers("--size", size),
        introduce=options.assignments("--introduce", introduce) or None,  # type: ignore[arg-type]
        start=options.numbers("--start", start),
        threshold=threshold,
        until=until,
        control=options.assignments("--control", control),
        schedule=options.load_schedule(schedule, loaded),
        policy=options.load_policy(policy, loaded),
        runs=runs,
        precision=precision,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, biting_cv, dwell, pool=pool, no_pool=no_pool),
    )
    return curve.report()
