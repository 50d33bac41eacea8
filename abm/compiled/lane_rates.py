"""The one part of the exact engine that is written anew for each model: its rates, across the lanes."""

import functools
from pathlib import Path
from typing import NamedTuple

import sympy

from abm.compiled.lanes import LANES
from abm.compiled.pool_detection import BIRTH, DEATH, EXIT, UNRELATED, Pool, find_pool
from abm.hazards.bounds import RateBounds
from abm.hazards.coefficients import Coefficients
from abm.hazards.cost import cost_parts
from abm.hazards.intervals import IntervalWriter, Range
from ode_reference.native.cache import generated_module
from ode_reference.native.functions import HEADER, native_function
from ode_reference.symbolic.equations import Equations

_PREAMBLE = f"""{HEADER}
from numba import from_dtype

from abm.compiled.lanes import LANE_TABLE

signature = types.void(from_dtype(LANE_TABLE), types.int64, types.float64, doubles, doubles, doubles, doubles)


@cfunc(signature, cache=True, error_model="numpy")
def function(lanes, width, scale, counts, constants, ranges, floors):
"""
_CERTAIN = {
    UNRELATED: "{floor}",
    BIRTH: "{floor} * shown",
    DEATH: "{floor} * {safe} * shown",
    EXIT: "{floor} * {safe}",
}


class LaneRates(NamedTuple):
    """A doubtful transition varies in time or touches the pool. Its floor is a lower bound on its rate."""

    address: int  # of the function above, which also picks each lane's outcome
    bounds: RateBounds
    pool: int  # its compartment, or -1
    doubtful: list[int]
    roles: list[int]  # of the doubtful transitions
    true_rates: int  # the address of their rates at any one time, per member where the floors are; or 0
    mixed_cost: int  # an address, or 0


@functools.lru_cache(maxsize=32)
def lane_rates(
    equations: Equations, infected: tuple[int, ...], infected_humans: tuple[int, ...], pools: tuple[int, ...]
) -> LaneRates:
    """`pools` are the compartments that may be the pool, best first."""
    pool = find_pool(equations, pools) or Pool(-1, (UNRELATED,) * len(equations.rates), equations.rates)
    coefficients, cost = Coefficients(equations), cost_parts(equations)
    rates = [coefficients.extract(rate) for rate in pool.rates]
    steady_cost = coefficients.extract(cost.steady)
    bounds = RateBounds(coefficients)
    varying = [not rate.free_symbols.isdisjoint(coefficients.varying.values()) for rate in rates]
    doubtful = [j for j, role in enumerate(pool.roles) if varying[j] or role != UNRELATED]

    writer = coefficients.writer("y{}", "c{}", "low{}", "high{}")
    _write_choice(writer, rates, pool, doubtful, len(equations.states))
    writer.lines.append(f"lanes.cost_rate[lane] = {writer.bound(steady_cost).low}")
    for name, members in (("infected", infected), ("infected_humans", infected_humans)):
        writer.lines.append(f"lanes.{name}[lane] = {_fold(writer, '{} + {}', [f'x{i}' for i in members])}")
    module = generated_module(_source(coefficients, writer.lines), Path(__file__).parent)
    return LaneRates(
        address=module.function.address,
        bounds=bounds,
        pool=pool.compartment,
        doubtful=doubtful,
        roles=[pool.roles[j] for j in doubtful],
        true_rates=native_function([pool.rates[j] for j in doubtful], equations.slots) if any(varying) else 0,
        mixed_cost=native_function([cost.mixed], equations.slots) if cost.mixed != 0 else 0,
    )


def _write_choice(
    writer: IntervalWriter, rates: list[sympy.Expr], pool: Pool, doubtful: list[int], compartments: int
) -> None:
    certain, slacks = [], []
    signs = [f"y{i}" for i in range(compartments)]  # all that must not be negative
    for j, (rate, role) in enumerate(zip(rates, pool.roles, strict=True)):
        floor, high = _floor_and_ceiling(writer, rate)
        if j in doubtful:
            writer.lines.append(f"floors[{doubtful.index(j) * LANES} + lane] = {floor}")
        if role == EXIT:
            slacks.append(writer.assign(f"{floor} * unsure"))
        certain.append(writer.assign(_CERTAIN[role].format(floor=floor, safe=f"y{pool.compartment}")))
        members = f" * (y{pool.compartment} + unsure)" if role in (DEATH, EXIT) else ""
        if floor != high:
            slacks.append(writer.assign(f"({high} - {floor}){members}"))
        signs.append(writer.assign(high + members))
    sums, slack = _running_sums(writer, certain), _fold(writer, "{} + {}", slacks)
    total = writer.assign(f"{sums[-1]} + {slack}")
    writer.lines.append(f"target = lanes.pick[lane] * {total}")
    passed = [writer.assign(f"1 if {each} <= target else 0") for each in sums]
    writer.lines.append(f"lanes.outcome[lane] = {_fold(writer, '{} + {}', passed)}")
    writer.lines.append(f"lanes.lowest[lane] = {_fold(writer, '{0} if {0} < {1} else {1}', signs)}")
    writer.lines.append(f"lanes.total[lane], lanes.slack[lane] = {total}, {slack}")


def _floor_and_ceiling(writer: IntervalWriter, rate: sympy.Expr) -> Range:
    """Each comparison is one instruction, and ordered so that a NaN reaches the floor or the ceiling."""
    known, varying = rate.as_independent(*writer.ranges, as_Add=False)
    if varying in writer.ranges:  # by far the most usual form
        factor = writer.bound(known).low
        a, b = (writer.assign(f"{factor} * {end}") for end in writer.ranges[varying])
        low, high = writer.assign(f"{a} if {a} < {b} else {b}"), writer.assign(f"{b} if {b} > {a} else {a}")
    else:
        low, high = writer.bound(rate)
    return Range(low if low == high else writer.assign(f"0.0 if {low} < 0.0 else {low}"), high)


def _running_sums(writer: IntervalWriter, values: list[str]) -> list[str]:
    """By halves, since one long chain of additions would keep the processor waiting."""
    if len(values) < 2:
        return values
    half = len(values) // 2
    left, right = _running_sums(writer, values[:half]), _running_sums(writer, values[half:])
    return left + [writer.assign(f"{left[-1]} + {each}") for each in right]


def _fold(writer: IntervalWriter, pair: str, values: list[str]) -> str:
    """As a tree, whose branches the processor can work on at once."""
    if len(values) < 2:
        return values[0] if values else "0.0"
    half = len(values) // 2
    return writer.assign(pair.format(_fold(writer, pair, values[:half]), _fold(writer, pair, values[half:])))


def _source(coefficients: Coefficients, lines: list[str]) -> str:
    before = [f"c{i} = constants[{i}]" for i in range(len(coefficients.constant))]
    reads = ["shown, unsure = lanes.shown[lane], lanes.unsure[lane]"]
    for i in range(len(coefficients.equations.states)):
        reads += [f"x{i} = counts[{i * LANES} + lane]", f"y{i} = x{i} * scale"]
    for i in range(len(coefficients.varying)):
        reads += [
            f"low{i} = ranges[{2 * i * LANES} + lane]",
            f"high{i} = ranges[{(2 * i + 1) * LANES} + lane]",
        ]
    body = [*before, "for lane in range(width):", *(f"    {line}" for line in reads + lines)]
    return _PREAMBLE + "".join(f"    {line}\n" for line in body)
