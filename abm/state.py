"""A batch of runs at a moment: all that an engine needs to go on with them."""

import functools
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abm.rounding import nearest_whole
from abm.scenario import Scenario
from ode_reference import limits
from ode_reference.arrays import Floats, Integers
from ode_reference.errors import InputError, unknown, whole
from ode_reference.time.features import features_of

# A stream is named by a seed and a number. Its words are all 0 while it is fresh: an engine then starts its
# generator from the name, and leaves other words behind.
STREAM = np.dtype([("words", np.uint64, 4), ("seed", np.uint64), ("number", np.uint64)])


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """Each array has a row for each run. A state is a value: its methods, and engines, return new ones.

    The setters take values by name, each either one number or a number for each run.
    """

    scenario: Scenario
    time: Floats  # of a run that has stopped, when it stopped
    counts: Floats  # [run, compartment]: whole numbers, held as doubles
    firings: Floats  # [run, transition], since the run began
    cost: Floats  # so far, in the model's units
    spending: Floats  # the part of that cost which is due to the controls; see Equations.spending
    final_cost: (
        Floats  # the part of that cost which is the model's `final`, once the run has ended or stopped
    )
    extinction_time: Floats  # since when nobody has been infected; NaN while somebody is
    stopped: np.ndarray  # whether it has met one of the scenario's stopping rules
    before_rounds: np.ndarray  # whether any rounds at its very time are still to come, as at the start
    streams: np.ndarray  # of STREAM
    parameters: Floats  # [run, parameter]
    controls: Floats  # [run, control]: the value that the run holds, or NaN where it follows the schedule
    policy_parameters: Floats  # [run, parameter of the scenario's policy]
    memory: Floats  # [run, value that the policy remembers]
    reviewed_at: Floats  # the time of its last review; -inf while the first is still to come
    reviewed_firings: Floats  # [run, transition]: `firings` as they were then. It has no columns if no policy
    # What an agent engine keeps of each run, or None. Copies share these, so they must never be changed.
    villages: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def select(self, indices: ArrayLike) -> "State":
        """The runs at `indices`, or where a mask is true. Repeats are alike until given fresh streams."""
        rows = np.ravel(indices) if np.size(indices) else np.empty(0, dtype=np.int64)
        try:
            return replace(self, **{name: array[rows] for name, array in self._arrays()})
        except IndexError as error:
            raise InputError(f"cannot select these from {len(self):,} runs: {error}") from None

    def copy(self) -> "State":
        return replace(self, **{name: array.copy() for name, array in self._arrays()})

    def arrays(self) -> dict[str, np.ndarray]:
        """All but the scenario and the villages, so that a compiled engine's runs can be saved or sent."""
        return {name: array for name, array in self._arrays() if name != "villages"}

    @staticmethod
    def from_arrays(scenario: Scenario, arrays: Mapping[str, np.ndarray]) -> "State":
        return State(scenario=scenario, villages=np.full(len(arrays["time"]), None), **arrays)

    @staticmethod
    def joined(states: Sequence["State"]) -> "State":
        """The runs of states of one scenario, one after another."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in states]) for name, _ in states[0]._arrays()
        }
        return replace(states[0], **columns)

    def with_streams(self, seed: int, numbers: ArrayLike) -> "State":
        """Each run gets the fresh stream of `seed` and its number. Different streams are independent.

        A pair that has served before, as those of `Engine.start` have, would repeat its draws.
        """
        numbers, streams = np.asarray(numbers), np.zeros(len(self), STREAM)
        if numbers.shape != streams.shape or numbers.dtype.kind not in "iu" or (numbers < 0).any():
            raise InputError(f"the streams need {len(self):,} whole numbers, none of them negative")
        streams["seed"], streams["number"] = whole("seed", seed, 0, 2**64 - 1), numbers
        return replace(self, streams=streams)

    def with_parameters(self, values: Mapping[str, ArrayLike]) -> "State":
        names = [each.name for each in self.scenario.model.parameters]
        table = _assigned(self.parameters, "parameter", names, values)
        _require((table >= 0) & (table < np.inf), table, "parameter", names, "finite and not negative")
        return replace(self, parameters=table)

    def with_policy_parameters(self, values: Mapping[str, ArrayLike]) -> "State":
        """The policy's rules read these from the next review on."""
        names = [each.name for each in self.scenario.policy.parameters] if self.scenario.policy else []
        table = _assigned(self.policy_parameters, "policy parameter", names, values)
        _require(np.isfinite(table), table, "policy parameter", names, "finite")
        return replace(self, policy_parameters=table)

    def with_controls(self, values: Mapping[str, ArrayLike], *, follow: ArrayLike = False) -> "State":
        """Runs hold these values until a review sets others. Where `follow` is true, the schedule does."""
        model, follows = self.scenario.model, per_run("follow", follow, len(self)) != 0
        names, low, high = (
            model.control_names,
            *np.reshape([(c.min, c.max) for c in model.controls], (-1, 2)).T,
        )
        table = _assigned(self.controls, "control", names, values)
        given = np.array([name in values for name in names], dtype=bool)
        held = given & ~follows[:, None]
        # As in a schedule, 0 is always allowed: the control is not in use.
        allowed = ((table >= low) & (table <= high)) | (table == 0) | ~held
        _require(allowed, table, "control", names, "within its bounds")
        return replace(self, controls=np.where(given & ~held, np.nan, table))

    def with_counts(self, values: Mapping[str, ArrayLike]) -> "State":
        """Totals of other compartments and the extinction times follow. No transition is said to fire."""
        model, names = self.scenario.model, self.scenario.model.compartment_names
        table = _assigned(self.counts, "compartment", names, values)
        for name, parts in model.totals:
            if name in values:
                raise InputError(f"{name} is a total of other compartments; set those")
            for part, weight in parts:
                table[:, names.index(name)] += weight * (table - self.counts)[:, names.index(part)]
        allowed = (table >= 0) & (table <= limits.INDIVIDUALS) & (table == np.floor(table))
        _require(allowed, table, "compartment", names, f"a whole number from 0 to {limits.INDIVIDUALS:.0e}")
        # The scenario refuses to stop at extinction if these counts could bring infection back.
        replace(self.scenario, initial=table.max(axis=0, initial=0).astype(np.int64))
        infected = table[:, self.scenario.infected].any(axis=1)
        since = np.where(infected, np.nan, np.fmin(self.extinction_time, self.time))
        return replace(self, counts=table, extinction_time=since)

    def with_draws(self, values: Mapping[str, Floats]) -> "State":
        """Parameters, and amounts in the model's units, which are rounded to individuals."""
        scenario = self.scenario
        amounts = [name for name in values if name in scenario.model.compartment_names]
        state = self.with_parameters({name: values[name] for name in values if name not in amounts})
        if not amounts:
            return state
        return state.with_counts({name: nearest_whole(values[name] * scenario.size) for name in amounts})

    def under(self, scenario: Scenario) -> "State":
        """The runs in a scenario of the same model and size, which may have another schedule or end.

        If its stopping rules are other ones, the runs that had stopped are free to go on. If its policy is
        another one, that starts afresh, with a review at once, and the old one lets go of its controls.
        """
        old = self.scenario
        if scenario is old:
            return self
        if (scenario.model.equations, scenario.size) != (old.model.equations, old.size):
            raise InputError("these runs are of another model, or of another size")
        if ((self.time < scenario.times[0]) | (self.time > scenario.times[-1])).any():
            raise InputError("these runs are at times outside the scenario")
        rules = {(each.stop_when_extinct, each.level) for each in (old, scenario)}
        state = replace(self, scenario=scenario, stopped=self.stopped & (len(rules) == 1))
        if scenario.policy == old.policy:
            return state
        before, after = ({*each.policy.controls} if each.policy else set() for each in (old, scenario))
        state = state.with_controls(dict.fromkeys(before - after, 0), follow=True)
        return replace(state, **_before_any_review(scenario, self.firings))

    def controls_at(self, times: Floats, held: Floats | None = None) -> Floats:
        """[run, time, control]: the schedule's, where the runs hold no value now, or in `held`."""
        held = self.controls[:, None] if held is None else held
        return np.where(np.isnan(held), self.scenario.controls.at(times).T, held)

    def outputs_at(self, times: Floats, counts: Floats, held: Floats | None = None) -> Floats:
        """The outputs [run, time, output] at `counts` [run, time, compartment], with each run's values.

        Under a policy, `held` must be the controls that were saved with those counts.
        """
        scenario, controls = self.scenario, np.moveaxis(self.controls_at(times, held), -1, 0)
        amounts, parameters = np.moveaxis(counts, -1, 0) / scenario.size, self.parameters.T[..., None]
        values = scenario.model.equations.outputs_on_arrays(times, amounts, controls, parameters)
        return np.moveaxis(values, 0, -1)

    def moving(self, until: Floats) -> np.ndarray:
        """For each run, whether anything can happen to it by its `until`."""
        return (until > self.time) | (self.before_rounds & ~self.stopped)

    def alike(self, among: np.ndarray) -> list[Integers]:
        """The rows in the mask `among`, in groups that have the same parameters and controls."""
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(among).tolist():
            groups.setdefault(self.parameters[row].tobytes() + self.controls[row].tobytes(), []).append(row)
        return [np.array(rows) for rows in groups.values()]

    def scenarios(self, among: np.ndarray) -> Iterator[tuple[Scenario, Integers]]:
        """Each of those groups, after the scenario that has its values."""
        for rows in self.alike(among):
            yield self.scenario.with_values(self.parameters[rows[0]], self.controls[rows[0]]), rows

    def departs(self) -> np.ndarray:
        """For each run, whether any parameter or control is not the scenario's."""
        return np.asarray(self._departures.any(axis=1))

    def differs_in(self, names: Set[str]) -> np.ndarray:
        """The same, for only the parameters and controls that have these names."""
        if not self._departures.any():
            return np.zeros(len(self), dtype=bool)
        model = self.scenario.model
        read = [each in names for each in (*model.parameter_names, *model.control_names)]
        return self._departures @ np.array(read, dtype=bool)

    @property
    def retimed(self) -> np.ndarray:
        """For each run, whether its own values may move a jump, a bend or a pulse of the scenario's."""
        model, retimed = self.scenario.model, np.zeros(len(self), dtype=bool)
        moving = np.isnan(self.controls) & (np.ptp(self.scenario.controls.values, axis=0) > 0)
        for feature in features_of(model.equations):
            read = np.array([each in feature.reads for each in model.control_names], dtype=bool)
            retimed |= self.differs_in(feature.reads) & ((moving @ read) | ("t" in feature.reads))
        return retimed

    @functools.cached_property
    def _departures(self) -> np.ndarray:
        return np.hstack([self.parameters != self.scenario.model.parameter_values, ~np.isnan(self.controls)])

    def _arrays(self) -> Iterator[tuple[str, Any]]:
        return ((name, getattr(self, name)) for name in self.__dataclass_fields__ if name != "scenario")


