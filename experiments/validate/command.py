"""`validate`: do the runs tend to the ODE?"""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def validate(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    size: Annotated[
        str | None,
        Option("--size", metavar="A,B,...", help="The ladder of sizes. Default: to suit the engine."),
    ] = None,
    until: options.Until = None,
    points: options.Points = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    runs: Annotated[int | None, Option("--runs", help="At each size. Default: to suit the engine.")] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
) -> Report:
    """Check the runs against the ODE and the linear noise approximation. Exits 1 if they disagree."""
    from experiments.validate import experiment

    loaded = options.load_model(model, set, r0)
    result = experiment.validate(
        loaded,
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        sizes=options.numbers("--size", size),
        until=until,
        points=points,
        runs=runs,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, pool=pool),
    )
    return result.report()
