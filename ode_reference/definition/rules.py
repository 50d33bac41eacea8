"""A policy's rules for one model, compiled: what every solver and engine calls at a review."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.parts import Series
from ode_reference.definition.policy import Policy, Reported
from ode_reference.definition.schedule import ControlTable
from ode_reference.errors import InputError, located, unknown
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import add_definitions
from ode_reference.symbolic.functions import array_function
from ode_reference.symbolic.parser import Parsed, names_in, parse
from ode_reference.symbolic.quotients import with_limits
from ode_reference.symbolic.series import as_expression

_JUST_AFTER = 1 + 1e-12  # a step at 2.1 has been taken by the review at 3 × 0.7, which rounds to less


class Rules:
    """Get one from `rules_of`. Each array of `review` has a row for each run.

    Attributes:
        places: the positions, among the model's controls, of those that the policy sets.
        weights: [transition, report], what a firing adds to what may be reported.
        shares: [report], the chance that each of those is seen.
        values: [parameter], the policy's own.
    """

    def __init__(self, policy: Policy, model: Model) -> None:
        self.policy, self._model = policy, model
        for name in policy.controls:
            if name not in model.control_names:
                raise unknown("control", name, model.control_names)
        self.places = np.array([model.control_names.index(name) for name in policy.controls], dtype=np.int64)
        self.low, self.high = np.array([(each.min, each.max) for each in model.controls])[self.places].T
        columns = [_weights(each, model) for each in policy.reports]
        self.weights = np.array(columns, dtype=float).reshape(-1, len(model.transitions)).T
        self.shares = np.array([each.share for each in policy.reports], dtype=float)
        self.values = np.array([each.value for each in policy.parameters], dtype=float)
        names = policy.own_names
        self._seen = (*model.compartment_names, *names["report"], *names["memory"])
        groups = {"x": self._seen, "u": model.control_names, "p": names["parameter"]}
        slots = {name: f"{array}[{i}]" for array in groups for i, name in enumerate(groups[array])}
        self.slots = {sympy.Symbol(name, real=True): slot for name, slot in ({"t": "t"} | slots).items()}
        self.memory_rules, self.control_rules = _parsed(policy, model, self.slots)
        self._remember = array_function(self.memory_rules, self.slots)
        self._decide = array_function(self.control_rules, self.slots)

    def reportable(self, firings: Floats) -> Floats:
        """[run, report] of the firings [run, transition] since the last review, before any is missed."""
        return np.maximum(firings, 0) @ self.weights  # a round that lowers a level fires backwards

    def review(
        self,
        time: Floats | float,
        counts: Floats,
        reports: Floats,
        controls: Floats,
        memory: Floats,
        parameters: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """The new values of the controls at `places`, and the new memory.

        `counts` are in individuals, and `controls` are all the model's, as they were before this review.
        """
        parameters = self.values[None] if parameters is None else parameters
        seen = np.concatenate([counts.T, reports.T, memory.T])
        if self.memory_rules:
            remembered = self._remember(time, seen, controls.T, parameters.T)
            self._check(remembered, "memory", self.policy.memory, time, seen)
            seen[-len(remembered) :], memory = remembered, remembered.T
        decided = self._decide(time, seen, controls.T, parameters.T)
        self._check(decided, "control", self.policy.controls, time, seen)
        return np.clip(decided.T, self.low, self.high), memory

    def _check(
        self, values: Floats, kind: str, rules: Mapping[str, str], time: Floats | float, seen: Floats
    ) -> None:
        if np.isnan(values).any():
            run, rule = np.argwhere(np.isnan(values.T))[0]
            name, when = list(rules)[rule], np.broadcast_to(time, values.shape[1])[run]
            counts = ", ".join(f"{each} = {x:.10g}" for each, x in zip(self._seen, seen[:, run], strict=True))
            raise InputError(
                f"the policy's rule for {kind} {name!r}, {rules[name]!r}, is not a number (NaN) "
                f"at t = {when:.6g}, where {counts}"
            )


def rules_of(policy: Policy, model: Model, given: ControlTable | None = None) -> Rules:
    """Checks the policy against the model, and against the controls that are `given` beside it."""
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be a Policy, not {type(policy).__name__}; see Policy.read")
    rules = _rules_of(policy, model)
    for name, place in zip(policy.controls, rules.places, strict=True):
        if given is not None and given.values[:, place].any():
            raise InputError(
                f"control {name!r} is set both by the policy and by a schedule or a constant; leave one out"
            )
    return rules


_rules_of = functools.lru_cache(maxsize=32)(Rules)


def _weights(report: Reported, model: Model) -> list[int]:
    with located(f"report {report.name!r}"):
        for name in report.of:
            if name not in model.transition_names:
                raise unknown("transition", name, model.transition_names)
        if not (weights := dict.fromkeys(report.of, 1) or model.case_weights):
            raise InputError("this model counts no cases, so say with 'of' which transitions are reported")
    return [weights.get(name, 0) for name in model.transition_names]


def _parsed(policy: Policy, model: Model, slots: Mapping[sympy.Symbol, str]) -> list[list[sympy.Expr]]:
    """The rules for the memory, and those for the controls."""
    taken = dict.fromkeys(model.compartment_names, "compartment") | dict.fromkeys(
        model.control_names, "control"
    )
    for kind, names in policy.own_names.items():
        for name in taken.keys() & names:
            raise InputError(f"{name!r} is both a {kind} of the policy and a {taken[name]} of the model")
    known = {"pi": Parsed(sympy.pi)} | {each.name: _lookup(each) for each in (*model.series, *policy.series)}
    known |= {symbol.name: Parsed(symbol) for symbol in slots}
    hidden = {each.name: "a parameter" for each in model.parameters}
    hidden |= {name: "a definition" for name, _ in model.definitions}
    hidden |= dict.fromkeys(model.output_names, "an output")
    tables = {"definition": policy.definitions, "memory": policy.memory, "control": policy.controls}
    for kind, table in tables.items():
        for name, text in table.items():
            with located(f"{kind} {name!r}"):
                for read in names_in(text):
                    if read in hidden and read not in known and read not in policy.definitions:
                        raise InputError(
                            f"unknown name {read!r}. It is {hidden[read]} of the model, which a rule cannot "
                            "read; give the policy its own, under [parameters] or [definitions]"
                        )
    add_definitions(dict(policy.definitions), known)

    def parsed(kind: str, name: str) -> sympy.Expr:
        with located(f"{kind} {name!r}"):
            return with_limits(parse(tables[kind][name], known).expression)

    return [[parsed(kind, name) for name in tables[kind]] for kind in ("memory", "control")]


def _lookup(series: Series) -> Parsed:
    time = sympy.Symbol("t", real=True)
    return Parsed(as_expression(series, time * _JUST_AFTER if series.hold == "step" else time))
