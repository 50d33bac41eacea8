"""What the ODE's solution and its linear noise have to say."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.dynamics.solution import Solution
from ode_reference.reports.families import examples, examples_note, summed, sums_note
from ode_reference.reports.report import Picture, Report
from ode_reference.reports.wording import (
    duration,
    listed,
    meaning,
    not_finite_note,
    output_value,
    rounded,
    sentences,
)
from ode_reference.tables import over_time

if TYPE_CHECKING:
    from ode_reference.dynamics.noise import LinearNoise


def make_report(solution: Solution) -> Report:
    model, time = solution.model, solution.time
    table = pd.DataFrame(
        [
            (meaning(model, name), x[0], x[-1], x.max(), time[x.argmax()])
            for name, x in summed(model, solution.state).items()
        ],
        columns=["compartment", "initial", "final", "highest", f"at time ({model.time_unit})"],
    )
    report = Report(
        title=f"{model.name}: the ODE from t = {time[0]:g} to {time[-1]:g}",
        model=model,
        answer=sentences(
            infected_at_end(model, time, solution.state),
            f"The cost comes to {solution.cost:,.7g}." if model.cost else "",
        ),
        blocks=[
            "Each compartment, in the model's own units, at the output times:",
            table,
            *sums_note(model),
            *output_blocks(time, solution.outputs),
        ],
        method=sentences(
            "The ODE leaves out chance, and is solved by Radau's method.", about_order(solution.order)
        ),
        data={
            "time": time,
            "state": solution.state,
            "outputs": solution.outputs,
            "cost": solution.cost,
            "flow": solution.flow,
            "order": solution.order,
        },
        tables={"states": solution.summary, "flows": lambda: over_time(time, solution.flow)},
        figures={"states": Picture(solution.plot, "Each compartment over time, on a scale of its own.")},
    )
    if solution.policy:
        _add_policy(report, solution)
    return report


def _add_policy(report: Report, solution: Solution) -> None:
    model, policy, schedule = solution.model, solution.policy, solution.schedule
    assert policy is not None and schedule is not None and solution.spending is not None
    rows = []
    for name in policy.controls:
        time, levels = solution._action(name)
        mean = levels[:-1] @ np.diff(time) / (time[-1] - time[0])
        rows.append((meaning(model, name), levels[0], levels[-1], levels.max(), mean))
    report.blocks += [
        f"The controls that the policy set, at a review every {duration(policy.review, model.time_unit)}:",
        pd.DataFrame(rows, columns=["control", "initial", "final", "highest", "mean"]),
    ]
    if model.cost and np.isfinite(solution.spending):
        report.answer += f" Of that, {solution.spending:,.7g} is spent on controls."
    report.method += (
        f" The policy sees {solution.size:g} × the state, and the means of its reports. These are not whole "
        "numbers, and never fall to 0, so it may act otherwise than it does in runs."
    )
    report.data |= {
        "size": solution.size,
        "spending": solution.spending,
        "schedule": {"time": schedule.time, "control": schedule.control},
    }
    report.tables["schedule"] = schedule.to_frame


def make_noise_report(noise: "LinearNoise") -> Report:
    table = noise.summary()
    return Report(
        title=f"{noise.model.name}: the linear noise approximation at size {noise.size:g}",
        model=noise.model,
        answer=infected_at_end(noise.model, noise.time, noise.mean),
        blocks=[
            f"Individuals at the end, with the SD that chance gives them{examples_note(noise.model)}:",
            table[(table["time"] == noise.time[-1]) & table["compartment"].isin(examples(noise.model))],
        ],
        method="Van Kampen's expansion about the ODE. It needs large counts, and ignores extinction.",
        data={"time": noise.time, "mean": noise.mean, "bias": noise.bias, "sd": noise.sd},
        tables={"summary": noise.summary},
        figures={"noise": Picture(noise.plot, "The ODE, within the band that holds about 95% of runs.")},
    )


def output_blocks(time: Floats, outputs: Mapping[str, Floats]) -> list[str | pd.DataFrame]:
    """A table of the outputs along a solution, if there are any, and where they are not finite."""
    if not outputs:
        return []
    rows, notes = [], []
    for name, values in outputs.items():
        ends = (values[0], values[-1], values.min(), values.max())
        rows.append((name, *map(output_value, ends)))
        if not (finite := np.isfinite(values)).all():
            notes.append(not_finite_note(name, time[~finite]))
    table = pd.DataFrame(rows, columns=["output", "initial", "final", "lowest", "highest"])
    return ["Each output, over the times that are reported:", table, *notes]


def infected_at_end(model: Model, time: Floats, amounts: Mapping[str, Floats]) -> str:
    """How the infected humans change; or, in a model that has none, the first compartment."""
    humans = [name for name in model.infected if name in model.humans and name not in dict(model.totals)]
    first, last = (
        sum(amounts[name][end] for name in humans or model.compartment_names[:1]) for end in (0, -1)
    )
    who = f"infected humans ({listed(humans, 4)}) go" if humans else f"{model.compartment_names[0]} goes"
    length = duration(time[-1] - time[0], model.time_unit)
    return f"Over {length}, {who} from {rounded(first)} to {rounded(last)}."


def about_order(order: float) -> str:
    return "" if order == 1 else f"Its derivative is Caputo's, of order {order:g}."
