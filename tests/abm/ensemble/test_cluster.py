"""Against a real scheduler and two worker processes, all started here on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import abm
import experiments
import ode_reference
from abm.ensemble import cluster
from ode_reference.storage.sources import PACKAGES
from tests.abm.agents.models import closed
from tests.abm.ensemble.own_agents import SETTINGS, imported
from tests.abm.laws import SPARSE, programme
from tests.abm.policy_law import policy
from tests.experiments.commands import shell_words
from tests.support import ROSS_MACDONALD, small_model

distributed = pytest.importorskip("distributed")
MODEL = ode_reference.load(ROSS_MACDONALD)
OPTIONS = {"size": 0.1, "until": 50, "points": 6, "seed": 5}


@contextmanager
def started(folder, bare=("scheduler",)):
    """A client, and the processes of the scheduler and its two workers. The `bare` kinds lack the package."""
    processes = []
    # Dask opens a page of diagnostics whatever it is told; that stays on loopback too.
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(kind, *arguments):
        script = f"from distributed.cli.dask_{kind} import main; main()"
        if kind in bare:
            script = f"import sys; sys.modules.update(dict.fromkeys({PACKAGES})); {script}"
        command = [sys.executable, "-c", script, *local, *map(str, arguments)]
        with open(folder / f"{kind}-{len(processes)}.log", "wb") as log:
            processes.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=folder))

    try:
        shared = ["--scheduler-file", folder / "scheduler.json"]
        start("scheduler", "--port", 0, *shared)
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", 1, "--local-directory", folder, *shared)
        deadline = time.monotonic() + 120
        while not (text := shared[1].read_text() if shared[1].exists() else "").endswith("}"):
            assert time.monotonic() < deadline and processes[0].poll() is None
            time.sleep(0.1)
        with distributed.Client(json.loads(text)["address"], set_as_default=False, timeout=20) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    abm.simulate(MODEL, runs=1, **OPTIONS)  # fills the cache, so that the workers need not both compile
    with started(tmp_path_factory.mktemp("dask")) as handles:
        yield handles


def assert_same(runs, expected):
    assert runs.summary().equals(expected.summary()) and runs.per_run().equals(expected.per_run())


def chunks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
def test_the_command_line_gives_the_local_numbers(cli, running):
    client, _ = running
    command = ["simulate", ROSS_MACDONALD, "--size", 0.1, "--runs", 200, "--seed", 1, "--json"]
    assert cli(*command, "--scheduler", client.scheduler.address).json == cli(*command).json
    assert chunks_done(client) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["compare", "validate", "extinction", "persistence", "rare", "histories", "scan", "reproduce"]
)
def test_every_command_uses_the_cluster_and_gives_the_local_numbers(cli, running, command):
    client, words = running[0], [*shell_words(command), "--json"]
    expected, before = cli(*words, "--workers", 1).json, chunks_done(client)
    assert cli(*words, "--scheduler", client.scheduler.address).json == expected
    assert chunks_done(client) > before


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["tau", "agents", "agents-tau"])
def test_every_engine_gives_the_local_numbers(running, engine):
    with abm.execution(client=running[0]):
        runs = abm.simulate(MODEL, runs=12, engine=engine, **OPTIONS)
    assert_same(runs, abm.simulate(MODEL, runs=12, engine=engine, workers=1, **OPTIONS))


@pytest.mark.slow
def test_a_policy_gives_the_local_numbers(running):
    model, options = programme(SPARSE), {"policy": policy(SPARSE), "runs": 100, "points": 4, "seed": 1}
    expected = abm.simulate(model, workers=1, **options)
    with abm.execution(client=running[0]):
        runs = abm.simulate(model, **options)
    assert_same(runs, expected)
    assert runs.control_summary().equals(expected.control_summary())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "tau", "agents", "agents-tau"])
def test_rounds_and_series_give_the_local_numbers(running, engine):
    model, options = programme(SPARSE), {"runs": 12, "engine": engine, "points": 4, "seed": 1}
    expected, before = abm.simulate(model, workers=1, **options), chunks_done(running[0])
    with abm.execution(client=running[0]):
        assert_same(abm.simulate(model, **options), expected)
    assert chunks_done(running[0]) > before


@pytest.mark.slow
def test_an_error_in_a_run_comes_back_as_it_is(running):
    model = small_model([("birth", None, "X", "5 - X - t")], {"X": 0})
    with (
        abm.execution(client=running[0]),
        pytest.raises(ode_reference.InputError, match="'birth' is negative"),
    ):
        abm.simulate(model, runs=10, seed=1)


@pytest.mark.slow
def test_a_worker_with_another_release_is_refused(running, monkeypatch):
    monkeypatch.setattr(cluster, "release", lambda: "0.0.0")
    with abm.execution(client=running[0]), pytest.raises(ode_reference.InputError, match="same release"):
        abm.simulate(MODEL, runs=10, **OPTIONS)


@pytest.mark.slow
def test_workers_without_the_package_are_named_as_the_cause(cli, tmp_path):
    with started(tmp_path, bare=("scheduler", "worker")) as (client, _):
        for command in ("simulate", "histories"):
            code, _, err = cli(command, ROSS_MACDONALD, "--scheduler", client.scheduler.address)
            assert code == 2 and "a Dask worker cannot import" in err and "Traceback" not in err
        assert len(client.nthreads()) == 2


@pytest.mark.slow
def test_settings_reach_workers_that_cannot_import_the_agents(running, tmp_path):
    with imported(tmp_path) as agents:
        options = {"human": agents.Villager, "runs": 3, "until": 2, "seed": 1, "workers": 1}
        for setting in SETTINGS:
            exec(setting, vars(agents))
            with abm.execution(client=running[0]):
                remote = experiments.histories(closed(), **options).line_list()
            assert remote.equals(experiments.histories(closed(), **options).line_list()), setting
        exec("import threading; LOCK = threading.Lock(); Villager.lock = LOCK", vars(agents))
        with abm.execution(client=running[0]), pytest.raises(ode_reference.InputError, match="lock"):
            abm.simulate(closed(), engine="agents", **options)


@pytest.mark.slow
def test_a_worker_that_dies_midway_changes_nothing(running):
    client, (_, *workers) = running
    killed_at = []

    def kill_a_busy_worker(done, runs):
        if done and not killed_at:
            killed_at.append(done)
            busy = max((processing := client.processing()), key=lambda address: len(processing[address]))
            pid = client.run(os.getpid, workers=[busy])[busy]
            next(worker for worker in workers if worker.pid == pid).kill()

    with abm.execution(client=client, progress=kill_a_busy_worker):
        runs = abm.simulate(MODEL, runs=5000, **OPTIONS)
    assert killed_at[0] < 2500 and len(client.nthreads()) == 1
    assert_same(runs, abm.simulate(MODEL, runs=5000, **OPTIONS))


@pytest.mark.slow
def test_after_losing_the_scheduler_the_runs_go_on_locally(tmp_path):
    options = OPTIONS | {"runs": 20_000}
    with started(tmp_path) as (client, (scheduler, *_)):
        execution = abm.execution(
            client=client,
            checkpoints=tmp_path / "runs",
            progress=lambda done, runs: done and scheduler.kill(),
        )
        with execution, pytest.raises(ConnectionError, match="lost the Dask scheduler"):
            abm.simulate(MODEL, **options)
    seen = []
    with abm.execution(checkpoints=tmp_path / "runs", progress=lambda done, runs: seen.append(done)):
        runs = abm.simulate(MODEL, **options)
    assert seen[0] > 0
    assert_same(runs, abm.simulate(MODEL, **options))


def test_an_address_with_no_scheduler_is_bad_input(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, so that the port is nobody else's
        code, _, err = cli("simulate", "drc", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert code == 2 and "cannot reach a Dask scheduler" in err


def test_a_missing_extra_gives_the_command_that_installs_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = cli("simulate", "drc", "--scheduler", "never-contacted")
    assert code == 2 and "pip install" in err and "[cluster]" in err
