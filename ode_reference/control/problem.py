"""One optimal control problem: the forward and the backward half of a sweep."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.control.given import jump_times, with_rows_at
from ode_reference.control.knots import gather
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.dynamics.adjoint import Jumps, Sweep, sweep_back
from ode_reference.dynamics.caputo_kernel import caputo_kernel
from ode_reference.dynamics.generated import final_slopes
from ode_reference.dynamics.integrator import Integrator
from ode_reference.errors import InputError
from ode_reference.time.timeline import make_timeline, with_jumps

# Long steps make quick sweeps. Each pair is a tolerance and the fewest steps; see `shorten_steps`.
_STEPPINGS = ((1e-3, 1), (1e-5, 200), (1e-7, 800))


class Trial(NamedTuple):
    """A schedule and its forward sweep."""

    knots: Floats
    values: Floats  # [control used, knot]
    table: ControlTable  # with the given controls, and their rows
    parameters: Floats  # of the problem's `equations`
    cost: float  # what the sweeps make least: the model's own, and any charge for a budget
    own_cost: float  # this and the rest are as in `Steps`
    edges: Floats
    stages: Floats
    last: Floats
    round_slopes: Floats


class Iterate(NamedTuple):
    """A trial and its backward sweep. The last three are flat, one control's knots after another's."""

    trial: Trial
    sweep: Sweep
    gradient: Floats
    diagonal: Floats  # of the Hamiltonian's curvature in the values, made positive
    off_diagonal: Floats

    @property
    def first_points(self) -> Integers:
        """Where the sweep's points enter each interval between knots."""
        return np.searchsorted(self.sweep.time, self.trial.knots[:-1], side="right")


class ControlProblem:
    def __init__(
        self,
        model: Model,
        use: Sequence[str],
        until: float,
        order: float,
        given: ControlTable | None = None,
        start: float = 0.0,
    ) -> None:
        """The controls that are not in `use` follow `given`, or else are 0."""
        self.model, self.equations, self.start, self.until = model, model.equations, start, until
        self._given = given or ControlTable(np.zeros(1), np.zeros((1, len(model.controls))))
        self.used = np.array([model.control_names.index(name) for name in use], dtype=np.int64)
        self.low = np.array([model.controls[j].min for j in self.used], dtype=float)
        self.high = np.array([model.controls[j].max for j in self.used], dtype=float)
        self.ranges = np.where(self.high > self.low, self.high - self.low, 1)  # safe to divide by
        self.integrator, self._kernel = Integrator(model, order), caputo_kernel(order, until - start)
        halfway = self._given.values.copy()  # the plan is not known yet
        halfway[:, self.used] = (self.low + self.high) / 2
        self.timeline = make_timeline(model, ControlTable(self._given.time, halfway), start, until)
        if len(self._given.time) > 1:  # where a given control jumps, the plan must be able to
            self.timeline = with_jumps(self.timeline, jump_times(self._given, start, until), model.horizon)
        self._stepping = 0
        self.sweeps, self.most_sweeps = 0, np.inf
        self.obstacle: InputError | None = None  # why the last failed trial failed

    def table(self, knots: Floats, values: Floats) -> ControlTable:
        """Every control: those in use have `values` at `knots`."""
        table = with_rows_at(self._given, knots)
        if len(table.time) > len(knots):
            values = ControlTable(knots, values.T).at(table.time)
        table.values[:, self.used] = values.T
        return table

    def forward(self, knots: Floats, values: Floats, stops: Floats | None = None) -> Trial:
        """Steps end on the knots and the timeline's stops; or on `stops`, the edges of an earlier trial."""
        table = self.table(knots, values)
        stops = np.union1d(knots, self.timeline.stops) if stops is None else stops
        steps = self.integrator.steps(table, self.timeline, stops, *_STEPPINGS[self._stepping])
        return Trial(knots, values, table, self.integrator.parameters, steps.cost, *steps)

    def on_knots(self, trial: Trial, knots: Floats) -> Trial:
        """The same schedule, if `knots` include its own."""
        return self.forward(knots, trial.table.at(knots)[self.used])

    def shorten_steps(self) -> bool:
        """Make later sweeps more accurate. Whether that was still possible."""
        if self._stepping == len(_STEPPINGS) - 1:
            return False
        self._stepping += 1
        return True

    def attempt(self, knots: Floats, values: Floats, stops: Floats | None = None) -> Trial | None:
        """`forward`, or None where these controls make a rate negative or the model explode."""
        try:
            return self.forward(knots, values, stops)
        except InputError as error:
            self.obstacle = error
            return None

    def backward(self, trial: Trial) -> Iterate:
        self.sweeps += 1
        parameters = trial.parameters
        final = final_slopes(self.equations)(self.until, trial.last.tolist(), [], parameters.tolist())
        jumps = Jumps(
            np.array([slope if math.isfinite(slope) else 0.0 for slope in final], dtype=float),
            self.timeline.rounds,
            trial.round_slopes,
            self.integrator.stoichiometry,
        )
        sweep = sweep_back(
            self.equations, parameters, trial.table, self._kernel, trial.edges, trial.stages, jumps
        )
        out = np.zeros((3, *trial.values.shape))
        if not gather(trial.knots, self.used, sweep.time, sweep.weight, sweep.slope, sweep.curvature, out):
            out[:] = 0
            gather(trial.knots, self.used, sweep.time, sweep.weight, *self._regular(sweep), out)
        gradient, diagonal, off_diagonal = out.reshape(3, -1)
        return Iterate(trial, sweep, gradient, diagonal, off_diagonal[:-1])

    def _regular(self, sweep: Sweep) -> tuple[Floats, Floats]:
        """Finite slopes and positive curvatures, for a Hamiltonian that is linear, concave or has a cusp."""
        finite = np.isfinite(sweep.slope)
        typical = sweep.weight @ np.where(finite, np.abs(sweep.slope), 0) / (self.until - self.start)
        typical[typical == 0] = 1
        slope = np.where(finite, sweep.slope, 1e6 * typical * np.sign(np.nan_to_num(sweep.slope)))
        # With this curvature the plain update crosses most of the range where the slope is steep.
        stand_in = np.abs(slope) + typical
        stand_in[:, self.used] /= self.ranges
        convex = (sweep.curvature > 0) & (sweep.curvature < np.inf)
        return slope, np.where(convex, sweep.curvature, stand_in)
