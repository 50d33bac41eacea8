"""Solving a model's ODE under given controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.output_times import output_times
from ode_reference.definition.policy import Policy
from ode_reference.definition.rules import rules_of
from ode_reference.definition.schedule import ControlTable, Schedule, control_table
from ode_reference.dynamics.feedback import react
from ode_reference.dynamics.integrator import Integrator
from ode_reference.errors import InputError, finite, positive
from ode_reference.figures import COLOURS, label_output, literal, panels, time_label
from ode_reference.reports.families import summed
from ode_reference.reports.report import Report, Result
from ode_reference.reports.wording import meaning
from ode_reference.tables import over_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """The ODE's solution, in the model's own units."""

    model: Model
    order: float
    time: Floats
    state: dict[str, Floats]
    flow: dict[str, Floats]  # each transition's rate, integrated from the start
    cost: float  # 0 for a model with no objective
    outputs: dict[str, Floats] = field(default_factory=dict)
    # Under a policy: the size at which its rules saw the state, the controls that resulted (given ones
    # included), and the part of the cost that is due to them.
    policy: Policy | None = None
    size: float | None = None
    schedule: Schedule | None = None
    spending: float | None = None

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name!r} from t = {self.time[0]:g} to {self.time[-1]:g}>"

    def report(self) -> Report:
        from ode_reference.dynamics.report import make_report

        return make_report(self)

    def summary(self) -> "pd.DataFrame":
        """A row for each output time, and a column for each compartment and output."""
        return over_time(self.time, self.state | self.outputs)

    def plot(self) -> "Figure":
        title = f"{self.model.name}: the ODE" + f" at Caputo order {self.order:g}" * (self.order != 1)
        ruled = list(self.policy.controls) if self.policy else []
        amounts = summed(self.model, self.state)
        count = len(amounts) + len(self.outputs) + len(ruled)
        figure, axes = panels(count, columns=4 if count > 6 else 3, width=3.4, title=title)
        for panel, (name, amount) in zip(axes, amounts.items(), strict=False):
            panel.plot(self.time, amount)
            panel.set(title=literal(name), xlabel=time_label(self.model.time_unit), ylabel="model units")
        for panel, (name, values) in zip(axes[len(amounts) :], self.outputs.items(), strict=False):
            panel.plot(self.time, values)
            label_output(panel, self.model, name, self.time, values)
            if not np.isfinite(values).all():
                panel.legend(frameon=False)
        for panel, name in zip(axes[count - len(ruled) :], ruled, strict=True):
            panel.plot(*self._action(name), color=COLOURS[1])
            title = literal(meaning(self.model, name))
            panel.set(title=title, xlabel=time_label(self.model.time_unit), ylabel="control effort")
        return figure

    def _action(self, control: str) -> tuple[Floats, Floats]:
        """The corners of the path of a control that the policy set, up to the end."""
        assert self.schedule is not None
        within = self.schedule.time < self.time[-1]
        levels = self.schedule.control[control][within]
        return np.append(self.schedule.time[within], self.time[-1]), np.append(levels, levels[-1])


def solve(
    model: Model,
    *,
    schedule: Schedule | None = None,
    control: Mapping[str, float] | None = None,
    policy: Policy | None = None,
    size: float | None = None,
    until: float | None = None,
    points: int | None = None,
    start: float = 0.0,
    order: float = 1.0,
) -> Solution:
    """Integrate the ODE from the model's initial state at `start`, under any controls.

    A `policy` sees `size` × the state, and the means of its reports. The size is the model's by default.
    With `order` below 1, the derivative is Caputo's of that order, with its memory beginning at `start`.
    """
    times = output_times(model, until, points, start)
    if size is not None and policy is None:
        raise InputError("the ODE is the same at every size; size matters only to the rules of a policy")
    return solve_at(model, control_table(model, schedule, control), times, order, policy, size)


def solve_at(
    model: Model,
    controls: ControlTable,
    times: Floats,
    order: float = 1.0,
    policy: Policy | None = None,
    size: float | None = None,
) -> Solution:
    """`solve` at any increasing times, of which the first is the start."""
    order, times = checked_order(order), np.array(times, dtype=float)
    if not (np.diff(times) > 0).all():
        raise InputError("the output times are too close together to tell apart")
    integrator, count = Integrator(model, order), len(model.compartments)
    reaction: dict[str, Any] = {}
    if policy is None:
        totals = integrator.totals(controls, times)
    else:
        size = model.size if size is None else positive("size", size)
        totals, controls, spending = react(
            integrator, rules_of(policy, model, controls), controls, times, size
        )
        columns = zip(model.control_names, controls.values.T, strict=True)
        used = {name: levels for name, levels in columns if name in policy.controls or levels.any()}
        reaction = {
            "policy": policy,
            "size": size,
            "schedule": Schedule(controls.time, used),
            "spending": spending,
        }
    rows = totals.T.copy()
    return Solution(
        model=model,
        order=order,
        time=times,
        state=dict(zip(model.compartment_names, rows[:count], strict=True)),
        flow=dict(zip(model.transition_names, rows[count + 1 :], strict=True)),
        cost=float(rows[count, -1]),
        outputs=outputs_along(model, controls, times, rows[:count]),
        **reaction,
    )


def outputs_along(model: Model, controls: ControlTable, times: Floats, states: Floats) -> dict[str, Floats]:
    """The model's outputs at states [compartment, time]."""
    if not model.outputs:
        return {}
    values = model.equations.outputs_on_arrays(times, states, controls.at(times), model.parameter_values)
    return dict(zip(model.output_names, values, strict=True))


def checked_order(order: float) -> float:
    if not 0 < (number := finite("order", order)) <= 1:
        raise InputError(f"order must be above 0 and at most 1, but is {number:g}")
    return number
