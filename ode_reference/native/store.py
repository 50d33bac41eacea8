"""Machine code on disk. Whatever is wrong with a file or its folder costs only a compilation.

numba's own cache stops at a damaged file or a full disk, runs damaged code that still unpickles, and misses
changes in whatever a function reads from other files.
"""

import logging
import pickle
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, types
from numba.core.runtime import rtsys

from ode_reference.storage import sources
from ode_reference.storage.entries import (
    cache_folder,
    edited_since_start,
    entry_name,
    read_entry,
    write_entry,
)

_log = logging.getLogger("malaria_abm")


class Store(caching.NullCache):
    """What numba asks for a function's code: a file for each signature, named by all that decides the code.

    `files` are the sources that the function may read, and `group` names its folder in the cache.
    """

    def __init__(self, function: Callable[..., Any], files: Collection[Path], group: str) -> None:
        self._function, self._files, self._group = function, files, group
        self._sources = sources.digest_of(files)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that finished code needs; a refresh would import the whole compiler
        if (code := read_entry(self._path(signature, context.codegen()))) is not None:
            return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        _log.info("Compiling for first use; later runs start at once.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        path, code = self._path(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        try:
            if not edited_since_start(self._files):
                write_entry(path, code)
        except OSError as error:
            _log.info(
                f"Cannot keep compiled code in {cache_folder()} ({error.strerror}), so the next command "
                "compiles again. MALARIA_ABM_CACHE can name another folder."
            )

    def _path(self, signature: Any, generator: Any) -> Path:
        function = self._function
        key = [
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            _described(signature),
            (self._sources, sources.version()),
            (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            generator.magic_tuple(),  # the system, the processor and its features
        ]
        return cache_folder() / self._group / entry_name(function.__name__, key)


def _described(kind: Any) -> Any:
    """A signature or a type, with the names of its tuples' fields, which numba's own text leaves out."""
    if isinstance(kind, types.BaseTuple):
        return [str(kind), getattr(kind, "fields", None), _described(getattr(kind, "types", ()))]
    if isinstance(kind, tuple | list):
        return [_described(each) for each in kind]
    return str(kind)
