"""What every engine promises besides its law: seeds, bookkeeping and clear errors."""

import gc
import signal
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest

import abm
from ode_reference import InputError, Schedule
from tests.abm.laws import CROWDED, SCHEDULE, host_vector
from tests.support import small_model

pytestmark = pytest.mark.slow

MODEL = host_vector(CROWDED)


def everything(runs):
    columns = [*runs.paths.values(), *runs.event_paths.values(), runs.cost, runs.extinction_time]
    return np.column_stack(columns)


def faulty(**parameters):
    """One table for every fault, so that it compiles once."""
    rows = [
        ("leak", "A", None, "leak * max(t - 20, 0)"),  # past the horizon, so that loading cannot tell
        ("fading", None, "B", "fade * (2 - t)"),
        ("crowding", None, "B", "crowd * (3.5 - B)"),
        ("sharing", "B", None, "share * B / A"),
        ("growth", None, "B", "boom * B^3"),
    ]
    values = dict.fromkeys(["leak", "fade", "crowd", "share", "boom"], 0.0)
    return small_model(rows, {"A": 0, "B": 0}, values).set(**parameters)


def test_a_run_depends_on_its_seed_and_number_alone(engine):
    many = engine.runs(150, 12)
    whole = everything(engine(MODEL, schedule=SCHEDULE, points=4, runs=many, seed=7))
    workers = engine.runs(3, 1)  # the agents' own tests cover worker processes, which are slow to start
    for first, count in [(0, many), (0, 5), (9, 1), (3, many - 4)]:
        part = engine(
            MODEL, schedule=SCHEDULE, points=4, runs=count, first_run=first, seed=7, workers=workers
        )
        np.testing.assert_array_equal(everything(part), whole[first : first + count])
    assert len(np.unique(np.nan_to_num(whole), axis=0)) == many
    other = everything(engine(MODEL, schedule=SCHEDULE, points=4, runs=many, seed=8))
    assert not {*map(bytes, other)} & {*map(bytes, whole)}


def test_a_schedule_of_zeros_is_no_schedule(engine):
    zeros = Schedule([0, 0.7, 0.7, 2.2], {"u": [0, 0, 0, 0]})
    with_zeros, without = (engine(MODEL, schedule=each, runs=5, points=4) for each in (zeros, None))
    np.testing.assert_array_equal(everything(with_zeros), everything(without))


def test_events_account_for_every_change(engine):
    runs = engine(MODEL, schedule=SCHEDULE, runs=engine.runs(10_000, 20), points=7)
    states, events = (np.stack([*each.values()], axis=-1) for each in (runs.paths, runs.event_paths))
    np.testing.assert_array_equal(states, [3, 1, 70, 0] + events @ MODEL.equations.stoichiometry)
    assert states.min() >= 0
    assert np.diff(events, axis=1).min() >= 0
    infected = runs.paths["Ih"] + runs.paths["Im"]
    np.testing.assert_array_equal(infected == 0, runs.extinction_time[:, None] <= runs.time)


def test_an_empty_population_has_no_events(engine):
    runs = engine(faulty(share=1), runs=2, points=3)
    assert not np.any([*runs.events.values()])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"leak": 1}, r"'leak' fired from an empty compartment at t = "),
        ({"fade": 1}, r"'fading' is negative .* at t = 2(\.0\d*)?$"),
        ({"crowd": 1}, r"'crowding' is negative \(-0\.5\) at t = "),
        ({"share": 1, "B": 1}, r"'sharing' is not finite \(inf\) at t = 0$"),
        ({"boom": 1, "B": 1}, r"explodes"),
    ],
)
def test_a_fault_is_named(engine, parameters, message):
    with pytest.raises(InputError, match=message):
        engine(faulty(**parameters), runs=1, points=3, until=50)


def test_a_fractional_order_is_refused():
    with pytest.raises(InputError, match="Markov"):
        abm.simulate(MODEL, order=0.8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "exakt"}, "Did you mean 'exact'"),
        ({"tolerance": 0.1}, "the exact engine has no option 'tolerance'"),
        ({"engine": "tau", "tolerance": 2}, "tolerance must be between"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"size": 0}, "size must be above 0"),
        ({"size": 1e20}, "the limit is"),
        ({"size": 1e12}, r"an earlier end \(until\)"),
        ({"control": {"u": 1.5}}, "outside its bounds"),
        ({"runs": 10**7, "keep_paths": True}, "do not keep the paths"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        abm.simulate(MODEL, **options)


def test_infected_who_round_to_nobody_are_reported():
    with pytest.warns(UserWarning, match="Ih round to nobody"):
        runs = abm.simulate(MODEL, size=0.3, runs=2)
    assert (runs.extinction_time == 0).all()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("options", ["pool=False", "engine='tau', tolerance=1e-4, until=1e7, points=2"])
def test_ctrl_c_stops_a_run_that_would_take_hours(options):
    script = f"""
import abm, ode_reference, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
model = ode_reference.load("drc")
abm.simulate(model, runs=1, size=0.01, **dict(dict({options}), until=1))
print("running", flush=True)
abm.simulate(model, size=1e5, {options})
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stdout.readline() == b"running\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_an_engine_is_freed_without_waiting_for_the_collector(engine):
    engine.make(MODEL)  # compiling leaves circles of its own
    gc.disable()
    try:
        made = engine.make(MODEL, until=0.1)
        made.run(1, 0, 1, np.zeros(1, dtype=np.int64))
        watcher = weakref.ref(made)
        del made
        assert watcher() is None
    finally:
        gc.enable()
