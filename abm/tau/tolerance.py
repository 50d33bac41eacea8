"""What both kernels of the tau engine may leap over."""

import numpy as np

from abm.compiled.layout import plain
from abm.scenario import Scenario
from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, positive
from ode_reference.storage.kept import kept
from ode_reference.symbolic.equations import Equations

DEFAULT_TOLERANCE = 0.03
_TOLERANCES = (1e-4, 0.3)
_FEWEST_TO_LEAP = 10  # times the largest jump: Cao, Gillespie and Petzold's n_c


def checked_tolerance(tolerance: float) -> float:
    tolerance = positive("tolerance", tolerance)
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(
            "tolerance must be between {:g} and {:g}, but is {:g}".format(*_TOLERANCES, tolerance)
        )
    return tolerance


def fewest_to_leap(scenario: Scenario, tolerance: float) -> Floats:
    """Below its entry, a count changes only exactly. A mere counter has 0, and so never holds up a leap."""
    equations = scenario.model.equations
    least, most = equations.stoichiometry.min(axis=0), equations.stoichiometry.max(axis=0)
    matters = _is_read(equations) | (least < 0)
    matters[scenario.infected] = True
    largest_jump = np.maximum(np.maximum(-least, most), 1)
    return plain(matters * largest_jump * max(_FEWEST_TO_LEAP, 1 / tolerance))


@kept
def _is_read(equations: Equations) -> np.ndarray:
    read = set().union(*(each.free_symbols for each in (*equations.rates, equations.cost)))
    return np.array([state in read for state in equations.states])


def leap_price(transitions: int) -> float:
    """How many single events take as long as a leap, in a large model."""
    return 8.0 + 1.5 * transitions


def check_in_range(counts: Floats, time: float) -> None:
    if not counts.max() <= limits.INDIVIDUALS:
        raise InputError(f"the model explodes: at t = {time:.6g} a count passes {limits.INDIVIDUALS:.0e}")
