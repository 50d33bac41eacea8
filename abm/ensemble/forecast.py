"""How long an ensemble will take, said before it starts.

The ODE counts a run's events, and a brief trial of a compiled engine prices them on this machine.
"""

import logging
import math
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from abm.engine import Engine
from abm.ensemble.execution import current_settings
from abm.ensemble.job import Job
from abm.ensemble.leap_advice import leaps_would_do
from abm.ensemble.workers import carry_out, worker_count
from abm.scenario import Scenario
from abm.state import State
from ode_reference.arrays import Floats, Integers
from ode_reference.dynamics.lsoda import Unsolvable, integrate
from ode_reference.errors import InputError
from ode_reference.reports import wording
from ode_reference.time.rounds import apply_round
from ode_reference.time.timeline import make_timeline

_log = logging.getLogger("malaria_abm")
_LONG_SECONDS = 20.0
_TRIAL_SECONDS, _LONGEST_TRIAL, _ODE_SECONDS = 0.1, 3.0, 3.0
_ODE_POINTS, _MOST_IN_A_JACOBIAN = 201, 200
# A compiled engine's prices only decide what is plainly short, so they err on the slow side.
_SECONDS_AN_EVENT = {"exact": 1.5e-8, "tau": 5e-8, "agents-tau": 3e-6}
_SECONDS_IN_PYTHON, _SECONDS_A_VALUE = 6e-6, 8e-9  # for any other engine's event; to save and tally one count
_FEWEST_LANES, _USUAL_TRANSITIONS, _STEPS_OF_TAU = 4, 20, 2e4
_SECONDS_IF_LARGE, _EVENTS_OF_LARGE_TAU = 1.5e-7, 2000  # for an event; what each transition's leaps are worth
_STEADY_SHARE = 0.6  # of a trial's time, in the last three quarters of its events


class OdePath(NamedTuple):
    """The ODE of a run, in individuals. It has no policy, and the values at the centre of any draws."""

    times: Floats
    counts: Floats  # [time, compartment]
    events: Floats  # [time], so far
    hidden: float  # of all those, the ones that the agents' pools hide


def announce(job: Job, runs: range, workers: int) -> None:
    """Log the time that the runs will take, if that is long and anybody listens."""
    scenario = job.scenario
    stops = scenario.stop_when_extinct or math.isfinite(scenario.level.least)  # the ODE cannot tell when
    if stops or not runs or not _log.isEnabledFor(logging.INFO):
        return
    cores = min(workers, worker_count(None), len(runs), getattr(job.engine, "most_workers", workers))
    if current_settings().client is not None:
        cores = 1
    share = math.ceil(len(runs) / cores)
    if _rough_seconds(job, share) < _LONG_SECONDS:
        return
    # What is wrong with the model is for the runs themselves to say.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        ode = ode_path(scenario, getattr(job.engine, "hidden_transitions", ()))
        seconds = share * _seconds_a_run(job, runs[:share], ode)
        if seconds >= _LONG_SECONDS:
            _log.info(_notice(job, len(runs), cores, ode, seconds))


def _rough_seconds(job: Job, runs: int) -> float:
    """From the rates at the start, and with everybody spread evenly, as an outbreak may leave them."""
    scenario = job.scenario
    equations, (start, end) = scenario.model.equations, scenario.times[[0, -1]].tolist()
    first, parameters = scenario.initial / scenario.size, scenario.model.parameter_values.tolist()
    rate = max(
        np.nansum(equations.rates_on_floats(start, state, scenario.controls.at(start).tolist(), parameters))
        for state in (first.tolist(), [float(first.mean())] * len(first))
    )
    events = float(rate) * scenario.size * (end - start)
    if job.engine.large:
        most = _EVENTS_OF_LARGE_TAU * equations.shape[0] if job.engine_name == "tau" else math.inf
        return runs * (min(events, most) * _SECONDS_IF_LARGE + _saving_seconds(scenario))
    if job.engine_name == "tau":
        events = min(events, _STEPS_OF_TAU)
    lanes, breadth = (
        min(job.engine.lanes, _FEWEST_LANES),
        max(1, equations.shape[0] / _USUAL_TRANSITIONS),
    )
    price = breadth * _SECONDS_AN_EVENT.get(job.engine_name, _SECONDS_IN_PYTHON)
    return max(runs, lanes) * events * price + runs * _saving_seconds(scenario)


