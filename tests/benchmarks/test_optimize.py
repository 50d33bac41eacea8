"""`optimize` against CasADi with IPOPT: all controls, to within 0.1% of the least cost."""

import functools
import itertools
import time
import timeit

import pytest

import ode_reference
from tests.benchmarks.collocation import Settings, collocate, right_hand_side
from tests.benchmarks.timing import one_core, race
from tests.support import BUILTIN, REFERENCE

ACCURACY = 1e-3


def excess(model, schedule):
    """Both sides' schedules are judged by one accurate integration."""
    least = REFERENCE[model.name]["least_cost"]["+".join(model.control_names)]
    return ode_reference.solve(model, schedule=schedule).cost / least - 1


def best_settings(model, solver):
    """The quickest settings that reach the accuracy, picked knowing the answer, as ours are not."""
    taken = {}
    for degree, grading, tolerance in itertools.product((1, 2, 3), (1, 2, 3), (1e-2, 1e-3)):
        for intervals in (2, 3, 4, 6, 8, 12, 16, 24, 32):
            settings, began = Settings(intervals, degree, grading, tolerance), time.process_time()
            schedule, succeeded = solver(settings)
            if succeeded and excess(model, schedule) < ACCURACY:
                taken[settings] = time.process_time() - began
                break
    finalists = sorted(taken, key=taken.get)[:4]
    return min(finalists, key=lambda each: min(timeit.repeat(lambda: solver(each), number=1, repeat=3)))


@pytest.mark.parametrize("name", BUILTIN)
def test_optimize(benchmark, record, name):
    model = ode_reference.load(name)
    solver = functools.partial(collocate, model, right_hand_side(model))
    with one_core():
        settings = best_settings(model, solver)
        best, results = race(
            benchmark,
            rounds=60,
            ours=lambda: ode_reference.optimize(model, tolerance=ACCURACY),
            default=lambda: ode_reference.optimize(model),
            theirs=lambda: solver(settings),
        )
    assert results["ours"].converged
    assert excess(model, results["ours"].schedule) < ACCURACY
    ratio = best["theirs"] / best["ours"]
    taken = {key: f"{1e3 * value:.3g} ms" for key, value in best.items()}
    record(
        f"`optimize {name}` to 0.1% against CasADi",
        f"{ratio:.1f}×",
        "5×",
        f"{taken['ours']} against {taken['theirs']} "
        f"({settings.intervals} intervals of degree {settings.degree}); "
        f"{taken['default']} to the default 0.001%",
    )
    assert ratio >= 5
