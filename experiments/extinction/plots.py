"""Figures of an extinction curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.ensemble.statistics import Z_95, wilson_interval
from experiments.common.outbreaks import all_die_out
from experiments.extinction.curve_point import EXTINCT, CurvePoint
from experiments.extinction.result import ExtinctionCurve
from ode_reference.analysis.branching import Branching
from ode_reference.analysis.environment import Environment
from ode_reference.analysis.reproduction_number import with_r0
from ode_reference.arrays import Floats
from ode_reference.errors import InputError
from ode_reference.figures import COLOURS, LINE_STYLES, draw_band, literal, panels, share_axes, time_label

_MARKERS = "osD^v<>P"
_NAMES = {"r0": "R0 =", "size": "size", "start": "start"}
_MOST_DISTRIBUTIONS = 6
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


def plot_curve(curve: ExtinctionCurve) -> Figure:
    points = curve._points
    timed = curve._months or (points if len(_values(points, "start")) > 1 else [])
    by_r0 = len(_values(points, "r0")) > 1 or not timed
    with_gaps = by_r0 and curve._has_theory
    figure, axes = panels(by_r0 + with_gaps + bool(timed), width=5.2, height=4.2, title=_title(curve))
    if with_gaps:
        _against_r0(axes[0], axes[1], curve)
    elif by_r0:
        _runs_alone(axes[0], curve)
    if timed:
        _against_start(axes[-1], curve, timed)
        share_axes(axes[:: 1 + with_gaps])
    return figure


def _title(curve: ExtinctionCurve) -> str:
    introduced = ", ".join(f"{count:,} {name}" for name, count in curve.introduce.items())
    return f"{curve.model.name}: extinction after introducing {introduced}"


def _values(points: list[CurvePoint], name: str) -> list[float]:
    return sorted({point.row[name] for point in points})


def _series(points: list[CurvePoint], along: str) -> dict[str, list[CurvePoint]]:
    """The points that differ only in `along`, under a label."""
    shown = [name for name in _NAMES if name != along and (name == "size" or len(_values(points, name)) > 1)]
    series: dict[str, list[CurvePoint]] = {}
    for point in sorted(points, key=lambda point: [point.row[name] for name in (*shown, along)]):
        words = [f"{_NAMES[name]} {point.row[name]:g}" for name in shown]
        series.setdefault(", ".join([*words, f"threshold {point.row['threshold']:,}"]), []).append(point)
    return series


def _column(points: list[CurvePoint], name: str) -> Floats:
    return np.array([point.row[name] for point in points], dtype=float)


def _markers(
    panel: Axes, x: Floats, points: list[CurvePoint], number: int, label: str, less: Any = 0
) -> None:
    middle, low, high = (_column(points, name) - less for name in ("probability", "low", "high"))
    style: dict[str, Any] = {"fmt": _MARKERS[number % 8], "color": COLOURS[number % 6], "markersize": 4}
    panel.errorbar(x, middle, np.abs([middle - low, high - middle]), label=label, **style)
    if _column(points, "undecided").any():
        least, most = (_column(points, name) - less for name in ("least", "most"))
        note = "range left by undecided runs" if number == 0 else ""
        panel.vlines(x, least, most, color=style["color"], alpha=0.25, linewidth=6, label=note)


def _theory_lines(curve: ExtinctionCurve) -> tuple[Floats, Floats]:
    """R0 values, and the theory [R0, start] at them: those that were run, and more between them."""
    points, (_, first, scenario) = curve._points, curve._points[0].introduction
    known = {point.row["r0"]: point.introduction.branching for point in points}
    environment, low, high = first.environment, min(known), max(known)
    if low == high:
        low, high = 0.9 * low, 1.1 * high
    # Each value takes some integrating where rates vary, and some seconds in a large model.
    compartments = len(curve.model.compartments)
    if environment.is_constant:
        count = 49 if compartments <= 200 else 9 if compartments <= 600 else 0
    else:
        count = 9 if len(known) < 8 and compartments <= 100 else 0
    between = np.linspace(low, high, count)
    for value in {*between.tolist(), float(np.clip(1, low, high))} - known.keys():
        try:
            known[value] = Branching(Environment(with_r0(curve.model, value), environment.controls))
        except InputError:
            continue
    starts, values = np.array(_values(points, "start")), sorted(known)
    return np.array(values), np.array([all_die_out(known[r0].extinction(starts), scenario) for r0 in values])


def _against_r0(panel: Axes, gaps: Axes, curve: ExtinctionCurve) -> None:
    r0, theory = _theory_lines(curve)
    lines = panel.plot(r0, theory, color="black", linewidth=1)
    lines[0].set_label("branching process")
    if len(lines) > 1:  # one for each start, in the colour of its first size
        for number, line in enumerate(lines):
            line.set_color(COLOURS[number % 6])
    gaps.axhline(0, color="black", linewidth=1)
    for number, (label, points) in enumerate(_series(curve._points, "r0").items()):
        x, bend = _column(points, "r0"), _column(points, "threshold_effect")
        error, colour = Z_95 * _column(points, "threshold_effect_se"), COLOURS[number % 6]
        _markers(panel, x, points, number, label)
        _markers(gaps, x, points, number, "", less=_column(points, "theory"))
        note = None if number else "the threshold alone; the rest is the population"
        gaps.plot(x, bend, "_--", color=colour, linewidth=1, label=note)
        draw_band(gaps, x, bend - error, bend + error, colour)
    xlabel = "R0 without controls" if curve._controlled else "R0"
    panel.set(xlabel=xlabel, ylabel="probability of extinction", title="Runs and theory")
    gaps.set(xlabel=xlabel, ylabel="runs − theory", title="What bends the curve")
    panel.legend(**_LEGEND)
    gaps.margins(y=0.15)
    gaps.legend(**_LEGEND)


def _runs_alone(panel: Axes, curve: ExtinctionCurve) -> None:
    for number, (label, points) in enumerate(_series(curve._points, "r0").items()):
        _markers(panel, _column(points, "r0"), points, number, label)
    panel.set(xlabel="R0 without controls", ylabel="probability of extinction", title="Runs under the policy")
    panel.legend(**_LEGEND)


def _against_start(panel: Axes, curve: ExtinctionCurve, timed: list[CurvePoint]) -> None:
    month = (timed[0].introduction.branching.environment.period or 0) / 12 if curve._months else 0
    starts = np.linspace(_column(timed, "start").min(), _column(timed, "start").max(), 121)
    one_for_each_r0 = {point.row["r0"]: point for point in timed}.values()
    for number, point in enumerate(one_for_each_r0 if curve._has_theory else ()):
        r0, branching, scenario = point.introduction
        theory, label = all_die_out(branching.extinction(starts), scenario), f"theory, R0 = {r0:.4g}"
        x = 1 + starts / month if month else starts
        panel.plot(x, theory, LINE_STYLES[number % 4], color="black", linewidth=1, label=label)
    for number, (label, points) in enumerate(_series(timed, "start").items()):
        starts = _column(points, "start")
        _markers(panel, 1 + starts / month if month else starts, points, number, label)
    if month:
        panel.set(xticks=range(1, 13), xlabel="month of introduction (1 begins at t = 0)")
    else:
        panel.set(xlabel=f"introduction {time_label(curve.model.time_unit)}")
    panel.set(ylabel="probability of extinction", title="By time of introduction")
    panel.legend(**_LEGEND)


def plot_distributions(curve: ExtinctionCurve) -> Figure:
    figure, (times, sizes) = panels(2, width=5.2, height=4.2, title=_title(curve))
    points, table = curve._points, curve.extinction_by_time()
    shown = [name for name in _NAMES if name == "r0" or len(_values(points, name)) > 1]
    chosen = np.unique(np.linspace(0, len(points) - 1, _MOST_DISTRIBUTIONS).round().astype(int))
    for number, index in enumerate(chosen):
        point, colour, length = points[index], COLOURS[number], len(table) // len(points)
        label = literal(", ".join(f"{_NAMES[name]} {point.row[name]:.4g}" for name in shown))
        rows = table.iloc[index * length : (index + 1) * length]
        times.plot(rows["time"], rows["share"], color=colour, label=label)
        draw_band(times, rows["time"], rows["low"], rows["high"], colour)
        if curve._has_theory:
            times.plot(rows["time"], rows["theory"], "k:", linewidth=1, label=None if index else "theory")
        infections, runs = np.unique(point.infections[point.outcome == EXTINCT], return_counts=True)
        at_least = (runs.sum() - runs.cumsum() + runs)[infections > 0]
        if len(at_least):
            x, bounds = infections[infections > 0], wilson_interval(at_least, runs.sum())
            sizes.step(x, at_least / runs.sum(), ".-" if len(x) < 3 else "-", color=colour, label=label)
            draw_band(sizes, x, *bounds, colour, step="pre")
    times.set(title="Time to extinction", ylabel="share of all runs extinct by then", xscale="log")
    times.set_xlabel(f"{time_label(curve.model.time_unit)} since introduction")
    sizes.set(title="Size of outbreaks that died out", ylabel="share with at least so many")
    sizes.set_xlabel("human cases in all" if curve.model.defines_cases else "humans infected in all")
    times.legend(**_LEGEND)
    if sizes.lines:
        sizes.set(xscale="log", yscale="log")
        sizes.legend(**_LEGEND)
    return figure
