"""What an analysis has to say."""

import functools
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from ode_reference.analysis.formula import is_beyond_a_formula
from ode_reference.analysis.plots import CAPTIONS, dangerous_first, drawings, plot_analysis
from ode_reference.analysis.result import Analysis
from ode_reference.reports.families import MOST_SHOWN, spread, summed, sums_note
from ode_reference.reports.report import Picture, Report
from ode_reference.reports.wording import listed, meaning, percent, sentences

_MOST_INDICES_PRINTED = _MOST_CHANCES_PRINTED = 12
_LEFT_OUT = {
    "sensitivity": "The sensitivity of R0 is left out, since it would take many minutes for this model. "
    "In Python, analyze(model).sensitivity computes it.",
    "bifurcation": "The bifurcation at R0 = 1 is left out, since it would take many minutes for this model. "
    "In Python, analyze(model).branch() follows it.",
}


def make_report(analysis: Analysis) -> Report:
    model, formula = analysis.model, analysis.formula
    held = listed(f"{meaning(model, name)} at {value:g}" for name, value in analysis.control.items())
    tables: dict[str, Callable[[], pd.DataFrame]] = {
        "summary": analysis.summary,
        "equilibria": functools.partial(_equilibria, analysis),
        "sensitivity": functools.partial(_sensitivity, analysis),
        "bifurcation": analysis.branch,
        "disease_free": analysis.disease_free_orbit,
        "extinction_by_time": analysis.extinction_by_time,
    }
    if analysis.varies_in_time:
        tables["extinction_by_start"] = analysis.extinction_by_start
    tables = {name: table for name, table in tables.items() if name not in analysis._left_out}
    blocks: list[str | pd.DataFrame] = [
        *_extinction(analysis),
        _about_equilibria(analysis),
        _equilibria(analysis, functools.partial(summed, model)),
        *sums_note(model),
        *_about_r0(analysis),
        *(_largest_indices(analysis) if "sensitivity" in tables else []),
        *(_LEFT_OUT[name] for name in analysis._left_out),
    ]
    return Report(
        title=f"{model.name}: theory with {held}" if held else f"{model.name}: theory",
        model=model,
        answer=sentences(_threshold(analysis), _changes(analysis), _introduction(analysis)),
        blocks=blocks,
        method=sentences(
            "No runs were made. R0 comes from the next-generation matrix, and the chances of dying out from "
            "a branching process, which holds while infection is rare in a large population.",
            "With seasons, R0 is the Floquet threshold." if analysis.regime == "periodic" else "",
            "The schedule bears only on those chances." if analysis.scheduled else "",
        ),
        data=_data(analysis),
        tables=tables,
        figures={
            name: Picture(functools.partial(plot_analysis, analysis, name), CAPTIONS[name])
            for name in drawings(analysis)
        },
        files={"r0.tex": f"R_0 = {formula.latex}\n"} if formula else {},
    )


def _threshold(analysis: Analysis) -> str:
    text = f"R0 = {analysis.r0:.5g}"
    if analysis.regime == "periodic":
        text += f" with the {_cycles(analysis)}, and {analysis.r0_without_seasons:.5g} without"
    if math.isclose(analysis.r0, 1):
        return f"{text}, so a rare infection is on the edge of spreading."
    if analysis.r0 > 1:
        return f"{text}, so a rare infection can spread."
    lasting = analysis.regime != "periodic" and any(each.stable for each in analysis.endemic)
    return f"{text}, so a rare infection fades{', though an established one can last' if lasting else ''}."


def _cycles(analysis: Analysis) -> str:
    return "seasons and rounds" if analysis.model.rounds else "seasons"


def _changes(analysis: Analysis) -> str:
    if not analysis.r0_holds_from:
        return ""
    settle = "repeat" if analysis.regime == "periodic" else "reach their limit"
    text = f"That holds only from t = {analysis.r0_holds_from:.5g}, when the rates {settle}"
    return (
        f"{text}."
        if analysis.r0_before is None
        else f"{text}; before they change, R0 is {analysis.r0_before:.5g}."
    )


def _introduction(analysis: Analysis) -> str:
    chances, model = analysis.extinction, analysis.model
    name = min([each for each in chances if each in model.humans] or chances, key=chances.__getitem__)
    under = " under the schedule" if analysis.scheduled else ""
    return (
        f"One infection that arrives in {meaning(model, name)} at t = {analysis.start:g} dies out{under} "
        f"with chance {percent(round(chances[name], 6))}."
    )


