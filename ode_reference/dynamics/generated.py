"""The model's right-hand side and its symbolic derivatives, as machine code.

A small model's are written out. A large model's are tables of terms, and its totals are further unknowns.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from ode_reference.native.elimination import Pattern, entries_at, full_pattern, pattern_of
from ode_reference.native.functions import native_body, native_function
from ode_reference.native.tabled import Compiled, Share, Terms, tabled_functions
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import FloatFunction, float_function
from ode_reference.symbolic.groups import groups_of, is_large
from ode_reference.symbolic.source import render

_LONGEST_SUM = 50  # Python's compiler recurses along a sum


@kept
def rate_function(equations: Equations) -> Compiled:
    """The function that writes each rate."""
    if is_large(equations):
        return _tabled(equations)[0]
    return Compiled(native_function(equations.rates, equations.slots))


@kept
def change_function(equations: Equations) -> Compiled:
    """The function that writes the drift, then the running cost, then each rate."""
    if is_large(equations):
        return _tabled(equations)[1]
    size, slots = len(equations.states), equations.slots
    lines = [f"out[{size}] = {render(equations.cost, slots)}"]
    for j, rate in enumerate(equations.rates):
        lines.append(f"out[{size + 1 + j}] = r{j} = {render(rate, slots)}")
    for i, jumps in enumerate(equations.stoichiometry.T.tolist()):
        lines.append(f"out[{i}] = {_weighted_sum((jump, f'r{j}') for j, jump in enumerate(jumps))}")
    return Compiled(native_body(lines))


@kept
def slope_pattern(equations: Equations) -> Pattern:
    """Which unknowns' drifts, or values if they are totals, can depend on which."""
    if not is_large(equations):
        return full_pattern(len(equations.states))
    groups, feeds = groups_of(equations), _feeds(equations)
    entries = (
        (row, place)
        for group in groups.groups
        for target, places in zip(group.targets.tolist(), group.amounts_read.T.tolist(), strict=True)
        for row, _ in feeds[target]
        for place in places
        if row < groups.unknowns
    )
    return pattern_of(groups.unknowns, entries)


@kept
def slope_function(equations: Equations) -> Compiled:
    """The function that writes the derivatives of the drift and of the running cost.

    First come those by the unknowns: the entries of `slope_pattern`, and then the cost's. Then comes
    [each control, and each again for the second derivative; each unknown, and then the cost].
    Entries that are always 0 may be left as they are.
    """
    if is_large(equations):
        return _tabled(equations)[2]
    size, terms = len(equations.states), (*equations.rates, equations.cost)
    weights = [[*jumps, 0] for jumps in equations.stoichiometry.T.tolist()] + [
        [0] * len(equations.rates) + [1]
    ]
    columns = [
        _derivatives(dict(enumerate(terms)), each) for each in (*equations.states, *equations.controls)
    ]
    columns += [_derivatives(first, u) for first, u in zip(columns[size:], equations.controls, strict=True)]
    lines, pattern = [], slope_pattern(equations)
    for c, column in enumerate(columns):
        lines += [f"d{j}_{c} = {render(slope, equations.slots)}" for j, slope in column.items()]
        rows = [i for i, row in enumerate(weights) if any(row[j] for j in column)]
        for i, place in zip(rows, _slope_places(pattern, rows, [c] * len(rows)), strict=True):
            lines.append(f"out[{place}] = {_weighted_sum((weights[i][j], f'd{j}_{c}') for j in column)}")
    return Compiled(native_body(lines))


def slope_count(pattern: Pattern, controls: int) -> int:
    """How many numbers `slope_function` writes."""
    unknowns = len(pattern.order)
    return len(pattern.columns) + unknowns + 2 * controls * (unknowns + 1)


@functools.lru_cache(maxsize=128)
def final_slopes(equations: Equations) -> FloatFunction:
    terms = [(term, term.free_symbols) for term in sympy.Add.make_args(equations.final)]
    slopes = [sympy.Add(*(term.diff(x) for term, read in terms if x in read)) for x in equations.states]
    return float_function(slopes, equations.slots)


