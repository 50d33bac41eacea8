"""What a policy adds to the report of an ensemble."""

import numpy as np

from abm.ensemble.runs import Runs
from ode_reference.reports import wording
from ode_reference.reports.report import Report

_TIMES_SHOWN = 5


def add_policy(report: Report, runs: Runs) -> None:
    model, policy, moments = runs.model, runs._scenario.policy, runs._control_moments()
    assert policy is not None
    shown = np.unique(np.linspace(0, len(runs.time) - 1, _TIMES_SHOWN).astype(int))
    table = {f"time ({model.time_unit})": [f"{time:g}" for time in runs.time[shown]]}
    for name in policy.controls:
        means, errors = (moments[key][shown, model.control_names.index(name)] for key in ("mean", "se"))
        table[wording.meaning(model, name)] = [*map(wording.with_error, means, errors)]
    report.blocks += ["The policy's mean action. Each run has its own.", table]
    every = wording.duration(policy.review, model.time_unit)
    report.method += f" The policy is reviewed at the start and then every {every}."
    report.data["mean_controls"] = runs.mean_controls
    report.tables["controls"] = runs.control_summary
    report.files["policy.toml"] = policy.toml()
    picture = report.figures["runs"]
    report.figures["runs"] = picture._replace(
        caption=f"{picture.caption} The last panels show what the policy did, in the runs and on the ODE."
    )
