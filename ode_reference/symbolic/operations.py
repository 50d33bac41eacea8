"""The functions of the expression language that sympy lacks, or has only for booleans or complex numbers.

Each is a number, so it can stand anywhere in a rate. Its derivative is the one that holds between jumps.
"""

import math
from typing import Any, ClassVar

import sympy


class Operation(sympy.Function):
    """Prints as it is written in a model file."""

    is_real = True
    written: ClassVar[str]
    in_latex: ClassVar[str]

    def _sympystr(self, printer: Any) -> str:
        return self.written.format(*map(printer.doprint, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self.in_latex.format(*map(printer.doprint, self.args))
        return text if exp is None else f"{text}^{{{exp}}}"


class _Staircase(Operation):
    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


class Less(_Staircase):
    """1 where the first argument is below the second, and otherwise 0."""

    written, in_latex = "({} < {})", r"\left[{} < {}\right]"

    @classmethod
    def eval(cls, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(bool(left < right)) if _are_numbers(left, right) else None


class LessOrEqual(_Staircase):
    """1 where the first argument is at most the second, and otherwise 0."""

    written, in_latex = "({} <= {})", r"\left[{} \le {}\right]"

    @classmethod
    def eval(cls, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(bool(left <= right)) if _are_numbers(left, right) else None


class Floor(_Staircase):
    written, in_latex = "floor({})", r"\left\lfloor {} \right\rfloor"

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(math.floor(value)) if _are_numbers(value) else None


class Mod(Operation):
    """The remainder, which has the sign of the divisor."""

    written, in_latex = "mod({}, {})", r"\operatorname{{mod}}\left({}, {}\right)"

    @classmethod
    def eval(cls, value: sympy.Expr, divisor: sympy.Expr) -> sympy.Expr | None:
        return value % divisor if _are_numbers(value, divisor) and not divisor.is_zero else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One if argindex == 1 else -Floor(self.args[0] / self.args[1])


class Abs(Operation):
    """sympy's own would split a root or a logarithm into real and imaginary parts."""

    written, in_latex = "abs({})", r"\left|{}\right|"

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return abs(value) if _are_numbers(value) else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 * LessOrEqual(0, self.args[0]) - 1


class Expm1(Operation):
    """exp(x) - 1, which keeps its digits where x is small."""

    written, in_latex = "expm1({})", r"\left(e^{{{}}} - 1\right)"

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.exp(value) - 1 if _are_numbers(value) else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.exp(self.args[0])


class If(Operation):
    """The second argument where the first is not 0, and otherwise the third. The other may be undefined."""

    written = "if({}, {}, {})"
    in_latex = r"\operatorname{{if}}\left({}, {}, {}\right)"

    @classmethod
    def eval(cls, test: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr | None:
        if _are_numbers(test):
            return otherwise if test.is_zero else then
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        test, then, otherwise = self.args
        return If(test, then.diff(symbol), otherwise.diff(symbol))


class Lookup(Operation):
    """The value of the series whose number is the first argument, at the time that is the second."""

    written, in_latex = "series({1})", r"\operatorname{{series}}\left({1}\right)"

    @property
    def number(self) -> int:
        return int(self.args[0])


def _are_numbers(*values: sympy.Expr) -> bool:
    return all(value.is_Number and value.is_finite for value in values)
