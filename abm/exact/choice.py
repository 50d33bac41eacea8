"""Which kernel the `exact` engine uses."""

from abm.engine import Engine, has_many_transitions
from abm.exact.engine import ExactEngine
from abm.scenario import Scenario
from ode_reference.errors import InputError


def exact_engine(scenario: Scenario, pool: bool = True) -> Engine:
    """`pool=False` follows every birth and death, which changes only the speed. A large model always does."""
    if not isinstance(pool, bool):
        raise InputError(f"pool must be True or False, not {pool!r}")
    if not has_many_transitions(scenario):
        return ExactEngine(scenario, pool)
    from abm.exact.sparse_engine import SparseEngine  # which imports SciPy

    return SparseEngine(scenario)
