"""A model under constant controls, once any passing change in its rates is over.

Derivatives are taken by the complex step, f'(x) = Im f(x + ih) / h. It is exact to rounding, and
needs no algebra, whose cost would grow quickly with the model.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ode_reference.analysis.settling import Probe, Settling, after_campaigns
from ode_reference.analysis.sparsity import Colouring, colouring, rate_groups
from ode_reference.arrays import Floats, Integers
from ode_reference.definition.campaigns import campaigns
from ode_reference.definition.model import Model
from ode_reference.definition.schedule import control_table
from ode_reference.definition.undefined import check_limits
from ode_reference.errors import InputError, bad_rate
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, define
from ode_reference.symbolic.groups import is_large, thinned
from ode_reference.symbolic.source import render
from ode_reference.time.rounds import apply_round
from ode_reference.time.timeline import make_timeline

STEP = 1e-40
_ROUNDING = 1e-12
_NUMBERS_AT_ONCE = 4_000_000

# numpy orders complex numbers by real part and then imaginary, so at a kink of min or max the step
# gives the slope towards larger values: the side on which counts lie.
_COMPLEX_HELPERS = ARRAY_HELPERS | {
    "abs": lambda value: np.maximum(value, -value),
    "step": lambda value: np.heaviside(np.real(value), 0.5),
    "floor": lambda value: ARRAY_HELPERS["floor"](np.real(value)),
    "lookup": lambda number, time: ARRAY_HELPERS["lookup"](number, np.real(time)),
    "mod": lambda value, divisor: value - divisor * np.floor(np.real(value) / np.real(divisor)),
}


class System:
    """Attributes are positions and values as arrays.

    `regime` is "constant", "periodic" or "limiting". It holds after `last_change`, and is read from the time
    `settled` on. `timeline` covers one period from then, and `phases` and `weights` average over it.
    """

    def __init__(
        self, model: Model, control: Mapping[str, float] | None = None, *, caught_up: bool = False
    ) -> None:
        """With `caught_up`, the model's initial state is one from after the last change."""
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, not {model!r}; get one from ode_reference.load")
        if not model.infected:
            raise InputError(
                f"model {model.name!r} has no infected compartment; "
                "mark those that carry the infection with infected = true"
            )
        for name in dict(model.totals).keys() & model.infected:
            raise InputError(
                f"the theory cannot count {name} as infected, since it is a total of others; "
                "write that sum under [definitions]"
            )
        self.model, self.equations = model, model.equations
        self.parameters = model.parameter_values
        check_limits(model, emptied=True)
        self.held = control_table(model, None, control)
        self.controls = self.held.values[0]
        self.jumps, self.is_large = _jumps(self.equations), is_large(self.equations)
        is_infected = np.array([each.infected for each in model.compartments])
        is_read, varies = _dependence(self.equations)
        self.campaigns = [each for each in campaigns(model) if each.acts]
        is_read = is_read | (self.jumps[[each.transition for each in self.campaigns]] < 0).any(axis=0)
        self.infected: Integers = np.flatnonzero(is_infected)
        # A compartment that no rate reads only counts something, such as deaths, and need not settle.
        self.uninfected: Integers = np.flatnonzero(is_read & ~is_infected)
        self.infects = np.asarray((self.jumps[:, self.infected] > 0).any(axis=1))  # for each transition
        repeats = any(each.every for each in self.campaigns)
        self.period = model.period_length if varies or repeats else None
        self.regime = "periodic" if self.period else "limiting" if varies or self.campaigns else "constant"
        settling = Probe(model, self.held, self.period).settling() if varies else Settling(0.0, 0.0)
        self.last_change, settled = after_campaigns(settling, self.campaigns, model, self.period)
        self._read_from(settled)
        self.campaigns_ahead = settled > 0 and not caught_up

    def _read_from(self, time: float) -> None:
        self.settled, self.phases, self.weights = time, np.array([time]), np.ones(1)
        if self.period:
            end = time + self.period
            self.timeline = make_timeline(self.model, self.held, time, end).between(time, end)
            self.phases, weights = self.timeline.quadrature()
            self.weights = weights / weights.sum()

    def before_changes(self) -> "System | None":
        """The system as it was before t = 0. None if its rates were changing then too, or never change."""
        past = (
            Probe(self.model, self.held, self.period).steady_past(self.last_change)
            if self.last_change
            else None
        )
        if past is None:
            return None
        earlier = copy.copy(self)
        earlier._read_from(past)
        earlier.campaigns_ahead = False
        return earlier

    def at_round(self, state: Floats, one: np.void) -> tuple[float, float]:
        """`apply_round` for this model."""
        return apply_round(one, state, self.jumps[one["transition"]])

    def round_matrix(self, one: np.void, slope: float, columns: Integers) -> Floats:
        """How a round passes on small changes in the compartments `columns`."""
        return np.eye(len(columns)) + slope * np.outer(
            self.jumps[one["transition"], columns], columns == one["reads"]
        )

    def rates(self, time: Any, state: Any, controls: Any = None, parameters: Any = None) -> Any:
        """Rates [transition, ...], real or complex. Axes after each argument's first broadcast with time."""
        controls = self.controls if controls is None else controls
        parameters = self.parameters if parameters is None else parameters
        if self.is_large:
            return _rate_function(self.equations)(time, state, controls, parameters)
        shape = np.broadcast_shapes(np.shape(time), state.shape[1:], controls.shape[1:], parameters.shape[1:])
        values = np.empty((len(self.jumps), *shape), dtype=np.result_type(state, parameters))
        with np.errstate(all="ignore"):
            for row, value in enumerate(_rate_function(self.equations)(time, state, controls, parameters)):
                values[row] = value
        return values

    def mean_rates(self, state: Any, parameters: Any = None) -> Any:
        """The rates without seasons: averaged over a period, at a fixed state."""
        parameters = None if parameters is None else parameters[..., None]
        if not self.is_large:
            return self.rates(self.phases, state[..., None], None, parameters) @ self.weights
        return sum(
            self.rates(self.phases[part], state[..., None], None, parameters) @ self.weights[part]
            for part in in_parts(len(self.phases), len(self.jumps) * state[0].size)
        )

    def drift_slopes(self, time: Floats, states: Floats, columns: Integers) -> Floats:
        """The Jacobian [time, column, column] of the drift among `columns`, at states [compartment, time]."""
        colours, jumps = colouring(self.equations, columns), self.jumps[:, columns].T
        slopes = np.moveaxis(self.rates(time, _stepped(states, columns, colours)).imag / STEP, -1, 0)
        if not self.is_large:
            return jumps @ slopes
        jumps = thinned(self.equations, jumps)
        return np.array([jumps @ colours.expanded(each) for each in slopes])

    def mean_slopes(self, state: Floats, columns: Integers) -> Floats:
        """Derivatives of the rates without seasons [transition, column]."""
        colours = colouring(self.equations, columns)
        return colours.expanded(self.mean_rates(_stepped(state, columns, colours)).imag / STEP)

    def check_rates(self, time: Floats, rates: Floats) -> None:
        """Refuse rates [time, transition, ...] that are negative or not finite."""
        bad = ~np.isfinite(rates) | (rates < -_ROUNDING * np.abs(rates).max(initial=0))
        for where in np.argwhere(bad)[:1]:
            raise bad_rate(self.model.transitions[where[1]].name, rates[tuple(where)], time[where[0]])