def _slope_places(pattern: Pattern, rows: list[int], columns: list[int]) -> list[int]:
    """Where `slope_function` writes. After the unknowns come the cost's row and the controls' columns."""
    row, column, size = np.array(rows, dtype=int), np.array(columns, dtype=int), len(pattern.order)
    places = len(pattern.columns) + np.where(column < size, column, size + (column - size) * (size + 1) + row)
    within = (row < size) & (column < size)
    places[within] = entries_at(pattern, row[within], column[within])
    return places.tolist()


@functools.lru_cache(maxsize=16)
def _feeds(equations: Equations) -> dict[int, list[tuple[int, float]]]:
    """For each total and each rate: the rows that it adds to, with its weights. The cost's row is last."""
    groups, jumps = groups_of(equations), equations.stoichiometry
    feeds = {place: [(place, 1.0)] * (place < groups.unknowns) for place in range(groups.amounts)}
    for transition, row in np.argwhere(jumps).tolist():
        feeds[groups.unknowns + transition].append((row, float(jumps[transition, row])))
    return feeds | {groups.amounts - 1: [(groups.unknowns, 1.0)]}


@functools.lru_cache(maxsize=16)
def _tabled(equations: Equations) -> list[Compiled]:
    groups, feeds, pattern = groups_of(equations), _feeds(equations), slope_pattern(equations)
    size, first, transitions = groups.compartments, groups.amounts, len(equations.rates)

    def shares(target: int, with_drift: bool) -> list[Share]:
        if (transition := target - groups.unknowns) < 0:
            return [(target, 1.0, 0)]
        if transition == transitions:
            return [(first + size, 1.0, 0)] * with_drift
        drift = [(first + row, jump, 0) for row, jump in feeds[target] if with_drift]
        return [(first + (size + 1) * with_drift + transition, 1.0, 0), *drift]

    rates, changes = (
        [
            Terms(
                group, [group.expression], [shares(target, with_drift) for target in group.targets.tolist()]
            )
            for group in groups.groups
        ]
        for with_drift in (False, True)
    )
    return tabled_functions(
        groups,
        len(equations.parameters),
        (transitions, rates),
        (size + 1 + transitions, changes),
        (slope_count(pattern, len(equations.controls)), list(_slope_terms(equations))),
    )


def _slope_terms(equations: Equations) -> Iterator[Terms]:
    groups, feeds, pattern = groups_of(equations), _feeds(equations), slope_pattern(equations)
    for group in groups.groups:
        slopes = [group.expression.diff(slot) for slot, is_amount in group.slots.items() if is_amount]
        by_controls = {}
        for column, control in enumerate(equations.controls, groups.unknowns):
            if group.expression.has(control):
                by_controls[column] = group.expression.diff(control)
                by_controls[column + len(equations.controls)] = by_controls[column].diff(control)
        entries = [
            (term, row, column, weight, number)
            for term, read in enumerate(group.amounts_read.T.tolist())
            for number, column in enumerate([*read, *by_controls])
            for row, weight in feeds[group.targets[term]]
        ]
        places = _slope_places(pattern, [each[1] for each in entries], [each[2] for each in entries])
        shares: list[list[Share]] = [[] for _ in group.targets]
        for (term, _, _, weight, number), place in zip(entries, places, strict=True):
            shares[term].append((groups.amounts + place, weight, number))
        yield Terms(group, [*slopes, *by_controls.values()], shares)
        if group.targets[0] < groups.unknowns:
            yield Terms(group, [group.expression], [[(total, 1.0, 0)] for total in group.targets.tolist()])


def _derivatives(terms: dict[int, sympy.Expr], symbol: sympy.Symbol) -> dict[int, sympy.Expr]:
    return {j: term.diff(symbol) for j, term in terms.items() if symbol in term.free_symbols}


def _weighted_sum(terms: Iterable[tuple[int, str]]) -> str:
    """Source for the sum of weight × variable."""
    signs = {1: "+ ", -1: "- "}
    parts = [signs.get(weight, f"+ {float(weight)!r} * ") + name for weight, name in terms if weight]
    groups = [" ".join(parts[first : first + _LONGEST_SUM]) for first in range(0, len(parts), _LONGEST_SUM)]
    return " + ".join(f"({group.removeprefix('+ ')})" for group in groups) or "0.0"
