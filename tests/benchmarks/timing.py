"""Timing that a busy machine disturbs as little as possible."""

import os
import time
from contextlib import contextmanager


@contextmanager
def one_core():
    """Threads and processes started inside share one core, where the system lets us say so."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def race(benchmark, rounds=7, **tasks):
    """Each task's best time in seconds, and its last result. They take turns, after one round to warm up."""
    times, results = {name: [] for name in tasks}, {}

    def one_round():
        for name, task in tasks.items():
            began = time.perf_counter()
            results[name] = task()
            times[name].append(time.perf_counter() - began)

    benchmark.pedantic(one_round, rounds=rounds, warmup_rounds=1)
    best = {name: min(taken[1:]) for name, taken in times.items()}
    benchmark.extra_info.update(best)
    return best, results
