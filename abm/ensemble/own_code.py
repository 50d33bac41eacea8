"""Telling a user's own modules from libraries, and what is set in them."""

import functools
import os
import re
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from ode_reference.storage.sources import PACKAGES

_NEVER_OWN = {*PACKAGES, "mesa", *sys.stdlib_module_names}


class OwnModules:
    """The names of the modules that are not installed, and of those installed with the `classes` given."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._packages = {_package(base.__module__) for kind in classes for base in kind.__mro__}

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str) or _package(name) in _NEVER_OWN:
            return False
        if name == "__main__" or _package(name) in self._packages:
            return True
        names = getattr(sys.modules.get(_package(name)), "__dict__", {})
        place = next(iter(names.get("__path__", ())), None) or names.get("__file__")
        return place is not None and not _is_installed(place)


def settings_of(owner: type | ModuleType) -> dict[str, Any]:
    """The attributes of a class or module, less the notes that Python keeps there and adds to."""
    return {name: each for name, each in vars(owner).items() if callable(each) or not name.startswith("__")}


def _package(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _is_installed(place: str) -> bool:
    """Whether a top-level package's folder, or a module's file, is a library's."""
    path = Path(os.path.abspath(place))
    if {"site-packages", "dist-packages"} & {*path.parts} or path.is_relative_to(
        sysconfig.get_path("stdlib")
    ):
        return True
    # pip can install into any folder, as the module systems of clusters do.
    records = (file.read_text(errors="replace") for file in path.parent.glob("*.dist-info/RECORD"))
    return any(re.search(rf"^{re.escape(path.name)}[/,]", record, re.MULTILINE) for record in records)
