"""Figures of an analysis."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.figures import COLOURS, LINE_STYLES, literal, panels, time_label
from ode_reference.reports.families import spread, summed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ode_reference.analysis.result import Analysis

Drawing = Callable[["Axes", "Analysis"], None]
_MOST_BARS, _MOST_LINES, _SPANNING_LINES = 16, 8, 6
CAPTIONS = {
    "extinction_by_time": "The chance that one introduced infection is over by each time. Where a curve "
    "levels off below 1, the rest is the chance of an outbreak.",
    "sensitivity": "The longer a parameter's bar, the more a change in it moves R0.",
    "bifurcation": "Where infection settles at each R0. A solid line above zero and left of R0 = 1 means "
    "that bringing R0 under 1 is not enough.",
    "extinction_by_start": "The lower the curve, the more dangerous it is for an infection to arrive then.",
    "disease_free": "How the uninfected population swings over one period, beside its mean.",
}


def drawings(analysis: "Analysis") -> dict[str, Drawing]:
    """The panels that this analysis has something to show in."""
    chosen: dict[str, Drawing] = {"extinction_by_time": _extinction_by_time}
    chosen |= {"sensitivity": _tornado, "bifurcation": _bifurcation}
    if analysis.varies_in_time:
        chosen["extinction_by_start"] = _extinction_by_start
    if analysis.regime == "periodic":
        chosen["disease_free"] = _orbit
    return {name: draw for name, draw in chosen.items() if name not in analysis._left_out}


def dangerous_first(analysis: "Analysis") -> list[str]:
    """The infected compartments, by their chance of extinction."""
    return sorted(analysis.extinction, key=analysis.extinction.__getitem__)


def plot_analysis(analysis: "Analysis", only: str | None = None) -> "Figure":
    chosen = [draw for name, draw in drawings(analysis).items() if only in (None, name)]
    title = f"{analysis.model.name}: R0 = {analysis.r0:.4g}"
    width, height = (6.0, 4.2) if only else (4.6, 3.6)
    figure, axes = panels(
        len(chosen), columns=2 if len(chosen) == 4 else 3, width=width, height=height, title=title
    )
    for panel, draw in zip(axes, chosen, strict=True):
        draw(panel, analysis)
    return figure


def _tornado(panel: "Axes", analysis: "Analysis") -> None:
    shown = [(name, index) for name, index in analysis.sensitivity.items() if abs(index) > 0][:_MOST_BARS]
    indices = [index for _, index in shown]
    bars = panel.barh(range(len(shown)), indices, color=[COLOURS[index > 0] for index in indices])
    panel.bar_label(bars, fmt="%+.2g", padding=2, fontsize="x-small")
    panel.set_yticks(range(len(shown)), [literal(name) for name, _ in shown], fontsize="small")
    panel.invert_yaxis()
    panel.axvline(0, color="black", linewidth=0.8)
    panel.margins(x=0.18)
    panel.set(title="Sensitivity of R0", xlabel="% change in R0 for a 1% rise")


def _bifurcation(panel: "Axes", analysis: "Analysis") -> None:
    model, branch = analysis.model, analysis.branch()
    humans = [name for name in model.infected if name in model.humans]
    counted, here = humans or model.infected, analysis.r0_without_seasons or analysis.r0
    r0 = branch["r0"].to_numpy(float)
    widest = max(2.0, 1.25 * here)
    panel.plot([0, 1], [0, 0], color=COLOURS[0], label="stable")
    panel.plot([1, widest], [0, 0], "--", color=COLOURS[1], label="unstable")
    if len(branch):
        infected = branch[[f"amount in {name}" for name in counted]].sum(axis=1).to_numpy()
        stable = branch["stable"].to_numpy(bool)
        for piece in np.split(np.arange(len(r0)), np.flatnonzero(np.diff(stable)) + 1):
            joined = np.append(max(piece[0] - 1, 0), piece)
            style, colour = ("-", COLOURS[0]) if stable[piece[0]] else ("--", COLOURS[1])
            panel.plot(r0[joined], infected[joined], style, color=colour)
    levels = [sum(each.state[name] for name in counted) for each in analysis.endemic]
    panel.plot([here] * (len(levels) + 1), [0, *levels], "o", color="black", markersize=4, label="this model")
    if analysis.fold_r0 is not None:
        panel.axvline(
            analysis.fold_r0, color=COLOURS[7], linestyle=":", label=f"fold, {analysis.fold_r0:.4f}"
        )
    if widest > 20:
        panel.set(xscale="log", xlim=(0.5 * r0.min(initial=1), widest))
    varied = f", as {analysis.bifurcation_parameter} varies" if len(branch) else ""
    panel.set(
        title=f"Equilibria: {analysis.bifurcation} bifurcation" if len(branch) else "Equilibria",
        xlabel=literal(f"R0{' without seasons' * (analysis.regime == 'periodic')}{varied}"),
        ylabel=f"infected{' humans' * bool(humans)} (model units)",
    )
    panel.legend(frameon=False, fontsize="small")


def _lines(panel: "Axes", table: "pd.DataFrame", legend_title: str | None) -> None:
    for number, name in enumerate(table.columns[1 : _MOST_LINES + 1]):
        panel.plot(table.iloc[:, 0], table[name], LINE_STYLES[number % 4], label=literal(name))
    if panel.lines:
        panel.legend(title=legend_title, frameon=False, fontsize="small", title_fontsize="small")


def _chances(panel: "Axes", analysis: "Analysis", table: "pd.DataFrame") -> None:
    """Of too many lines, those that span the range from the least chance to the greatest."""
    if (count := len(analysis.extinction)) <= _MOST_LINES:
        return _lines(panel, table, "from one")
    names = spread(dangerous_first(analysis), _SPANNING_LINES)
    _lines(panel, table[[table.columns[0], *names]], f"from one ({len(names)} of {count:,})")


def _extinction_by_time(panel: "Axes", analysis: "Analysis") -> None:
    _chances(panel, analysis, analysis.extinction_by_time())
    panel.set(
        title=f"Extinction after introduction at t = {analysis.start:g}",
        xlabel=time_label(analysis.model.time_unit),
        ylabel="probability of extinction by then",
        ylim=(-0.02, 1.02),
    )


def _extinction_by_start(panel: "Axes", analysis: "Analysis") -> None:
    _chances(panel, analysis, analysis.extinction_by_start())
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.set(
        title="Extinction by time of introduction",
        xlabel=f"introduction {time_label(analysis.model.time_unit)}",
        ylabel="probability of extinction",
    )


def _orbit(panel: "Axes", analysis: "Analysis") -> None:
    orbit = analysis.disease_free_orbit()
    orbit = orbit.iloc[:, :1].assign(**summed(analysis.model, orbit))
    amounts = orbit.iloc[:, 1:]
    present = amounts.columns[amounts.mean() > 0]
    orbit[present] /= amounts[present].mean()
    _lines(panel, orbit[[orbit.columns[0], *present]], None)
    panel.set(
        title="The periodic disease-free state",
        xlabel=time_label(analysis.model.time_unit),
        ylabel="amount / its mean",
    )
