"""Reading study files: a table for each experiment, with the command line's names for its options."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ode_reference
from experiments.commands import options
from experiments.commands.refusals import EXPLAINED_OPTIONS, not_taken
from experiments.commands.registry import EXPERIMENTS, Parameter, parameters
from experiments.results.manifest import MANIFEST, PAGE, RESULT
from experiments.results.request import STUDY, Request, plain_name, safe_name
from ode_reference import limits
from ode_reference.errors import InputError, located, positive, unknown, whole
from ode_reference.files.toml import parse_toml
from ode_reference.storage.text import as_letters, read_text, user_path

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent
_OWN_KEYS = ("format", "title", "about", "seed", "workers")
_NOT_IN_FILES = ("out", "json", "overwrite", "scheduler")
# Released studies share these keys among commands that then lacked them, and must keep their meaning.
# Each reaches the command only beside the key that is named here, which no such study has.
_SHARED_ONLY_WITH: dict[str, dict[str, str | None]] = {
    "ode": {"size": "policy"},
    "fit": dict.fromkeys(("samples", "engine", "tolerance"), "stochastic"),
    "optimize": dict.fromkeys(("start", "control", "schedule")),
    "compare": dict.fromkeys(("control", "schedule")),
    "extinction": {"no-pool": None},
}


def shipped_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def find_study(name: str) -> Path:
    """A shipped study by name, or a study file."""
    path, shipped = user_path(name), shipped_studies()
    if name in shipped and not os.path.isfile(path):
        return shipped[name]
    if not path.suffix and len(path.parts) <= 1 and not os.path.exists(path):
        raise unknown("study or folder", name, shipped)
    return path


def read_study(path: Path, *, runs: int | None = None) -> tuple[Request, int | None]:
    """The study, with its files read and its options checked, and the number of workers that it asks for."""
    with located(str(path)):
        document = parse_toml(read_text(path, limits.MODEL_FILE_BYTES))
        if whole("format", document.get("format", FORMAT_VERSION), 1) > FORMAT_VERSION:
            raise InputError(f"format {document['format']} needs a newer release of malaria-abm")
        if "transitions" in document:
            raise InputError("this is a model file, not a study; try: malaria-abm simulate FILE")
        experiments = list(_experiments(document))
        shared = {key: value for key, value in document.items() if key not in (*EXPERIMENTS, *_OWN_KEYS)}
        _check_shared(shared, [command for _, command, _ in experiments])
        parts = {}
        for name, command, entries in experiments:
            with located(f"[{command}]" if name == command else f"[{command}] {name!r}"):
                parts[name] = _request(command, _arguments(command, shared, entries), path.parent, runs)
        seed = whole("seed", document["seed"], 0) if "seed" in document else None
        workers = whole("workers", document["workers"], 1) if "workers" in document else None
    heading = {
        "title": str(document.get("title", as_letters(path.stem))),
        "about": str(document.get("about", "")),
    }
    return Request(STUDY, heading, seed, parts=parts), workers


def _experiments(document: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The name, command and options of each."""
    taken = {MANIFEST, RESULT, PAGE}
    for command in (key for key in document if key in EXPERIMENTS):
        tables = document[command] if isinstance(document[command], list) else [document[command]]
        if len(tables) > limits.STUDY_EXPERIMENTS:
            raise InputError(
                f"[[{command}]] is given over {limits.STUDY_EXPERIMENTS:,} times, which is the limit"
            )
        for number, table in enumerate(tables, 1):
            if not isinstance(table, dict):
                raise InputError(f"{command!r} must be a table of options, headed [{command}]")
            name = plain_name(str(table.get("name", command if len(tables) == 1 else f"{command}-{number}")))
            if (folder := as_letters(safe_name(name)).casefold()) in taken:
                raise InputError(f"the name {name!r} is taken; each experiment's name is that of its folder")
            taken.add(folder)
            yield name, command, {key: value for key, value in table.items() if key != "name"}


def _by_key(command: str) -> dict[str, tuple[str, Parameter]]:
    """A command's parameters, under their flags without the dashes."""
    return {each.flag.removeprefix("--") or name: (name, each) for name, each in parameters(command).items()}


def _key(typed: str) -> str:
    if (key := typed.removeprefix("--").replace("_", "-")) in _NOT_IN_FILES:
        raise InputError(f"{typed!r} is no part of a study; give --{key} to malaria-abm run")
    return key


