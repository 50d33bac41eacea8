"""Compiling with numba once, and keeping the result in a per-user folder."""

import functools
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import ccallback, types

from ode_reference.native.linking import OutlinedCompiler, RoutineCompiler
from ode_reference.native.store import Store
from ode_reference.storage.derived import ADDRESSES
from ode_reference.storage.sources import imported_files, text_of

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()
_GENERATED_PREFIX = "malaria_abm_"
# No fast-math anywhere: NaN stays detectable, and vector and scalar code round alike.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# numba's type stubs leave out its internals and some of its options.
_njit: Any = numba.njit
_callbacks: Any = ccallback


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Its code is kept until a file that it imports changes."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates no arrays, and so is spared reference counting."""
    return _cached(function, _nrt=False)


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls. It allocates no arrays."""
    return _linked(function, pipeline_class=RoutineCompiler)


def inlined(function: Function) -> Function:
    """A `routine` that LLVM always inlines, so that a loop around it can be vectorised."""
    return _linked(function, pipeline_class=RoutineCompiler, forceinline=True)


def outlined(function: Function) -> Function:
    """A `routine` that LLVM never inlines. A copy in each caller would slow compiling, and gain nothing."""
    return _linked(function, pipeline_class=OutlinedCompiler, forceinline=False)


def _linked(function: Function, **options: Any) -> Function:
    compiled = _njit(**_OPTIONS, **options, _nrt=False, no_cpython_wrapper=True)(function)
    # numba would compile it again for each constant that it is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda given, named: resolve(tuple(map(types.unliteral, given)), named)
    return cast(Function, compiled)


def _cached(function: Function, **options: bool) -> Function:
    file, compiled = Path(inspect.getfile(function)), _njit(**_OPTIONS, **options)(function)
    compiled._cache = Store(function, {file, *imported_files(text_of(file))}, file.parent.name)
    return cast(Function, compiled)


def generated_module(source: str) -> ModuleType:
    """Run generated `source`, once. The code of each `cfunc(cache=True)` in it is kept on disk."""
    name = _GENERATED_PREFIX + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _lock:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            store = functools.partial(Store, files=imported_files(source), group="generated")
            # A cfunc is compiled as it is made, which leaves no moment to hand it a cache.
            usual, _callbacks.FunctionCache = _callbacks.FunctionCache, store
            try:
                exec(compile(source, f"<{name}>", "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
            finally:
                _callbacks.FunctionCache = usual
            for label, value in vars(module).items():
                if isinstance(value, _callbacks.CFunc):
                    ADDRESSES[value.address] = functools.partial(_address, source, label)
        return sys.modules[name]


def _address(source: str, label: str) -> int:
    return getattr(generated_module(source), label).address
