"""Which kernel the `tau` engine uses. The model alone decides, so a seed gives the same runs."""

from abm.engine import Engine
from abm.scenario import Scenario
from abm.tau.tolerance import DEFAULT_TOLERANCE

MOST_WRITTEN_OUT = 100  # transitions


def tau_engine(scenario: Scenario, tolerance: float = DEFAULT_TOLERANCE) -> Engine:
    """`tolerance` is the share by which a count may change in one leap."""
    if len(scenario.model.transitions) > MOST_WRITTEN_OUT:
        from abm.tau.sparse_engine import SparseTauEngine

        return SparseTauEngine(scenario, tolerance)
    from abm.tau.engine import TauEngine

    return TauEngine(scenario, tolerance)
