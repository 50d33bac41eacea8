"""What the kernels need to make a policy's reviews themselves.

Between reviews a policy's controls are constants of the run, like its parameters. So they are kept out of the
coefficients that vary in time, and one envelope serves all runs, whatever their policy does.
"""

from __future__ import annotations

import functools

import numpy as np

from abm.compiled.layout import Reviews, aligned, plain
from abm.hazards.coefficients import Coefficients
from abm.hazards.cost import FINE_RULE, cost_parts, stateless_cost_varies
from abm.scenario import Scenario
from abm.state import STREAM, State
from ode_reference.definition.rules import Rules
from ode_reference.native.functions import native_body, native_function
from ode_reference.symbolic.deferred import sympy
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.source import names_read, render
from ode_reference.time.features import features_of


def held_controls(scenario: Scenario) -> frozenset[sympy.Symbol]:
    """The policy's controls; or none if one may move a jump or a pulse in time, as in `t < 100 * u`.

    Each run then needs a timeline of its own after every review, and the reviews are left to `Engine`.
    """
    if scenario.rules is None:
        return frozenset()
    equations, clocks = scenario.model.equations, names_read(*scenario.clocks)
    held = frozenset(equations.controls[place] for place in scenario.rules.places)
    retimed = any(each.reads & names_read(*held) and each.reads & clocks for each in features_of(equations))
    return frozenset() if retimed else held


def reviews_of(state: State, coefficients: Coefficients) -> Reviews:
    """For the runs of `state`, whose arrays the kernel changes."""
    scenario, rules = state.scenario, state.scenario.rules
    assert rules is not None
    equations, (nodes, weights) = scenario.model.equations, FINE_RULE
    if not stateless_cost_varies(scenario):
        nodes, weights = np.zeros(1), np.full(1, 2.0)
    paid = np.zeros((len(state), 2))
    paid[:, 1] = np.nan if cost_parts(equations).stateless_spending is sympy.nan else 0.0
    memories = state.memory.shape[1]
    return Reviews(
        rules=_rules(rules),
        constants=_constants(coefficients),
        stateless_cost=_stateless_cost(equations),
        places=rules.places,
        **{name: plain(getattr(rules, name)) for name in ("low", "high", "weights", "shares")},
        parameters=state.policy_parameters,
        memory=state.memory,
        last=state.reviewed_at,
        firings=state.reviewed_firings,
        nodes=(nodes + 1) / 2,
        node_weights=weights / 2,
        paid=paid,
        paid_until=state.time.copy(),
        seen=aligned((len(equations.states) + len(rules.shares) + memories,)),
        controls=aligned((len(equations.controls),)),
        results=aligned((memories + len(rules.places) + 2,)),
        side_stream=aligned((1,), STREAM),
    )


@functools.cache
def no_reviews() -> Reviews:
    rows, tables, whole = np.empty(0), np.empty((0, 0)), np.empty(0, dtype=np.int64)
    return Reviews(
        **dict.fromkeys(("low", "high", "shares", "last", "nodes", "node_weights", "paid_until"), rows),
        **dict.fromkeys(("seen", "controls", "results"), rows),
        **dict.fromkeys(("weights", "parameters", "memory", "firings", "paid"), tables),
        rules=0,
        constants=0,
        stateless_cost=0,
        places=whole,
        side_stream=np.empty(0, STREAM),
    )


@functools.lru_cache(maxsize=32)
def _rules(rules: Rules) -> int:
    """The new memory and then the controls, which read that memory."""
    memories, slots = len(rules.memory_rules), rules.slots
    first = sum(slot.startswith("x") for slot in slots.values()) - memories
    lines = [f"out[{i}] = {render(each, slots)}" for i, each in enumerate(rules.memory_rules)]
    lines += [f"x[{first + i}] = out[{i}]" for i in range(memories)]
    lines += [f"out[{memories + i}] = {render(each, slots)}" for i, each in enumerate(rules.control_rules)]
    return native_body(lines)


@functools.lru_cache(maxsize=32)
def _constants(coefficients: Coefficients) -> int:
    return native_function(list(coefficients.constant), coefficients.equations.slots)


@functools.lru_cache(maxsize=32)
def _stateless_cost(equations: Equations) -> int:
    parts = cost_parts(equations)
    spending = sympy.S.Zero if parts.stateless_spending is sympy.nan else parts.stateless_spending
    if parts.stateless == 0 and spending == 0:
        return 0
    return native_function([parts.stateless, spending], equations.slots)
