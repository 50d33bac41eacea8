"""Which compartments the agents keep as pools, and why one that is asked for cannot be."""

from collections.abc import Sequence
from typing import NamedTuple

from abm.agents.dwell import Dwell
from abm.agents.individuals import Mosquito, overridden_hooks
from abm.pool_detection import BIRTH, DEATH, EXIT, UNRELATED, WHERE_POSSIBLE, Obstacle, as_pool
from abm.scenario import Scenario
from ode_reference.definition.model import Model
from ode_reference.errors import InputError
from ode_reference.symbolic.equations import Equations


class Flows(NamedTuple):
    """A pool's compartment, and the transitions that are its births, deaths and exits."""

    compartment: int
    births: tuple[int, ...]
    deaths: tuple[int, ...]
    exits: tuple[int, ...]


def choose_pools(
    scenario: Scenario, pool: bool | str, dwells: Sequence[Dwell], mosquito: type[Mosquito], leaps: bool
) -> list[Flows]:
    """Every uninfected compartment of mosquitoes that can be one. People never are."""
    if not (isinstance(pool, bool) or (isinstance(pool, str) and pool == WHERE_POSSIBLE)):
        raise InputError(f"pool must be True or False, not {pool!r}")
    if not pool:
        return []
    model, found, pools = scenario.model, [], []
    if leaps:
        found.append("leaps do not follow single mosquitoes exactly; use `agents`")
    elif mosquito is not Mosquito or overridden_hooks(mosquito):
        found.append(f"your mosquito class, {mosquito.__name__}, must see each mosquito from its birth")
    else:
        equations, weights = model.equations, scenario.level.weights
        for index, each in enumerate(model.compartments):
            if each.population == "mosquito" and not each.infected:
                flows = _flows(model, equations, index, dwells, watched=bool(weights[index]))
                if isinstance(flows, Flows):
                    pools.append(flows)
                else:
                    name = None if flows.transition is None else model.transitions[flows.transition].name
                    found.append(f"{each.name} is no pool, because {flows.words.format(repr(name))}")
    if pool is True and not pools:
        why = found[0] if found else f"{model.name!r} has no uninfected compartment of population 'mosquito'"
        raise InputError(f"the agents cannot use a pool: {why}")
    return pools


def _flows(
    model: Model, equations: Equations, index: int, dwells: Sequence[Dwell], watched: bool
) -> Flows | Obstacle:
    if isinstance(pool := as_pool(equations, index), Obstacle):
        return pool
    if watched:
        return Obstacle("the runs stop when it reaches a level")
    for dwell in dwells:
        if dwell.origin == index:
            return Obstacle("the dwell time of {} needs a timer for each member", dwell.transition)
    for number in equations.rounds:
        one = model.transitions[number]
        if one.origin is not None and one.target == model.compartments[index].name:
            return Obstacle("the round {} moves agents into it", number)
    roles = [(number, role) for number, role in enumerate(pool.roles) if role != UNRELATED]
    return Flows(index, *(tuple(j for j, role in roles if role == each) for each in (BIRTH, DEATH, EXIT)))
