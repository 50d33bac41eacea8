"""A digest of all that decides an ensemble's runs, by which a checkpoint knows its own."""

import hashlib
import json
from types import CodeType, FunctionType, ModuleType
from typing import Any


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, type):
        return _OwnCode(value).describe(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)


class _OwnCode:
    """A user's agent class, by its code and the values that it reads: its name alone may stay the same.

    Whatever has only an address for a repr differs between processes. That costs runs, but never mixes them.
    """

    def __init__(self, agent: type) -> None:
        theirs = ("abm", "mesa", "builtins", "typing")
        self.modules = {
            each.__module__ for each in agent.__mro__ if each.__module__.split(".")[0] not in theirs
        }
        self.seen: set[int] = set()

    def describe(self, value: Any) -> Any:
        if isinstance(value, property):
            value = value.fget
        value = getattr(value, "__func__", value)  # a static or class method
        if isinstance(value, type | FunctionType):
            name = f"{value.__module__}.{value.__qualname__}"
            if value.__module__ not in self.modules or id(value) in self.seen:
                return name
            self.seen.add(id(value))
            return [name, self.describe(_class(value) if isinstance(value, type) else _function(value))]
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, dict):
            return [[repr(key), self.describe(entry)] for key, entry in value.items()]
        if isinstance(value, list | tuple):
            return [self.describe(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            return value.__name__
        return repr(value.to_dict()) if hasattr(value, "to_dict") else _plain(value)


def _class(kind: type) -> list[Any]:
    return [kind.__bases__, {name: each for name, each in vars(kind).items() if name != "__firstlineno__"}]


def _function(function: FunctionType) -> list[Any]:
    read = {name: function.__globals__.get(name) for name in _names(function.__code__)}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, read]


def _names(code: CodeType) -> list[str]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each)]
    return [*code.co_names, *inner]
