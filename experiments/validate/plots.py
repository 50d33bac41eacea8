"""Figures of a validation."""

import numpy as np
from matplotlib.figure import Figure

from abm.ensemble.statistics import Z_95
from experiments.validate.result import Validation
from ode_reference.figures import COLOURS, literal, panels, shared_legend, time_label
from ode_reference.reports.families import examples, examples_note, is_crowded


def plot_checks(result: Validation) -> Figure:
    verdict = "passed" if result.passed else "failed"
    title = f"{result.model.name}, {result.runs.engine} engine: validation {verdict}"
    figure, (ladder, means, variances) = panels(3, width=4.3, height=3.9, title=title)
    table, size = result.ladder, result.runs.size
    ladder.errorbar(table["size"], table["distance"], Z_95 * table["se"], fmt="o", label="runs, 95% interval")
    ladder.loglog(table["size"], table["linear_noise"], "--", color="black", label="linear noise")
    ladder.set_xticks(table["size"], [f"{each:g}" for each in table["size"]])
    ladder.set_xticks([], minor=True)
    ladder.set(xlabel="system size", ylabel="distance from the ODE (share of peak)")
    ladder.set_title("slope {:.3f} ({:.3f} to {:.3f})".format(result.slope, *result.slope_interval))
    ladder.legend(frameon=False)

    table = result.means
    means.axhspan(-1, 1, color=COLOURS[-1], alpha=0.2, lw=0, label="allowed")
    means.plot(table["time"], table["gap"] / table["allowed"], ".", label="a compartment or a transition")
    means.set(xlabel=time_label(result.model.time_unit), ylabel="gap from the ODE / gap allowed")
    means.set_title(f"means at size {size:g}")
    means.legend(frameon=False, loc="upper left")
    means.margins(y=0.25)

    table = result.variances
    places = np.arange(len(table))
    variances.bar(places, table["most"] - table["least"], 0.6, table["least"], color=COLOURS[-1], alpha=0.2)
    variances.errorbar(places, table["ratio"], Z_95 * table["se"], fmt="o")
    variances.axhline(1, color="black", ls="--")
    named = places[:: 1 + len(table) // 8] if is_crowded(result.model) else places
    variances.set_xticks(named, map(literal, table["compartment"].iloc[named]))
    variances.set(xlabel="compartment", ylabel="variance of runs / linear noise")
    variances.set_title(f"variances at size {size:g} (grey: allowed)")
    return figure


def plot_spread(result: Validation) -> Figure:
    runs, predicted = result.runs, result.noise.sd
    title = f"{result.model.name}: spread of {len(runs):,} {runs.engine} runs at size {runs.size:g}"
    names, paths, title = examples(result.model), runs.paths, title + examples_note(result.model)
    figure, axes = panels(len(names), columns=4 if len(names) > 6 else 3, width=3.4, title=title)
    for panel, name in zip(axes, names, strict=True):
        path = paths[name]
        sd, squares = path.std(axis=0, ddof=1), (path - path.mean(axis=0)) ** 2
        error = squares.std(axis=0) / np.sqrt(len(runs)) / np.where(sd > 0, 2 * sd, 1)
        panel.errorbar(runs.time, sd, Z_95 * error, fmt=".", label="runs, 95% interval")
        panel.plot(runs.time, predicted[name], "--", color="black", label="linear noise")
        panel.set(title=literal(name), xlabel=time_label(result.model.time_unit), ylabel="SD (individuals)")
    shared_legend(figure)
    return figure
