"""Reading model files."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from ode_reference import limits
from ode_reference.definition.checks import check_model
from ode_reference.definition.entries import (
    SERIES_KEYS,
    check_keys,
    expression_text,
    listed_series,
    require,
    section_of,
    text_of,
)
from ode_reference.definition.model import Model
from ode_reference.definition.parts import Amounts, Compartment, Control, Parameter, Round, Series, Transition
from ode_reference.errors import InputError, located, non_negative, positive, unknown, whole
from ode_reference.files.toml import parse_toml
from ode_reference.storage.text import read_text, user_path

FORMAT_VERSION = 1
_BUILTIN = resources.files("ode_reference") / "models"
_EXAMPLES = Path(__file__).parents[1] / "examples"
_ROUND_KINDS = ("share", "count", "level")
_ROUND_KEYS = ("at", "every", *_ROUND_KINDS)
_TABLE_OPTIONS = ("column", "time", "time_unit", "weeks", "stamp")
_LIST_OF_NUMBERS = re.compile(r"\[[-+\d\s.,eE_]*\]")
_TOP_KEYS = (
    *("format", "name", "about", "source", "time_unit", "horizon", "size", "r0_parameter", "period"),
    *("signed_flows", "transitions", "compartments", "parameters", "controls", "definitions", "objective"),
    *("series", "outputs"),
)


def builtin_models() -> list[str]:
    """The names of the models that ship with the package."""
    return sorted(
        file.name.removesuffix(".toml") for file in _BUILTIN.iterdir() if file.name.endswith(".toml")
    )


def example_models() -> dict[str, Path]:
    """The files of the worked examples, which `load` also knows by name."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def load(model: str | os.PathLike[str]) -> Model:
    """A built-in model by name, or the model in a model file or an SBML file."""
    if model in builtin_models():
        return parse_model((_BUILTIN / f"{model}.toml").read_text(encoding="utf-8"))
    path = user_path(model)
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):
        if str(model).lower() in builtin_models():
            return load(str(model).lower())
        if str(model) not in (examples := example_models()):
            raise unknown("model", str(model), [*builtin_models(), *examples])
        path = examples[str(model)]
    with located(str(path)):
        text = read_text(path, limits.SBML_FILE_BYTES)
        if text.lstrip().startswith("<"):
            from ode_reference.files.sbml.reader import parse_sbml

            return parse_sbml(text, str(path))
        if len(_LIST_OF_NUMBERS.sub("", text)) > limits.MODEL_FILE_BYTES:  # series have limits of their own
            raise InputError(f"the file is larger than the limit of {limits.MODEL_FILE_BYTES:,} bytes")
        return parse_model(text, path.parent)


def parse_model(text: str, folder: Path | None = None) -> Model:
    return model_from_document(parse_toml(text), folder)


def model_from_document(document: Mapping[str, Any], folder: Path | None = None) -> Model:
    """The tables that series name are looked for in `folder`."""
    if whole("format", document.get("format", FORMAT_VERSION), 1) > FORMAT_VERSION:
        raise InputError(f"format {document['format']} needs a newer release of malaria-abm")
    check_keys(document, _TOP_KEYS)
    for section, entries in document.items():
        # TOML puts a key written below a [section] line inside that section.
        if isinstance(entries, dict) and isinstance(entries.get("transitions"), list):
            raise InputError(f"'transitions' is inside [{section}]; move it above the first [section] line")
    require(document, "name", "time_unit", "horizon", "transitions", "compartments")
    if not isinstance(document["transitions"], list):
        raise InputError("'transitions' must be a list of tables")
    objective = section_of(document, "objective")
    with located("[objective]"):
        check_keys(objective, ("cost", "final"))
    return check_model(
        Model(
            name=text_of(document, "name"),
            about=text_of(document, "about"),
            source=text_of(document, "source"),
            time_unit=text_of(document, "time_unit"),
            horizon=positive("horizon", document["horizon"]),
            size=positive("size", document.get("size", 1)),
            r0_parameter=text_of(document, "r0_parameter") or None,
            period=expression_text("period", document["period"]) if "period" in document else None,
            signed_flows=_flag(document, "signed_flows"),
            totals=_totals(section_of(document, "compartments")),
            transitions=tuple(_transition(*each) for each in enumerate(document["transitions"], 1)),
            compartments=tuple(_compartment(*each) for each in section_of(document, "compartments").items()),
            parameters=tuple(_parameter(*each) for each in section_of(document, "parameters").items()),
            controls=tuple(_control(*each) for each in section_of(document, "controls").items()),
            definitions=tuple(
                (name, expression_text(f"definition {name!r}", text))
                for name, text in section_of(document, "definitions").items()
            ),
            series=tuple(
                _series(name, entry, folder, text_of(document, "time_unit"))
                for name, entry in section_of(document, "series").items()
            ),
            outputs=tuple(
                (name, expression_text(f"output {name!r}", text))
                for name, text in section_of(document, "outputs").items()
            ),
            cost=expression_text("objective.cost", objective.get("cost", "0")) if objective else None,
            final=expression_text("objective.final", objective["final"]) if "final" in objective else None,
        )
    )


