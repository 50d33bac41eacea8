"""From a village's event log to tables of its changes and its cases."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.agents.event_log import EventLog
from ode_reference.definition.model import Model

NONE = -1  # in place of an agent, case, transition or compartment
_CHANGE = np.dtype(
    [
        ("time", "f8"),
        ("agent", "i8"),
        ("source", "i8"),
        ("transition", "i2"),
        ("origin", "i2"),
        ("state", "i2"),
    ]
)


class Record(NamedTuple):
    """One run, compact enough to keep thousands, and to send between processes."""

    run: int
    changes: np.ndarray
    cases: np.ndarray  # the fields of _Case
    entered: np.ndarray  # [case, infected compartment]: when it first did


@dataclass(slots=True)
class _Case:
    """One infection of one agent, from entering the infected compartments to leaving them."""

    agent: int
    state: int
    transition: int
    born: float
    infected: float
    source: int = NONE
    human_source: int = NONE  # the nearest human case up the chain
    generation: int = 0
    ended: float = math.nan
    outcome: int = NONE


_CASE = np.dtype([(name, kind) for name, kind in _Case.__annotations__.items()])


def record_of(event_log: EventLog, model: Model, run: int) -> Record:
    states = {None: NONE} | {name: i for i, name in enumerate(model.compartment_names)}
    transitions = {None: NONE} | {name: i for i, name in enumerate(model.transition_names)}
    changes = np.empty(len(event_log.changes), _CHANGE)
    changes["agent"] = event_log.owners
    changes["time"] = [each.time for each in event_log.changes]
    changes["source"] = [each.source or NONE for each in event_log.changes]
    changes["transition"] = [transitions[each.transition] for each in event_log.changes]
    changes["state"] = [states[each.state] for each in event_log.changes]
    if event_log.backdated:
        changes = changes[np.argsort(changes["time"], kind="stable")]
    by_agent = pd.DataFrame({"state": changes["state"], "time": changes["time"]}).groupby(changes["agent"])
    changes["origin"] = by_agent["state"].shift(fill_value=NONE)
    founder = np.isin(changes["agent"], event_log.founders)
    return Record(run, changes, *_cases(model, changes, by_agent["time"].transform("first").mask(founder)))


def _cases(model: Model, changes: np.ndarray, births: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    columns = {model.compartment_names.index(name): column for column, name in enumerate(model.infected)}
    human = [each.population == "human" for each in model.compartments]
    involved = np.isin(changes["state"], list(columns)) | np.isin(changes["origin"], list(columns))
    cases: list[_Case] = []
    entered: list[list[float]] = []
    latest: dict[int, int] = {}  # each agent's latest case
    for change, born in zip(changes[involved].tolist(), births[involved].tolist(), strict=True):
        time, agent, source, transition, origin, state = change
        if origin not in columns:
            from_the_start = transition == NONE and math.isnan(born)
            case = _Case(agent, state, transition, born, math.nan if from_the_start else time)
            if source != NONE:
                parent = cases[latest[source]]
                case.source, case.generation = latest[source], parent.generation + 1
                case.human_source = case.source if human[parent.state] else parent.human_source
            latest[agent] = len(cases)
            cases.append(case)
            entered.append([math.nan] * len(columns))
        number = latest[agent]
        if state not in columns:
            cases[number].ended, cases[number].outcome = time, transition
        elif math.isnan(entered[number][columns[state]]):
            entered[number][columns[state]] = time
    rows = [tuple(getattr(case, name) for name in _Case.__slots__) for case in cases]
    return np.array(rows, _CASE), np.array(entered).reshape(len(cases), len(columns))


def changes_table(records: Sequence[Record], model: Model) -> pd.DataFrame:
    changes = np.concatenate([each.changes for each in records])
    somewhere = np.where(changes["state"] == NONE, changes["origin"], changes["state"])
    return pd.DataFrame(
        {
            "run": np.repeat([each.run for each in records], [len(each.changes) for each in records]),
            "time": changes["time"],
            "agent": changes["agent"],
            "population": _populations(somewhere, model),
            "transition": pd.Categorical.from_codes(changes["transition"], model.transition_names),
            "from": pd.Categorical.from_codes(changes["origin"], model.compartment_names),
            "to": pd.Categorical.from_codes(changes["state"], model.compartment_names),
            "source_agent": _optional(changes["source"]),
        }
    )


def firings(records: Sequence[Record], model: Model, transitions: Collection[str]) -> pd.DataFrame:
    """The run and time of each change made by one of these transitions."""
    numbers = [model.transition_names.index(name) for name in transitions]
    times = [each.changes["time"][np.isin(each.changes["transition"], numbers)] for each in records]
    runs = np.repeat([each.run for each in records], [*map(len, times)])
    return pd.DataFrame({"run": runs, "time": np.concatenate(times)})


def line_list(records: Sequence[Record], model: Model) -> pd.DataFrame:
    """Cases are numbered on from run to run, so a case's number is its row."""
    cases, lengths = np.concatenate([each.cases for each in records]), [len(each.cases) for each in records]
    first = np.repeat(np.cumsum(lengths) - lengths, lengths)
    source, human_source = (
        np.where(cases[k] == NONE, NONE, cases[k] + first) for k in ("source", "human_source")
    )
    population = _populations(cases["state"], model)
    entered = np.concatenate([each.entered for each in records])

    def tally(parents: np.ndarray) -> np.ndarray:
        return np.bincount(parents[parents != NONE], minlength=len(cases))

    return pd.DataFrame(
        {
            "run": np.repeat([each.run for each in records], lengths),
            "case": np.arange(len(cases)),
            "agent": cases["agent"],
            "population": population,
            "born": cases["born"],
            "infected": cases["infected"],
            "route": pd.Categorical.from_codes(cases["transition"], model.transition_names),
            "source": _optional(source),
            "source_agent": _optional(np.where(source == NONE, NONE, cases["agent"][source])),
            "human_source": _optional(human_source),
            "generation": cases["generation"],
            **{f"entered {name}": entered[:, column] for column, name in enumerate(model.infected)},
            "ended": cases["ended"],
            "outcome": pd.Categorical.from_codes(cases["outcome"], model.transition_names),
            "offspring": tally(source),
            "human_offspring": pd.arrays.IntegerArray(
                tally(human_source[population == "human"]), np.asarray(population != "human")
            ),
        }
    )


def _populations(states: np.ndarray, model: Model) -> pd.Categorical:
    return pd.Categorical([each.population for each in model.compartments]).take(states)


def _optional(numbers: np.ndarray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(numbers.astype(np.int64), numbers == NONE)
