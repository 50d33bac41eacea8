import errno
import os

import numpy as np
import pytest

import abm
import ode_reference
from abm.ensemble import checkpoints
from abm.ensemble.tally import Tally
from tests.support import ROSS_MACDONALD

MODEL = ode_reference.load(ROSS_MACDONALD)
OPTIONS = {"size": 0.1, "until": 20, "points": 5, "runs": 300, "seed": 3, "workers": 1}


def assert_same(runs, expected):
    for table in ("summary", "event_summary", "per_run"):
        assert getattr(runs, table)().equals(getattr(expected, table)())


def simulate(folder, model=MODEL, stop_after=None, **options):
    """The runs, and how many of them the checkpoint supplied."""
    seen = []

    def progress(done, runs):
        seen.append(done)
        if stop_after is not None and done >= stop_after:
            raise KeyboardInterrupt

    with abm.execution(checkpoints=folder, progress=progress):
        return abm.simulate(model, **OPTIONS | options), seen[0]


@pytest.mark.parametrize("options", [{}, {"keep_paths": True, "first_run": 7}, {"seed": None}])
def test_an_interrupted_ensemble_goes_on_to_the_same_numbers(tmp_path, options):
    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path, stop_after=1, **options)
    runs, restored = simulate(tmp_path, **options | {"workers": 2})
    assert 0 < restored < 300
    unbroken = abm.simulate(MODEL, **OPTIONS | options | {"seed": runs.seed})
    assert_same(runs, unbroken)
    if "keep_paths" in options:
        np.testing.assert_array_equal(runs.paths["Ih"], unbroken.paths["Ih"])
    again, restored = simulate(tmp_path, **options)
    assert restored == 300
    assert_same(again, unbroken)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"size": 0.2},
        {"until": 21},
        {"first_run": 1},
        {"control": {"nets": 0.1}},
        {"model": MODEL.set(b=0.2)},
    ],
)
def test_another_ensemble_does_not_take_the_checkpoint(tmp_path, change):
    simulate(tmp_path)
    assert simulate(tmp_path, **change)[1] == 0


def test_a_half_added_batch_is_never_saved(tmp_path, monkeypatch):
    add = Tally.add

    def interrupted_in_the_second(tally, batch):
        before = tally.done
        add(tally, batch)
        if before:
            tally.done = before
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tally, "add", interrupted_in_the_second)
        simulate(tmp_path)
    assert_same(simulate(tmp_path)[0], abm.simulate(MODEL, **OPTIONS))


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:400] + b"x" * 50 + b[450:], lambda b: b""]
)
def test_a_damaged_checkpoint_is_made_again(tmp_path, damage):
    expected, _ = simulate(tmp_path)
    [path] = tmp_path.glob("*.npz")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        assert_same(simulate(tmp_path)[0], expected)


def test_a_full_disk_spoils_neither_the_runs_nor_the_last_checkpoint(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path, stop_after=1)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left"):
        patch.setattr(os, "fsync", full)
        patch.setattr(checkpoints, "_PAUSE_SECONDS", 0)
        runs, restored = simulate(tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
    assert simulate(tmp_path)[1] == restored > 0
    assert_same(runs, abm.simulate(MODEL, **OPTIONS))


def test_only_runs_from_an_earlier_block_are_announced(tmp_path, caplog):
    caplog.set_level("INFO", "malaria_abm")
    for announced in (0, 1):
        with abm.execution(checkpoints=tmp_path):
            for _ in range(2):
                abm.simulate(MODEL, size=0.1, until=5, runs=5, seed=1)
        assert caplog.text.count("Resuming") == announced
