"""Machine code that bounds a table of expressions, with one branch for each of their forms."""

import re

from ode_reference.native.cache import generated_module
from ode_reference.native.functions import HEADER
from ode_reference.symbolic.forms import Form, Forms, rebuilt
from ode_reference.symbolic.intervals import IntervalWriter, Range

_PREAMBLE = f"""{HEADER}whole = types.CPointer(types.uint32)
signature = types.void(types.int64, types.int64, whole, whole, doubles, doubles, doubles)


@cfunc(signature, cache=True, error_model="numpy")
def function(first, last, starts, table, values, lows, highs):
    for k in range(first, last):
        at = starts[k]
        form, number = table[at], table[at + 1]
"""


def bounding_function(forms: Forms) -> int:
    """The address of the function above. It bounds the expressions at `starts[first:last]` in the table."""
    lines = [line for form, number in forms.forms.items() for line in _branch(form, number)]
    return generated_module(_PREAMBLE + "".join(f"        {line}\n" for line in lines)).function.address


def _branch(form: Form, number: int) -> list[str]:
    expression, reads = rebuilt(form)
    places = {symbol: f"table[at + {position + 2}]" for position, symbol in enumerate(reads)}
    writer = IntervalWriter(
        {symbol: f"values[{place}]" for symbol, place in places.items() if not reads[symbol]},
        {
            symbol: Range(f"values[{place}]", f"values[{place} + 1]")
            for symbol, place in places.items()
            if reads[symbol]
        },
    )
    low, high = writer.bound(expression)
    body = [*writer.lines, f"lows[number] = {low}", f"highs[number] = {high}", "continue"]
    # numba is slow to tell apart variables that share a name.
    return [f"if form == {number}:", *("    " + re.sub(r"\bv(?=\d)", f"v{number}_", line) for line in body)]
