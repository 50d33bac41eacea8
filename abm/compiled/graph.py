"""A large model as tables: what each transition changes, and which rates and costs read that."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.hazards.bounds import RateBounds
from abm.hazards.cost import cost_parts, terms_of
from ode_reference.arrays import Floats
from ode_reference.native.bundles import bundle
from ode_reference.native.forms import bounding_function
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.forms import Forms

# A STEADY term of the cost is constant between the events that it reads. So is a PRICED one, but it counts
# at prices that read time or a control. The MIXED rest, and its like in the SPENDING, need quadrature.
STEADY, PRICED, MIXED, SPENDING = range(4)
JUMPS, RATES, TERMS, SUMS = range(4)
_FEWEST_IN_A_LONG_SUM = 6  # terms, besides the counts that make a total


@bundle
class Graph(NamedTuple):
    """Expressions are numbered: each rate's bounds, each rate at one time, the cost's terms, their prices.

    A run's values are its counts, the time, its controls, parameters, coefficients' ranges and constants,
    the long sums, and the extras of `Forms`. A long sum is an expression whose number is its place there.
    A pair of `_edges` and a list holds one stretch of the list for each row.
    """

    function: int  # from `bounding_function`
    table: np.ndarray
    starts: np.ndarray  # [expression]: in the table
    kinds: np.ndarray  # [term]
    prices: np.ndarray  # [term, in the cost or the spending]: the number of a PRICED one's price
    numbers: Floats  # [value]: those that never change, and 0 elsewhere
    count_edges: np.ndarray  # by compartment: the values that it counts towards, and its weights in them
    count_places: np.ndarray
    count_weights: Floats
    # One row has a transition's edges in four lists, so that an event misses the processor's cache less.
    edges: np.ndarray  # [transition and then a fresh start; JUMPS, RATES, TERMS or SUMS]
    jump_places: np.ndarray  # the values that it changes, and by how much
    jump_changes: Floats
    rate_starts: np.ndarray  # the rates to be bounded again, where they start in the table
    terms: np.ndarray  # those that must first be paid for
    sum_starts: np.ndarray  # the long sums that those rates read
    own_edges: np.ndarray  # by compartment: the transitions that read and change it, and by how much
    own_transitions: np.ndarray
    own_changes: Floats
    own_starts: np.ndarray  # of their rates at one time


@kept
def graph_of(bounds: RateBounds, infected: tuple[int, ...], level: tuple[int, ...]) -> Graph:
    """The last two values are the number infected, and the scenario's level, which has these weights."""
    equations, coefficients = bounds.coefficients.equations, bounds.coefficients
    varying = list(coefficients.varying.values())
    symbols = [*equations.states, equations.time, *equations.controls, *equations.parameters]
    symbols += [*(each for each in varying for _ in range(2)), *coefficients.constant.values()]
    sums: dict[sympy.Expr, sympy.Symbol] = {}
    states, bounded = frozenset(equations.states), frozenset(varying)
    shortened = [_with_sums_named(rate, sums, states, bounded) for rate in bounds.rates]
    symbols += sums.values()
    places = {symbol: place for place, symbol in reversed(list(enumerate(symbols)))}
    forms, terms = Forms(places, bounded, states), _terms(equations)
    prices = {each: k for k, each in enumerate(dict.fromkeys(each for term in terms for each in term.prices))}
    for expression in (*shortened, *equations.rates, *(term.amount for term in terms), *prices, *sums):
        forms.add(expression)

    numbers, compartments = np.zeros(len(symbols) + len(forms.extras) + 2), len(equations.states)
    members: list[Sequence[int]] = [[place] if place < compartments else [] for place in range(len(symbols))]
    for extra, place in forms.extras.items():
        members.append([places[each] for each in extra] if isinstance(extra, frozenset) else [])
        numbers[place] = 0.0 if isinstance(extra, frozenset) else extra
    weights = sparse.csr_array(np.array([level], dtype=float))
    counted = sparse.vstack([_marks([*members, infected], compartments), weights]).T.tocsr()
    changes = sparse.csr_array(equations.stoichiometry)
    jumps = changes @ counted
    jumps.eliminate_zeros()

    transitions, starts = len(equations.rates), np.array(forms.starts, dtype=np.uint32)
    table, first_sum = forms.table, 2 * transitions + len(terms) + len(prices)
    inside = dict(zip(map(places.get, sums.values()), forms.reads[first_sum:], strict=True))
    table[starts[first_sum:] + 1] = list(inside)
    reads = [
        [each for place in row for each in inside.get(place, [place])] for row in forms.reads[:transitions]
    ]
    rate_edges, rates = _readers(jumps, reads)
    term_edges, due_terms = _readers(jumps, forms.reads[2 * transitions :][: len(terms)])
    sum_edges, stale_sums = _readers(jumps, forms.reads[first_sum:])
    jump_edges, jump_places = _rows(jumps)
    own = changes.multiply((_marks(reads, len(numbers)) @ abs(counted).T).astype(bool)).T.tocsr()
    return Graph(
        bounding_function(forms),
        table,
        starts,
        np.array([term.kind for term in terms], dtype=np.uint32),
        np.array([[*map(prices.get, term.prices)] or [0, 0] for term in terms], dtype=np.uint32).reshape(
            -1, 2
        ),
        numbers,
        *(*_rows(counted), counted.data.astype(float)),
        np.column_stack([np.append(jump_edges, jump_edges[-1:]), rate_edges, term_edges, sum_edges]),
        *(jump_places, jumps.data.astype(float), starts[rates], due_terms, starts[first_sum + stale_sums]),
        *(*_rows(own), own.data.astype(float), starts[transitions + own.indices]),
    )


