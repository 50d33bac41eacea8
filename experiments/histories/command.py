"""`histories`: who infected whom."""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def histories(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    size: options.Size = None,
    introduce: Annotated[
        list[str] | None,
        Option("--introduce", metavar="NAME=COUNT", help="Start disease-free but for these. Repeatable."),
    ] = None,
    start: options.Start = 0.0,
    until: options.Until = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: options.PolicyFile = None,
    runs: options.Runs = 1,
    uncertain: options.Uncertain = False,
    draws: options.Draws = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: Annotated[str, Option("--engine", metavar="agents|agents-tau", help="The method.")] = "agents",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    biting_cv: options.BitingCv = None,
    dwell: options.Dwell = None,
    changes: Annotated[
        bool, Option("--changes", help="With --out, save every agent's every change.")
    ] = False,
) -> Report:
    """Trace who infected whom: line list, tree, offspring and generation intervals."""
    from experiments.histories import experiment

    loaded = options.load_model(model, set, r0)
    traced = experiment.histories(
        loaded,
        introduce=options.assignments("--introduce", introduce) or None,  # type: ignore[arg-type]
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        policy=options.load_policy(policy, loaded),
        size=size,
        start=start,
        until=until,
        runs=runs,
        uncertain=uncertain,
        draws=draws,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, biting_cv, dwell, pool=pool),
    )
    return traced.report(changes=changes)
