"""Generated loops over the lanes, and the one that integrates the cost's mixed part."""

from abm.exact.lanes import LANES
from abm.hazards.cost import GAUSS_NODES, GAUSS_WEIGHTS, cost_parts
from ode_reference.native.cache import generated_module
from ode_reference.native.functions import HEADER
from ode_reference.storage.kept import kept
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.source import render

_PREAMBLE = f"""{HEADER}
from numba import from_dtype

from abm.exact.lanes import LANE_TABLE

signature = types.void(from_dtype(LANE_TABLE), types.int64, types.float64, doubles, doubles, doubles)


@cfunc(signature, cache=True, error_model="numpy")
def function(lanes, width, scale, counts, inputs, outputs):
    for lane in range(width):
"""


def lane_function(equations: Equations, lines: list[str]) -> int:
    """The address of the function above. Its `lines` can read each count as x0, x1…, and scaled as y0, y1…"""
    reads = []
    for i in range(len(equations.states)):
        reads += [f"x{i} = counts[{i * LANES} + lane]", f"y{i} = x{i} * scale"]
    source = _PREAMBLE + "".join(f"        {line}\n" for line in reads + lines)
    return generated_module(source).function.address


@kept
def lane_cost(equations: Equations) -> int:
    """Adds the last step's mixed cost and spending, by the Gauss rule. The address is 0 if there are none.

    The rows of its inputs are a time, the controls then, their slopes, and the parameters.
    """
    parts, controls = cost_parts(equations), len(equations.controls)
    if parts.mixed == 0:
        return 0

    def row(number: int) -> str:
        return f"inputs[{number * LANES} + lane]"

    slots = {each: f"y{i}" for i, each in enumerate(equations.states)}
    slots |= {each: row(1 + 2 * controls + i) for i, each in enumerate(equations.parameters)}
    lines = ["start = lanes.previous_time[lane]", "length = lanes.time[lane] - start"]
    for n, node in enumerate(GAUSS_NODES):
        lines.append(f"t{n} = start + {node!r} * length")
        slots[equations.time] = f"t{n}"
        for i, each in enumerate(equations.controls):
            slots[each] = f"({row(1 + i)} + {row(1 + controls + i)} * (t{n} - {row(0)}))"
        lines += [f"cost{n} = {render(parts.mixed, slots)}"]
        lines += [f"spending{n} = {render(parts.mixed_spending, slots)}"]
    for name in ("cost", "spending"):
        mean = " + ".join(f"{weight!r} * {name}{n}" for n, weight in enumerate(GAUSS_WEIGHTS))
        lines += [f"{name} = length * ({mean})", f"lanes.{name}[lane] += {name} if length > 0.0 else 0.0"]
    return lane_function(equations, lines)
