"""Which kernel the `exact` engine uses. The model alone decides, so a seed gives the same runs."""

from abm.engine import Engine
from abm.exact.engine import ExactEngine
from abm.scenario import Scenario
from ode_reference.errors import InputError

MOST_IN_LANES = 100  # transitions


def exact_engine(scenario: Scenario, pool: bool = True) -> Engine:
    """`pool=False` follows every birth and death, which changes only the speed. A large model always does."""
    if not isinstance(pool, bool):
        raise InputError(f"pool must be True or False, not {pool!r}")
    if len(scenario.model.transitions) <= MOST_IN_LANES:
        return ExactEngine(scenario, pool)
    from abm.exact.sparse_engine import SparseEngine  # which imports SciPy

    return SparseEngine(scenario)
