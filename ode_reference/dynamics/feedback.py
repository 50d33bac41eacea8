"""The ODE under a policy, integrated from each review to the next."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.rules import Rules
from ode_reference.definition.schedule import ControlTable
from ode_reference.dynamics.integrator import TOLERANCE, Integrator
from ode_reference.dynamics.spending import spending_over
from ode_reference.symbolic.deferred import sympy
from ode_reference.time.features import features_of
from ode_reference.time.reviews import review_times
from ode_reference.time.timeline import Timeline, make_timeline, timeline_of_rates

_FEWEST_STEPS = 100  # the steps are chosen for the whole cost, and must serve the spending too
_WHOLE = 1e-14  # size × (3 / size) must not fall short of a rule's threshold of 3


class Reacted(NamedTuple):
    totals: Floats  # as Integrator.totals gives them
    controls: ControlTable  # the given ones, and those that the reviews set
    spending: float


def react(integrator: Integrator, rules: Rules, given: ControlTable, times: Floats, size: float) -> Reacted:
    """Rules see size × the state, and the means of their reports."""
    model, compartments = integrator.model, len(integrator.model.compartments)
    reviews, longest = review_times(rules.policy.review, times), (times[-1] - times[0]) / _FEWEST_STEPS
    landings = np.union1d(times, reviews)
    whole = make_timeline(model, given, times[0], times[-1], outputs=landings)
    stops = np.union1d(landings, whole.stops)
    set_here = {model.control_names[place] for place in rules.places}
    retimes = any(not set_here.isdisjoint(each.reads) for each in features_of(model.equations))

    progress, kept = integrator.begin(times[0], times, whole.rounds, longest), []  # type: ignore[var-annotated]
    # Flows count from the last review, since a difference of two totals would round a faint one to 0.
    state, flows = progress.totals[:compartments], progress.totals[compartments + 1 :]
    earlier_flows, memory = np.zeros_like(flows), np.zeros((1, len(rules.memory_rules)))
    decisions, controls = np.empty((len(reviews), len(rules.places))), given
    integrator.go_on(progress, integrator.inputs(given, whole, stops[:1], times), TOLERANCE, longest)
    for number, (start, end) in enumerate(itertools.pairwise([*reviews, times[-1]])):
        reports, before = (
            rules.shares * rules.reportable(size * flows[None]),
            controls.at([start], before=True),
        )
        decisions[number], memory = rules.review(
            start, _individuals(size * state[None]), _individuals(reports), before.T, memory
        )
        controls = given.holding(rules.places, decisions[number])
        earlier_flows += flows
        flows[:] = 0
        timeline, own_stops = whole, stops[stops.searchsorted(start) : stops.searchsorted(end) + 1]
        if retimes:
            own = timeline_of_rates(model, controls, start, end)
            timeline = replace(Timeline.union([whole.between(start, end), own]), rounds=whole.rounds)
            own_stops = np.union1d(own_stops, own.stops)
        inputs, first_row = integrator.inputs(controls, timeline, own_stops, times), progress.passed[0]
        integrator.go_on(progress, inputs, TOLERANCE, longest, kept=kept)
        progress.rows[first_row : progress.passed[0], compartments + 1 :] += earlier_flows

    controls, spending = given.stepping(rules.places, reviews, decisions), np.nan
    if model.equations.spending is not sympy.nan:
        ends, stages = zip(*kept, strict=True)
        spending = spending_over(model, controls, np.concatenate([times[:1], *ends]), np.concatenate(stages))
    return Reacted(integrator.finished(progress, times[-1]), controls, spending)


def _individuals(amounts: Floats) -> Floats:
    nearest = np.round(amounts)
    return np.where(np.abs(amounts - nearest) <= _WHOLE * nearest, nearest, amounts)
