"""Taking a net rate apart into its gains and losses.

The terms always add up to the rate, by algebra. Only the choice of where to cut rests on trial values.
"""

import collections
import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import sympy

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.definition.parts import Transition
from ode_reference.errors import InputError
from ode_reference.files.sbml.printing import expression_text
from ode_reference.symbolic.equations import Equations, derive
from ode_reference.symbolic.functions import array_function
from ode_reference.symbolic.operations import If, Less, LessOrEqual
from ode_reference.symbolic.parser import Parsed, parse

_TRIALS = 400
_FOR_ZERO = 1e-3  # a parameter that is 0 in the file may be set later, so its term still has a sign


class Terms:
    """Expressions here keep the names of definitions; `written_out` replaces them.

    `species` are the definitions that are SBML species.
    """

    def __init__(
        self,
        compartments: Sequence[str],
        parameters: Mapping[str, float],
        definitions: Mapping[str, str],
        species: Collection[str],
        horizon: float,
    ) -> None:
        self._equations = _derive(compartments, parameters, definitions)
        self._named = _scope(self._equations, {name: sympy.Symbol(name, real=True) for name in definitions})
        self._full = _scope(self._equations, dict(zip(definitions, self._equations.rates, strict=True)))
        self._definitions = {self.parse(name): self.parse(text) for name, text in definitions.items()}
        self._counts = {name for name in definitions if self._is_left_over(name, name in species)}
        # Trial states take no notice of totals, and would make such a count negative.
        floored = {**definitions, **{name: f"max({definitions[name]}, 0)" for name in self._counts}}
        rates = _derive(compartments, parameters, floored).rates
        self._in_trials = _scope(self._equations, dict(zip(definitions, rates, strict=True)))
        rng = np.random.default_rng(0)
        self._times = rng.uniform(0, horizon, _TRIALS)
        self._states = 10 ** (rng.uniform(-6, 10, _TRIALS) + rng.uniform(-4, 4, (len(compartments), _TRIALS)))
        self._parameters = np.array([value or _FOR_ZERO for value in parameters.values()])
        self._tosses: dict[sympy.Expr, Floats] = collections.defaultdict(lambda: rng.random(_TRIALS).round())
        self.written_out = functools.cache(self._written_out)
        self.trials = functools.cache(self._on_trials)
        self.factors = functools.cache(self._factors)
        self._split = functools.cache(self._terms)

    def parse(self, text: str) -> sympy.Expr:
        return parse(text, self._named).expression

    def rate(self, text: str) -> sympy.Expr:
        """A whole rate. If it is just the name of a definition, that is no count, and is replaced."""
        expression = self.parse(text)
        while expression in self._definitions:
            expression = self._definitions[expression]
        return expression

    def split(self, expression: sympy.Expr, *, fully: bool = False) -> list[sympy.Expr]:
        """The terms. With `fully`, a definition such as a force of infection is taken apart too."""
        try:
            return [term for term in self._split(expression, fully) if self.written_out(term) != 0]
        except RecursionError:
            raise InputError("its definitions are nested too deep") from None

    def sign(self, expression: sympy.Expr) -> int:
        """1 if it was never negative in the trials, -1 if it was never positive, and 0 if it was both."""
        values = self.trials(expression)
        positive, negative = bool((values > 0).any()), bool((values < 0).any())
        return positive - negative if positive or negative else _written_sign(expression)

    def direction(self, term: sympy.Expr) -> int:
        """1 for a gain, and -1 for a loss. A term that changes sign goes by how it is written."""
        return self.sign(term) or _written_sign(term)

    def _factors(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """The factor that reads no compartment, and the rest, both written out."""
        return self.written_out(term).as_independent(*self._equations.states, as_Add=False)

    def _written_out(self, expression: sympy.Expr) -> sympy.Expr:
        return parse(expression_text(expression), self._full).expression

    def _on_trials(self, expression: sympy.Expr) -> Floats:
        full = parse(expression_text(expression), self._in_trials).expression
        # A switch on the time or a parameter is tried both ways, so that no branch goes unseen.
        comparisons = sympy.ordered(full.atoms(Less, LessOrEqual))
        coins = {each: sympy.Dummy() for each in comparisons if not each.has(*self._equations.states)}
        slots = self._equations.slots | {coin: f"u[{i}]" for i, coin in enumerate(coins.values())}
        tosses = [self._tosses[each] for each in coins]
        function = array_function([full.xreplace(coins)], slots)
        return function(self._times, self._states, tosses, self._parameters)[0]

    def _reads_state(self, expression: sympy.Expr) -> bool:
        return not self.written_out(expression).free_symbols.isdisjoint(self._equations.states)

    def _terms(self, expression: sympy.Expr, fully: bool) -> list[sympy.Expr]:
        if expression.is_Add:
            return [term for each in expression.args for term in self._split(each, fully)]
        if self._chooses_between_flows(expression):
            return list(self._pieces(*expression.args, fully=fully))
        factors = sympy.Mul.make_args(expression)
        per_capita = self.factors(expression)[1].is_Symbol
        choices = [self._parts(factor, fully, per_capita) for factor in factors]
        if math.prod(map(len, choices)) > limits.TRANSITIONS:
            raise InputError(f"it has over {limits.TRANSITIONS:,} terms, with its brackets multiplied out")
        return [sympy.Mul(*chosen) for chosen in itertools.product(*choices)]

    def _pieces(
        self, test: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr, *, fully: bool
    ) -> Iterator[sympy.Expr]:
        """Each term of either branch, under its own copy of the test and with its sign outside."""
        for term in self.split(then, fully=fully):
            yield self.direction(term) * If(test, self.direction(term) * term, 0)
        for term in self.split(otherwise, fully=fully):
            yield self.direction(term) * If(test, 0, self.direction(term) * term)

    def _chooses_between_flows(self, expression: sympy.Expr) -> bool:
        return expression.func is If and any(map(self._reads_state, expression.args[1:]))

    def _parts(self, factor: sympy.Expr, fully: bool, per_capita: bool) -> list[sympy.Expr]:
        """The terms of one factor of a product; or the factor alone, if it is better left whole."""
        if self._chooses_between_flows(factor):
            return self._split(factor, fully)
        named = factor in self._definitions
        if not (named or factor.is_Add) or (named and factor.name in self._counts):
            return [factor]
        parts = self._split(self._definitions.get(factor, factor), fully)
        signs = set(map(self.sign, parts))
        if not self._reads_state(factor):
            # (b - d) * N is births and deaths, but (1 - p) is a share and (1 + cos(t)) a season.
            net_growth = per_capita and 0 not in signs and not any(part.is_number for part in parts)
            cut = len(parts) > 1 and (signs in ({1}, {-1}) or net_growth)
        elif named and self.sign(factor) > 0:
            cut = fully and signs == {1}
        else:
            cut = len(signs) == 1 or self.sign(factor) == 0
        return parts if cut else [factor]

    def _is_left_over(self, name: str, is_species: bool) -> bool:
        """Whether a definition counts those who are in no other compartment, like S = N - I - R."""
        total, others = self._full[name].expression.as_independent(*self._equations.states, as_Add=True)
        taken = [-each for each in sympy.Add.make_args(others)]
        return total != 0 and all(
            each.is_Symbol or (is_species and _written_sign(each) > 0 and each != 0) for each in taken
        )


def _derive(
    compartments: Sequence[str], parameters: Collection[str], definitions: Mapping[str, str]
) -> Equations:
    """Equations whose rates are the definitions, written out."""
    rows = tuple(Transition(name=name, rate=name) for name in definitions)
    named = tuple(definitions.items())
    return derive((), tuple(compartments), (), tuple(parameters), named, rows, None, None, (), None)


def _scope(equations: Equations, definitions: Mapping[str, sympy.Expr]) -> dict[str, Parsed]:
    meanings = {symbol.name: symbol for symbol in equations.slots} | dict(definitions)
    return {name: Parsed(meaning) for name, meaning in meanings.items()}


def _written_sign(expression: sympy.Expr) -> int:
    return -1 if expression.could_extract_minus_sign() else 1
