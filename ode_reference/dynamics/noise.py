"""The linear noise approximation: van Kampen's expansion of the runs' law about the ODE."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.definition.checks import ONLY_AN_ODE, check_jump_process
from ode_reference.definition.model import Model
from ode_reference.definition.output_times import output_times
from ode_reference.definition.schedule import ControlTable, Schedule, control_table
from ode_reference.definition.undefined import check_limits
from ode_reference.dynamics.lsoda import integrate
from ode_reference.dynamics.rate_slopes import rate_slopes
from ode_reference.dynamics.solution import solve_at
from ode_reference.dynamics.thresholds import crossed_threshold, thresholds
from ode_reference.errors import InputError, located, positive
from ode_reference.figures import COLOURS, draw_band, literal, panels, shared_legend, time_label
from ode_reference.refusals import refuses_policy
from ode_reference.reports.families import examples, examples_note
from ode_reference.reports.report import Report, Result
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.groups import thinned
from ode_reference.time.rounds import apply_round
from ode_reference.time.timeline import make_timeline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_FOR_A_FULL_JACOBIAN = 40  # compartments; it grows as their fourth power
_WATCHED_TIMES = 1000  # at which the path is checked for thresholds


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearNoise(Result):
    """In individuals. The runs' mean is `mean + bias`, but for terms that vanish as the size grows."""

    model: Model
    size: float
    time: Floats
    mean: dict[str, Floats]  # the ODE
    bias: dict[str, Floats]  # the same at any size, so O(1/size) in the model's units
    covariance: Floats  # [time, compartment, compartment]
    events: dict[str, Floats]  # each transition's firings so far, by the ODE
    event_bias: dict[str, Floats]

    @property
    def sd(self) -> dict[str, Floats]:
        variance = np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0)
        return dict(zip(self.mean, np.sqrt(variance).T, strict=True))

    def report(self) -> Report:
        from ode_reference.dynamics.report import make_noise_report

        return make_noise_report(self)

    def summary(self) -> "pd.DataFrame":
        """A row for each compartment and output time."""
        import pandas as pd

        labels = {
            "time": np.tile(self.time, len(self.mean)),
            "compartment": np.repeat([*self.mean], len(self.time)),
        }
        columns = {name: np.concatenate([*getattr(self, name).values()]) for name in ("mean", "bias", "sd")}
        return pd.DataFrame(labels | columns)

    def plot(self) -> "Figure":
        title = f"{self.model.name}: linear noise approximation at size {self.size:g}"
        names, sds = examples(self.model), self.sd
        title += examples_note(self.model)
        figure, axes = panels(len(names), columns=4 if len(names) > 6 else 3, width=3.4, title=title)
        for panel, name in zip(axes, names, strict=True):
            mean, sd = self.mean[name], sds[name]
            draw_band(panel, self.time, mean - 2 * sd, mean + 2 * sd, label="± 2 SD")
            panel.plot(self.time, mean, color=COLOURS[0], label="ODE")
            panel.set(title=literal(name), xlabel=time_label(self.model.time_unit), ylabel="individuals")
        shared_legend(figure)
        return figure


@refuses_policy
def linear_noise(
    model: Model,
    *,
    schedule: Schedule | None = None,
    control: Mapping[str, float] | None = None,
    size: float | None = None,
    until: float | None = None,
    points: int | None = None,
    start: float = 0.0,
) -> LinearNoise:
    """The mean and covariance that runs approach in large populations, from the model's initial state."""
    size = model.size if size is None else positive("size", size)
    times = output_times(model, until, points, start)
    _check_size(len(model.compartments), len(times))
    expansion = _expansion(model.equations)
    controls = control_table(model, schedule, control)
    check_limits(model, emptied=False)
    check_jump_process(model, times[0], model.initial_state, controls.at(times[0]))
    if model.signed_flows:
        with located(ONLY_AN_ODE):  # the solver names any rate that goes negative on the way
            solve_at(replace(model, signed_flows=False), controls, times)
    path = _integrate(expansion, model, controls, times)
    flow, flow_bias, covariance = expansion.split(path)
    state, bias = path[:, : len(model.compartments)], flow_bias @ model.equations.stoichiometry
    return LinearNoise(
        model=model,
        size=size,
        time=times,
        mean=dict(zip(model.compartment_names, size * state.T, strict=True)),
        bias=dict(zip(model.compartment_names, bias.T, strict=True)),
        covariance=size * covariance,
        events=dict(zip(model.transition_names, size * flow.T, strict=True)),
        event_bias=dict(zip(model.transition_names, flow_bias.T, strict=True)),
    )