def _check_shared(shared: dict[str, Any], commands: list[str]) -> None:
    taken = {key for command in commands for key in _by_key(command)}
    for key, value in shared.items():
        takers = [command for command in commands if _key(key) in _by_key(command)]
        if takers and all(_SHARED_ONLY_WITH.get(each, {}).get(_key(key), "") is None for each in takers):
            raise InputError(f"{takers[0]} takes no shared {key!r}; give it in that experiment's own table")
        if _key(key) not in (*taken, *EXPLAINED_OPTIONS) and (commands or isinstance(value, dict)):
            if isinstance(value, dict) and key not in ("set", "control"):
                raise unknown("experiment", key, EXPERIMENTS)
            raise unknown("option", key, [*_OWN_KEYS, *sorted(taken - set(_OWN_KEYS))])
    if not commands:
        raise InputError(
            f"it has no experiment; add a table such as [simulate]. Choices: {', '.join(EXPERIMENTS)}"
        )


def _takes_shared(command: str, key: str, entries: dict[str, Any]) -> bool:
    needed = _SHARED_ONLY_WITH.get(command, {})
    if (key := _key(key)) in needed:
        return any(_key(other) == needed[key] and value for other, value in entries.items())
    return key in _by_key(command)


def _arguments(command: str, shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An experiment's own option replaces the study's; but its `set` adds to the study's."""
    known = _by_key(command)
    arguments = {name: each.default for name, each in known.values() if not each.required}
    for key, value in (shared | own).items():
        if _key(key) in EXPLAINED_OPTIONS and _key(key) not in known and value:
            raise not_taken(command, _key(key))
    inherited = [(key, value) for key, value in shared.items() if _takes_shared(command, key, shared | own)]
    for key, value in (*inherited, *own.items()):
        if _key(key) == "workers":
            raise InputError("'workers' is for the whole study; move it above the first table")
        if _key(key) not in known:
            raise unknown("option", key, known)
        name, parameter = known[_key(key)]
        with located(key):
            converted = parameter.convert(value)
        arguments[name] = [*(arguments[name] or []), *converted] if name == "set" else converted
    for key, (name, _) in known.items():
        if name not in arguments:
            raise InputError(f"the key {key!r} is missing")
    return arguments


def _request(command: str, arguments: dict[str, Any], home: Path, runs: int | None) -> Request:
    for name, value in arguments.items():
        if value is not None and (parameter := parameters(command)[name]).kind is Path:
            found = functools.partial(_found, home, parameter)
            arguments[name] = [*map(found, value)] if parameter.repeatable else found(value)
    model = arguments.get("model")
    if model is not None and model not in ode_reference.builtin_models():
        beside = _beside(home, model)
        arguments["model"] = str(beside) if beside.suffix or os.path.exists(beside) else model
    if runs is not None and arguments.get("runs", 0) != 0:
        arguments["runs"] = runs
    _check_now(arguments)
    return Request.of(command, arguments).captured()


def _found(home: Path, parameter: Parameter, path: Path) -> Path:
    """The file beside the study; or else a shipped one of that name, such as fit's `example`."""
    if os.path.exists(beside := _beside(home, str(path))) or not parameter.callback:
        return beside
    [shipped] = parameter.callback([path]) if parameter.repeatable else [parameter.callback(path)]
    return beside if shipped == path else shipped


def _beside(home: Path, name: str) -> Path:
    return home / user_path(name.replace("\\", "/"))


def _check_now(arguments: dict[str, Any]) -> None:
    """The common mistakes, which would otherwise show only after the experiments above had run."""
    from abm.draws import choose_draws
    from abm.engine import ENGINES
    from ode_reference.definition.rules import rules_of
    from ode_reference.definition.schedule import control_table

    if arguments.get("engine") not in (None, *ENGINES):
        raise unknown("engine", arguments["engine"], ENGINES)
    for name in ("size", "until", "points"):
        if isinstance(arguments.get(name), int | float):
            positive(name, arguments[name])
    if arguments.get("runs") is not None:
        whole("runs", arguments["runs"], 0)
    if arguments.get("model") is not None:
        model = options.load_model(arguments["model"], arguments.get("set"))
        choose_draws(model, arguments.get("uncertain", False), arguments.get("draws"))
        schedule = options.load_schedule(arguments.get("schedule"), model)
        given = control_table(model, schedule, options.assignments("control", arguments.get("control")))
        policies = arguments.get("policy") or []
        for path in policies if isinstance(policies, list) else [policies]:
            rules_of(ode_reference.Policy.read(path, model), model, given)
        for name in options.names(arguments.get("use")) or []:
            if name not in model.control_names:
                raise unknown("control", name, model.control_names)
