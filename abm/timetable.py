"""The rounds that lie ahead of runs, in whole individuals."""

from collections.abc import Iterator

import numpy as np

from abm.rounding import nearest_whole
from abm.scenario import Scenario
from abm.state import State
from ode_reference import limits
from ode_reference.arrays import Floats, Integers
from ode_reference.errors import InputError
from ode_reference.time.rounds import DUE, ROUND, round_table

NO_MORE = np.array([(np.inf, 0, 0, 0, 0, 0, 0)], ROUND)
_MOST_ROWS = 500_000


def timetable(scenario: Scenario, parameters: Floats | None = None) -> np.ndarray:
    """The scenario's ROUNDs with their amounts in individuals, and then one that never comes."""
    table = round_table(scenario.model, scenario.times, parameters)
    for name in ("offset", "most"):
        table[name] = nearest_whole(table[name] * scenario.size)
    for one in table[table["offset"] > limits.INDIVIDUALS]:
        raise InputError(
            f"round {scenario.model.transitions[one['transition']].name!r} brings in {one['offset']:.3g} "
            f"individuals; the limit is {limits.INDIVIDUALS:.0e}"
        )
    return np.concatenate([table, NO_MORE])


def first_ahead(table: np.ndarray, time: Floats | float, before_rounds: np.ndarray | bool) -> Integers:
    """The place in a timetable of the first round that a run at `time` has not met."""
    return np.searchsorted(
        table["time"], np.where(before_rounds, time / DUE, np.nextafter(time * DUE, np.inf))
    )


def timetables(
    state: State, among: np.ndarray, shared: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, Integers]]:
    """A mask of some runs, their timetables end to end, and each run's first place ahead in those.

    `shared` serves the runs whose rounds are the scenario's. To bound the memory, others come in blocks.
    """
    read = state.scenario.model.equations.read_by_rounds
    own, places = among & state.differs_in(read), first_ahead(shared, state.time, state.before_rounds)
    block, tables, length = among & ~own, [shared], len(shared)
    for rows in state.alike(own):
        if length > _MOST_ROWS:
            yield block, np.concatenate(tables), places
            block, tables, length = np.zeros_like(among), [], 0
        tables.append(timetable(state.scenario, state.parameters[rows[0]]))
        places[rows] = length + first_ahead(tables[-1], state.time[rows], state.before_rounds[rows])
        block[rows], length = True, length + len(tables[-1])
    yield block, np.concatenate(tables), places
