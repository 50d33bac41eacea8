"""`demo`: `compare` on the drc model, in a population small enough for chance to matter."""

import dataclasses
from typing import Annotated

from typer import Option

from experiments.cli import options
from experiments.report import Report
from ode_reference.errors import whole

DEFAULT_OUT = "malaria-abm-demo"
_MODEL, _SIZE = "drc", 0.05


def demo(
    runs: Annotated[int, Option("--runs", help="The number of compiled runs of each strategy.")] = 1000,
    agent_runs: Annotated[int, Option("--agent-runs", help="The number of runs on Mesa agents.")] = 60,
    seed: options.Seed = None,
    workers: options.Workers = None,
) -> Report:
    """See how optimal control plans fare in a village of 1,500. Saves in ./malaria-abm-demo."""
    import experiments
    from experiments.comparison.report import comparison_report
    from experiments.comparison.village import CloseUp

    whole("agent-runs", agent_runs, 2)
    model = options.load_model(_MODEL)
    result = experiments.compare(model, size=_SIZE, runs=runs, seed=seed, workers=workers)
    report, close_up = comparison_report(result), CloseUp.of_cheapest(result, agent_runs, workers)
    people = _SIZE * sum(model.values[name] for name in model.humans)
    return dataclasses.replace(
        report,
        blocks=[
            f"A village of {people:,.0f} people fights malaria for {model.horizon:g} days. Which controls "
            "should it use, and will malaria be gone?",
            *report.blocks,
            *close_up.printout(),
        ],
        data=report.data | {"engines": close_up.summary().to_dict("records")},
        tables=report.tables | {"engines": close_up.summary},
        figures={"demo": close_up.plot, "agents": close_up.plot_engines} | report.figures,
    )
