"""The integrands of a run's cost and spending, split by what each term reads."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.scenario import Scenario
from abm.state import State
from ode_reference.arrays import Floats, Integers
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, ArrayFunction, array_function
from ode_reference.symbolic.source import names_read
from ode_reference.time.timeline import Timeline

_MOST_PIECES, _PARTS = 4096, 8
_MOST_PAIRS = 200_000
_QUADRATURE_ERROR = 1e-8
# Gauss and Legendre's three-point rule on [0, 1].
GAUSS_NODES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)
GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
FINE_RULE = np.polynomial.legendre.leggauss(8)  # on [-1, 1]; enough for a whole piece of a timeline


class CostParts(NamedTuple):
    """Each engine integrates the parts that read the state, and `Engine.advance` adds the stateless ones."""

    stateless: sympy.Expr
    steady: sympy.Expr  # reads the state but no time or control, so is constant between events
    mixed: sympy.Expr  # reads both, so needs quadrature between events
    stateless_spending: sympy.Expr
    mixed_spending: sympy.Expr  # all of it that reads the state; 0 if `mixed` is


@functools.lru_cache(maxsize=32)
def cost_parts(equations: Equations) -> CostParts:
    stateless, steady, mixed = _split(equations.cost, equations)
    stateless_spending, *rest = _split(equations.spending, equations)
    return CostParts(stateless, steady, mixed, stateless_spending, sympy.Add(*rest))


@kept
def has_mixed_cost(equations: Equations) -> bool:
    return bool(cost_parts(equations).mixed != 0)


def _split(expression: sympy.Expr, equations: Equations) -> list[sympy.Expr]:
    clocks = {equations.time, *equations.controls}
    stateless: list[sympy.Expr] = []
    steady: list[sympy.Expr] = []
    mixed: list[sympy.Expr] = []
    for term in terms_of(expression, set(equations.parameters)):
        if term.free_symbols.isdisjoint(equations.states):
            stateless.append(term)
        else:
            (steady if term.free_symbols.isdisjoint(clocks) else mixed).append(term)
    return [sympy.Add(*terms) for terms in (stateless, steady, mixed)]


def terms_of(expression: sympy.Expr, parameters: set[sympy.Symbol]) -> list[sympy.Expr]:
    """The terms of a sum, looking inside any that is a constant times a sum."""
    terms = []
    for term in sympy.Add.make_args(expression):
        weight, rest = term.as_independent(*(term.free_symbols - parameters), as_Add=False)
        terms += [weight * inner for inner in terms_of(rest, parameters)] if rest.is_Add else [term]
    return terms


def stateless_cost_varies(scenario: Scenario) -> bool:
    """Whether it or the stateless spending may change between a policy's reviews."""
    parts = cost_parts(scenario.model.equations)
    read = parts.stateless.free_symbols | parts.stateless_spending.free_symbols
    return not read.isdisjoint(scenario.clocks)


def quadrature_edges(scenario: Scenario) -> Floats:
    """The fewest pieces of time on which the Gauss rule integrates the `mixed` part well."""
    state = np.maximum(scenario.initial, 1) / scenario.size
    integrand = _Integrand(scenario, ("mixed",), state)
    finest = scenario.timeline.mesh(_MOST_PIECES, _PARTS)
    truth, breaks = integrand.accumulated(finest)[0], scenario.controls.breaks(finest[0], finest[-1])
    counts = [_MOST_PIECES >> halvings for halvings in range(8, -1, -1)]
    even = (np.union1d(np.linspace(finest[0], finest[-1], count + 1), breaks) for count in counts)
    for edges in itertools.chain(even, (scenario.timeline.mesh(count, _PARTS) for count in counts)):
        below = np.searchsorted(finest, edges, side="right") - 1
        errors = integrand.accumulated(edges)[0] - truth[below] - integrand.between(finest[below], edges)[0]
        if np.abs(errors).max() <= _QUADRATURE_ERROR * np.abs(truth).max():
            return edges
    return finest


class _Integrand:
    """Some of the `CostParts` along a scenario's schedule, at one state."""

    def __init__(self, scenario: Scenario, parts: tuple[str, ...], state: Floats) -> None:
        self.function, self.reads = _compiled(scenario.model.equations, parts)
        self._controls, self._parameters = scenario.controls, scenario.model.parameter_values
        self._state = state

    def between(self, start: Floats, end: Floats) -> Floats:
        """The integrals [expression, piece], by the Gauss rule."""
        times = start + np.multiply.outer(GAUSS_NODES, end - start)
        values = self.function(times, self._state, self._controls.at(times), self._parameters)
        return sum(weight * values[:, node] for node, weight in enumerate(GAUSS_WEIGHTS)) * (end - start)

    def accumulated(self, edges: Floats) -> Floats:
        return np.insert(np.cumsum(self.between(edges[:-1], edges[1:]), axis=1), 0, 0.0, axis=1)


