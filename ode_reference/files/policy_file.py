"""Reading and writing policy files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ode_reference import limits
from ode_reference.definition.entries import check_keys, entry_of, require
from ode_reference.definition.model import Model
from ode_reference.definition.policy import Policy
from ode_reference.definition.rules import rules_of
from ode_reference.errors import InputError, located, unknown, whole
from ode_reference.files.toml import parse_toml
from ode_reference.storage.text import read_text, user_path, write_atomically

FORMAT_VERSION = 1
_EXAMPLES = Path(__file__).parents[1] / "examples" / "policies"
_SECTIONS = ("reports", "parameters", "series", "definitions", "memory", "controls")


def example_policies() -> dict[str, Path]:
    """The files of the examples, which are also known by name."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def policy_path(policy: str | os.PathLike[str]) -> Path:
    """The user's file if there is one, and otherwise the example of that name."""
    path = user_path(policy)
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):
        return path
    if str(policy) not in (examples := example_policies()):
        raise unknown("policy file or example", str(policy), examples)
    return examples[str(policy)]


def read_policy(policy: str | os.PathLike[str], model: Model | None) -> Policy:
    path = policy_path(policy)
    with located(str(policy)):
        document = parse_toml(read_text(path, limits.TABLE_FILE_BYTES))
        if whole("format", document.pop("format", FORMAT_VERSION), 1) > FORMAT_VERSION:
            raise InputError("its format needs a newer release of malaria-abm")
        if "transitions" in document:
            raise InputError("this is a model file, not a policy file")
        check_keys(document, ("review", "about", *_SECTIONS))
        for section in _SECTIONS:  # TOML puts a key written below a [section] line inside that section
            entries = document.get(section)
            if "review" not in document and isinstance(entries, dict) and "review" in entries:
                raise InputError(f"'review' is inside [{section}]; move it above the first [section] line")
        require(document, "review", "controls")
        read = Policy(**document)
        if model is not None:
            rules_of(read, model)
        return read


def write_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    write_atomically(path, policy_text(policy).encode())


def policy_text(policy: Policy) -> str:
    """An entry to a line, as a person would write it."""
    lines = [_pair("about", policy.about)] if policy.about else []
    lines.append(_pair("review", policy.review))
    for section in _SECTIONS:
        entries = getattr(policy, section)
        if isinstance(entries, tuple):
            entries = {each.name: _shortest(entry_of(each)) for each in entries}
        if entries:
            lines += ["", f"[{section}]", *(_pair(*each) for each in entries.items())]
    return "\n".join(lines) + "\n"


def _shortest(entry: dict[str, Any]) -> Any:
    if len(entry.get("of", ())) == 1:
        return entry | {"of": entry["of"][0]}
    return entry["value"] if entry.keys() == {"value"} else entry


def _pair(name: str, value: Any) -> str:
    return tomli_w.dumps({name: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(*each) for each in value.items())} }}" if value else "{}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
