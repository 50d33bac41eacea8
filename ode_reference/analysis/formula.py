"""R0 as a formula, where one of readable length exists. It is shown only if it gives the computed number."""

import math
import re
from typing import NamedTuple

import numpy as np
import sympy
from sympy.core.alphabets import greeks
from sympy.utilities.iterables import strongly_connected_components

from ode_reference.analysis.generations import Generations
from ode_reference.analysis.system import System
from ode_reference.symbolic.functions import float_function
from ode_reference.symbolic.operations import Less, LessOrEqual

# Sizes beyond which sympy would be slow, and its answer unreadable. Terms are nodes of an expression.
_MOST_INFECTED, _LARGEST_BLOCK = 24, 3
_TERMS_TO_EXPAND, _TERMS_TO_SHOW, _TERMS_OF_RATES = 60, 1_500, 4_000


class Formula(NamedTuple):
    """In the model file's syntax, and in LaTeX. A compartment's name stands for its disease-free amount."""

    text: str
    latex: str


class _TooLarge(Exception):
    pass


def is_beyond_a_formula(system: System) -> bool:
    rates = sympy.Tuple(*system.equations.rates)
    return len(system.infected) > _MOST_INFECTED or _terms(rates, _TERMS_OF_RATES) > _TERMS_OF_RATES


def r0_formula(generations: Generations) -> Formula | None:
    """For periodic rates it is R0 without seasons, and for limiting ones R0 at the limit."""
    system = generations.system
    if is_beyond_a_formula(system):
        return None
    try:
        rates = _settled_rates(generations)
        expression = _bounded(_radius(_matrix(generations, rates, _disease_free(generations, rates))))
    except _TooLarge:
        return None
    expression = expression.xreplace({number: _plain(number) for number in expression.atoms(sympy.Float)})
    # sympy takes a square out of a root as Abs, not knowing that amounts and parameters are never negative.
    expression = expression.replace(sympy.Abs, lambda value: value)
    if expression.has(system.equations.time, sympy.nan, sympy.zoo, sympy.Heaviside, sympy.sign):
        return None
    if not math.isclose(_value(generations, expression), generations.r0_without_seasons, rel_tol=1e-8):
        return None
    text = (
        sympy.sstr(expression, full_prec=False)
        .replace("**", "^")
        .replace("Min(", "min(")
        .replace("Max(", "max(")
    )
    return Formula(text, sympy.latex(expression, mul_symbol=r"\,", symbol_names=_latex_names(expression)))


def _plain(number: sympy.Float) -> sympy.Expr:
    return sympy.Integer(int(number)) if float(number).is_integer() else number


def _latex_names(expression: sympy.Expr) -> dict[sympy.Symbol, str]:
    """Each name that is not a letter with a subscript, as one word: LaTeX would set a product of letters."""
    letter = re.compile(rf"([A-Za-z]|(?i:{'|'.join(greeks)}))[0-9]*(_[A-Za-z0-9]+)?")
    words = (symbol for symbol in expression.free_symbols if not letter.fullmatch(symbol.name))
    return {symbol: r"\mathit{" + symbol.name.replace("_", r"\_") + "}" for symbol in words}


def _terms(expression: sympy.Expr, most: int) -> int:
    """The number of nodes, counted no further than just past `most`."""
    return sum(1 for _ in zip(range(most + 1), sympy.preorder_traversal(expression), strict=False))


def _bounded(expression: sympy.Expr, most: int = _TERMS_TO_SHOW) -> sympy.Expr:
    if _terms(expression, most) > most:
        raise _TooLarge
    return expression


def _tidy(expression: sympy.Expr) -> sympy.Expr:
    """The shorter of the expression and, if it is a small polynomial, its expansion; factors taken out."""
    forms = [_bounded(expression)]
    powers = expression.atoms(sympy.Pow)
    if _terms(expression, _TERMS_TO_EXPAND) <= _TERMS_TO_EXPAND and all(each.exp == -1 for each in powers):
        forms.append(sympy.expand_mul(expression))
    return min((sympy.factor_terms(form) for form in forms), key=lambda form: _terms(form, _TERMS_TO_SHOW))


