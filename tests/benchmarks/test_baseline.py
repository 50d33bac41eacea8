"""The unit against another checkout of this project, whose folder is named by $MALARIA_ABM_BASELINE."""

import os
import subprocess
import sys

import pytest

from ode_reference.storage.sources import ROOT
from tests.benchmarks.timing import one_core

BASELINE = os.environ.get("MALARIA_ABM_BASELINE")
UNIT = """
import time, timeit, abm, ode_reference
model = ode_reference.load("drc")
task = lambda: abm.simulate(model, runs=512, seed=1, workers=1)
print(min(timeit.repeat(task, timer=time.process_time, number=1, repeat=4)) / 512)
"""


def seconds_for_the_unit(folder):
    """Python looks in the working folder first, so this times the code that is there."""
    return float(subprocess.check_output([sys.executable, "-c", UNIT], cwd=folder))


@pytest.mark.skipif(not BASELINE, reason="needs $MALARIA_ABM_BASELINE")
def test_the_unit_is_no_slower(record):
    with one_core():
        rounds = [(seconds_for_the_unit(ROOT), seconds_for_the_unit(BASELINE)) for _ in range(4)]
    now, then = map(min, zip(*rounds, strict=True))
    detail = f"{1e3 * now:.3g} ms against {1e3 * then:.3g} ms"
    record("the unit against the baseline", f"{now / then:.2f}×", "at most 1.05×", detail)
    assert now <= 1.05 * then
