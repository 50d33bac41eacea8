"""Integrating one model's ODE, and saying why when that cannot be done."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.definition.undefined import check_limits
from ode_reference.dynamics.caputo_kernel import caputo_kernel
from ode_reference.dynamics.caputo_steps import History, empty_history
from ode_reference.dynamics.generated import change_function, slope_count, slope_function, slope_pattern
from ode_reference.dynamics.radau import START, empty_step
from ode_reference.dynamics.step_control import DONE, ENORMOUS, STUCK, Inputs, Progress, take_steps
from ode_reference.dynamics.thresholds import thresholds
from ode_reference.errors import InputError, bad_rate
from ode_reference.native.tabled import Compiled
from ode_reference.symbolic.groups import is_large
from ode_reference.time.timeline import Timeline, make_timeline

TOLERANCE = 1e-6  # for an error estimate of order 3; the method's order is 5, so the true error is far less
_MOST_STEPS, _MOST_WORK = 5_000_000, 2_000_000_000  # work is steps × the Jacobian's entries
_WORK_BETWEEN_PAUSES = 100_000  # steps × compartments²; Ctrl-C is heard only in a pause
_CHATTER = (
    ". A rate that jumps with the state can flicker for ever at its threshold; ramp it with min and max"
)


class Steps(NamedTuple):
    cost: float
    edges: Floats
    stages: Floats  # [step, stage, compartment]; a step ends before any round at its end
    last: Floats  # the state at the end, after any round then
    round_slopes: Floats  # as in Progress


class Integrator:
    """Holds the working arrays, so one thread at a time may use it."""

    def __init__(self, model: Model, order: float = 1.0) -> None:
        check_limits(model, emptied=False)
        for each in model.rounds if order != 1 else ():
            raise InputError(
                f"round {each.name!r} needs order 1: a Caputo derivative has no meaning across a jump"
            )
        equations, size = model.equations, len(model.compartments)
        self.model, self.parameters, self._initial = model, model.parameter_values, model.initial_state
        change, pattern = change_function(equations), slope_pattern(equations)
        self.function, self._arguments = change.address, change.arguments(self.parameters)
        self.order, self.stoichiometry = order, equations.stoichiometry
        self._small = negligible_amount(self._initial)
        # Differences take a call for each compartment; but they spare a small model compiling its slopes.
        slopes = slope_function(equations) if is_large(equations) else Compiled(0)
        self._step = empty_step(
            (size, len(model.controls), len(model.transitions)),
            model.signed_flows,
            pattern,
            (
                slopes.address,
                slopes.arguments(self.parameters),
                np.zeros(slope_count(pattern, len(model.controls))),
            ),
        )
        self._batch = max(_WORK_BETWEEN_PAUSES // size**2, 20)
        self._history: History | None = None

    def totals(self, controls: ControlTable, times: Floats) -> Floats:
        """[time, the state, then the cost, then each flow], from `times[0]`, which must be the least.

        The last row's cost includes the model's `final`.
        """
        timeline = make_timeline(self.model, controls, times[0], times[-1], outputs=times)
        stops = times if len(timeline.stops) == 2 else np.union1d(times, timeline.stops)
        span = times[-1] - times[0]
        progress = self.begin(times[0], times, timeline.rounds, span)
        self.go_on(progress, self.inputs(controls, timeline, stops, times), TOLERANCE, span)
        return self.finished(progress, times[-1])

    def steps(
        self, controls: ControlTable, timeline: Timeline, stops: Floats, tolerance: float, fewest: int
    ) -> Steps:
        """The steps themselves, for the adjoint to go back over.

        `stops` must include the timeline's and the controls' own. A gap between them is one step if that
        meets `tolerance`, so the cost is smooth in the controls.
        """
        inputs = Inputs(
            self._arguments,
            *controls,
            stops,
            timeline.in_jump(stops),
            stops[-1:],
            timeline.rounds,
            self.stoichiometry,
        )
        longest, size = float(stops[-1] - stops[0]) / fewest, len(self._initial)
        done = self.begin(stops[0], stops[-1:], timeline.rounds, longest)
        kept: list[tuple[Floats, Floats]] = []
        self.go_on(done, inputs, tolerance, longest, eager=True, kept=kept)
        ends, stages = zip(*kept, strict=True)
        cost, edges = float(self.finished(done, stops[-1])[-1, size]), np.concatenate([stops[:1], *ends])
        return Steps(cost, edges, np.concatenate(stages), done.totals[:size], done.round_slopes)

    def inputs(self, controls: ControlTable, timeline: Timeline, stops: Floats, outputs: Floats) -> Inputs:
        table, in_jump = (
            (np.array(controls.time), np.array(controls.values, order="C")),
            timeline.in_jump(stops),
        )
        return Inputs(self._arguments, *table, stops, in_jump, outputs, timeline.rounds, self.stoichiometry)

    def begin(self, start: float, outputs: Floats, rounds: np.ndarray, longest: float) -> Progress:
        """Start an integration that is to end at the last of `outputs`."""
        size, width = len(self._initial), self._step.change.shape[1]
        if len(outputs) * width > limits.OUTPUT_VALUES:
            raise InputError(f"{len(outputs):,} output times are too many for a model of this size")
        totals, rows = np.zeros(width), np.empty((len(outputs), width))
        totals[:size], self._step.time[START] = self._initial, start
        if self.order != 1:
            self._history = empty_history(caputo_kernel(self.order, outputs[-1] - start), self._initial)
        steps, passed = (np.empty(self._batch), np.empty((self._batch, 3, size))), np.zeros(2, dtype=np.int64)
        return Progress(
            np.array([longest]), totals, np.zeros(width), rows, *steps, passed, np.empty(len(rounds))
        )

    def go_on(
        self,
        progress: Progress,
        inputs: Inputs,
        tolerance: float,
        longest: float,
        *,
        eager: bool = False,
        kept: list[tuple[Floats, Floats]] | None = None,
    ) -> None:
        """Integrate up to the last of the stops, with its rounds. `kept` gains the steps' ends and stages."""
        step, size = self._step, len(self._initial)
        most_steps = min(_MOST_STEPS, _MOST_WORK // len(step.real_matrix) + len(inputs.stops))
        for _ in range(most_steps // self._batch):
            status, taken, row, column = take_steps(
                self.function, inputs, step, progress, self._history, tolerance, self._small, longest, eager
            )
            if status == STUCK:
                raise self._diagnosis(np.abs(progress.totals[:size]), row, column)
            if kept is not None:
                kept.append((progress.ends[:taken].copy(), progress.stages[:taken].copy()))
            if status == DONE:
                return
        raise InputError(
            f"the ODE needs more than {most_steps:,} steps: they reach only t = {step.time[START]:.6g} "
            f"of {inputs.stops[-1]:g}{_CHATTER if thresholds(self.model.equations) else ''}"
        )

    def finished(self, progress: Progress, end: float) -> Floats:
        """The rows, with the model's `final` added to the last cost."""
        size = len(self._initial)
        if self.model.final:
            progress.rows[-1, size] += final_cost(self.model, end, progress.totals[:size])
        return progress.rows

    def _diagnosis(self, state: Floats, row: int, column: int) -> InputError:
        step, time = self._step, self._step.time[START]
        with np.errstate(all="ignore"):
            growth = np.where(state > self._small, time * step.change[START, : len(state)] / state, 0)
        if state.max() > ENORMOUS or (growth.max() > 1e9 and row != START):
            return explosion(self.model, int(np.argmax(state if state.max() > ENORMOUS else growth)), time)
        if column:
            return bad_value(self.model, column, step.change[row, column], step.time[row])
        return InputError(
            f"the ODE cannot be followed past t = {time:.6g}, where a rate changes too abruptly"
        )


def final_cost(model: Model, time: ArrayLike, state: Floats, parameters: Floats | None = None) -> Floats:
    """The model's `final` at states [compartment, ...] in its own units."""
    parameters = model.parameter_values if parameters is None else parameters
    [cost] = model.equations.final_on_arrays(time, state, [], parameters)
    if not np.isfinite(cost).all():
        raise InputError("the objective's final cost is not finite")
    return cost


def negligible_amount(initial: Floats) -> float:
    return max(1e-14 * float(initial.min(where=initial > 0, initial=1.0)), 1e-200)


def explosion(model: Model, compartment: int, time: float) -> InputError:
    name = model.compartment_names[compartment]
    return InputError(f"the model explodes: {name} grows without bound near t = {time:.6g}")


def bad_value(model: Model, column: int, value: float, time: float) -> InputError:
    """The error for a column of what `change_function` writes."""
    if (transition := column - len(model.compartments) - 1) >= 0:
        return bad_rate(model.transition_names[transition], value, time)
    return InputError(f"the objective's cost is not finite ({value}) at t = {time:.6g}")