def initial_state(scenario: Scenario, seed: int, first: int, count: int) -> State:
    model, start, count = scenario.model, float(scenario.times[0]), whole("count", count, 0)
    firings = np.zeros((count, len(model.transitions)))
    state = State(
        scenario=scenario,
        time=np.full(count, start),
        counts=np.tile(scenario.initial.astype(float), (count, 1)),
        firings=firings,
        cost=np.zeros(count),
        spending=np.zeros(count),
        final_cost=np.zeros(count),
        extinction_time=np.full(count, np.nan if scenario.initial[scenario.infected].any() else start),
        stopped=np.zeros(count, dtype=bool),
        before_rounds=np.full(count, bool(model.rounds)),
        streams=np.zeros(count, STREAM),
        parameters=np.tile(model.parameter_values, (count, 1)),
        controls=np.full((count, len(model.controls)), np.nan),
        villages=np.full(count, None),
        **_before_any_review(scenario, firings),
    ).with_streams(seed, whole("first", first, 0, 2**62) + np.arange(count))
    return state.with_draws(scenario.draws.of_runs(int(seed), first, count)) if scenario.draws else state


def _before_any_review(scenario: Scenario, firings: Floats) -> dict[str, Any]:
    rules, count = scenario.rules, len(firings)
    return {
        "policy_parameters": np.tile(rules.values if rules else np.empty(0), (count, 1)),
        "memory": np.zeros((count, len(rules.memory_rules) if rules else 0)),
        "reviewed_at": np.full(count, -np.inf),
        "reviewed_firings": firings.copy() if rules else np.empty((count, 0)),
    }


def per_run(what: str, values: ArrayLike, runs: int) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (runs,)):
        raise InputError(f"{what} must be one number, or one for each of the {runs:,} runs")
    return np.full(runs, array, dtype=float)


def _assigned(table: Floats, kind: str, names: Any, values: Mapping[str, ArrayLike]) -> Floats:
    table = table.copy()
    for name, value in values.items():
        if name not in names:
            raise unknown(kind, name, names)
        table[:, names.index(name)] = per_run(f"{kind} {name!r}", value, len(table))
    return table


def _require(allowed: np.ndarray, table: Floats, kind: str, names: Any, rule: str) -> None:
    for row, column in np.argwhere(~allowed):
        raise InputError(
            f"{kind} {names[column]!r} must be {rule}, but is {table[row, column]:g} in row {row}"
        )
