"""Compiling with numba once, and keeping the result in a per-user folder."""

import atexit
import functools
import hashlib
import importlib.util
import inspect
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

from ode_reference.files.text import write_atomically

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("malaria_abm")
_lock = threading.RLock()
_COMPILING = "Compiling for first use; later runs start at once."
_GENERATED_PREFIX = "malaria_abm_"
# No fast-math anywhere: NaN stays detectable, and vector and scalar code round alike.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# numba's type stubs leave out its settings and some of its options.
_njit: Any = numba.njit
_config: Any = numba.config


@functools.cache
def cache_folder() -> Path:
    """$MALARIA_ABM_CACHE or the user's cache folder; a temporary one where that cannot be written."""
    try:
        folder = Path(os.environ.get("MALARIA_ABM_CACHE") or platformdirs.user_cache_dir("malaria-abm"))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="malaria-abm-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _folder_for(package: Path) -> Path:
    """A cache folder that changes with any source in `package`: numba alone misses changes in callees."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for file in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(file.read_bytes())
    folder = cache_folder() / f"{package.name}-{digest.hexdigest()[:16]}"
    folder.mkdir(exist_ok=True)
    return folder


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    with _lock:
        previous, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            _config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may call compiled code in its own folder and in this one."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates no arrays, and so is spared reference counting."""
    return _cached(function, _nrt=False)


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls. It allocates no arrays."""
    return cast(Function, _njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """A `routine` that LLVM always inlines, so that a loop around it can be vectorised."""
    return cast(Function, _njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True, forceinline=True)(function))


def _cached(function: Function, **options: bool) -> Function:
    with _caching_in(_folder_for(Path(inspect.getfile(function)).parent)):
        return cast(Function, _njit(**_OPTIONS, **options, cache=True)(function))


def generated_module(source: str, package: Path = Path(__file__).parent) -> ModuleType:
    """Import generated `source`, which may use compiled code from `package`. numba caches only real files."""
    folder = _folder_for(package)
    name = _GENERATED_PREFIX + hashlib.sha256(f"{folder.name}{source}".encode()).hexdigest()[:24]
    with _caching_in(folder):
        if name not in sys.modules:
            path = folder / f"{name}.py"
            if not path.is_file() or path.read_bytes() != source.encode():
                _log.info(_COMPILING)
                write_atomically(path, source.encode())
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


class _Announcer(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(("ode_reference.", "abm.")):
            _log.info(_COMPILING)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
