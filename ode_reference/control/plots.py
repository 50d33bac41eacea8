"""The figure of a plan."""

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.definition.schedule import control_table
from ode_reference.dynamics.solution import solve_at
from ode_reference.errors import InputError
from ode_reference.figures import (
    COLOURS,
    LINE_STYLES,
    label_output,
    literal,
    panels,
    shared_legend,
    time_label,
)
from ode_reference.reports.families import families, summed
from ode_reference.reports.wording import meaning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ode_reference.control.plan import Plan


def plan_figure(plan: "Plan") -> "Figure":
    model, times = plan.model, np.union1d(plan.time, np.linspace(plan.time[0], plan.time[-1], 301))
    title = (
        f"{model.name}: the optimal plan" if plan.converged else f"{model.name}: a plan that did not converge"
    )
    if plan.order != 1:
        title += f" at Caputo order {plan.order:g}"
    if plan.budget is not None:
        title += f" within a budget of {plan.budget:,.6g}"
    title += f", cost {plan.cost:,.6g}"
    count = len(families(model)) + len(model.outputs) + 1
    figure, (first, *others) = panels(count, columns=3 if count in (5, 6, 9) else 4, width=3.4, title=title)
    for number, control in enumerate(model.controls):
        if control.name in plan.use:
            label = literal(meaning(model, control.name))
            colour, line = COLOURS[number % 6], LINE_STYLES[number % len(LINE_STYLES)]
            first.plot(plan.time, plan.control[control.name], color=colour, linestyle=line, label=label)
    first.set(title="controls", xlabel=time_label(model.time_unit), ylabel="level")
    solutions = {"under the plan": solve_at(model, control_table(model, plan.schedule), times, plan.order)}
    with contextlib.suppress(InputError):  # a model may explode unless it is controlled
        without = "only the given controls" if plan.given else "no control"
        solutions[without] = solve_at(model, control_table(model, plan.baseline), times, plan.order)
    shown = [summed(model, each.state) | each.outputs for each in solutions.values()]
    for panel, name in zip(others, shown[0], strict=True):
        curves = [each[name] for each in shown]
        for label, curve, colour, line in zip(solutions, curves, COLOURS[6:], LINE_STYLES, strict=False):
            panel.plot(times, curve, color=colour, linestyle=line, label=label)
        panel.set(title=literal(name), xlabel=time_label(model.time_unit), ylabel="model units")
        if name in model.output_names:
            label_output(panel, model, name, times, *curves)
    shared_legend(figure, columns=3)
    return figure
