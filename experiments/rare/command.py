"""`rare`: the chance of elimination or of an outbreak, however small."""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def rare(
    model: options.ModelName,
    event: Annotated[
        str,
        Option("--event", metavar="EVENT", help='elimination, or a level in individuals, as "E + I >= 25".'),
    ] = "elimination",
    set: options.Set = None,
    r0: options.R0 = None,
    size: options.Size = None,
    until: options.Until = None,
    start: options.Start = 0.0,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    runs: Annotated[
        int | None, Option("--runs", help="Runs at each level of each repeat. Default: 50 or more.")
    ] = None,
    repeats: Annotated[int, Option("--repeats", help="Independent repeats, which give the interval.")] = 12,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    biting_cv: options.BitingCv = None,
    dwell: options.Dwell = None,
) -> Report:
    """Measure a chance too small for plain runs: elimination by a date, or an outbreak."""
    from experiments.rare import experiment

    loaded = options.load_model(model, set, r0)
    result = experiment.rare(
        loaded,
        event=event,
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        policy=options.load_policy(policy, loaded),
        size=size,
        until=until,
        start=start,
        runs=runs,
        repeats=repeats,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, biting_cv, dwell, pool=pool),
    )
    return result.report()
