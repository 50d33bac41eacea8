"""The `exact` engine for large models."""

import numpy as np

from abm.compiled.layout import Envelopes, Reviews, RunArrays
from abm.compiled.sparse_engine import GraphEngine
from abm.compiled.sparse_work import Work
from abm.exact.sparse import run_sparse
from abm.scenario import Scenario
from ode_reference.arrays import Integers

# Every rate is bounded again in each interval, so few and loose ones are quickest.
_WIDEST = 0.1


class SparseEngine(GraphEngine):
    """Gillespie's direct method."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, _WIDEST)
        self.run(0, 0, 0, np.zeros(1, dtype=np.int64))  # compile here, where Ctrl-C is heard

    def _run_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, work: Work, cancel: Integers
    ) -> int:
        return run_sparse(runs, reviews, envelopes, self._graph, work, cancel)
