"""A whitelist parser from expression text to sympy. The text never reaches `eval` or `sympify`."""

from __future__ import annotations

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ode_reference import limits
from ode_reference.errors import InputError, unknown
from ode_reference.symbolic.deferred import operations, sympy

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_LARGEST_EXACT_IN_POWERS = 64
_NOT_FINITE = "it divides by zero, or holds a number that is too large or not real"


class _Function(NamedTuple):
    symbolic: Callable[..., Any]
    numeric: Callable[..., float]
    arguments: int | None = 1  # None for two or more


@functools.cache
def _functions() -> dict[str, _Function]:
    return {
        "exp": _Function(_exp, math.exp),
        "expm1": _Function(operations.Expm1, math.expm1),
        "log": _Function(sympy.log, math.log),
        "sqrt": _Function(sympy.sqrt, math.sqrt),
        "sin": _Function(sympy.sin, math.sin),
        "cos": _Function(sympy.cos, math.cos),
        "tanh": _Function(sympy.tanh, math.tanh),
        "abs": _Function(operations.Abs, abs),
        "floor": _Function(operations.Floor, lambda value: float(math.floor(value))),
        "mod": _Function(operations.Mod, operator.mod, 2),
        "min": _Function(lambda *values: sympy.Min(*values, evaluate=False), min, None),
        "max": _Function(lambda *values: sympy.Max(*values, evaluate=False), max, None),
        "if": _Function(operations.If, lambda test, then, otherwise: then if test else otherwise, 3),
    }


_COMPARISONS: dict[str, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    "<": lambda left, right: operations.Less(left, right),
    "<=": lambda left, right: operations.LessOrEqual(left, right),
    ">": lambda left, right: operations.Less(right, left),
    ">=": lambda left, right: operations.LessOrEqual(right, left),
}


class Parsed(NamedTuple):
    """An expression, with its size once the definitions that it uses are written out."""

    expression: sympy.Expr
    terms: int = 1
    depth: int = 0


def names_in(text: str) -> list[str]:
    """The names that an expression reads, leaving out the functions that it calls."""
    tokens = _tokens(text)
    return [
        token
        for token, following in zip(tokens, [*tokens[1:], ""], strict=True)
        if NAME.fullmatch(token) and following != "("
    ]


def parse(text: str, known: Mapping[str, Parsed]) -> Parsed:
    """Parse `text`, in which each name must be a key of `known`."""
    parser = _Parser(_tokens(text), known)
    expression = parser.comparison()
    if parser.peek():
        raise parser.unexpected("an operator")
    if expression.has(sympy.I):
        raise InputError(_NOT_FINITE)
    return Parsed(expression, parser.terms, parser.deepest)


def _tokens(text: str) -> list[str]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"the expression is longer than {limits.EXPRESSION_CHARACTERS:,} characters")
    if not text.strip():
        raise InputError("the expression is empty")
    return _TOKEN.findall(text)


def _number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise InputError(_NOT_FINITE)
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 1e15 else sympy.Float(value)


def _inexact(expression: sympy.Expr) -> sympy.Expr:
    """With floats for large whole numbers, whose exact powers would take sympy for ever."""
    numbers = expression.atoms(sympy.Rational)
    large = [number for number in numbers if max(abs(number.p), number.q) > _LARGEST_EXACT_IN_POWERS]
    settled = {each: each for each in expression.atoms(sympy.exp)}
    return expression.xreplace({number: sympy.Float(float(number)) for number in large} | settled)


def _exp(value: sympy.Expr) -> sympy.Expr:
    """sympy takes a float out of exp(c + x) as a factor, which for a large c leaves 0 times infinity."""
    constant, rest = value.as_coeff_Add()
    if abs(constant) > _LARGEST_EXACT_IN_POWERS:
        return sympy.exp(sympy.Rational(constant) + _inexact(rest))
    return sympy.exp(_inexact(value))


def _fold(function: Callable[..., float], *arguments: sympy.Expr) -> sympy.Expr:
    try:
        value = function(*map(float, arguments))
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(_NOT_FINITE) from None
    return _number(value)


