"""What a nowcast knows of the present, as a start for runs. Each run takes one of its particles."""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from abm.draws import Draws
from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, located, non_negative, positive, whole
from ode_reference.reports.wording import listed
from ode_reference.storage.text import read_text, user_path
from ode_reference.time.rounds import DUE, round_table

FILE = "particles.json"
_FORMAT = 1
_JUST_AFTER = 1 + 1e-12  # a time multiplied by this comes after the rounds at that time

if TYPE_CHECKING:

    class _Nowcast(Protocol):
        _starting_point: "StartingPoint"


StartSource: TypeAlias = "_Nowcast | StartingPoint | str | os.PathLike[str]"


@dataclass(frozen=True, kw_only=True, eq=False)
class StartingPoint:
    time: float
    size: float
    name: str  # of the model
    structure: Mapping[str, Any]  # what another model must share with it
    values: Mapping[str, float]  # its parameters and its amounts at t = 0
    rounds: tuple[str, ...]  # those that the particles have met at `time` itself
    counts: Mapping[str, Floats]  # by compartment, of equally likely particles
    drawn: Mapping[str, Floats]  # the parameters that particles have for themselves
    source: str = "the nowcast"

    def text(self) -> str:
        plain = {name: value for name, value in vars(self).items() if name != "source"}
        plain["counts"] = {name: each.astype(np.int64).tolist() for name, each in self.counts.items()}
        plain["drawn"] = {name: each.tolist() for name, each in self.drawn.items()}
        return json.dumps({"format": _FORMAT} | plain, separators=(",", ":")) + "\n"

    def check(self, model: Model, size: float | None, start: float, draws: Draws | None) -> None:
        """Refuses what would contradict the nowcast. Parameters, rounds and the cost may be other ones."""
        if draws:
            raise InputError(
                "--from takes neither --uncertain nor --draws. Give that to nowcast, whose particles then "
                "bring values that go with their counts"
            )
        for part, own in structure_of(model).items():
            if own != self.structure.get(part):
                raise InputError(
                    f"{self.source} is of another model: {self.name!r} and {model.name!r} differ in their "
                    f"{part}. Give the model that the nowcast had, which is model.toml in its folder"
                )
        if size is not None and positive("size", size) != self.size:
            raise InputError(f"{self.source} is at size {self.size:g}, not {size:g}; leave out --size")
        if non_negative("start", start) not in (0, self.time):
            raise InputError(f"{self.source} starts runs at t = {self.time:g}; leave out --start")
        changed = [name for name, value in model.values.items() if value != self.values.get(name, value)]
        for name in sorted(model.fixed.intersection(changed, model.compartment_names)):
            raise InputError(f"{name} cannot be set, since each run takes its counts from {self.source}")
        if unasked := [name for name in changed if name not in (*model.fixed, *self.drawn, *self.counts)]:
            pairs = (f"{name} = {model.values[name]:g} (was {self.values[name]:g})" for name in unasked)
            warnings.warn(
                f"the runs have other values than {self.source} had: {listed(pairs, 6)}. "
                "To keep them, repeat its --set, or give its model.toml as the model",
                stacklevel=4,
            )

    def span(self, model: Model, until: float | None) -> tuple[float, float]:
        """Runs end at the model's horizon; or, if that has passed, one horizon after the last report."""
        if until is None:
            until = model.horizon if model.horizon > self.time * (1 + 1e-6) else self.time + model.horizon
        elif positive("until", until) <= self.time:
            raise InputError(f"until ({until:g}) must be after the last report, at t = {self.time:g}")
        drawn = {name: each for name, each in self.drawn.items() if name not in model.fixed}
        if not self.rounds or not (due := rounds_at(model, self.time, drawn)):
            return self.time, until
        for name in due:
            if name not in self.rounds:
                raise InputError(
                    f"round {name!r} is at t = {self.time:g}, but {self.source} is already past the rounds "
                    "at that instant; put it a little later"
                )
        return max(self.time * _JUST_AFTER, 1e-100), until

    def draws(self, model: Model) -> Draws:
        """A compartment that is always empty is left out, so that it is known to bring in no infection."""
        parts = [name for name in self.counts if name not in dict(model.totals)]
        used = [name for name in parts if self.counts[name].any()] or parts
        columns = {name: self.counts[name] / self.size for name in used} | dict(self.drawn)
        lines = tuple(range(1, len(self.counts[used[0]]) + 1))
        draws = Draws(priors={}, columns=columns, lines=lines, source=self.source, nowcast_time=self.time)
        draws = replace(draws, implied=self._implied(model, used))
        return draws.without(model.fixed.intersection(self.drawn))

    def _implied(self, model: Model, names: list[str]) -> tuple[str, ...]:
        """The compartments whose counts follow from the others'. Infected ones are the last to be named."""
        names = sorted(names, key=lambda name: name not in model.infected)
        changes = np.column_stack([self.counts[name] - self.counts[name][0] for name in names])
        products, free = changes.T @ changes, list[int]()
        for number in range(len(names)):
            tried = [*free, number]
            if np.linalg.matrix_rank(products[np.ix_(tried, tried)], hermitian=True) == len(tried):
                free = tried
        return tuple(name for number, name in enumerate(names) if number not in free)


