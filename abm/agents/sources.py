"""Which infected compartments cause an infection, and what part of its rate is owed to each."""

import functools

import sympy

from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.operations import If, Less, LessOrEqual, Mod

Parts = dict[sympy.Symbol | None, sympy.Expr]
_TESTS = (Less, LessOrEqual)


@functools.lru_cache(maxsize=16384)
def source_parts(equations: Equations, transition: int, infected: tuple[int, ...]) -> Parts:
    """Terms that sum to the rate, by source. The key None holds what needs no source, such as importation.

    An infected compartment that is read only as part of a population's total is no source. That is why
    the rate's form is read, rather than its slopes.
    """
    return _splitter(equations, infected).parts(equations.rates[transition])


class _Splitter:
    def __init__(self, equations: Equations, infected: tuple[int, ...]) -> None:
        self.infected = {equations.states[i] for i in infected}
        self.uninfected = set(equations.states) - self.infected

    def parts(self, expression: sympy.Expr) -> Parts:
        if expression in self.infected:
            return {expression: expression}
        # A test such as `I > 5` allows an infection, but does not cause it.
        if expression.func in _TESTS or expression.free_symbols.isdisjoint(self.infected):
            return {None: expression}
        if expression.is_Mul:
            return self._of_product(expression)
        if expression.is_Add:
            return self._of_sum(expression)
        if expression.func is If:
            return self._of_choice(*expression.args)
        return self._through(expression)

    def _of_force(self, force: sympy.Expr) -> Parts:
        """As `parts`, but a total such as `Sh + Ih` has no source."""
        return self.parts(force) if self.uninfected.isdisjoint(sympy.Add.make_args(force)) else {None: force}

    def _of_product(self, product: sympy.Expr) -> Parts:
        """It is shared out as one factor is: if possible, one that is 0 when nobody is infected."""
        for factor in sorted(product.args, key=lambda each: not _vanishes(each, self.infected)):
            if _sources(inner := self._of_force(factor)):
                rest = sympy.Mul(*(each for each in product.args if each is not factor))
                return {source: rest * part for source, part in inner.items()}
        return {None: product}

    def _of_sum(self, total: sympy.Expr) -> Parts:
        """A term may take from a source what another gives it, as in `I - u * I` but not `1 - exp(-I)`."""
        merged: Parts = {}
        for term in sorted(total.args, key=lambda each: each.could_extract_minus_sign()):
            parts = self.parts(term)
            if term.could_extract_minus_sign() and (None in parts or parts.keys() - merged.keys()):
                return self._through(total)
            merged |= {source: merged.get(source, 0) + part for source, part in parts.items()}
        return merged

    def _of_choice(self, test: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr) -> Parts:
        first, second = ({} if branch == 0 else self._of_force(branch) for branch in (then, otherwise))
        return {source: If(test, first.get(source, 0), second.get(source, 0)) for source in first | second}

    def _through(self, function: sympy.Expr) -> Parts:
        """A function that is 0 without the force inside it, as when it saturates, is shared as that is."""
        needs_infected, forces = _vanishes(function, self.infected), list(function.args)
        for force in forces:
            if _vanishes(force, self.infected) if needs_infected else _vanishes(function, {force}):
                inner = self._of_force(-force if force.could_extract_minus_sign() else force)
                if _sources(inner):
                    whole = sympy.Add(*inner.values())
                    return {source: function * part / whole for source, part in inner.items()}
            if force.func not in _TESTS and self.uninfected.isdisjoint(force.args if force.is_Add else ()):
                forces += force.args
        return {None: function}


_splitter = functools.lru_cache(maxsize=32)(_Splitter)


def _sources(parts: Parts) -> set[sympy.Symbol | None]:
    return parts.keys() - {None}


def _vanishes(expression: sympy.Expr, zeros: set[sympy.Expr]) -> bool:
    """Whether it is 0 when all of `zeros` are, and every other name is positive."""

    def value(part: sympy.Expr) -> sympy.Expr:
        if part in zeros:
            return sympy.S.Zero
        if not part.args:
            return sympy.Symbol(part.name, positive=True) if part.is_Symbol else part
        arguments = [value(each) for each in part.args]
        if (part.is_Mul and 0 in arguments) or (part.func is Mod and arguments[0] == 0):
            return sympy.S.Zero
        try:
            return part.func(*arguments)
        except ValueError:  # sympy's min and max refuse what is undefined
            return sympy.nan

    return bool(value(expression).is_zero)