def _value(generations: Generations, expression: sympy.Expr) -> float:
    system = generations.system
    arguments = (generations.steady.tolist(), system.controls.tolist(), system.parameters.tolist())
    return float_function([expression], system.equations.slots)(system.settled, *arguments)[0]


def _settled_rates(generations: Generations) -> list[sympy.Expr]:
    """The rates without unused controls, waves, or changes that are over."""
    system, equations = generations.system, generations.system.equations
    gone = {
        symbol: sympy.S.Zero
        for symbol, value in zip(equations.controls, system.controls, strict=True)
        if not value
    }
    for call in sympy.Tuple(*equations.rates).atoms(sympy.sin, sympy.cos, sympy.exp):
        if call.has(equations.time) and (call.func is not sympy.exp or _value(generations, call) < 1e-9):
            gone[call] = sympy.S.Zero
    if system.period is None:  # campaigns that are over
        for switch in sympy.Tuple(*equations.rates).atoms(
            sympy.Min, sympy.Max, sympy.tanh, Less, LessOrEqual
        ):
            passing = switch.has(equations.time) and not switch.has(*equations.states)
            if passing and (value := _value(generations, switch)) in (-1, 0, 1):
                gone[switch] = sympy.Integer(int(value))
    return [rate.xreplace(gone) for rate in equations.rates]


