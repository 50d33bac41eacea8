"""The `exact` engine."""

import numpy as np

from abm.compiled.course import Fault, fastest_total_rate, make_course, plain
from abm.compiled.direct import run_lanes
from abm.compiled.lane_rates import Groups, lane_rates
from abm.compiled.lanes import LANES, jump_table
from abm.compiled.workspace import Method, make_workspace
from abm.engine import NEGATIVE_RATE_TOLERANCE, Batch
from abm.hazards.cells import make_cells
from abm.scenario import Scenario
from ode_reference.arrays import Integers
from ode_reference.errors import InputError

FEWEST_HIDDEN_EVENTS = 60.0  # a window costs about as much as this many ordinary events


class ExactEngine:
    """Gillespie's direct method. `pool=False` follows every birth and death, which changes only the speed."""

    threaded = True
    lanes = LANES

    def __init__(self, scenario: Scenario, pool: bool = True) -> None:
        if not isinstance(pool, bool):
            raise InputError(f"pool must be True or False, not {pool!r}")
        self._scenario, compartments = scenario, scenario.model.compartments
        uninfected = [i for i, each in enumerate(compartments) if not each.infected]
        groups = Groups(
            tuple(scenario.infected.tolist()),
            tuple(scenario.infected_humans.tolist()),
            tuple(sorted(uninfected, key=lambda i: compartments[i].population == "human")),
        )
        code = lane_rates(scenario.model.equations, groups)
        self._bounds, self._cells = code.bounds, make_cells(scenario, code.bounds)
        self._course = make_course(scenario, self._cells.edges)
        self._method = Method(
            lane_rates=code.address(self._cells),
            true_rates=code.true_rates,
            mixed_cost=code.mixed_cost,
            constants=plain(self._cells.constants),
            ranges=plain(self._cells.ranges),
            tight=self._cells.tight,
            jumps=jump_table(scenario.model.equations.stoichiometry),
            doubtful=np.array(code.doubtful, dtype=np.int64),
            roles=np.array(code.roles, dtype=np.int64),
            pool=code.pool,
            fewest_hidden=FEWEST_HIDDEN_EVENTS if pool else np.inf,
            least_rate=-NEGATIVE_RATE_TOLERANCE / scenario.size,
            most_rate=fastest_total_rate(scenario) / scenario.size,
        )
        self.run(0, 0, 0, np.zeros(1, dtype=np.int64))  # compile here, where Ctrl-C is heard

    def run(self, seed: int, first: int, count: int, cancel: Integers) -> Batch:
        batch, work = Batch.empty(self._scenario, count), make_workspace(self._course, self._method)
        lane = run_lanes(self._course, self._method, work, batch, np.uint64(seed), first, cancel)
        if lane >= 0:
            run, counts = work.runs[lane], work.counts[:-1, lane].copy()
            counts[self._method.pool] += work.windows[lane]["doomed"] + work.windows[lane]["unborn"]
            fault = Fault(
                work.lanes[0]["time"][lane], run["cell"], counts, work.lanes[0]["last_transition"][lane]
            )
            raise fault.explain(self._scenario, self._bounds, self._cells)
        return batch
