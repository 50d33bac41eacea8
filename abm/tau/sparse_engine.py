"""The `tau` engine for large models."""

import numpy as np

from abm.compiled.layout import Envelopes, Reviews, RunArrays, plain
from abm.compiled.sparse_engine import GraphEngine
from abm.compiled.sparse_work import Work
from abm.hazards.cost import has_mixed_cost, stateless_cost_varies
from abm.scenario import Scenario
from abm.tau.sparse_layout import new_leaps
from abm.tau.sparse_leaping import run_sparse_leaps
from abm.tau.tolerance import check_in_range, checked_tolerance, fewest_to_leap
from ode_reference.arrays import Integers


class SparseTauEngine(GraphEngine):
    """Leaps for the compartments that are large and slow enough, and single events for the rest."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self._tolerance = checked_tolerance(tolerance)
        super().__init__(scenario, widest=self._tolerance / 3)
        self._fewest = fewest_to_leap(scenario, self._tolerance)
        self._weights = plain(np.array(scenario.level.weights))
        reviewed = bool(self._held) and stateless_cost_varies(scenario)
        self._may_join = not (reviewed or has_mixed_cost(scenario.model.equations))
        self.run(0, 0, 0, np.zeros(1, dtype=np.int64))  # compile here, where Ctrl-C is heard

    def _run_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, work: Work, cancel: Integers
    ) -> int:
        leaps = new_leaps(
            self._graph, runs.firings.shape[1], self._fewest, self._weights, self._tolerance, self._may_join
        )
        number = run_sparse_leaps(runs, reviews, envelopes, self._graph, work, leaps, cancel)
        if number >= 0:
            row = envelopes.rows[number]
            check_in_range(runs.counts[row], runs.time[row])
        return number