def in_parts(count: int, each: int) -> list[slice]:
    """Slices that cover `count` things of `each` numbers, so that few enough are held at once."""
    length = max(_NUMBERS_AT_ONCE // max(each, 1), 1)
    return [slice(first, first + length) for first in range(0, count, length)]


def _stepped(states: Floats, columns: Integers, colours: Colouring) -> Any:
    """Copies of the states along a new second axis, each with an imaginary step in one colour's columns."""
    stepped = np.repeat(states[:, None].astype(complex), colours.width, axis=1)
    stepped[columns, colours.colours] += 1j * STEP
    return stepped


@functools.lru_cache(maxsize=16)
def _jumps(equations: Equations) -> Floats:
    jumps = equations.stoichiometry.astype(float)
    jumps.flags.writeable = False
    return jumps


@functools.lru_cache(maxsize=128)
def _rate_function(equations: Equations) -> Callable[..., Any]:
    if is_large(equations):
        return rate_groups(equations).on_arrays(_COMPLEX_HELPERS)
    rates = ", ".join(render(rate, equations.slots) for rate in equations.rates)
    return define("t, x, u, p", [f"return [{rates}]"], _COMPLEX_HELPERS)


@functools.lru_cache(maxsize=128)
def symbols_read(equations: Equations) -> frozenset[Any]:
    return frozenset().union(*(rate.free_symbols for rate in equations.rates))


@functools.lru_cache(maxsize=128)
def _dependence(equations: Equations) -> tuple[Any, bool]:
    """Whether any rate reads each compartment, and whether any reads the time."""
    read = symbols_read(equations)
    return np.array([state in read for state in equations.states]), equations.time in read
