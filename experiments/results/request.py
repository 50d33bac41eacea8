"""A command with all that it was given, the contents of its files included."""

import base64
import dataclasses
import json
import math
import os
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

import ode_reference
from abm.ensemble.execution import settle_seed
from experiments.commands.registry import call, parameters
from ode_reference import limits
from ode_reference.errors import InputError, located
from ode_reference.reports.report import Report
from ode_reference.storage.text import as_letters, as_on_disk, read_bytes, user_path

STUDY = "study"  # the command of a request that is made of others
# Windows takes these for devices, whatever ending follows.
_DEVICE = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """Plain data, which a manifest holds and from which `run` repeats the command.

    `inputs` has an entry for each option that names a model or a file: {"model": document},
    {"text": ...} or {"base64": ...}. The files of a repeatable option are under "policy 1" and so on.
    `paths` says where those came from on this machine, and is not saved.
    """

    command: str
    options: dict[str, Any]
    seed: int | None = None
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    parts: dict[str, "Request"] = field(default_factory=dict)
    paths: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, command: str, arguments: dict[str, Any]) -> "Request":
        """The number of workers changes no result, and is left out."""
        options = {name: value for name, value in arguments.items() if name not in ("seed", "workers")}
        return cls(command, options, arguments.get("seed"))

    def captured(self) -> "Request":
        """The request as it can be saved, holding the files that its options name."""
        options, inputs, paths = _spread(self.options), {}, {}
        for name, value in options.items():
            if isinstance(value, Path) or (name == "model" and value is not None):
                inputs[name] = _input(name, value)
                options[name] = as_letters(Path(value).name)  # the folder above it is nobody else's business
                if os.path.isfile(user_path(value)):  # a pipe cannot be read twice
                    paths[name] = value
            elif isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"--{name.replace('_', '-')} must be finite, not {value}")
        return Request(self.command, _gathered(options), self.seed, inputs, paths=paths)

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Request":
        request = cls(
            str(document["command"]),
            dict(document["options"]),
            document["seed"],
            {name: dict(entry) for name, entry in document["inputs"].items()},
            {
                plain_name(name): cls.from_document(part)
                for name, part in document.get("experiments", {}).items()
            },
        )
        if request.command != STUDY:
            options, known = _spread(request.options), parameters(request.command)
            files = [name for name in options if _option(name) in known and known[_option(name)].kind is Path]
            for name in {"model", *files, *request.inputs}:
                if name in request.inputs or options.get(name) not in (None, []):
                    request.content(name), request.file_name(name)  # raise if damaged
        return request

    def document(self) -> dict[str, Any]:
        parts = {"experiments": {name: part.document() for name, part in self.parts.items()}}
        own = {"command": self.command, "options": self.options, "seed": self.seed, "inputs": self.inputs}
        return own | (parts if self.parts else {})

    def with_seed(self, seed: int | None) -> "Request":
        return dataclasses.replace(self, seed=seed)

    @property
    def stochastic(self) -> bool:
        if self.command == STUDY:
            return any(part.stochastic for part in self.parts.values())
        return "seed" in parameters(self.command)

    def seeded(self) -> "Request":
        """With a seed, if it needs one: its own, or one that is drawn now."""
        return self.with_seed(settle_seed(self.seed)) if self.stochastic else self

    def seeded_part(self, name: str) -> "Request":
        """An experiment of a study, with the study's seed unless it has its own or needs none."""
        part = self.parts[name]
        return part.with_seed(self.seed) if part.seed is None and part.stochastic else part

    def asks_the_same_as(self, earlier: "Request") -> bool:
        """A request without a seed is content with the earlier one's. Files count by content, not name."""
        return self.seed in (None, earlier.seed) and self._identity() == earlier._identity()

    def settings(self) -> dict[str, Any]:
        """The inputs, and the options that are not at their defaults: a later release may have more."""
        known = {} if self.command == STUDY else parameters(self.command)
        at_default = {name for name, each in known.items() if self.options.get(name) == each.default}
        return {name: value for name, value in self.options.items() if name not in at_default} | self.inputs

    def _identity(self) -> str:
        parts = [(name, part.seed, part._identity()) for name, part in self.parts.items()]
        return json.dumps([self.command, sorted(self.settings().items()), parts])

    def report(self, workers: int | None) -> Report:
        """Carries out one command. Each input is given to it as a file: the original, or else a copy."""
        known = parameters(self.command)
        shared = {name: value for name, value in (("seed", self.seed), ("workers", workers)) if name in known}
        options = _spread(self.options)
        arguments = options | self.paths | shared
        with tempfile.TemporaryDirectory() as scratch:
            for name, entry in self.inputs.items():
                if name not in self.paths and not _is_builtin(options[name], entry):
                    arguments[name] = path = Path(scratch, safe_name(name), self.file_name(name))
                    path.parent.mkdir(parents=True)
                    path.write_bytes(self.content(name))
            return call(self.command, _gathered(arguments))

    def file_name(self, option: str) -> str:
        name = safe_name(str(_spread(self.options)[option]))
        return f"{Path(name).stem}.toml" if "model" in self.inputs[option] else name

    def content(self, option: str) -> bytes:
        entry = self.inputs[option]
        if "model" in entry:
            return tomli_w.dumps(entry["model"]).encode()
        return entry["text"].encode() if "text" in entry else base64.b64decode(entry["base64"])


def _spread(options: dict[str, Any]) -> dict[str, Any]:
    """With an entry for each value of a repeatable option, as "policy 1"."""
    spread: dict[str, Any] = {}
    for name, value in options.items():
        listed = enumerate(value, 1) if isinstance(value, list) else ()
        spread |= {f"{name} {number}": each for number, each in listed} or {name: value}
    return spread


def _option(entry: str) -> str:
    return entry.partition(" ")[0]


def _gathered(entries: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `_spread`."""
    options: dict[str, Any] = {}
    for name, value in entries.items():
        options[_option(name)] = value if name == _option(name) else [*options.get(_option(name), ()), value]
    return options


def plain_name(name: str) -> str:
    """Users' text, short and without the characters that some system forbids in a file's name."""
    return re.sub(r"[^\w.+, =@()-]", "_", name)[-80:].strip(". ") or "_"


def safe_name(name: str) -> str:
    """Users' text as the name of one file, on any system."""
    short = plain_name(as_letters(name)).encode()[-240:].decode(errors="ignore").lstrip(". ")
    return as_on_disk(_DEVICE.sub(r"\1_", short))


def _input(option: str, value: Any) -> dict[str, Any]:
    if option == "start_from":  # --from, which names a folder
        from abm.starting_point import particles_file

        return _file_input(particles_file(value))
    return _model_input(str(value)) if option == "model" else _file_input(value)


def _model_input(model: str) -> dict[str, Any]:
    from ode_reference.files.model_writer import model_document

    return {"model": model_document(ode_reference.load(model))}


def _is_builtin(name: str, entry: dict[str, Any]) -> bool:
    return name in ode_reference.builtin_models() and json.dumps(entry) == json.dumps(_model_input(name))


def _file_input(path: Path) -> dict[str, Any]:
    with located(str(path)):
        content = read_bytes(path, limits.TABLE_FILE_BYTES)
    try:
        return {"text": content.decode()}
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(content).decode()}