def _check_size(compartments: int, times: int) -> None:
    if compartments > limits.NOISE_COMPARTMENTS:
        raise InputError(
            f"the linear noise approximation follows each pair of compartments, and allows "
            f"{limits.NOISE_COMPARTMENTS} of them; this model has {compartments:,}"
        )
    if 3 * times * compartments**2 > limits.OUTPUT_VALUES:
        raise InputError(f"{times:,} output times are too many for the covariance of a model of this size")


class _Expansion:
    """The unknowns are the state, each transition's flow, its bias, and the covariance's upper triangle."""

    def __init__(self, equations: Equations) -> None:
        states, self._slopes = equations.states, rate_slopes(equations)
        self._jumps = equations.stoichiometry.astype(float)
        # To multiply by, from the left.
        self._pushes = thinned(equations, self._jumps.T)
        self._upper = np.triu_indices(len(states))
        self._square = np.zeros((len(states), len(states)), dtype=int)
        self._square[self._upper] = self._square.T[self._upper] = np.arange(len(self._upper[0]))
        self.unknowns = len(states) + 2 * len(equations.rates) + len(self._upper[0])

    def split(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        transitions, first = self._jumps.shape
        second, third = first + transitions, first + 2 * transitions
        return y[..., first:second], y[..., second:third], y[..., third + self._square]

    def at_round(self, model: Model, y: Floats, one: np.void) -> None:
        """Each individual is moved by a share independently. A count or a level adds no chance of its own."""
        row, (transitions, size), reads = one["transition"], self._jumps.shape, one["reads"]
        jump, (_, flow_bias, covariance), entry = (
            self._jumps[row],
            self.split(y),
            model.transitions[row].round,
        )
        amount, slope = apply_round(one, y[:size], jump)
        y[size + row] += amount
        y[size + transitions + row] += slope * (flow_bias @ self._jumps)[reads]
        step = np.eye(size) + slope * np.outer(jump, np.eye(size)[reads])
        variance = amount * (1 - slope) if entry and entry.kind == "share" else 0.0
        y[size + 2 * transitions :] = (step @ covariance @ step.T + variance * np.outer(jump, jump))[
            self._upper
        ]

    def change(self, time: float, y: Floats, controls: list[float], parameters: list[float]) -> Floats:
        jumps, (_, flow_bias, covariance) = self._jumps, self.split(y)
        state = np.maximum(y[: len(covariance)], 0)
        rates, gradient, curvature = self._slopes(time, state, controls, parameters, covariance)
        drag = self._pushes @ gradient @ covariance
        spread = drag + drag.T + self._pushes @ (rates[:, None] * jumps)
        change = np.concatenate(
            [rates @ jumps, rates, gradient @ (flow_bias @ jumps) + curvature / 2, spread[self._upper]]
        )
        if not np.isfinite(change).all():
            raise InputError(f"at t = {time:.6g} a rate or its slope is not finite")
        return change


_expansion = functools.lru_cache(maxsize=16)(_Expansion)


@np.errstate(invalid="ignore", over="ignore")
def _integrate(expansion: _Expansion, model: Model, controls: ControlTable, times: Floats) -> Floats:
    size, parameters = len(model.compartments), model.parameter_values.tolist()
    initial = np.zeros(expansion.unknowns)
    initial[:size] = model.initial_state
    timeline = make_timeline(model, controls, times[0], times[-1], outputs=times)
    held = controls.values[0].tolist()
    watched = np.union1d(times, timeline.mesh(_WATCHED_TIMES, 2)) if thresholds(model.equations) else times

    def change(y: Floats, time: float) -> Floats:
        return expansion.change(
            time, y, held if len(controls.time) == 1 else controls.at(time).tolist(), parameters
        )

    band: dict[str, Any] = {} if size <= _MOST_FOR_A_FULL_JACOBIAN else {"ml": 0, "mu": 0}
    with located("there is no linear noise approximation"):
        path = integrate(
            change,
            initial,
            watched,
            timeline,
            at_round=functools.partial(expansion.at_round, model),
            rtol=1e-8,
            atol=1e-12 * (initial.max() or 1),
            **band,
        )
        if crossed := crossed_threshold(model, watched, path[:, :size].T, controls.at(watched), cost=False):
            raise InputError(f"{crossed}; ramp it with min and max, or with tanh")
    return path[np.searchsorted(watched, times)]
