"""Keeping on disk what is derived from a model's structure, so that the next process needs no SymPy.

Whatever is wrong with an entry or its folder costs only the derivation.
"""

import dataclasses
import functools
import itertools
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from typing import Any, TypeVar, cast

from ode_reference.storage import entries, sources
from ode_reference.storage.derived import Derived, from_bytes, to_bytes

Function = TypeVar("Function", bound=Callable[..., Any])

_LIBRARIES = ("sympy", "mpmath", "numpy", "scipy", "cloudpickle")
_IN_MEMORY = 128  # results of each function
_MOST_WRITES = 64  # by each function in one process, so that a search through many models floods nothing
_MOST_FILES, _MOST_BYTES = 4000, 200_000_000
_GROUP = "derived"


class _Unnameable(Exception):
    """Nothing says, in another process, whether an argument is the same."""


def kept(function: Function) -> Function:
    """Remember a function's results, in memory and on disk. It must read only its arguments, and not warn.

    A result goes to disk if the arguments are plain, or came from kept functions, and if it holds no SymPy
    outside the attributes of a `Derived`. It may hold arrays, generated functions and addresses of code.
    """
    writes = itertools.count()

    @functools.lru_cache(maxsize=_IN_MEMORY)
    @functools.wraps(function)
    def recall(*arguments: Any, **options: Any) -> Any:
        derive, given = functools.partial(function, *arguments, **options), list[Derived]()
        try:
            described = _described((arguments, *sorted(options.items())), given)
            key = function.__module__, function.__qualname__, described, _code()
        except _Unnameable:
            key = None
        if key is None:
            return derive()
        path = entries.cache_folder() / _GROUP / entries.entry_name(function.__name__.strip("_"), key)
        if (content := entries.read_entry(path)) is not None:
            value, made = from_bytes(content, given, derive)
        else:
            content, made = to_bytes(value := derive(), given)
            if content is not None and next(writes) < _MOST_WRITES and _is_unchanged():
                with suppress(OSError):
                    _make_room()
                    entries.write_entry(path, content)
        for place, each in enumerate(made):
            vars(each).setdefault("_entry", f"{path.name} {place}")
        return value

    return cast(Function, recall)


def _described(value: Any, given: list[Derived]) -> Any:
    """Something whose repr tells `value` from any other. Each Derived object in it is added to `given`."""
    if value is None or type(value) in (float, str, int, bool, bytes):
        return value
    if isinstance(value, Derived) and value._entry:
        given.append(value)
        return {"derived": value._entry}
    if isinstance(value, tuple):
        return [type(value).__qualname__, *(_described(each, given) for each in value)]
    if isinstance(value, frozenset) and all(type(each) in (str, int) for each in value):
        return {"set": sorted(map(repr, value))}
    if dataclasses.is_dataclass(value) and not isinstance(value, Derived | type):
        fields = tuple(getattr(value, each.name) for each in dataclasses.fields(value))
        return {type(value).__qualname__: _described(fields, given)}
    raise _Unnameable


@functools.cache
def _code() -> tuple[Any, ...]:
    """All the project's sources count, since a function may call any method of its arguments."""
    try:
        code = sources.release(), _versions(), sys.version, sys.platform, platform.machine()
    except (OSError, metadata.PackageNotFoundError):
        raise _Unnameable from None
    if not _is_unchanged():
        raise _Unnameable
    return code


@functools.cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}


def _is_unchanged() -> bool:
    """Whether the code that runs is that which names the entries. An upgrade may come while it runs."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", each) for name, each in _versions().items()}
    return loaded == _versions() and not entries.edited_since_start(sources.all_files())


@functools.cache
def _make_room() -> None:
    entries.drop_oldest(entries.cache_folder() / _GROUP, _MOST_FILES, _MOST_BYTES)
