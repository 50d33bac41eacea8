"""Chunks of runs on a Dask cluster. Dask itself hands a dead worker's chunks to another."""

import functools
import logging
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from types import TracebackType
from typing import Any

from ode_reference.errors import InputError, missing_extra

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
    """The chunks of one job. Leaving the `with` block withdraws those that are not done."""

    def __init__(self, job: Any, client: Any, work: Callable[..., Any]) -> None:
        self._job, self._client, self._work = job, client, work
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._threads, self._counted_at = 0, -_RECOUNT_SECONDS

    def threads(self) -> int:
        if time.monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
            if not self._threads:
                logging.getLogger("malaria_abm").info("The scheduler has no workers yet; waiting for one.")
        return max(1, self._threads)

    def submit(self, first: int, count: int) -> Any:
        future = self._client.submit(_chunk, _release(), self._work, self._job, first, count, pure=False)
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
        if isinstance(error, KilledWorker):
            raise ConnectionError(
                "a chunk of runs ended each Dask worker that took it; see their logs"
            ) from error
        if isinstance(error, Exception) and (
            isinstance(error, CancelledError | OSError) or self._client.status != "running"
        ):
            raise ConnectionError(f"lost the Dask scheduler ({error})") from error


def _chunk(release: str, work: Callable[..., Any], *arguments: Any) -> Any:
    if release != _release():
        raise InputError(
            f"a Dask worker has malaria-abm {_release()} but this is {release}, and their runs may differ; "
            "install the same release on both"
        )
    return work(*arguments)


@functools.cache
def _release() -> str:
    return version("malaria-abm")
