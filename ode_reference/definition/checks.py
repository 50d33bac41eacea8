"""What must hold between the entries of a model, whichever kind of file it came from."""

import collections
import difflib
from collections.abc import Iterable, Mapping

import numpy as np

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.definition.campaigns import campaigns
from ode_reference.definition.model import Model
from ode_reference.definition.parts import Amounts, Series, Transition
from ode_reference.definition.priors import parse_prior
from ode_reference.errors import InputError, bad_rate, located, unknown
from ode_reference.storage.kept import kept
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.functions import ARRAY_HELPERS, ArrayFunction, rendered_array_function
from ode_reference.symbolic.parser import NAME
from ode_reference.symbolic.source import render

ONLY_AN_ODE = "this model has an ODE, but its flows cannot be random events"
_ROUNDING = 1e-12
_TRIALS = 16


def check_model(model: Model) -> Model:
    _check_sizes(model)
    _check_names(model)
    _check_populations(model)
    compartments = set(model.compartment_names)
    for transition in model.transitions:
        with located(f"transition {transition.name!r}"):
            for name, _ in (*transition.consumes, *transition.produces):
                if name not in compartments:
                    raise unknown("compartment", name, model.compartment_names)
            if not transition.changes:
                raise InputError("it changes nothing; give it a 'from', a 'to', or two that differ")
            _check_round(transition)
    for series in model.series:
        with located(f"series {series.name!r}"):
            check_series(series)
    for control in model.controls:
        if control.min > control.max:
            raise InputError(
                f"control {control.name!r}: min ({control.min:g}) is above max ({control.max:g})"
            )
    parameters = [each.name for each in model.parameters]
    if model.r0_parameter is not None and model.r0_parameter not in parameters:
        with located("r0_parameter"):
            raise unknown("parameter", model.r0_parameter, parameters)
    _check_totals(model)
    _check_priors(model)
    _ = model.equations
    if not model.signed_flows:
        _check_empty_compartments(model)
    campaigns(model)
    _ = model.period_length
    return model


def check_jump_process(model: Model, time: float, state: Floats, controls: Floats) -> None:
    """Refuse signed flows that cannot be random events, in a process that starts from `state` at `time`."""
    if not model.signed_flows:
        return
    with located(ONLY_AN_ODE):
        _check_empty_compartments(model)
        rates = model.equations.rates_on_arrays(time, state, controls, model.parameter_values)
        for row in np.flatnonzero(rates < -_ROUNDING * np.abs(rates).max()):
            raise bad_rate(model.transition_names[row], rates[row], time)


def _check_sizes(model: Model) -> None:
    for kind, entries, least, most in (
        ("compartments", model.compartments, 1, limits.COMPARTMENTS),
        ("transitions", model.transitions, 1, limits.TRANSITIONS),
        ("parameters", model.parameters, 0, limits.PARAMETERS),
        ("controls", model.controls, 0, limits.CONTROLS),
        ("definitions", model.definitions, 0, limits.DEFINITIONS),
        ("series", model.series, 0, limits.SERIES),
        ("rows of series", range(sum(len(each.time) for each in model.series)), 0, limits.ALL_SERIES_ROWS),
        ("outputs", model.outputs, 0, limits.OUTPUTS),
    ):
        if len(entries) < least:
            raise InputError(f"the model has no {kind}")
        if len(entries) > most:
            raise InputError(f"the model has {len(entries):,} {kind}; the limit is {most:,}")


def check_names(*declared: tuple[str, Iterable[str]]) -> None:
    """Each argument is a kind of thing, and the names of that kind."""
    kinds: dict[str, str] = {}
    for kind, names in declared:
        for name in names:
            if not NAME.fullmatch(name):
                raise InputError(
                    f"{kind} {name!r}: a name is letters, digits and '_', and starts with no digit"
                )
            if name == "t" or (name, kind) == ("time", "control"):
                raise InputError(f"{kind} {name!r}: that name stands for time; choose another")
            if name in kinds:
                raise InputError(f"{name!r} is both a {kinds[name]} and a {kind}")
            kinds[name] = kind


def _check_names(model: Model) -> None:
    check_names(
        ("compartment", model.compartment_names),
        ("parameter", [each.name for each in model.parameters]),
        ("control", model.control_names),
        ("definition", [name for name, _ in model.definitions]),
        ("series", [each.name for each in model.series]),
        ("output", model.output_names),
    )
    name, count = collections.Counter(model.transition_names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} transitions are named {name!r}; each is counted by name, so names must differ"
        )


