"""`design`: the best schedule, and the best plan that reacts, found on stochastic runs."""

from typing import Annotated

from typer import Option

from experiments.commands import options
from ode_reference.reports.report import Report


def design(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    use: options.Use = None,
    aim: Annotated[
        str, Option("--aim", metavar="cost|elimination", help="Least mean cost, or likeliest elimination.")
    ] = "cost",
    budget: options.Budget = None,
    review: Annotated[
        float | None, Option("--review", metavar="T", help="Also design a policy, which decides this often.")
    ] = None,
    sees: Annotated[
        str | None,
        Option(
            "--sees",
            metavar="a,b",
            help="What it reads: compartments, or reports of 'cases' or a transition. Default: the infected.",
        ),
    ] = None,
    share: Annotated[
        float | None, Option("--share", help="The chance that an event is reported. Default: 1.")
    ] = None,
    policy: options.PolicyFile = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    size: options.Size = None,
    until: options.Until = None,
    effort: Annotated[float, Option("--effort", help="Multiplies the length of the search.")] = 1.0,
    runs: Annotated[
        int | None, Option("--runs", help="Fresh runs of each plan. Default: a fifth of a search's.")
    ] = None,
    uncertain: options.Uncertain = False,
    draws: options.Draws = None,
    start_from: options.From = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = "exact",
    tolerance: options.Tolerance = None,
    pool: options.Pool = False,
) -> Report:
    """Find the best schedule, and the best plan that reacts, on stochastic runs."""
    from experiments.design import experiment

    loaded = options.load_model(model, set, r0)
    return experiment.design(
        loaded,
        use=options.names(use),
        aim=aim,
        budget=budget,
        review=review,
        sees=options.names(sees),
        share=share,
        policy=options.load_policy(policy, loaded),
        schedule=options.load_schedule(schedule, loaded),
        control=options.assignments("--control", control),
        size=size,
        until=until,
        effort=effort,
        runs=runs,
        uncertain=uncertain,
        draws=draws,
        start_from=start_from,
        seed=seed,
        workers=workers,
        engine=engine,
        **options.engine_options(tolerance, pool=pool),
    ).report()
