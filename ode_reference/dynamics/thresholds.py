"""Rates that jump when the state passes a threshold, where theory that rests on slopes does not hold."""

import functools
import itertools

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.symbolic.deferred import operations, sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import array_function
from ode_reference.time.features import Switch, parts_of

_MOST_TESTS = 6  # in a final cost; every combination of their outcomes is tried


@functools.lru_cache(maxsize=128)
def thresholds(equations: Equations) -> tuple[tuple[int, Switch], ...]:
    """Each jump that depends on the state, with its transition's number; the cost comes after the last."""
    return tuple(
        (number, part)
        for number, expression in enumerate((*equations.rates, equations.cost))
        for part in parts_of((expression,))
        if isinstance(part, Switch) and part.jumps and part.level.free_symbols & set(equations.states)
    )


def crossed_threshold(model: Model, times: Floats, states: Floats, controls: Floats, *, cost: bool) -> str:
    """Says which rate, or `cost`, jumps along a path [compartment or control, time]; if any does."""
    equations = model.equations
    places = [f"the rate of transition {name!r}" for name in model.transition_names]
    for number, switch in thresholds(equations):
        if number == len(places) and not cost:
            break
        [level] = array_function([switch.level], equations.slots)(
            times, states, controls, model.parameter_values
        )
        # A test such as N > 0 only guards an empty start, which the path leaves at once.
        usable = np.isfinite(level) & (level != 0)
        sides = switch.side(level[usable])
        for crossing in np.flatnonzero(np.diff(sides)):
            read = sorted(map(sympy.sstr, switch.level.free_symbols & set(equations.states)))
            return (
                f"{[*places, 'the cost'][number]} jumps with {', '.join(read)} "
                f"near t = {times[usable][crossing + 1]:.4g}"
            )
    return ""


def final_threshold(model: Model, time: float, state: Floats | None) -> str:
    """Says so if the final cost jumps with the state, unless `state` is on the cheap side of every jump."""
    if not model.final:
        return ""
    equations, final = model.equations, model.equations.final
    present = {each: sympy.Dummy(positive=True) for each in equations.states}
    levels = {
        part.level
        for part in parts_of((final,))
        if isinstance(part, Switch) and part.jumps and part.level.has(*equations.states)
        # A test such as N > 0 only guards against an empty population.
        if part.staircase or part.table is not None or not part.level.xreplace(present).is_nonzero
    }
    if not levels:
        return ""
    tests = [
        each
        for each in final.atoms(operations.Less, operations.LessOrEqual)
        if each.args[0] - each.args[1] in levels
    ]
    if state is not None and len(levels) == len(tests) <= _MOST_TESTS:
        outcomes = itertools.product((sympy.S.Zero, sympy.S.One), repeat=len(tests))
        sides = [final.xreplace(dict(zip(tests, each, strict=True))) for each in outcomes]
        own, *others = array_function([final, *sides], equations.slots)(
            time, state, [], model.parameter_values
        )
        if own <= np.min(others):
            return ""
    read = sorted(each.name for each in equations.states if any(level.has(each) for level in levels))
    return f"the final cost jumps with {', '.join(read)}"
