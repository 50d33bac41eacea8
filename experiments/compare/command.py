"""`compare`: every strategy's optimal schedule, tried on stochastic runs."""

from pathlib import Path
from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def compare(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    use: options.Use = None,
    strategies: Annotated[
        str | None,
        Option(
            "--strategies",
            metavar="u1,u1+u2",
            help="Only these (or none), and no control. Default: all subsets.",
        ),
    ] = None,
    size: options.Size = None,
    until: options.Until = None,
    points: options.Points = None,
    runs: Annotated[int, Option("--runs", help="The number of stochastic runs of each strategy.")] = 500,
    uncertain: options.Uncertain = False,
    draws: options.Draws = None,
    start_from: options.From = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
    budget: options.Budget = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    policy: Annotated[
        list[Path] | None,
        Option(
            "--policy",
            metavar="FILE",
            help="A policy, or an example, to try beside the plans. Repeatable.",
            callback=options.example_policies,
        ),
    ] = None,
) -> Report:
    """Optimise each subset of the controls on the ODE, and compare them, and any policies, on runs."""
    from experiments.compare import experiment
    from experiments.compare.policies import told_apart
    from ode_reference import Policy
    from ode_reference.storage.text import as_letters

    loaded = options.load_model(model, set, r0)
    return experiment.compare(
        loaded,
        use=options.names(use),
        strategies=options.names(strategies),
        size=size,
        until=until,
        points=points,
        runs=runs,
        uncertain=uncertain,
        draws=draws,
        start_from=start_from,
        seed=seed,
        workers=workers,
        engine=engine,
        budget=budget,
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        policy=told_apart((as_letters(path.stem), Policy.read(path, loaded)) for path in policy or ()),
        **options.engine_options(tolerance, pool=pool),
    ).report()
