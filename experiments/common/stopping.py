"""When a run stops: defaults for the threshold and the time limit that suit the model."""

import math
from collections.abc import Iterable

import numpy as np

from experiments.common.introduction import infected_humans, infectious_human
from ode_reference import limits
from ode_reference.analysis.branching import Branching
from ode_reference.analysis.environment import Environment
from ode_reference.analysis.generations import Generations
from ode_reference.analysis.reproduction_number import r0, with_r0
from ode_reference.analysis.routes import infection_routes
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.output_times import check_time
from ode_reference.definition.policy import Policy
from ode_reference.definition.schedule import control_table
from ode_reference.dynamics.lsoda import integrate
from ode_reference.errors import InputError, located, positive
from ode_reference.symbolic.groups import thinned
from ode_reference.time.timeline import make_timeline

_REFERENCE_R0 = 1.1
_LEAST_THRESHOLD, _USUAL_THRESHOLD, _FALSE_ESTABLISHMENT = 10, 100, 1e-3
_DURATIONS, _PERIODS = 200, 20
_SEED_SHARE, _PATH_POINTS = 1e-3, 2001


def round_number(value: float, *, up: bool) -> float:
    """The next of 1, 2, 5, 10, 20, ..."""
    power = math.floor(math.log10(value))
    ladder = [float(f"{digit}e{power}") for digit in (0.5, 1, 2, 5, 10)]
    return min(x for x in ladder if x >= value) if up else max(x for x in ladder if x <= value)


def patience(generations: Generations) -> float:
    """Long enough for nearly any run to be decided: many infections end to end, and many seasons."""
    longest = generations.residence.sum(axis=0).max()
    return round_number(max(_DURATIONS * longest, _PERIODS * (generations.system.period or 0)), up=True)


def time_limit(
    environments: Iterable[Environment], last_start: float, until: float | None, policy: Policy | None = None
) -> float:
    if until is None:
        patient = max(max(last_start, _last_planned(each)) + patience(each.late) for each in environments)
        reviewable = round_number(0.99 * limits.REVIEWS * policy.review, up=False) if policy else math.inf
        return min(patient, reviewable) if reviewable > last_start else patient
    if positive("until", until) <= last_start:
        raise InputError(f"until ({until:g}) must be after start ({last_start:g})")
    check_time(until)
    return float(until)


def _last_planned(environment: Environment) -> float:
    """The time of the schedule's last row, or of the last round or row of a series that does not repeat."""
    model, system = environment.model, environment.late.system
    return max(
        float(environment.controls.time[-1]), system.last_change if model.rounds or model.series else 0.0
    )


def ode_infected(environment: Environment, state: Floats, times: Floats, *, late: bool = False) -> Floats:
    """Infected humans along the ODE from `state`; with `late`, under the last controls throughout."""
    system, controls = environment.late.system, environment.controls
    rates = system.equations.rates_on_floats
    jumps = thinned(system.equations, np.ascontiguousarray(system.jumps.T))
    last, parameters = system.controls.tolist(), system.parameters.tolist()

    def drift(values: Floats, time: float) -> Floats:
        now = last if late or time > controls.time[-1] else controls.at(time).tolist()
        return jumps @ rates(time, np.maximum(values, 0).tolist(), now, parameters)

    timeline = make_timeline(
        system.model, system.held if late else controls, times[0], times[-1], outputs=times
    )
    with located("the ODE cannot be followed"):
        path = integrate(
            drift,
            state,
            times,
            timeline,
            at_round=system.at_round,
            rtol=1e-6,
            atol=1e-9 * state[state > 0].min(),
        )
    return np.maximum(path[:, infected_humans(system.model)].sum(axis=1), 0)


def outbreak_peak(environment: Environment, compartment: str) -> float:
    """The most infected humans, in the model's units, that the ODE reaches from a small introduction."""
    late, model = environment.late, environment.model
    route = infection_routes(model)[model.compartment_names.index(compartment)]
    state = late.steady + _SEED_SHARE * min(late.steady[late.steady > 0], default=1.0) * route
    times = late.system.settled + patience(late) * np.linspace(0, 1, _PATH_POINTS) ** 2
    try:
        return float(ode_infected(environment, np.maximum(state, 0), times, late=True).max())
    except InputError:  # nothing in the model checks the growth
        return math.inf


class DefaultThreshold:
    """The number of infected humans at which an outbreak counts as established, where the user gives none.

    So many rarely die out at R0 = 1.1, unless an outbreak there is too small for that. It reads no list of R0
    values and no control, so a point is the same in any curve.
    """

    def __init__(self, model: Model) -> None:
        self._wanted, self._peak = float(_USUAL_THRESHOLD), None
        try:
            model = with_r0(model, _REFERENCE_R0)
        except InputError:
            if r0(model) < _REFERENCE_R0:
                return
        environment, infectious = Environment(model, control_table(model)), infectious_human(model)
        starts = environment.calm + (environment.period or 0) * np.arange(12) / 12
        dies = Branching(environment).extinction(starts)[:, model.infected.index(infectious)].mean()
        if 0 < dies < 1:
            self._wanted = round_number(max(self._wanted, math.log(_FALSE_ESTABLISHMENT, dies)), up=True)
            self._peak = outbreak_peak(environment, infectious)

    def at(self, size: float, population: float | None, introduced: int) -> int:
        room = (population or math.inf) / 10 if self._peak is None else size * self._peak / 2
        least = min(_LEAST_THRESHOLD, (population or math.inf) / 4)
        threshold = round_number(max(min(self._wanted, room), least, 2), up=False)
        if threshold < 2 * introduced:
            threshold = min(round_number(2 * introduced, up=True), population or math.inf)
        return int(threshold)