def _check_round(transition: Transition) -> None:
    if transition.round is None:
        return
    if not transition.moves_one_individual:
        raise InputError("a round moves individuals one by one: 'from' and 'to' each name one compartment")
    if transition.round.kind == "share" and not transition.origin:
        raise InputError("a 'share' needs a 'from'; to bring individuals in, give a 'count'")
    if transition.round.kind == "level" and transition.origin:
        raise InputError("a 'level' sets the amount in 'to', and takes no 'from'")


def check_series(series: Series) -> None:
    time = series.time
    if series.hold not in ("linear", "step"):
        raise unknown("hold", series.hold, ("linear", "step"))
    if len(time) != len(series.values):
        raise InputError(f"it has {len(series.values):,} values for {len(time):,} times")
    if not 0 < len(time) <= limits.SERIES_ROWS:
        raise InputError(f"it must have from 1 to {limits.SERIES_ROWS:,} rows, but has {len(time):,}")
    for row in np.flatnonzero(np.diff(time) <= 0):
        raise InputError(f"its times must increase, but {time[row + 1]:g} follows {time[row]:g}")
    if series.repeat is not None and time[-1] - time[0] > series.repeat:
        raise InputError(
            f"its times span {time[-1] - time[0]:g}, which is more than repeat ({series.repeat:g})"
        )


def _check_populations(model: Model) -> None:
    # Other populations are allowed, but a misspelt "human" would silently drop out of the case counts.
    for each in model.compartments:
        nearest = difflib.get_close_matches(each.population.casefold(), ["human", "mosquito"], cutoff=0.75)
        if nearest and nearest[0] != each.population:
            raise InputError(
                f"compartment {each.name!r}: unknown population {each.population!r}. "
                f"Did you mean {nearest[0]!r}?"
            )


def _check_totals(model: Model) -> None:
    plain = [name for name in model.compartment_names if name not in dict(model.totals)]
    places: dict[str, Mapping[str, float]] = {"'initial'": model.values}
    places |= {f"transition {each.name!r}": each.changes for each in model.transitions}
    for name, parts in model.totals:
        with located(f"compartment {name!r}"):
            for part in dict(parts).keys() - plain:
                raise unknown("compartment in total_of", part, plain)
            for place, amounts in places.items():
                if not np.isclose(
                    amounts.get(name, 0), sum(weight * amounts.get(part, 0) for part, weight in parts)
                ):
                    raise InputError(f"{place} does not keep it the total that total_of says")


def _check_priors(model: Model) -> None:
    for name, text in model.priors.items():
        with located(f"{'compartment' if name in model.compartment_names else 'parameter'} {name!r}"):
            if name in dict(model.totals):
                raise InputError("a total follows its parts, so give the prior to those")
            parse_prior(text)


def _check_empty_compartments(model: Model) -> None:
    """Each rate must vanish when a compartment that it takes from is empty, whatever the other values."""
    rng = np.random.default_rng(0)
    time = rng.uniform(0, model.horizon, _TRIALS)
    controls = rng.uniform(0.05, 0.95, (len(model.controls), _TRIALS))
    parameters = rng.uniform(0.5, 1.5, (len(model.parameters), _TRIALS))
    parameters *= np.where(model.parameter_values > 0, model.parameter_values, 1)[:, None]
    state = rng.uniform(0.1, 2, (len(model.compartments), _TRIALS)) * (model.initial_state[:, None] + 1)
    names, equations = model.compartment_names, model.equations
    rates = _rates_when_empty(equations, model.totals)(time, state, controls, parameters)
    for row, column in np.argwhere(equations.stoichiometry < 0)[(rates > 0).any(axis=1)]:
        transition = model.transitions[row]
        raise InputError(
            f"transition {transition.name!r} would fire from an empty compartment: "
            f"its rate {transition.rate!r} is not 0 when {names[column]} is 0"
        )


@kept
def _rates_when_empty(equations: Equations, totals: tuple[tuple[str, Amounts], ...]) -> ArrayFunction:
    """A row for each compartment that each transition takes from: its rate while that one is empty."""
    states, parts, rows = {each.name: each for each in equations.states}, dict(totals), []
    for row, column in np.argwhere(equations.stoichiometry < 0):
        rate, name = equations.rates[row], equations.states[column].name
        slots = {each: equations.slots[each] for each in rate.free_symbols}
        slots |= {states[each]: "nobody" for each in (name, *dict(parts.get(name, ())))}
        rows.append(render(rate, slots))
    return rendered_array_function(rows, ARRAY_HELPERS | {"nobody": np.zeros(_TRIALS)})