def _transition(number: int, entry: Any) -> Transition:
    named = isinstance(entry, dict) and "name" in entry
    with located(f"transition {entry['name']!r}" if named else f"transition {number}"):
        check_keys(entry, ("name", "from", "to", "rate", "disease_death", "case", *_ROUND_KEYS))
        is_round = any(key in entry for key in _ROUND_KEYS)
        require(entry, "name", "at" if is_round else "rate")
        return Transition(
            name=text_of(entry, "name"),
            rate=expression_text("rate", entry.get("rate", "0")),
            consumes=_amounts(entry, "from"),
            produces=_amounts(entry, "to"),
            disease_death=_flag(entry, "disease_death"),
            case=_flag(entry, "case"),
            round=_round(entry) if is_round else None,
        )


def _round(entry: Mapping[str, Any]) -> Round:
    kinds = [key for key in _ROUND_KINDS if key in entry]
    if len(kinds) != 1 or "rate" in entry:
        raise InputError("a round has 'at' and just one of 'share', 'count' and 'level', in place of 'rate'")
    if kinds == ["level"] and entry.get("case"):
        raise InputError("setting a level may take people away, so it cannot be a case; use 'count'")
    times = entry["at"] if isinstance(entry["at"], list) else [entry["at"]]
    if not 0 < len(times) <= limits.ROUND_TIMES:
        raise InputError(f"'at' must list from 1 to {limits.ROUND_TIMES:,} times; 'every' repeats them")
    return Round(
        at=tuple(expression_text("a time in 'at'", time) for time in times),
        every=expression_text("every", entry["every"]) if "every" in entry else None,
        kind=kinds[0],
        amount=expression_text(kinds[0], entry[kinds[0]]),
    )


def _series(name: str, entry: Any, folder: Path | None, model_unit: str) -> Series:
    with located(f"series {name!r}"):
        check_keys(entry, ("file", *_TABLE_OPTIONS, "origin", "where", *SERIES_KEYS[1:]))
        repeat = positive("repeat", entry["repeat"]) if "repeat" in entry else None
        if ("file" in entry) == ("values" in entry):
            raise InputError("give either a 'file', or lists of 'time' and 'values'")
        if "file" in entry:
            entry = {**entry, **_from_table(name, entry, folder, model_unit, repeat)}
        elif stray := [key for key in entry if key not in SERIES_KEYS]:
            raise InputError(f"{stray[0]!r} is for a series from a 'file'; a list's times are model time")
        return listed_series(name, entry)


def _from_table(
    name: str, entry: Mapping[str, Any], folder: Path | None, model_unit: str, repeat: float | None
) -> dict[str, Any]:
    from ode_reference.files.series_table import read_series

    require(entry, "file")
    if folder is None:
        raise InputError("a 'file' is looked for beside the model file, but this model is in none")
    time, values, day = read_series(
        folder / user_path(text_of(entry, "file").replace("\\", "/")),
        name,
        model_unit,
        repeat=repeat,
        where=entry.get("where", {}),
        origin=entry.get("origin"),
        **{key: text_of(entry, key) for key in _TABLE_OPTIONS if key in entry},
    )
    return {"time": time.tolist(), "values": values.tolist()} | ({} if day is None else {"date_of_zero": day})


def _amounts(entry: Mapping[str, Any], key: str) -> Amounts:
    side = entry.get(key, {})
    if isinstance(side, str):
        return ((side, 1),)
    if not isinstance(side, dict):
        raise InputError(f"{key!r} must be a compartment's name, or a table of amounts such as {{ A = 2 }}")
    return tuple((name, whole(f"{key}.{name}", amount, 1, 10**9)) for name, amount in side.items())


def _compartment(name: str, entry: Any) -> Compartment:
    with located(f"compartment {name!r}"):
        check_keys(entry, ("population", "initial", "infected", "about", "source", "total_of", "prior"))
        require(entry, "population", "initial")
        return Compartment(
            name=name,
            population=text_of(entry, "population"),
            initial=non_negative("initial", entry["initial"]),
            infected=_flag(entry, "infected"),
            prior=text_of(entry, "prior"),
            about=text_of(entry, "about"),
            source=text_of(entry, "source"),
        )


def _totals(compartments: Mapping[str, Any]) -> tuple[tuple[str, Amounts], ...]:
    entries = {name: entry for name, entry in compartments.items() if isinstance(entry, dict)}
    return tuple(
        (name, _amounts(entry, "total_of")) for name, entry in entries.items() if "total_of" in entry
    )


def _parameter(name: str, entry: Any) -> Parameter:
    entry = entry if isinstance(entry, dict) else {"value": entry}
    with located(f"parameter {name!r}"):
        check_keys(entry, ("value", "about", "source", "prior"))
        require(entry, "value")
        value = non_negative("its value", entry["value"])
        return Parameter(
            name=name, value=value, **{key: text_of(entry, key) for key in ("about", "source", "prior")}
        )


def _control(name: str, entry: Any) -> Control:
    with located(f"control {name!r}"):
        check_keys(entry, ("min", "max", "about"))
        low, high = non_negative("min", entry.get("min", 0)), non_negative("max", entry.get("max", 1))
        return Control(name=name, min=low, max=high, about=text_of(entry, "about"))


def _flag(entry: Mapping[str, Any], key: str) -> bool:
    if not isinstance(value := entry.get(key, False), bool):
        raise InputError(f"{key!r} must be true or false, not {value!r}")
    return value
