"""Which kernel the `tau` engine uses."""

from abm.engine import Engine, has_many_transitions
from abm.scenario import Scenario
from abm.tau.tolerance import DEFAULT_TOLERANCE


def tau_engine(scenario: Scenario, tolerance: float = DEFAULT_TOLERANCE) -> Engine:
    """`tolerance` is the share by which a count may change in one leap."""
    if has_many_transitions(scenario):
        from abm.tau.sparse_engine import SparseTauEngine

        return SparseTauEngine(scenario, tolerance)
    from abm.tau.engine import TauEngine

    return TauEngine(scenario, tolerance)
