"""Refusing, before any run, draws that no run could use. What shows only along a run, the engine names."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from abm.draws import in_words
from abm.scenario import Scenario
from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, located
from ode_reference.storage.kept import kept
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ArrayFunction, array_function
from ode_reference.symbolic.source import names_read
from ode_reference.time.rounds import campaigns

_END = 1e-6  # the share of a bounded prior that lies beyond where its ends are tried
_TIMES = 13
_MOST_VALUES = 2_000_000  # worked out at once
_ROUNDING = 1e-12


def check_draws(scenario: Scenario, seed: int, first: int, count: int) -> None:
    """Every row of a table and both ends of a bounded prior are tried, so that luck hides no fault there."""
    if (draws := scenario.draws) is None:
        return
    if draws.columns:
        _check(scenario, draws.columns, lambda row: f"{draws.source}, line {draws.lines[row]}, has")
        return
    laws = {name: prior.distribution for name, prior in draws.priors.items()}
    bounded = [name for name, law in laws.items() if math.isfinite(law.support()[1])]
    ends = {name: np.full(2 * len(bounded), law.median()) for name, law in laws.items()}
    for place, name in enumerate(bounded):
        ends[name][2 * place : 2 * place + 2] = laws[name].ppf([_END, 1 - _END])
    _check(scenario, ends, lambda row: "the priors allow")
    _check(scenario, draws.of_runs(seed, first, count), lambda row: f"run {first + row} draws")


def _check(scenario: Scenario, values: Mapping[str, Floats], origin: Callable[[int], str]) -> None:
    model = scenario.model

    def place(row: int, names: Collection[str]) -> str:
        return f"{origin(row)} {in_words({name: values[name] for name in values if name in names}, row)}"

    for name, column in values.items():
        most = limits.INDIVIDUALS / scenario.size if name in model.compartment_names else math.inf
        for row in np.flatnonzero(~(column < most)).tolist():
            raise InputError(f"{place(row, [name])}, which is too large for a run")
    count = len(next(iter(values.values())))
    block = max(1, _MOST_VALUES // (_TIMES * len(model.transitions) + len(model.parameters)))
    for start in range(0, count, block):
        rows = range(start, min(start + block, count))
        parameters = np.tile(model.parameter_values, (len(rows), 1))
        for position, each in enumerate(model.parameters):
            if each.name in values:
                parameters[:, position] = values[each.name][rows]
        _check_rates(scenario, parameters, values, lambda row, names, rows=rows: place(rows[row], names))
        read = model.equations.read_by_rounds
        for row, own in zip(rows, parameters, strict=True) if read & values.keys() else ():
            try:
                campaigns(model, own)
            except InputError:
                with located(place(row, read)):
                    raise


def _check_rates(
    scenario: Scenario, parameters: Floats, drawn: Collection[str], place: Callable[..., str]
) -> None:
    factors, function = _deciding_factors(scenario.model.equations, frozenset(drawn))
    if not factors:
        return
    times = np.linspace(scenario.times[0], scenario.times[-1], _TIMES)[:, None]
    with np.errstate(all="ignore"):
        found = function(times, (), scenario.controls.at(times), parameters.T[:, None])
    for row, position, time in np.argwhere(np.moveaxis(found, 2, 0) < -_ROUNDING).tolist():
        number, names = factors[position]
        when = f" at t = {times[time, 0]:.6g}" if time else ""
        raise InputError(
            f"{place(row, names)}, which makes the rate of transition "
            f"{scenario.model.transition_names[number]!r} negative{when}"
        )


@kept
def _deciding_factors(
    equations: Equations, drawn: frozenset[str]
) -> tuple[list[tuple[int, frozenset[str]]], ArrayFunction]:
    """The factors that read a drawn value and give a rate its sign in every state.

    Each one's transition and the names that it reads, and a function for them all.
    """
    positive = {symbol: sympy.Dummy(positive=True) for symbol in (*equations.states, *equations.parameters)}
    factors = {}
    for number, rate in enumerate(equations.rates):
        factor, rest = rate.as_independent(*equations.states, as_Add=False)
        if names_read(factor) & drawn and rest.xreplace(positive).is_nonnegative:
            factors[number] = factor
    reads = [(number, names_read(factor)) for number, factor in factors.items()]
    return reads, array_function(list(factors.values()), equations.slots)
