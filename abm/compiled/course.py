"""What both compiled engines are told about a scenario, and how they report a fault."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from abm.engine import MOST_EVENTS, NEGATIVE_RATE_TOLERANCE, emptied, exploded
from abm.hazards.bounds import RateBounds
from abm.hazards.cells import Cells
from abm.scenario import Scenario
from ode_reference.arrays import Floats, Integers
from ode_reference.errors import InputError, bad_rate

_CACHE_LINE = 64


class Course(NamedTuple):
    size: float
    initial: Floats
    parameters: Floats
    control_times: Floats
    control_values: Floats
    edges: Floats  # of the cells of time
    output_at: Integers  # for each edge, the number of the output time that it is, or -1
    stoichiometry: Floats  # [transition, compartment]
    stop_when_extinct: bool
    threshold: float  # of infected humans, at which a run stops


def make_course(scenario: Scenario, edges: Floats) -> Course:
    output_at = np.full(len(edges), -1, dtype=np.int64)
    output_at[np.searchsorted(edges, scenario.times)] = np.arange(len(scenario.times))
    return Course(
        size=float(scenario.size),
        initial=plain(scenario.initial),
        parameters=plain(scenario.model.parameter_values),
        control_times=plain(scenario.controls.time),
        control_values=plain(scenario.controls.values),
        edges=plain(edges),
        output_at=output_at,
        stoichiometry=plain(scenario.model.equations.stoichiometry),
        stop_when_extinct=bool(scenario.stop_when_extinct),
        threshold=float(
            np.inf if scenario.stop_at_infected_humans is None else scenario.stop_at_infected_humans
        ),
    )


def plain(values: np.ndarray) -> Floats:
    """A contiguous, writable copy: numba would compile anew for any other kind of array."""
    return np.array(values, dtype=np.float64, order="C")


def aligned(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> np.ndarray:
    """Zeros on cache lines of their own: no vector straddles two, and no other thread shares one."""
    length = int(np.prod(shape)) * np.dtype(kind).itemsize
    memory = np.zeros(length + 2 * _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + length].view(kind).reshape(shape)


class Fault(NamedTuple):
    """Where a kernel stopped. Explaining it is left to Python."""

    time: float
    cell: int
    counts: Floats
    last_transition: int

    def explain(self, scenario: Scenario, bounds: RateBounds, cells: Cells) -> InputError:
        model, state = scenario.model, self.counts / scenario.size
        if (state < 0).any():
            return emptied(model.transition_names[self.last_transition], self.time)
        start, end = cells.edges[self.cell : self.cell + 2]
        times = np.array([self.time, (max(start, self.time) + end) / 2, end])
        controls = np.hstack([scenario.controls.at(times[:2]), scenario.controls.at(times[2:], before=True)])
        rates = scenario.size * model.equations.rates_on_arrays(
            times, state, controls, model.parameter_values
        )
        for time, row in zip(times, rates.T, strict=True):
            for name, rate in zip(model.transition_names, row, strict=True):
                if not -NEGATIVE_RATE_TOLERANCE <= rate < np.inf:
                    return bad_rate(name, rate, time)
        highs = bounds.on_arrays(state, cells.constants, cells.low[self.cell], cells.high[self.cell])[1]
        for name, high in zip(model.transition_names, scenario.size * highs, strict=True):
            if not -NEGATIVE_RATE_TOLERANCE <= high < np.inf:
                return bad_rate(name, high, self.time)
        return exploded(self.time, max(rates[:, 0].sum(), scenario.size * highs.sum()))


def fastest_total_rate(scenario: Scenario) -> float:
    return float(MOST_EVENTS / (scenario.times[-1] - scenario.times[0]))
