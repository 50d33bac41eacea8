"""The `exact` engine for all but large models."""

import numpy as np

from abm.compiled.engine import CompiledEngine
from abm.compiled.layout import Envelopes, Reviews, RunArrays
from abm.compiled.policy_code import held_controls
from abm.engine import NEGATIVE_RATE_TOLERANCE
from abm.exact.direct import run_lanes
from abm.exact.lane_code import lane_cost
from abm.exact.lane_rates import Groups, lane_rates
from abm.exact.lanes import LANES, jump_table
from abm.exact.layout import ExactModel, lane_arrays
from abm.hazards.envelope import without_jumps
from abm.hazards.faults import Fault, fastest_total_rate
from abm.scenario import Scenario
from ode_reference.arrays import Integers

FEWEST_HIDDEN_EVENTS = 60.0  # a window costs about as much as this many ordinary events


class ExactEngine(CompiledEngine):
    """Gillespie's direct method. `pool=False` follows every birth and death, which changes only the speed."""

    lanes = LANES
    # A step series jumps every day, and each interval costs as much as many events.
    _kernel_edges = staticmethod(without_jumps)

    def __init__(self, scenario: Scenario, pool: bool = True) -> None:
        compartments, weights = scenario.model.compartments, scenario.level.weights
        unwatched = [i for i, each in enumerate(compartments) if not (each.infected or weights[i])]
        groups = Groups(
            tuple(scenario.infected.tolist()),
            weights,
            tuple(sorted(unwatched, key=lambda i: compartments[i].population == "human")),
        )
        self._code = code = lane_rates(scenario.model.equations, groups, held_controls(scenario))
        super().__init__(scenario, code.bounds)
        self._model = ExactModel(
            lane_rates=0,
            true_rates=code.true_rates,
            mixed_cost=lane_cost(scenario.model.equations),
            jumps=jump_table(scenario.model.equations.stoichiometry),
            doubtful=np.array(code.doubtful, dtype=np.int64),
            roles=np.array(code.roles, dtype=np.int64),
            pool=code.pool,
            birth_band=code.birth_band,
            fewest_hidden=FEWEST_HIDDEN_EVENTS if pool else np.inf,
            least_rate=-NEGATIVE_RATE_TOLERANCE / scenario.size,
            most_rate=fastest_total_rate(scenario) / scenario.size,
        )
        self.run(0, 0, 0, np.zeros(1, dtype=np.int64))  # compile here, where Ctrl-C is heard

    def _call_kernel(
        self, runs: RunArrays, reviews: Reviews | None, envelopes: Envelopes, cancel: Integers
    ) -> None:
        signed = envelopes.signed or bool(self._held)  # a review may give a coefficient any sign
        uncontrolled = self._code.is_uncontrolled(envelopes.ranges)
        model = self._model._replace(lane_rates=self._code.address(signed, uncontrolled))
        work = lane_arrays(runs, envelopes, model)
        if (lane := run_lanes(runs, reviews, envelopes, model, work, cancel)) >= 0:
            lanes, run, counts = work.lanes[0], work.progress[lane], work.counts[:, lane].copy()
            counts[model.pool] += work.windows[lane]["doomed"] + work.windows[lane]["unborn"]
            fault = Fault(lanes["time"][lane], run["interval"], counts[:-1], lanes["last_transition"][lane])
            raise self._explain(fault, runs, envelopes, run["number"])
