"""A policy's reviews in the kernels, as abm.reviews makes them between calls.

With no policy `reviews` is None, and numba compiles none of this.
"""

import numpy as np

from abm.compiled.layout import Reviews, RunArrays, controls_of, copy_into
from abm.compiled.reports import thin_one
from abm.hazards.bounds import NEGLIGIBLE
from ode_reference.arrays import Floats
from ode_reference.native.cache import inlined, outlined
from ode_reference.native.functions import call


@inlined
def next_review_time(runs: RunArrays, row: int) -> float:
    return runs.review_times[runs.next_review[row]]


@outlined
def hold_controls(runs: RunArrays, reviews: Reviews | None, row: int, time: float, constants: Floats) -> None:
    """Work out the run's constant coefficients, which read the controls that a policy holds."""
    if reviews is not None and reviews.constants != 0:
        controls_of(runs, row, time, False, reviews.controls)
        call(reviews.constants, (time, reviews.seen, reviews.controls, runs.parameters[row], constants))
        for k in range(len(constants)):
            constants[k] = 0.0 if abs(constants[k]) < NEGLIGIBLE else constants[k]


@outlined
def pay_until(runs: RunArrays, reviews: Reviews | None, row: int, time: float) -> None:
    """Integrate the stateless cost since the run's last pause, over which it changes gently."""
    if reviews is not None and reviews.stateless_cost != 0:
        start, parameters = reviews.paid_until[row], runs.parameters[row]
        for node in range(len(reviews.nodes) * (time > start)):
            at = start + reviews.nodes[node] * (time - start)
            controls_of(runs, row, at, False, reviews.controls)
            call(reviews.stateless_cost, (at, reviews.seen, reviews.controls, parameters, reviews.results))
            weight = reviews.node_weights[node] * (time - start)
            reviews.paid[row, 0] += weight * reviews.results[0]
            reviews.paid[row, 1] += weight * reviews.results[1]
        reviews.paid_until[row] = time


@outlined
def review(
    runs: RunArrays,
    reviews: Reviews | None,
    row: int,
    time: float,
    counts: Floats,
    firings: Floats,
    constants: Floats,
) -> bool:
    """False, with nothing changed, if a rule gives NaN. The run then ends here, for Python to explain."""
    if reviews is None:
        return True
    seen, results, memory = reviews.seen, reviews.results, reviews.memory[row]
    first_memory = len(seen) - len(memory)
    first_report = first_memory - len(reviews.shares)
    reports, earlier = seen[first_report:first_memory], reviews.firings[row]
    copy_into(seen[:first_report], counts)
    copy_into(seen[first_memory:], memory)
    for report in range(len(reports)):
        reports[report] = 0.0
        for transition in range(len(earlier)):
            fired = max(firings[transition] - earlier[transition], 0.0)
            reports[report] += fired * reviews.weights[transition, report]
    thin_one(reports, reviews.shares, runs.streams[row], time, reviews.side_stream[0])
    controls_of(runs, row, time, True, reviews.controls)
    call(reviews.rules, (time, seen, reviews.controls, reviews.parameters[row], results))
    for rule in range(len(memory) + len(reviews.places)):
        if np.isnan(results[rule]):
            return False
    copy_into(memory, results)
    for k in range(len(reviews.places)):
        decided = results[len(memory) + k]
        runs.controls[row, reviews.places[k]] = min(max(decided, reviews.low[k]), reviews.high[k])
    copy_into(earlier, firings)
    reviews.last[row] = time
    runs.next_review[row] += 1
    hold_controls(runs, reviews, row, time, constants)
    return True
