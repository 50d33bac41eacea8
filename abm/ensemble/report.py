"""What `simulate` prints and saves."""

import numpy as np

from abm.ensemble.policy_report import add_policy
from abm.ensemble.runs import Runs, end_outcomes
from abm.ensemble.statistics import standard_error
from abm.ensemble.wording import ending, mean_output, runs_method
from ode_reference.reports import wording
from ode_reference.reports.families import families, sums_note
from ode_reference.reports.report import Picture, Report


def make_report(runs: Runs) -> Report:
    model, can_die_out = runs.model, bool(runs.model.infected)
    report = Report(
        title=f"{model.name}: {wording.counted(len(runs), 'stochastic run')}",
        model=model,
        answer=_answer(runs),
        blocks=[
            "Individuals at the end. More runs shrink the error of a mean, but not the SD.",
            _ends(runs),
            *sums_note(model),
        ],
        method=f"{runs_method(runs.engine, len(runs), runs.size, runs.seed)} ± gives a standard error.",
        data={
            "time": runs.time,
            "mean": runs.mean,
            "sd": runs.sd,
            "outputs": runs.outputs,
            "extinct": runs.extinct if can_die_out else None,
            "extinct_interval": list(runs.extinct_interval) if can_die_out else None,
            "infection_can_return": runs.infection_can_return,
            "mean_cost": float(runs.cost.mean()),
            "cost_se": standard_error(runs.cost),
            "mean_spending": float(runs.spending.mean()),
            "spending_se": standard_error(runs.spending),
            "runs": len(runs),
            "size": runs.size,
            "engine": runs.engine,
            "seed": runs.seed,
        },
        tables={"summary": runs.summary, "events": runs.event_summary},
        run_tables={"runs": runs.per_run},
        figures={
            "runs": Picture(
                runs.plot,
                "Each compartment over time. The wider the bands, the more chance matters; the dashed line "
                "is the course without chance (the ODE).",
            )
        },
    )
    if model.outputs:
        report.blocks += ["The outputs at the end, over each run's own value:", _outputs(runs)]
        report.blocks += _not_finite(runs)
        report.tables["outputs"] = runs.output_summary
    if can_die_out and runs.infection_can_return:
        report.blocks.append(f"Transition {runs._scenario.imports[0]!r} can bring infection back.")
    if "states" in runs._tally.arrays:
        report.run_tables["paths"] = runs.per_time
    if runs._scenario.draws:
        _add_uncertainty(report, runs)
    if runs._scenario.policy:
        add_policy(report, runs)
    return report


def _add_uncertainty(report: Report, runs: Runs) -> None:
    from abm.ensemble.uncertainty_report import add_uncertainty, where_the_ode_is

    model, found = runs.model, runs._uncertainty(end_outcomes)
    if "infected" in found.outcomes:
        add_uncertainty(report, model, found, "infected", "the number of people infected")
    else:
        name = (model.infected or model.compartment_names)[0]
        add_uncertainty(
            report, model, found, f"final {name}", f"the number in {wording.meaning(model, name)}"
        )
    report.figures["runs"] = Picture(
        runs.plot,
        "The course over time. The bands hold both chance and the uncertain values; the dashed line is the "
        f"course without either (the ODE {where_the_ode_is(found.draws)}), "
        "which need not be the runs' mean.",
    )


def _answer(runs: Runs) -> str:
    model, final = runs.model, runs.final
    if infected := [model.compartment_names[index] for index in runs._scenario.infected_humans]:
        subject, counts = "of people infected", np.sum([final[name] for name in infected], axis=0)
    else:
        name = (model.infected or model.compartment_names)[0]
        subject, counts = f"in {wording.meaning(model, name)}", final[name]
    if len(runs) > 1:
        ends = (f"{end:,.0f}" for end in np.quantile(counts, [0.05, 0.95]))
        number = (
            f"{wording.rounded(counts.mean())} on average, and {wording.span(*ends)} in about 90% of runs"
        )
    else:
        number = f"{counts[0]:,} in this one run"
    time = wording.duration(runs.time[-1] - runs.time[0], model.time_unit)
    if used := np.compress(runs._scenario.controls.values.any(axis=0), model.control_names).tolist():
        time += f" with {wording.strategy_label(model, used)}"
    if policy := runs._scenario.policy:
        time += f" {'and' if used else 'with'} a policy for {wording.strategy_label(model, policy.controls)}"
    share = wording.percent(runs.extinct, *runs.extinct_interval, named=True)
    cost = wording.with_error(runs.cost.mean(), standard_error(runs.cost))
    if policy and np.isfinite(runs.spending).all():
        spending = wording.with_error(runs.spending.mean(), standard_error(runs.spending))
        cost += f", of which {spending} is spent on controls"
    return wording.sentences(
        f"After {time}, the number {subject} is {number}.",
        f"The share of runs {ending(runs.infection_can_return)} is {share}." if model.infected else "",
        f"The mean cost is {cost}." if model.cost else "",
    )


def _ends(runs: Runs) -> dict[str, list[str]]:
    """A row at a time, since a copy of all the ends of a million runs would set the peak of memory."""
    final, rows = dict(zip(runs.model.compartment_names, runs._tally.arrays["final"].T, strict=True)), []
    for label, names in families(runs.model).items():
        counts = np.sum([final[name] for name in names], axis=0)
        error, ends = standard_error(counts), np.quantile(counts, [0.05, 0.95])
        rows.append(
            {
                "compartment": wording.meaning(runs.model, label),
                "mean": wording.with_error(counts.mean(), error),
                "SD": wording.rounded(error * np.sqrt(len(runs))),
                "median": f"{np.median(counts):,.10g}",
                "90% of runs": wording.span(*(f"{end:,.0f}" for end in ends)),
            }
        )
    return {column: [row[column] for row in rows] for column in rows[0]}


def _outputs(runs: Runs) -> dict[str, list[str]]:
    ends = [{name: values[-1] for name, values in each.items()} for each in runs.outputs.values()]
    return {
        "output": list(runs.outputs),
        "mean": [mean_output(each["mean"], each["se"], each["not_finite"]) for each in ends],
        "SD": [wording.rounded(each["sd"]) for each in ends],
        "median": [wording.rounded(each["median"]) for each in ends],
        "90% of runs": [
            wording.span(wording.rounded(each["q05"]), wording.rounded(each["q95"])) for each in ends
        ],
    }


def _not_finite(runs: Runs) -> list[str]:
    notes = []
    for name, each in runs.outputs.items():
        if len(times := runs.time[each["not_finite"] > 0]):
            notes.append(
                f"{wording.not_finite_note(name, times)} That is so in up to {each['not_finite'].max():,} of "
                f"{wording.counted(len(runs), 'run')}, and it has no statistics at those times."
            )
    return notes
