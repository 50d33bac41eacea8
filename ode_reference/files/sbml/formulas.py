"""Between SBML's trees of mathematics and our expressions."""

import math
from collections.abc import Mapping
from typing import Any

import libsbml
import sympy

from ode_reference import limits
from ode_reference.errors import InputError, unknown

_NODES = {
    sympy.Add: libsbml.AST_PLUS,
    sympy.Mul: libsbml.AST_TIMES,
    sympy.Pow: libsbml.AST_FUNCTION_POWER,
    sympy.exp: libsbml.AST_FUNCTION_EXP,
    sympy.log: libsbml.AST_FUNCTION_LN,
    sympy.sin: libsbml.AST_FUNCTION_SIN,
    sympy.cos: libsbml.AST_FUNCTION_COS,
    sympy.Abs: libsbml.AST_FUNCTION_ABS,
    sympy.Min: libsbml.AST_FUNCTION_MIN,
    sympy.Max: libsbml.AST_FUNCTION_MAX,
}
# By the kind of node and its number of arguments. libsbml fills in a log's base and a root's degree.
_TEMPLATES = {
    (libsbml.AST_NAME_TIME, 0): "t",
    (libsbml.AST_NAME_AVOGADRO, 0): "6.02214179e23",
    (libsbml.AST_CONSTANT_PI, 0): repr(math.pi),
    (libsbml.AST_CONSTANT_E, 0): repr(math.e),
    (libsbml.AST_PLUS, 0): "0",
    (libsbml.AST_TIMES, 0): "1",
    (libsbml.AST_MINUS, 1): "(-{0})",
    (libsbml.AST_MINUS, 2): "({0} - {1})",
    (libsbml.AST_DIVIDE, 2): "({0} / {1})",
    (libsbml.AST_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_ROOT, 1): "sqrt({0})",
    (libsbml.AST_FUNCTION_ROOT, 2): "({1}^(1 / {0}))",
    (libsbml.AST_FUNCTION_EXP, 1): "exp({0})",
    (libsbml.AST_FUNCTION_LN, 1): "log({0})",
    (libsbml.AST_FUNCTION_LOG, 1): "(log({0}) / log(10))",
    (libsbml.AST_FUNCTION_LOG, 2): "(log({1}) / log({0}))",
    (libsbml.AST_FUNCTION_SIN, 1): "sin({0})",
    (libsbml.AST_FUNCTION_COS, 1): "cos({0})",
    (libsbml.AST_FUNCTION_TAN, 1): "(sin({0}) / cos({0}))",
    (libsbml.AST_FUNCTION_TANH, 1): "(1 - 2 / (exp(2 * {0}) + 1))",
    (libsbml.AST_FUNCTION_ABS, 1): "max({0}, -{0})",
}
_CHAINS = {
    libsbml.AST_PLUS: ("(", " + "),
    libsbml.AST_TIMES: ("(", " * "),
    libsbml.AST_FUNCTION_MIN: ("min(", ", "),
    libsbml.AST_FUNCTION_MAX: ("max(", ", "),
}
_DEEPEST = 3 * limits.EXPRESSION_DEPTH
_MOST_NODES = 20 * limits.EXPRESSION_TERMS


def node(kind: int, *children: Any) -> Any:
    tree = libsbml.ASTNode(kind)
    for child in children:
        tree.addChild(child)
    return tree


def tree_of(expression: sympy.Expr, ids: Mapping[str, str]) -> Any:
    """`ids` gives the SBML identifier of each name but `t`."""
    if expression.is_Symbol:
        tree = node(libsbml.AST_NAME_TIME if expression.name == "t" else libsbml.AST_NAME)
        tree.setName("time" if expression.name == "t" else ids[expression.name])
        return tree
    if expression.is_number:
        tree = node(libsbml.AST_REAL)
        tree.setValue(float(expression))
        return tree
    factors = sympy.Mul.make_args(expression)
    if below := [each for each in factors if each.is_Pow and each.exp.is_number and each.exp < 0]:
        sides = [each for each in factors if each not in below], [1 / each for each in below]
        return node(libsbml.AST_DIVIDE, *(tree_of(sympy.Mul(*side), ids) for side in sides))
    return node(_NODES[expression.func], *(tree_of(each, ids) for each in expression.args))


def text_of(tree: Any, names: Mapping[str, str], functions: Mapping[str, Any]) -> str:
    """An expression for our parser. `names` gives what to write for each identifier."""
    if tree is None:
        raise InputError("it has no formula")
    text = _Writer(functions).text(tree, names, 0)
    return text[1:-1] if text.startswith("(") else text


class _Writer:
    """Whatever it writes is a single operand: a name, a number, a call or one pair of brackets."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self.functions, self.nodes = functions, 0

    def text(self, tree: Any, names: Mapping[str, str], depth: int) -> str:
        self.nodes += 1
        if depth > _DEEPEST or self.nodes > _MOST_NODES:
            raise InputError("the formula is too large or too deep, with its functions written out")
        kind = tree.getType()
        if tree.isNumber():
            if not math.isfinite(value := tree.getValue()):
                raise InputError(f"the formula holds {value}, which is not finite")
            return f"({value!r})" if repr(value).startswith("-") else repr(value).removesuffix(".0")
        if kind == libsbml.AST_NAME:
            if tree.getName() not in names:
                raise unknown("name", tree.getName(), names)
            return names[tree.getName()]
        key = kind, tree.getNumChildren()
        if key not in _TEMPLATES and kind not in _CHAINS and kind != libsbml.AST_FUNCTION:
            raise InputError(f"{_name_of(tree)!r} is not supported")
        parts = [self.text(each, names, depth + 1) for each in _operands(tree)]
        if kind == libsbml.AST_FUNCTION:
            return self.call(tree.getName(), parts, depth)
        if key in _TEMPLATES:
            text = _TEMPLATES[key].format(*parts)
        else:
            opening, between = _CHAINS[kind]
            text = parts[0] if len(parts) == 1 else f"{opening}{between.join(parts)})"
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(f"the formula is longer than {limits.EXPRESSION_CHARACTERS:,} characters")
        return text

    def call(self, name: str, arguments: list[str], depth: int) -> str:
        if name not in self.functions:
            raise unknown("function", name, self.functions)
        function = self.functions[name]
        takes = [function.getArgument(position).getName() for position in range(function.getNumArguments())]
        if len(takes) != len(arguments) or function.getBody() is None:
            raise InputError(f"function {name!r} has no formula for {len(arguments)} arguments")
        return self.text(function.getBody(), dict(zip(takes, arguments, strict=True)), depth + 1)


def _operands(tree: Any) -> list[Any]:
    """The children, with a sum of sums or a product of products made flat."""
    waiting, flat = [tree], []
    while waiting:
        each = waiting.pop()
        if each is tree or (
            each.getType() == tree.getType() and tree.getType() in _CHAINS and each.getNumChildren()
        ):
            waiting += [each.getChild(position) for position in reversed(range(each.getNumChildren()))]
        else:
            flat.append(each)
    return flat


def _name_of(tree: Any) -> str:
    symbols = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
    return symbols.get(tree.getType()) or tree.getName() or tree.getOperatorName() or "this operator"