def _about_r0(analysis: Analysis) -> list[str]:
    number, formula, blocks = analysis.type_reproduction_number, analysis.formula, []
    if math.isinf(number):
        blocks.append("The infection persists without humans, so it has no type reproduction number.")
    elif not math.isnan(number):
        blocks.append(f"The type reproduction number, from human to human, is {number:.5g}.")
    if is_beyond_a_formula(analysis._generations.system):
        return [*blocks, "No formula for R0 was sought: that of so large a model would be unreadable."]
    if formula is None:
        return [*blocks, "No short formula for R0 was found."]
    name = f"R0 without {_cycles(analysis)}" if analysis.regime == "periodic" else "R0"
    return [*blocks, f"{name} = {formula.text}\nLaTeX: {formula.latex}"]


def _about_equilibria(analysis: Analysis) -> str:
    count = len(analysis.endemic)
    text = f"{count or 'No'} endemic equilibri{'a' if count > 1 else 'um'} found."
    followed = "bifurcation" not in analysis._left_out
    if followed and analysis.bifurcation:
        varied = analysis.bifurcation_parameter
        text += f" As {varied} varies, the bifurcation at R0 = 1 is {analysis.bifurcation}."
    if followed and analysis.fold_r0 is not None:
        text += f" An endemic state exists down to the fold at R0 = {analysis.fold_r0:.4f}."
    if analysis.regime == "periodic":
        text += f" That is without {_cycles(analysis)}. The disease-free state is at t = {analysis.start:g}."
    return text


def _equilibria(
    analysis: Analysis, shown: Callable[[dict[str, float]], dict[str, float]] = dict
) -> pd.DataFrame:
    names, without = analysis.model.compartment_names, shown(analysis.disease_free)
    verdict = "critical" if math.isclose(analysis.r0, 1) else "stable" if analysis.r0 < 1 else "unstable"
    columns: dict[str, list] = {"compartment": [*without], f"disease-free ({verdict})": [*without.values()]}
    for number, each in enumerate(analysis.endemic, 1):
        heading = f"endemic {number} ({'stable' if each.stable else 'unstable'})"
        columns[heading] = [*shown({name: each.state.get(name, math.nan) for name in names}).values()]
    return pd.DataFrame(columns)


def _sensitivity(analysis: Analysis) -> pd.DataFrame:
    rows = [(name, analysis.model.values[name], index) for name, index in analysis.sensitivity.items()]
    return pd.DataFrame(rows, columns=["parameter", "value", "index"])


def _largest_indices(analysis: Analysis) -> list[str | pd.DataFrame]:
    indices = _sensitivity(analysis)
    indices = indices[indices["index"].abs() > 0].head(_MOST_INDICES_PRINTED)
    return ["What R0 depends on most, as its % change for a 1% rise:", indices] if len(indices) else []


def _extinction(analysis: Analysis) -> list[str | pd.DataFrame]:
    until, *by_then = analysis.extinction_by_time().iloc[-1]
    chances, text = analysis.extinction, "The chance that the line of one infected individual dies out"
    table = pd.DataFrame({"from one": [*chances], "ever": [*chances.values()], f"by t = {until:g}": by_then})
    if len(table) <= MOST_SHOWN:
        return [f"{text}:", table]
    shown = table.set_index("from one", drop=False).loc[
        spread(dangerous_first(analysis), _MOST_CHANCES_PRINTED)
    ]
    return [f"{text}, for {len(shown)} of the {len(table):,} kinds, from the least to the greatest:", shown]


def _data(analysis: Analysis) -> dict[str, Any]:
    def series(table: pd.DataFrame, key: str) -> dict[str, Any]:
        return {"time": table.iloc[:, 0], key: table.iloc[:, 1:].to_dict("list")}

    periodic, varies = analysis.regime == "periodic", analysis.varies_in_time
    indices, branch = (name not in analysis._left_out for name in ("sensitivity", "bifurcation"))
    return {
        "r0": analysis.r0,
        "r0_holds_from": analysis.r0_holds_from,
        "r0_before": analysis.r0_before,
        "r0_without_seasons": analysis.r0_without_seasons,
        "regime": analysis.regime,
        "formula": analysis.formula._asdict() if analysis.formula else None,
        "type_reproduction_number": analysis.type_reproduction_number,
        "sensitivity": analysis.sensitivity if indices else None,
        "disease_free": analysis.disease_free,
        "disease_free_orbit": series(analysis.disease_free_orbit(), "state") if periodic else None,
        "endemic": [each._asdict() for each in analysis.endemic],
        "bifurcation": analysis.bifurcation if branch else None,
        "fold_r0": analysis.fold_r0 if branch else None,
        "left_out": analysis._left_out,
        "start": analysis.start,
        "extinction": analysis.extinction,
        "extinction_by_time": series(analysis.extinction_by_time(), "probability"),
        "extinction_by_start": series(analysis.extinction_by_start(), "probability") if varies else None,
        "parameters": {each.name: each.value for each in analysis.model.parameters},
    }
