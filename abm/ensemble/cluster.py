"""Chunks of runs on a Dask cluster. Dask itself hands a dead worker's chunks to another."""

import logging
import pickle
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any

from ode_reference.errors import InputError, missing_extra
from ode_reference.storage.sources import release

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2.0


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client


class Cluster:
    """The chunks of one job, each made by `work(task)`. Leaving the `with` block withdraws the rest.

    Dask is given only bytes and `pickle.loads`. So the scheduler needs none of this package, and a worker
    that lacks it raises an ordinary error, where a task that it could not read would end it.
    """

    def __init__(self, work: Callable[[Any], Any], client: Any) -> None:
        self._work, self._client = work, client
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._threads, self._counted_at = 0, -_RECOUNT_SECONDS

    def threads(self) -> int:
        if time.monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
            if not self._threads:
                logging.getLogger("malaria_abm").info("The scheduler has no workers yet; waiting for one.")
        return max(1, self._threads)

    def submit(self, task: Any) -> Any:
        checked = _pickled_call(_chunk, release(), pickle.loads, _pickled_call(self._work, task))
        future = self._client.submit(pickle.loads, checked, key=f"runs-{uuid.uuid4().hex}")
        self._futures.add(future)
        return future

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        from distributed import KilledWorker

        if error is None:
            return
        for future in list(self._futures):
            with suppress(Exception):  # the scheduler may be what failed
                future.release()
        if isinstance(error, ImportError):
            raise InputError(
                f"a Dask worker cannot import what the runs need ({error}); "
                f"install malaria-abm {release()} on every worker, with any library that your agents use"
            ) from None
        if isinstance(error, KilledWorker):
            raise ConnectionError(
                "a chunk of runs ended each Dask worker that took it; see their logs"
            ) from error
        if isinstance(error, Exception) and (
            isinstance(error, CancelledError | OSError) or self._client.status != "running"
        ):
            raise ConnectionError(f"lost the Dask scheduler ({error})") from error


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _pickled_call(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A pickle that makes the call as it is loaded, and loads as its result."""
    return pickle.dumps(_Call(function, arguments))


def _chunk(wanted: str, work: Callable[..., Any], *arguments: Any) -> Any:
    """Every release has this function under this name, so that any worker can refuse any client."""
    if wanted != release():
        raise InputError(
            f"a Dask worker has malaria-abm {release()} but this is {wanted}, and their runs may differ; "
            "install the same release on both, and restart the worker"
        )
    return work(*arguments)