def _checked(expression: sympy.Expr) -> sympy.Expr:
    if expression.has(sympy.zoo, sympy.nan, sympy.I):
        raise InputError(_NOT_FINITE)
    for number in expression.atoms(sympy.Number):
        too_long = number.is_Rational and max(abs(number.p), number.q).bit_length() > 1023
        if too_long or not math.isfinite(float(number)):
            raise InputError(_NOT_FINITE)
    return expression


class _Parser:
    """Recursive descent. Comparisons bind loosest; powers tightest, so -a^b^c is -(a^(b^c))."""

    def __init__(self, tokens: list[str], known: Mapping[str, Parsed]) -> None:
        self.tokens, self.known = tokens, known
        self.position = self.terms = self.depth = self.deepest = 0

    def peek(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def accept(self, *choices: str) -> str:
        if (token := self.peek()) not in choices:
            return ""
        self.position += 1
        return token

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.peek()) if self.peek() else "the end"
        place = f"after {' '.join(self.tokens[: self.position][-4:])!r}" if self.position else "at the start"
        return InputError(f"expected {wanted} {place}, but found {found}")

    def grow(self, terms: int, depth: int) -> None:
        self.terms += terms
        self.deepest = max(self.deepest, self.depth + depth)
        if self.terms > limits.EXPRESSION_TERMS:
            raise InputError(
                f"the expression has over {limits.EXPRESSION_TERMS:,} terms, definitions included"
            )
        if self.deepest > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        self.grow(0, 0)
        yield
        self.depth -= 1

    def comparison(self) -> sympy.Expr:
        value = self.sum()
        if sign := self.accept(*_COMPARISONS):
            value = _COMPARISONS[sign](value, self.sum())
        if self.peek() in _COMPARISONS:
            raise InputError("comparisons cannot be chained; write 'a < t < b' as '(a < t) * (t < b)'")
        if self.peek() in ("==", "!="):
            raise InputError(f"there is no {self.peek()!r}; compare with <, <=, > or >=")
        return value

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return _checked(sympy.Add(*terms))

    def product(self) -> sympy.Expr:
        factors = [self.signed()]
        while sign := self.accept("*", "/"):
            factor = self.signed()
            if sign == "/" and factor.is_Number and factor.is_zero:
                raise InputError(_NOT_FINITE)
            factors.append(factor if sign == "*" else 1 / factor)
        return sympy.Mul(*factors)

    def signed(self) -> sympy.Expr:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        return -self.power() if negative else self.power()

    def power(self) -> sympy.Expr:
        base = self.atom()
        if not self.accept("^", "**"):
            return base
        with self.nested():
            exponent = self.signed()
        if not base.free_symbols and not exponent.free_symbols:
            return _fold(math.pow, base, exponent)
        return _checked(_inexact(base) ** _inexact(exponent))

    def atom(self) -> sympy.Expr:
        token = self.peek()
        if self.accept("("):
            return self.arguments(several=False)[0]
        if _NUMBER.fullmatch(token):
            self.position += 1
            self.grow(1, 0)
            return _number(float(token))
        if not NAME.fullmatch(token):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if self.accept("("):
            return self.call(token)
        if token not in self.known:
            raise unknown("name", token, self.known)
        self.grow(self.known[token].terms, self.known[token].depth)
        return self.known[token].expression

    def call(self, name: str) -> sympy.Expr:
        if name not in _functions():
            if name in self.known:
                raise InputError(f"{name!r} is not a function; write '{name} * (...)' to multiply")
            raise unknown("function", name, _functions())
        symbolic, numeric, count = _functions()[name]
        arguments = self.arguments(several=count != 1)
        if count is None and len(arguments) < 2:
            raise InputError(f"{name}() needs at least two arguments")
        if count is not None and len(arguments) != count:
            raise InputError(f"{name}() needs {count} arguments, but has {len(arguments)}")
        if any(argument.free_symbols for argument in arguments):
            return _checked(symbolic(*arguments))
        return _fold(numeric, *arguments)

    def arguments(self, several: bool) -> list[sympy.Expr]:
        with self.nested():
            values = [self.comparison()]
            while several and self.accept(","):
                values.append(self.comparison())
        if not self.accept(")"):
            raise self.unexpected("')'")
        return values