def structure_of(model: Model) -> dict[str, Any]:
    def squeezed(text: str) -> str:
        return "".join(text.split())

    return {
        "time unit": model.time_unit,
        "compartments": {each.name: [each.population, each.infected] for each in model.compartments},
        "transitions": {
            each.name: [each.changes, squeezed(each.rate)] for each in model.transitions if not each.round
        },
        "definitions": {name: squeezed(text) for name, text in model.definitions},
    }


def rounds_at(model: Model, time: float, drawn: Mapping[str, Floats]) -> tuple[str, ...]:
    """Those that any particle meets then, given the parameters that each has `drawn`."""
    timing = {name for _, *times in model.equations.round_reads.values() for names in times for name in names}
    dates = [values for name, values in drawn.items() if name in timing]
    instant, due = np.array([time / DUE, time * DUE]), set[int]()
    for row in np.unique(dates, axis=1, return_index=True)[1] if dates else [0]:
        values = [drawn[each.name][row] if each.name in drawn else each.value for each in model.parameters]
        due.update(round_table(model, instant, np.array(values))["transition"].tolist())
    return tuple(model.transition_names[number] for number in sorted(due))


def particles_file(folder: str | os.PathLike[str]) -> Path:
    """The file of a saved nowcast's particles, which may be named in place of its folder."""
    path = user_path(folder)
    if os.path.isdir(path) and not os.path.isfile(path / FILE):
        raise InputError(f"{path} is not a saved nowcast: it holds no {FILE}. Make one with nowcast --out")
    if not os.path.exists(path):
        raise InputError(f"there is no folder {path}; --from takes one that nowcast --out has saved")
    return path / FILE if os.path.isdir(path) else path


def load_starting_point(source: StartSource) -> StartingPoint:
    if isinstance(found := getattr(source, "_starting_point", source), StartingPoint):
        return found
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"start_from must be a Nowcast or its saved folder, not a {type(source).__name__}")
    path, name = particles_file(source), os.path.basename(os.path.normpath(source))
    with located(name):
        text = read_text(path, limits.TABLE_FILE_BYTES)
        try:
            return _from_document(json.loads(text), f"the nowcast in {name}")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InputError("this is not a saved nowcast, or its particles are damaged") from None


def _from_document(document: dict[str, Any], source: str) -> StartingPoint:
    if whole("format", document["format"], 1) > _FORMAT:
        raise InputError(f"format {document['format']} needs a newer release of malaria-abm")
    counts, drawn = (
        {name: np.array(each, dtype=float) for name, each in document[kind].items()}
        for kind in ("counts", "drawn")
    )
    table, values = np.array([*counts.values(), *drawn.values()]), dict(document["values"])
    if not (
        table.ndim == 2
        and table.size
        and ((table >= 0) & (table < np.inf)).all()
        and not (table[: len(counts)] % 1).any()
        and counts.keys() == document["structure"]["compartments"].keys()
        and drawn.keys() <= values.keys() - counts.keys()
    ):
        raise ValueError
    return StartingPoint(
        time=non_negative("time", document["time"]),
        size=positive("size", document["size"]),
        name=str(document["name"]),
        structure=dict(document["structure"]),
        values={name: non_negative(name, value) for name, value in values.items()},
        rounds=tuple(document["rounds"]),
        counts=counts,
        drawn=drawn,
        source=source,
    )
