"""Figures of a scan."""

import itertools
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.scan.result import Scan
from ode_reference.arrays import Floats
from ode_reference.figures import (
    COLOURS,
    draw_fan,
    explain_fans,
    label_output,
    literal,
    mark_not_finite,
    panels,
    shared_legend,
    time_label,
)
from ode_reference.reports.families import examples, examples_note, is_crowded
from ode_reference.reports.wording import NOT_FINITE, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COURSES = len(COLOURS)
_MOST_SCATTERED = 8
_MOST_LINES = 4  # a second input with more values than this makes heat maps


def plot_scan(result: Scan) -> "Figure":
    if result.hypercube:
        return _correlations(result)
    counts = result.inputs.nunique()
    varying = list(counts[counts > 1].sort_values(ascending=False, kind="stable").index) or [counts.index[0]]
    if len(varying) > 2:
        return plot_scatter(result)
    if len(varying) == 2 and counts[varying[1]] > _MOST_LINES:
        return _heat_maps(result, *(name for name in result.inputs if name in varying))
    return _lines(result, *varying)


def _lines(result: Scan, across: str, between: str | None = None) -> "Figure":
    measures, inputs = result._measures(), result.inputs.sort_values(across)
    figure, axes = panels(len(measures))
    groups = [(None, inputs)] if between is None else list(inputs.groupby(between))
    for panel, (label, measure) in zip(axes, measures.items(), strict=True):
        for colour, (value, rows) in zip(COLOURS, groups, strict=False):
            places, values = rows[across], measure.loc[rows.index]
            prefix = literal(f"{result._label(between)} = {value:g}: ") if between else ""
            if "ode" in values:
                panel.plot(
                    places, values["ode"], "--" if len(rows) > 1 else "_", c=colour, label=f"{prefix}ODE"
                )
            else:
                panel.plot(places, values["mean"], color=colour, lw=0.7)
            _draw_means(panel, places, values, ms=4, color=colour, label=f"{prefix}runs, 95% interval")
            _mark_gaps(panel, places, values, label)
        _label(panel, result, across, label)
    shared_legend(figure, columns=max(2, len(groups)))
    return figure


def _draw_means(panel: "Axes", places: pd.Series, values: pd.DataFrame, **style: Any) -> None:
    if "mean" in values:
        panel.errorbar(places, values["mean"], np.nan_to_num(_margins(values)), fmt="o", **style)


def _mark_gaps(panel: "Axes", places: pd.Series, values: pd.DataFrame, label: str) -> None:
    if label != "R0":  # which is missing where there is none, as a note says
        mark_not_finite(panel, places, *values.filter(["ode", "mean"]).to_numpy().T)


def _margins(values: pd.DataFrame) -> Floats:
    return np.abs([values["mean"] - values["low"], values["high"] - values["mean"]])


def _heat_maps(result: Scan, across: str, up: str) -> "Figure":
    from matplotlib.colors import Normalize

    maps = []
    # Outcomes with two maps come first, so that each pair shares a row.
    for label, measure in sorted(result._measures().items(), key=lambda each: each[1].shape[1] < 4):
        drawn = measure.filter(["ode", "mean"]).set_index([result.inputs[up], result.inputs[across]])
        scale = Normalize(
            *np.nan_to_num([drawn.min().min(), drawn.max().max()])
        )  # one scale for the ODE and the runs
        titles = {"ode": "R0" if label == "R0" else "ODE"}
        if "mean" in measure:
            widest = np.fmax.reduce(_margins(measure), axis=None)
            titles["mean"] = f"runs (95% intervals within ±{rounded(widest, 2)})"
        for source in drawn:
            if label != "R0" and drawn[source].isna().any():
                titles[source] += f"\nblank where {NOT_FINITE}"
        maps += [(label, titles[source], drawn[source].unstack(), scale) for source in drawn]
    figure, axes = panels(len(maps), columns=4 if result.runs else 3)
    for panel, (label, title, table, scale) in zip(axes, maps, strict=True):
        edges = _edges(table.columns, across in result._log), _edges(table.index, up in result._log)
        figure.colorbar(panel.pcolormesh(*edges, table, norm=scale), ax=panel, label=literal(label))
        _label(panel, result, across, result._label(up))
        panel.set_yscale("log" if up in result._log else "linear")
        panel.set_title(title, fontsize=10)
        panel.grid(False)
    return figure


