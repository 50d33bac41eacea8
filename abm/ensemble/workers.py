"""Spreading chunks of runs over threads, processes or a cluster, and getting them back in order."""

import collections
import concurrent.futures
import functools
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from abm.engine import Batch
from abm.ensemble.job import Job
from ode_reference.arrays import Integers

_CHUNK_SECONDS = 0.5
_CHUNK_VALUES = 1_500_000
_PENDING_VALUES = 100_000_000  # in all the chunks that may be waiting their turn
_WAKE_SECONDS = 0.2  # a wait with no timeout cannot be interrupted on Windows
_PARENT_CHECK_SECONDS = 1.0


class Workers(NamedTuple):
    available: Callable[[], int]  # a cluster grows and shrinks
    submit: Callable[[int, int], Any]  # (first run, number of runs) -> a future of `_timed_chunk`


def batches(job: Job, runs: range, workers: int, client: Any) -> Generator[Batch, None, None]:
    """The runs in order. Chunks grow until each takes a moment or holds a few megabytes."""
    if not runs:
        return
    model, lanes = job.scenario.model, job.engine.lanes
    values_per_run = len(job.scenario.times) * (len(model.compartments) + len(model.transitions))
    if client is not None:
        opened = _cluster(job, client)
    elif job.engine.threaded:
        opened = _threads(job, workers)
    else:
        workers = max(1, min(workers, getattr(job.engine, "most_workers", workers)))  # as memory allows
        opened = _processes(job, workers) if min(workers, len(runs)) > 1 else _this_thread(job)
    with opened as pool:
        pending: collections.deque[Any] = collections.deque()
        following, size = runs.start, lanes
        while pending or following < runs.stop:
            workers = pool.available()
            largest = max(1, min(_CHUNK_VALUES, _PENDING_VALUES // (2 * workers)) // values_per_run)
            while following < runs.stop and len(pending) < 2 * workers:
                left = runs.stop - following
                count = min(size, math.ceil(left / workers / lanes) * lanes, left)
                count = min(count, math.ceil(len(runs) / workers), max(largest, min(lanes, 8 * largest)))
                count -= count % lanes if lanes < count < left else 0
                pending.append(pool.submit(following, count))
                following += count
            batch, seconds = _result(pending.popleft())
            size = max(lanes, int(len(batch.cost) * min(8, _CHUNK_SECONDS / max(seconds, 1e-6))))
            yield batch


def _timed_chunk(job: Job, first: int, count: int, cancel: Integers | None = None) -> tuple[Batch, float]:
    engine, began = job.engine, time.perf_counter()
    batch = engine.run(job.seed, first, count, np.zeros(1, dtype=np.int64) if cancel is None else cancel)
    return batch, time.perf_counter() - began


def _result(future: Any) -> tuple[Batch, float]:
    while True:
        try:
            return future.result(timeout=_WAKE_SECONDS)
        except TimeoutError:
            if future.done():
                return future.result()


class _Deferred(NamedTuple):
    work: Callable[[], tuple[Batch, float]]

    def result(self, timeout: float) -> tuple[Batch, float]:
        return self.work()


@contextmanager
def _this_thread(job: Job) -> Iterator[Workers]:
    yield Workers(
        lambda: 1, lambda first, count: _Deferred(functools.partial(_timed_chunk, job, first, count))
    )


@contextmanager
def _threads(job: Job, count: int) -> Iterator[Workers]:
    """Even one worker gets a thread, which leaves the main one free to hear Ctrl-C."""
    cancel = np.zeros(1, dtype=np.int64)
    pool = concurrent.futures.ThreadPoolExecutor(count)
    try:
        yield Workers(lambda: count, lambda first, runs: pool.submit(_timed_chunk, job, first, runs, cancel))
    finally:
        cancel[0] = 1
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(job: Job, count: int) -> Iterator[Workers]:
    # Unlike multiprocessing, loky needs no __main__ guard, and can send agent classes made in a script.
    import loky

    pool = loky.get_reusable_executor(count, initializer=_follow_the_parent, initargs=(os.getpid(),))
    try:
        yield Workers(lambda: count, functools.partial(pool.submit, _timed_chunk, job))
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _follow_the_parent(pid: int) -> None:
    """Leave Ctrl-C to it, and end with it: after kill -9, loky's workers would hold their memory for ever."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(job: Job, client: Any) -> Iterator[Workers]:
    from abm.ensemble.cluster import Cluster

    with Cluster(job, client, _timed_chunk) as cluster:
        yield Workers(cluster.threads, cluster.submit)