def _with_sums_named(
    rate: sympy.Expr,
    sums: dict[sympy.Expr, sympy.Symbol],
    states: Set[sympy.Symbol],
    bounded: Set[sympy.Symbol],
) -> sympy.Expr:
    """A long sum, such as the population weighted by biting, is worked out only when it changes."""
    named, parts = {}, sympy.preorder_traversal(rate)
    for part in parts:
        long = part.is_Add and sum(each not in states for each in part.args) >= _FEWEST_IN_A_LONG_SUM
        if long and part.free_symbols.isdisjoint(bounded):
            named[part] = sums.setdefault(part, sympy.Symbol(f"sum {len(sums)}", real=True))
            parts.skip()
    return rate.xreplace(named)


class _Term(NamedTuple):
    amount: sympy.Expr
    kind: int
    prices: tuple[sympy.Expr, ...] = ()  # in the cost and in the spending


def _terms(equations: Equations) -> list[_Term]:
    parts, clocks = cost_parts(equations), {equations.time, *equations.controls}
    stateless, states = {*clocks, *equations.parameters}, frozenset(equations.states)
    terms = [_Term(term, STEADY) for term in terms_of(parts.steady, stateless) if term != 0]
    prices: dict[sympy.Expr, list[sympy.Expr]] = {}
    for column, (kind, part) in enumerate({MIXED: parts.mixed, SPENDING: parts.mixed_spending}.items()):
        for term in terms_of(part, stateless) if part != 0 else ():
            amount, price = term.as_independent(*clocks, as_Add=False)
            if amount.could_extract_minus_sign():  # so that the burden cancels in the spending
                amount, price = -amount, -price
            if price.free_symbols.isdisjoint(states):
                prices.setdefault(amount, [sympy.S.Zero] * 2)[column] += price
            else:
                terms.append(_Term(term, kind))
    return terms + [_Term(amount, PRICED, tuple(pair)) for amount, pair in prices.items()]


def _marks(rows: Sequence[Iterable[int]], width: int) -> sparse.csr_array:
    """1 at the columns that each row lists."""
    pairs = np.array([(row, column) for row, each in enumerate(rows) for column in set(each)], dtype=int)
    return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=(len(rows), width))


def _rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    matrix.sort_indices()
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)


def _readers(jumps: sparse.csr_array, reads: Sequence[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """For each transition, the expressions that read what it changes; and then all of them."""
    edges, readers = _rows((jumps.astype(bool) @ _marks(reads, jumps.shape[1]).T.astype(bool)).tocsr())
    return np.append(edges, edges[-1:] + len(reads)), np.append(
        readers, np.arange(len(reads), dtype=np.uint32)
    )