def _edges(centres: Any, log: bool) -> Floats:
    places = np.log(centres.to_numpy()) if log else centres.to_numpy()
    middles = (places[1:] + places[:-1]) / 2
    edges = np.r_[2 * places[0] - middles[0], middles, 2 * places[-1] - middles[-1]]
    return np.exp(edges) if log else edges


def plot_scatter(result: Scan) -> "Figure":
    """Each outcome against each input, which shows whether it rises or falls throughout."""
    measures, names = result._measures(), list(result.inputs)[:_MOST_SCATTERED]
    title = f"The first {len(names)} inputs" if len(names) < result.inputs.shape[1] else ""
    count, width = len(measures) * len(names), max(2.8, 7 / len(names))
    figure, axes = panels(count, columns=len(names), width=width, height=2.6, title=title)
    for panel, (label, name) in zip(axes, itertools.product(measures, names), strict=True):
        places, values = result.inputs[name], measures[label]
        _draw_means(panel, places, values, ms=3, lw=0.7, label="runs, 95% interval")
        if "ode" in values:
            panel.plot(places, values["ode"], "+", color="black", ms=4, mew=0.6, zorder=3, label="ODE")
        _mark_gaps(panel, places, values, label)
        _label(panel, result, name, label if name == names[0] else "")
    shared_legend(figure)
    return figure


def _correlations(result: Scan) -> "Figure":
    table, names = result._worded_correlations(), [literal(result._label(name)) for name in result.inputs]
    figure, axes = panels(max(1, table["outcome"].nunique()), height=1.5 + 0.35 * len(names))
    for panel, (outcome, rows) in zip(axes, table.groupby("outcome", sort=False), strict=False):
        for source, each in rows.groupby("source"):
            side, marker, colour = (1, "o", COLOURS[0]) if source == "runs" else (-1, "s", "black")
            places = np.arange(len(names)) + 0.15 * side * (rows["source"].nunique() - 1)
            errors = np.abs([each["prcc"] - each["prcc_low"], each["prcc_high"] - each["prcc"]])
            label = f"{source}, 95% interval"
            panel.errorbar(each["prcc"], places, xerr=errors, fmt=marker, ms=4, color=colour, label=label)
        panel.axvline(0, color=COLOURS[-1], lw=0.8)
        panel.set_yticks(range(len(names)), names)
        panel.set(title=outcome, xlabel="partial rank correlation", xlim=(-1.05, 1.05))
        panel.set_ylim(len(names) - 0.5, -0.5)
    shared_legend(figure)
    return figure


def plot_courses(result: Scan) -> "Figure":
    """Each compartment and output over time, with a colour for each of a few points."""
    model, courses = result.model, result._courses
    assert courses is not None
    names, title = examples(model), f"{model.name}{examples_note(model)}" * is_crowded(model)
    count = len(names) + len(model.outputs)
    figure, axes = panels(count, columns=4 if count > 6 else 3, width=max(3.4, 7 / count), title=title)
    for panel, name in zip(axes, names, strict=False):
        for colour, number in zip(COLOURS, result.inputs.index, strict=False):
            rows = courses[(courses.index == number) & (courses["compartment"] == name)]
            draw_fan(panel, rows, colour, literal(result._place(number)))
        panel.set(title=literal(name), xlabel=time_label(model.time_unit), ylabel="individuals")
    for panel, name in zip(axes[len(names) :], model.output_names, strict=True):
        assert result._output_courses is not None
        every = result._output_courses[result._output_courses["output"] == name]
        for colour, number in zip(COLOURS, result.inputs.index, strict=False):
            draw_fan(panel, every[every.index == number], colour, literal(result._place(number)))
        label_output(panel, model, name, every["time"], *every.filter(["ode", "mean"]).to_numpy().T)
    if result.runs:
        explain_fans(axes[-1])
    shared_legend(figure, columns=3)
    return figure


def _label(panel: "Axes", result: Scan, across: str, up: str) -> None:
    panel.set_xscale("log" if across in result._log else "linear")
    panel.set(xlabel=literal(result._label(across)), ylabel=literal(textwrap.fill(up, 28)))