@kept
def _compiled(equations: Equations, parts: tuple[str, ...]) -> tuple[ArrayFunction, frozenset[str]]:
    terms = [getattr(cost_parts(equations), name) for name in parts]
    return array_function(terms, equations.slots, ARRAY_HELPERS | {"nan": np.nan}), names_read(*terms)


class StatelessCost:
    """Integrals of the parts of the cost and of the spending that do not read the state."""

    def __init__(self, scenario: Scenario) -> None:
        self._integrand = _Integrand(scenario, ("stateless", "stateless_spending"), np.empty(0))
        self._timeline = scenario.timeline
        self._edges = self._timeline.mesh(_MOST_PIECES, _PARTS)
        self._to_edge = self._integrand.accumulated(self._edges)

    def until(self, time: Floats) -> Floats:
        """[cost or spending, time] since the start, with the scenario's own parameters and schedule."""
        piece = np.searchsorted(self._edges, time, side="right") - 1
        total, inside = self._to_edge[:, piece], time > self._edges[piece]
        if inside.any():
            total[:, inside] += self._integrand.between(self._edges[piece[inside]], time[inside])
        return total

    def of_runs(self, state: State, until: Floats) -> Floats:
        """[cost or spending, run] from each run's time, with its own parameters and controls."""
        times, places = np.unique(np.append(state.time, until), return_inverse=True)
        integrals = self.until(times).take(places, axis=1)
        totals = integrals[:, len(state) :] - integrals[:, : len(state)]
        if (own := state.differs_in(self._integrand.reads) & (until > state.time)).any():
            retimed = own & state.retimed
            rows = np.flatnonzero(own & ~retimed)
            totals[:, rows] = self._integrate(self._timeline, state, until, rows)
            for scenario, rows in state.scenarios(retimed):
                totals[:, rows] = self._integrate(scenario.timeline, state, until, rows)
        return totals

    def _integrate(self, timeline: Timeline, state: State, until: Floats, rows: Integers) -> Floats:
        """Along a timeline that serves all these rows."""
        totals, (nodes, weights), stops = np.empty((2, len(rows))), FINE_RULE, timeline.stops
        for block, run, piece in overlaps(stops, state.time[rows], until[rows]):
            kept = ~timeline.in_jump(stops)[piece]
            run, piece, row = run[kept], piece[kept], rows[block][run[kept]]
            start = np.maximum(stops[piece], state.time[row])
            half = (np.minimum(stops[piece + 1], until[row]) - start) / 2
            times, held = start + np.outer(nodes + 1, half), state.controls[row].T[:, None]
            controls = np.where(np.isnan(held), state.scenario.controls.at(times), held)
            values = self._integrand.function(times, (), controls, state.parameters[row].T[:, None])
            pieces = half * sum(weight * values[:, node] for node, weight in enumerate(weights))
            totals[:, block] = [np.bincount(run, each, len(block)) for each in pieces]
        return totals


def final_costs(state: State) -> Floats:
    """The model's `final` for the runs that have ended. One that has stopped keeps its counts to the end."""
    scenario, costs = state.scenario, np.zeros(len(state))
    if scenario.model.final and (ended := state.stopped | (state.time == scenario.times[-1])).any():
        costs[ended] = scenario.final_cost(state.counts[ended].T, state.parameters[ended].T)
    return costs


def overlaps(edges: Floats, start: Floats, end: Floats) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Pairs each run with the gaps between `edges` that it meets from its `start` to its `end`.

    To bound the memory, it gives a block of runs at a time, and each pair's place in the block and its gap.
    """
    first = np.searchsorted(edges, start, side="right") - 1
    counts = np.searchsorted(edges, end, side="left") - first
    size = max(1, _MOST_PAIRS // counts.max(initial=1))
    for block in (np.arange(each, min(each + size, len(start))) for each in range(0, len(start), size)):
        run = np.repeat(np.arange(len(block)), counts[block])
        yield block, run, np.arange(len(run)) + (first[block] + counts[block] - np.cumsum(counts[block]))[run]
