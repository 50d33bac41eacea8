"""Whether the tau engine would be far quicker than the exact one, judged along the ODE."""

import numpy as np

from abm.engine import Engine
from abm.scenario import Scenario
from ode_reference.arrays import Floats

_MANY_EVENTS, _LEAPABLE_COUNT, _LEAPABLE_SHARE = 2e6, 100, 0.9
_FAR_QUICKER = 4.0
_EARLY_LEAPS, _TURNOVERS_A_LEAP = 300, 0.3  # while counts fill up; at the default tolerance


def leaps_would_do(exact: Engine, times: Floats, counts: Floats, events: Floats) -> bool:
    """`counts` is [time, compartment], and `events` has those so far."""
    if exact.large:
        return bool(_FAR_QUICKER * _work_of_leaps(exact.scenario, times, counts) <= events[-1])
    # In a small model, a compartment in use that holds only a few holds up every leap.
    few = (counts > 0.5) & (counts < _LEAPABLE_COUNT)
    leaping = np.diff(events)[~few[1:].any(axis=1)].sum()
    return bool(events[-1] >= _MANY_EVENTS and leaping >= _LEAPABLE_SHARE * events[-1])


def _work_of_leaps(scenario: Scenario, times: Floats, counts: Floats) -> float:
    """In a large model, as a number of single events."""
    from abm.compiled.policy_code import held_controls
    from abm.hazards.bounds import rate_bounds
    from abm.hazards.envelope import make_envelope
    from abm.tau.tolerance import DEFAULT_TOLERANCE, leap_price

    equations, counts = scenario.model.equations, np.maximum(counts.T, 0)
    values = counts / scenario.size, scenario.controls.at(times), scenario.model.parameter_values
    rates = scenario.size * equations.rates_on_arrays(times, *values)
    transitions, places = np.nonzero(equations.stoichiometry)
    few, single, outflows = counts < _LEAPABLE_COUNT, np.zeros(rates.shape, bool), np.zeros(counts.shape)
    np.logical_or.at(single, transitions, few[places])
    taken = np.maximum(-equations.stoichiometry[transitions, places], 0)
    np.add.at(outflows, places, taken[:, None] * rates[transitions])
    turnovers = np.trapezoid((outflows / np.where(few, np.inf, counts)).max(axis=0), times)
    envelope = make_envelope(scenario, rate_bounds(equations, held_controls(scenario)), DEFAULT_TOLERANCE / 3)
    leaps = _EARLY_LEAPS + max(len(envelope.edges), turnovers / _TURNOVERS_A_LEAP)
    return float(leaps * leap_price(len(rates)) + np.trapezoid((rates * single).sum(axis=0), times))
