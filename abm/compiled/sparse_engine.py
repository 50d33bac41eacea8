"""What both compiled engines do around their kernels for large models."""

import abc

import numpy as np

from abm.compiled.engine import CompiledEngine
from abm.compiled.graph import PRICED, graph_of
from abm.compiled.layout import Envelopes, Reviews, RunArrays, aligned
from abm.compiled.policy_code import held_controls
from abm.compiled.sparse_cost import POWERS
from abm.compiled.sparse_work import PROGRESS, Work
from abm.compiled.sum_tree import empty_tree
from abm.engine import NEGATIVE_RATE_TOLERANCE
from abm.hazards.bounds import rate_bounds
from abm.hazards.envelope import without_jumps
from abm.hazards.faults import Fault, fastest_total_rate
from abm.scenario import Scenario
from ode_reference.arrays import Integers


class GraphEngine(CompiledEngine):
    """Advances one run at a time, along a dependency graph."""

    lanes, large = 1, True
    _kernel_edges = staticmethod(without_jumps)

    def __init__(self, scenario: Scenario, widest: float) -> None:
        bounds = rate_bounds(scenario.model.equations, held_controls(scenario))
        super().__init__(scenario, bounds, widest)
        self._graph = graph_of(bounds, tuple(scenario.infected.tolist()), scenario.level.weights)

    @abc.abstractmethod
    def _run_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, work: Work, cancel: Integers
    ) -> int:
        """As the function that `advancing_by` makes."""

    def _call_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, cancel: Integers
    ) -> None:
        graph = self._graph
        work = Work(
            progress=aligned((1,), PROGRESS),
            values=graph.numbers.copy(),
            counts=aligned(graph.numbers.shape),
            lows=aligned(graph.starts.shape),
            highs=aligned(graph.starts.shape),
            ceilings=empty_tree(runs.firings.shape[1]),
            paid_until=aligned(graph.kinds.shape),
            prices=aligned((len(np.unique(graph.prices[graph.kinds == PRICED])), POWERS)),
            least_rate=-NEGATIVE_RATE_TOLERANCE / runs.size,
            most_rate=fastest_total_rate(self.scenario) / runs.size,
        )
        if (number := self._run_kernel(runs, reviews, envelopes, work, cancel)) >= 0:
            run, row = work.progress[0], envelopes.rows[number]
            fault = Fault(runs.time[row], run["interval"], runs.counts[row], run["last_transition"])
            raise self._explain(fault, runs, envelopes, number)
