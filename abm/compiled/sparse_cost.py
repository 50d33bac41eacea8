"""The cost of a run of a large model. A term is paid for when something that it reads is about to change."""

import numpy as np

from abm.compiled.graph import PRICED, SPENDING, STEADY, TERMS, Graph
from abm.compiled.layout import RunArrays
from abm.compiled.sparse_work import Work, stretch, value_at, value_of
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS
from ode_reference.native.cache import inlined, outlined

# Between two pauses a price is smooth, and is taken as the polynomial through these points of [-1, 1].
POWERS = 5
_NODES = np.polynomial.legendre.leggauss(POWERS)[0]
# [power - 1, node]: the polynomial's integral, from its values.
_INTEGRAL = np.linalg.inv(np.vander(_NODES, increasing=True)) / np.arange(1, POWERS + 1)[:, None]


@outlined
def fit_prices(runs: RunArrays, graph: Graph, work: Work, row: int, start: float, end: float) -> None:
    if len(work.prices) == 0 or end <= start:
        return
    run, half, first = work.progress[0], 0.5 * (end - start), 2 * runs.firings.shape[1] + len(graph.kinds)
    run.middle, run.per_half = start + half, 1.0 / half
    for node in range(POWERS):
        for price in range(len(work.prices)):
            value = half * value_at(runs, graph, work, row, first + price, run.middle + half * _NODES[node])
            for power in range(POWERS):
                earlier = work.prices[price, power] if node else 0.0
                work.prices[price, power] = earlier + _INTEGRAL[power, node] * value


@inlined
def pay(runs: RunArrays, graph: Graph, work: Work, row: int, transition: int, time: float) -> None:
    """Integrate up to `time` the terms of the cost that read what this transition is about to change."""
    for k in range(*stretch(graph, transition, TERMS)):
        term = graph.terms[k]
        start, number = work.paid_until[term], 2 * runs.firings.shape[1] + term
        work.paid_until[term] = time
        if graph.kinds[term] == STEADY:
            runs.cost[row] += (time - start) * value_of(graph, work, number)
        elif graph.kinds[term] != PRICED:
            _pay_by_quadrature(runs, graph, work, row, term, start, time)
        elif time > start:
            amount = value_of(graph, work, number)
            runs.cost[row] += _at_price(work, amount, graph.prices[term, 0], start, time)
            runs.spending[row] += _at_price(work, amount, graph.prices[term, 1], start, time)


@outlined
def pay_all(runs: RunArrays, graph: Graph, work: Work, row: int, time: float) -> None:
    pay(runs, graph, work, row, runs.firings.shape[1], time)


@inlined
def _at_price(work: Work, amount: float, price: int, start: float, end: float) -> float:
    run, before, after = work.progress[0], 0.0, 0.0
    first, last = (start - run.middle) * run.per_half, (end - run.middle) * run.per_half
    for power in range(POWERS - 1, -1, -1):
        weight = work.prices[price, power]
        before, after = (before + weight) * first, (after + weight) * last
    return 0.0 if (amount == 0.0) | (after == before) else amount * (after - before)  # 0/0 is 0


@outlined
def _pay_by_quadrature(
    runs: RunArrays, graph: Graph, work: Work, row: int, term: int, start: float, end: float
) -> None:
    account, length = runs.spending if graph.kinds[term] == SPENDING else runs.cost, end - start
    for node in range(len(GAUSS_NODES) * (length > 0.0)):
        time = start + GAUSS_NODES[node] * length
        value = value_at(runs, graph, work, row, 2 * runs.firings.shape[1] + term, time)
        account[row] += GAUSS_WEIGHTS[node] * length * value
