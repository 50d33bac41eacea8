"""The ODE for several sets of values at once, at any times.

The sets share one solver's steps, so the difference between two close ones is a smooth derivative,
free of the noise that separate step-size choices would add.
"""

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import ControlTable
from ode_reference.dynamics.generated import rate_function
from ode_reference.dynamics.lsoda import integrate
from ode_reference.errors import InputError
from ode_reference.native.cache import kernel
from ode_reference.native.functions import call, controls_at
from ode_reference.time.features import timing_parameters
from ode_reference.time.rounds import apply_round
from ode_reference.time.timeline import Timeline, make_timeline

_RELATIVE_ERROR = 1e-9
_NEGLIGIBLE = 1e-13  # as a share of the largest initial amount
_MOST_STEPS = 20_000  # between two times; values that need more count as unsolvable


@kernel
def _slopes(y: Floats, t: float, address: int, changes: Floats, parameters: Floats, table: Floats) -> Floats:
    """A row of `changes` is (transition, column, change). `table` has a row of times, then each control's."""
    width, count = len(y) // len(parameters), len(table) - 1
    slopes, scratch = np.zeros(len(y)), np.empty(count + len(changes))
    controls, rates = scratch[:count], scratch[count:]
    controls_at(table[0], table[1:].T, t, False, controls)
    for number in range(len(parameters)):
        first = number * width
        call(address, (t, y[first : first + width], controls, parameters[number], rates))
        for row in range(len(changes)):
            slopes[first + int(changes[row, 1])] += changes[row, 2] * rates[int(changes[row, 0])]
    return slopes


class StackedOde:
    """Gives the compartments, and after them running totals of the transitions that `counted` weighs."""

    def __init__(self, model: Model, controls: ControlTable, counted: Floats) -> None:
        self.model, self.equations, self.controls = model, model.equations, controls
        self.table = np.ascontiguousarray(np.vstack([controls.time, controls.values.T]))
        self._timing = timing_parameters(self.equations)
        self._rates = rate_function(self.equations)
        table = np.hstack([self.equations.stoichiometry, counted])
        self._jumps, used = table, table != 0
        used[~used.any(axis=1), 0] = True  # a row for every transition, which makes room for its rate
        self.width, self.changes = table.shape[1], np.column_stack([np.argwhere(used), table[used]]).copy()

    def paths(
        self, parameters: Floats, initial: Floats, times: Floats, *, before_rounds: bool = False
    ) -> Floats | None:
        """[time, set, column] from t = 0; None if the solver fails or the first set has a negative rate."""
        sets, width = len(parameters), self.width
        state = np.hstack([initial, np.zeros((sets, width - initial.shape[1]))]).ravel()
        tolerance = _NEGLIGIBLE * (initial.max() or 1.0)
        arguments = np.array([self._rates.arguments(each) for each in parameters], dtype=float)
        try:
            paths = integrate(
                _slopes,
                state,
                times,
                self._timeline(parameters, times),
                at_round=self._at_round,
                before_rounds=before_rounds,
                most_steps=_MOST_STEPS,
                args=(self._rates.address, self.changes, arguments, self.table),
                rtol=_RELATIVE_ERROR,
                atol=tolerance,
                **({"ml": width - 1, "mu": width - 1} if sets > 1 else {}),
            ).reshape(len(times), sets, width)
        except InputError:  # these values cannot be solved, or make a share pass 1
            return None
        if self.model.signed_flows:
            return paths
        amounts = np.maximum(paths[:, 0, : initial.shape[1]].T, 0.0)
        rates = self.equations.rates_on_arrays(times, amounts, self.controls.at(times), parameters[0])
        return paths if (rates >= -tolerance).all() else None

    def _timeline(self, parameters: Floats, times: Floats) -> Timeline:
        """The time of a campaign may be among the unknowns, so each set may have a timeline of its own."""
        distinct = {values[self._timing].tobytes(): values for values in parameters}.values()
        timelines = [
            make_timeline(self.model, self.controls, 0.0, times[-1], outputs=times, parameters=each)
            for each in (parameters if self.model.rounds else distinct)
        ]
        for number, timeline in enumerate(timelines if self.model.rounds else ()):
            timeline.rounds["copy"] = number
        return Timeline.union(timelines)

    def _at_round(self, values: Floats, one: np.void) -> None:
        apply_round(one, values.reshape(-1, self.width)[one["copy"]], self._jumps[one["transition"]])
