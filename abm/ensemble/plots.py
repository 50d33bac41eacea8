"""Fan charts of an ensemble."""

import collections
import warnings
from typing import TYPE_CHECKING

import numpy as np

import ode_reference
from ode_reference.arrays import Floats
from ode_reference.definition.schedule import control_table
from ode_reference.errors import InputError
from ode_reference.figures import (
    COLOURS,
    draw_band,
    draw_fan,
    label_output,
    literal,
    panels,
    shared_legend,
    time_label,
)
from ode_reference.reports.families import examples, examples_note
from ode_reference.reports.wording import counted, meaning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from abm.ensemble.runs import Runs


def ode_beside(runs: "Runs") -> dict[str, Floats]:
    """The ODE from the runs' own rounded start, at their output times: individuals, outputs and controls."""
    scenario = runs._scenario
    solution = ode_reference.solve(
        scenario.rounded_model,
        schedule=scenario.schedule,
        policy=scenario.policy,
        size=runs.size if scenario.policy else None,
        start=runs.time[0],
        until=runs.time[-1],
        points=len(runs.time),
    )
    curves = {name: runs.size * amounts for name, amounts in solution.state.items()} | solution.outputs
    if solution.schedule:
        levels = control_table(runs.model, solution.schedule).at(runs.time)
        curves |= zip(runs.model.control_names, levels, strict=True)
    return curves


def plot_runs(runs: "Runs") -> "Figure":
    model, summary, ode = runs.model, runs.summary(), _ode_if_any(runs)
    title = f"{model.name}: {counted(len(runs), 'run')} at size {runs.size:g}{examples_note(model)}"
    names = examples(model)
    ruled = list(policy.controls) if (policy := runs._scenario.policy) else []
    count = len(names) + len(model.outputs) + len(ruled)
    figure, axes = panels(count, columns=4 if count > 6 else 3, width=3.4 if count > 1 else 6.5, title=title)
    for panel, name in zip(axes, names, strict=False):
        draw_fan(panel, summary[summary["compartment"] == name].assign(**ode[name]))
        panel.set_title(literal(meaning(model, name)), fontsize=10)
        panel.set(xlabel=time_label(model.time_unit), ylabel="individuals")
    for panel, (name, each) in zip(axes[len(names) :], runs.outputs.items(), strict=False):
        draw_fan(panel, each | {"time": runs.time} | ode[name])
        label_output(panel, model, name, runs.time, each["mean"], *ode[name].values())
        panel.title.set_fontsize(10)
    for panel, name in zip(axes[count - len(ruled) :], ruled, strict=True):
        _draw_action(panel, runs, name, ode[name].get("ode"))
    shared_legend(figure, columns=3 if ruled else 4)
    return figure


def _ode_if_any(runs: "Runs") -> dict[str, dict[str, Floats]]:
    """Each curve under the key "ode". A rule that is sound for whole counts may fail on the ODE's amounts."""
    try:
        return {name: {"ode": curve} for name, curve in ode_beside(runs).items()}
    except InputError as error:
        if runs._scenario.policy is None:
            raise
        warnings.warn(f"the figure leaves out the ODE, on which {error}", stacklevel=4)
        return collections.defaultdict(dict)


def _draw_action(panel: "Axes", runs: "Runs", name: str, ode: Floats | None) -> None:
    model, moments = runs.model, runs._control_moments()
    place = model.control_names.index(name)
    mean, sd, control = moments["mean"][:, place], moments["sd"][:, place], model.controls[place]
    low, high = np.clip([mean - sd, mean + sd], control.min, control.max)
    draw_band(panel, runs.time, low, high, COLOURS[1], label="± 1 SD between runs")
    panel.plot(runs.time, mean, color=COLOURS[1], label="mean action")
    if ode is not None:
        panel.plot(runs.time, ode, "--", color="black", linewidth=1.2, label="ODE")
    panel.set_title(literal(meaning(model, name)), fontsize=10)
    panel.set(xlabel=time_label(model.time_unit), ylabel="control effort")
