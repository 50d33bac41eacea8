"""`simulate`: an ensemble of stochastic runs."""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def simulate(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    size: options.Size = None,
    start: options.Start = 0.0,
    until: options.Until = None,
    points: options.Points = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    order: options.Order = 1.0,
    runs: options.Runs = 100,
    first_run: Annotated[
        int, Option("--first-run", help="The number of the first run, to repeat one run alone.")
    ] = 0,
    uncertain: options.Uncertain = False,
    draws: options.Draws = None,
    start_from: options.From = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    no_pool: options.NoPool = False,
    biting_cv: options.BitingCv = None,
    dwell: options.Dwell = None,
    keep_paths: Annotated[bool, Option("--keep-paths", help="With --out, save every run's path.")] = False,
) -> Report:
    """Make stochastic runs, and sum them up."""
    import abm

    loaded = options.load_model(model, set, r0)
    given = options.engine_options(tolerance, biting_cv, dwell, pool=pool, no_pool=no_pool)
    ensemble = abm.simulate(
        loaded,
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        policy=options.load_policy(policy, loaded),
        size=size,
        start=start,
        until=until,
        points=points,
        order=order,
        runs=runs,
        first_run=first_run,
        uncertain=uncertain,
        draws=draws,
        start_from=start_from,
        seed=seed,
        workers=workers,
        engine=engine,
        keep_paths=keep_paths,
        **given,
    )
    return ensemble.report()
