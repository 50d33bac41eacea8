"""A table of values over time, as a function that expressions can hold.

An expression names its table by a number made from the contents. So generated code holds no data, and its
cache is never used for another table.
"""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.symbolic.deferred import operations, sympy

if TYPE_CHECKING:
    from ode_reference.definition.parts import Series

# Rows of times and of values. It is linear between them and constant beyond; a repeated time is a jump.
TABLES: dict[int, Floats] = {}


def as_expression(series: Series, time: sympy.Expr) -> sympy.Expr:
    if series.repeat is not None:
        time = series.time[0] + operations.Mod(time - series.time[0], series.repeat)
    return operations.Lookup(enter_table(series), time)


def enter_table(series: Series) -> int:
    """Put it among the TABLES, and give its number."""
    table, first = np.array([series.time, series.values]), series.time[0]
    if series.repeat is not None and series.time[-1] < first + series.repeat:
        table = np.column_stack([table, [first + series.repeat, series.values[0]]])
    if series.hold == "step":
        table = np.array([np.repeat(table[0], 2)[1:], np.repeat(table[1], 2)[:-1]])
    # Rows inside a level stretch change nothing, and each would be a stop for every solver.
    changes = np.diff(table[1]) != 0
    needed = np.append(changes, False) | np.append(False, changes)
    table = np.ascontiguousarray(table[:, needed if needed.any() else [0]])
    number = int.from_bytes(hashlib.sha256(table.tobytes()).digest()[:6])
    TABLES.setdefault(number, table)
    return number


def lookup(number: int, time: Any) -> Any:
    return np.interp(time, *TABLES[number])


def extreme(number: int, sign: float, start: Any, end: Any) -> Any:
    """The greatest value from `start` to `end` if `sign` is 1, and the least if it is -1."""
    (times, values), (start, end) = TABLES[number], np.broadcast_arrays(start, end)
    first, last = np.searchsorted(times, [start, end], side="right")
    between = np.maximum.reduceat(np.append(sign * values, 0), np.stack([first, last], axis=-1).ravel())[::2]
    ends = np.maximum(sign * lookup(number, start), sign * lookup(number, end))
    return sign * np.maximum(ends, np.where(first < last, between.reshape(first.shape), -np.inf))