def _disease_free(generations: Generations, rates: list[sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
    """Each disease-free amount that linear equations determine. The others stay as names."""
    system, states = generations.system, generations.system.equations.states
    known = {states[index]: sympy.S.Zero for index in system.infected}
    rates = [rate.xreplace(known) for rate in rates]
    drift = {
        states[index]: sympy.Add(
            *(int(jump) * rate for jump, rate in zip(system.jumps[:, index], rates, strict=True) if jump)
        )
        for index in system.uninfected
    }
    reads = [(state, other) for state in drift for other in drift if drift[state].has(other)]
    for block in strongly_connected_components((list(drift), reads)):
        known |= _solve_block(generations, block, [drift[state].xreplace(known) for state in block])
    return known


def _solve_block(
    generations: Generations, block: list[sympy.Symbol], drift: list[sympy.Expr]
) -> dict[sympy.Symbol, sympy.Expr]:
    amounts = dict(zip(generations.system.equations.states, generations.steady, strict=True))
    empty = {state: sympy.S.Zero for state in block if amounts[state] == 0}
    if len(block) > _LARGEST_BLOCK:
        return empty
    slopes = sympy.Matrix(drift).jacobian(block)
    if slopes.has(*block, sympy.nan, sympy.zoo):
        return empty
    numbers = np.array([_value(generations, entry) for entry in slopes]).reshape(slopes.shape)
    if not np.isfinite(numbers).all() or np.linalg.matrix_rank(numbers) < len(block):
        return empty
    inflow = sympy.Matrix(drift).xreplace(dict.fromkeys(block, sympy.S.Zero))
    return dict(zip(block, _solve(-slopes, inflow), strict=True))


def _solve(matrix: sympy.Matrix, right: sympy.Matrix) -> list[sympy.Expr]:
    """By Cramer's rule, which needs no test of whether a pivot is zero."""
    if matrix.rows > _LARGEST_BLOCK:
        raise _TooLarge
    solution, determinant = [], _tidy(_determinant(matrix.applyfunc(_tidy)))
    for column in range(matrix.cols):
        replaced = matrix.copy()
        replaced[:, column] = right
        solution.append(_tidy(_determinant(replaced)) / determinant)
    return solution


def _determinant(matrix: sympy.Matrix) -> sympy.Expr:
    if matrix.rows == 1:
        return matrix[0, 0]
    minors = (matrix[0, j] * _determinant(matrix.minor_submatrix(0, j)) for j in range(matrix.cols))
    return sympy.Add(*((-1) ** j * minor for j, minor in enumerate(minors)))


def _matrix(
    generations: Generations, rates: list[sympy.Expr], disease_free: dict[sympy.Symbol, sympy.Expr]
) -> sympy.Matrix:
    """The next-generation matrix among the compartments where infections begin."""
    system = generations.system
    infected = [system.equations.states[index] for index in system.infected]
    new, leaving = sympy.zeros(len(infected)), sympy.zeros(len(infected))
    for rate, births, moves in zip(rates, generations.births, generations.moves, strict=True):
        for column, state in enumerate(infected):
            if rate.has(state) and (births.any() or moves.any()):
                alone = rate.xreplace({other: sympy.S.Zero for other in infected if other != state})
                slope = _bounded(alone.diff(state).xreplace(disease_free))
                for row in np.flatnonzero(births):
                    new[row, column] += int(births[row]) * slope
                for row in np.flatnonzero(moves):
                    leaving[row, column] -= int(moves[row]) * slope
    firsts = [row for row in range(new.rows) if any(entry != 0 for entry in new.row(row))]
    columns = [new.extract(firsts, range(new.cols)) * _residence(leaving, first) for first in firsts]
    return sympy.Matrix.hstack(*columns).applyfunc(lambda entry: sympy.factor_terms(_bounded(entry)))


def _residence(leaving: sympy.Matrix, first: int) -> sympy.Matrix:
    """Mean times in each compartment after entering `first`, found stage by stage."""
    stages, times = range(leaving.rows), sympy.zeros(leaving.rows, 1)
    feeds = [(row, column) for row in stages for column in stages if leaving[row, column] != 0]
    for block in strongly_connected_components((list(stages), feeds)):
        arriving = sympy.Matrix([int(row == first) - (leaving.row(row) * times)[0] for row in block])
        if any(entry != 0 for entry in arriving):
            for row, time in zip(block, _solve(leaving.extract(block, block), arriving), strict=True):
                times[row] = time
    return times


def _radius(matrix: sympy.Matrix) -> sympy.Expr:
    """The spectral radius of separate strains, of two types, of rank one, or of hosts and vectors."""
    types = list(range(matrix.rows))
    links = [(i, j) for i in types for j in types if matrix[i, j] != 0]
    blocks = strongly_connected_components((types, links))
    if len(blocks) != 1:
        radii = {_radius(matrix.extract(block, block)) for block in blocks}
        return sympy.Max(*(radii - {0}), evaluate=False) if radii - {0} else sympy.S.Zero
    if len(types) == 1:
        return matrix[0, 0]
    if (side := _smaller_side(types, links)) is not None:
        other = [each for each in types if each not in side]
        round_trip = (matrix.extract(side, other) * matrix.extract(other, side)).applyfunc(_bounded)
        squared = _radius(round_trip)
        return sympy.Pow(sympy.factor_terms(squared), sympy.S.Half, evaluate=False)
    if len(links) == len(types) ** 2 and _has_rank_one(matrix):
        return matrix.trace()
    if len(types) == 2:
        a, b, c, d = matrix
        return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    raise _TooLarge


def _smaller_side(types: list[int], links: list[tuple[int, int]]) -> list[int] | None:
    """If infection always passes between two sides, the smaller of them."""
    sides = {types[0]: True}
    for _ in types:
        sides |= {j: not sides[i] for i, j in links if i in sides and j not in sides}
    if any(sides[i] == sides[j] for i, j in links):
        return None
    return min(([each for each in types if sides[each] == side] for side in (True, False)), key=len)


def _has_rank_one(matrix: sympy.Matrix) -> bool:
    """At arbitrary values, so that it does not hold merely because two parameters happen to be equal."""
    symbols = sorted(matrix.free_symbols, key=str)
    values = np.random.default_rng(0).uniform(0.1, 0.9, len(symbols)).tolist()
    slots = {symbol: f"p[{index}]" for index, symbol in enumerate(symbols)}
    numbers = np.reshape(float_function(list(matrix), slots)(0.0, [], [], values), matrix.shape)
    return bool(np.isfinite(numbers).all() and np.linalg.matrix_rank(numbers, rtol=1e-12) == 1)