def ode_path(scenario: Scenario, hidden: Sequence[int] = ()) -> OdePath:
    """By LSODA, which compiles nothing. It gives up rather than add much to the wait."""
    model, controls = scenario.rounded_model, scenario.controls
    jumps = model.equations.stoichiometry
    transitions, places = np.nonzero(jumps)
    changes, compartments = jumps[transitions, places], jumps.shape[1]
    rates, parameters = model.equations.rates_on_floats, model.parameter_values.tolist()
    times = np.linspace(scenario.times[0], scenario.times[-1], _ODE_POINTS)
    bands = 0 if compartments > _MOST_IN_A_JACOBIAN else None  # of a Jacobian, which is slow to find in full
    deadline: float | None = None

    def drift(values: Floats, now: float) -> Floats:
        nonlocal deadline
        deadline = deadline or time.process_time() + _ODE_SECONDS
        if time.process_time() > deadline:
            raise Unsolvable("the ODE takes too long")
        flows = np.array(
            rates(now, np.maximum(values[:-2], 0).tolist(), controls.at(now).tolist(), parameters)
        )
        change = np.bincount(places, flows[transitions] * changes, compartments)
        return np.append(change, [flows.sum(), flows[list(hidden)].sum()])

    path = scenario.size * integrate(
        drift,
        np.append(scenario.initial / scenario.size, [0.0, 0.0]),
        times,
        make_timeline(model, controls, times[0], times[-1]),
        at_round=lambda values, one: apply_round(one, values[:-2], jumps[one["transition"]]),
        rtol=1e-4,
        atol=1e-3 / scenario.size,
        ml=bands,
        mu=bands,
    )
    return OdePath(times, path[:, :-2], np.maximum.accumulate(path[:, -2]), float(path[-1, -1]))


def _seconds_a_run(job: Job, runs: range, ode: OdePath) -> float:
    if not job.engine.threaded:  # a trial of agents would copy whole villages, and run the user's own code
        effort = job.engine.effort(float(ode.events[-1]) - ode.hidden)  # type: ignore[attr-defined]
        return effort * _SECONDS_AN_EVENT.get(job.engine_name, _SECONDS_IN_PYTHON)
    (seconds,) = carry_out(job, [partial(_trial, job.seed, runs, ode)], 1)
    return float(seconds) + _saving_seconds(job.scenario)


def _saving_seconds(scenario: Scenario) -> float:
    model = scenario.model
    return len(scenario.times) * (len(model.compartments) + len(model.transitions)) * _SECONDS_A_VALUE


def _trial(seed: int, runs: range, ode: OdePath, engine: Engine, cancel: Integers) -> float:
    """The seconds for each of one worker's `runs`, from ever larger shares of their events."""
    width, events = min(len(runs), engine.lanes), max(ode.events[-1], 1.0)
    state = engine.start(seed, runs.start, width)

    def timed(work: float) -> float:
        """`work` counts whole runs."""
        began = time.perf_counter()
        if work <= width:
            until = np.interp(events * work / width, ode.events, ode.times)
            engine.advance(state, until, cancel=cancel)
        else:
            engine.advance(engine.start(seed, runs.start, round(work)), ode.times[-1], cancel=cancel)
        return time.perf_counter() - began

    work = width * min(1e3 / events, 0.25)
    timed(work)  # which may load code
    if engine.lanes == 1:
        if (seconds := _one_run(engine, state, work, ode, cancel)) >= _TRIAL_SECONDS or math.isnan(seconds):
            return seconds
        work = 1
    earlier = timed(work)
    while True:  # a difference leaves out what each call costs, whatever its length
        added = (taken := timed(4 * work)) - earlier
        if added >= _TRIAL_SECONDS or 4 * work >= len(runs) or cancel[0]:
            return max(added, 0.0) / (3 * work)
        work, earlier = 4 * work, taken


def _one_run(engine: Engine, state: State, share: float, ode: OdePath, cancel: Integers) -> float:
    """Its seconds, or NaN if they are slow to show. Leaps are short while counts fill up from nothing.

    So the rest of the run is priced only once the time grows in step with the events.
    """
    spent = done = 0.0
    while spent < _LONGEST_TRIAL and not cancel[0]:
        began = time.perf_counter()
        until = np.interp(share * ode.events[-1], ode.events, ode.times) if share < 1 else ode.times[-1]
        state, _ = engine.advance(state, until, cancel=cancel)
        spent += (added := time.perf_counter() - began)
        if share == 1 or added >= max(_TRIAL_SECONDS, _STEADY_SHARE * spent):
            return spent + added * (1 - share) / (share - done)
        done, share = share, min(4 * share, 1)
    return math.nan


def _notice(job: Job, runs: int, cores: int, ode: OdePath, seconds: float) -> str:
    wait, where = wording.roughly(seconds), wording.counted(cores, "core")
    if current_settings().client is not None:
        where += ", which the cluster will divide"
    events = f"{float(f'{ode.events[-1]:.2g}'):,.0f} events{' each' if runs > 1 else ''}"
    notice = f"{wording.counted(runs, 'run')} of about {events} will take roughly {wait} on {where}."
    if job.engine_name == "exact" and leaps_would_do(job.engine, ode.times, ode.counts, ode.events):
        notice += " The counts are large enough for --engine tau, which is approximate and far quicker."
    return notice
