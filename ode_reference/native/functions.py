"""A model's expressions as machine code, called by address.

Algorithms take addresses rather than functions, so each is compiled once for all models, and a new
model compiles only its own expressions.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ode_reference.arrays import Floats
from ode_reference.native.cache import generated_module, inlined
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.source import render

HEADER = """\
from numba import cfunc, types

from ode_reference.native.helpers import *

doubles = types.CPointer(types.float64)
"""


def native_function(expressions: Sequence[sympy.Expr], slots: Mapping[sympy.Symbol, str]) -> int:
    """The address of f(t, x, u, p, out), which writes the expressions' values to `out`. See `call`."""
    return native_body([f"out[{i}] = {render(each, slots)}" for i, each in enumerate(expressions)])


def native_body(lines: Sequence[str]) -> int:
    """The address of the f(t, x, u, p, out) whose body is `lines`, which must come from `render`."""
    source = (
        f"{HEADER}signature = types.void(types.float64, doubles, doubles, doubles, doubles)\n\n\n"
        '@cfunc(signature, cache=True, error_model="numpy")\n'
        "def function(t, x, u, p, out):\n" + "".join(f"    {line}\n" for line in [*lines, "return"])
    )
    return generated_module(source).function.address


def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In compiled code, `call(address, (t, x, u, p, out))`. Arrays must be contiguous, and go as pointers."""
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for position, kind in enumerate(arguments):
            value = builder.extract_value(values[1], position)
            is_array = isinstance(kind, types.Array)
            passed.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(address, arguments), generate


def _flat(typing_context: Any, array: Any) -> Any:
    """In compiled code, a pointer to the items of a contiguous array."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


call: Any = intrinsic(_call)
flat: Any = intrinsic(_flat)


@inlined
def controls_at(times: Floats, values: Floats, time: float, before: bool, out: Floats) -> None:
    """`ControlTable.at` for compiled code."""
    following, end = 0, len(times)
    while following < end:
        middle = (following + end) >> 1
        if times[middle] < time or (times[middle] == time and not before):
            following = middle + 1
        else:
            end = middle
    low, high = max(following - 1, 0), min(following, len(times) - 1)
    span = times[high] - times[low]
    share = (time - times[low]) / span if span > 0.0 else 0.0
    for column in range(values.shape[1]):
        first, last = values[low, column], values[high, column]
        out[column] = min(max(first + share * (last - first), min(first, last)), max(first, last))
