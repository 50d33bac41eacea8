"""Saving long work as it grows, so that a repeated call goes on where the last one stopped.

An ensemble's checkpoint is a whole tally after some number of runs. Runs are tallied in order, whatever the
chunks, so going on from one gives the same numbers as never having stopped.
"""

import logging
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.ensemble.checkpoint_folder import Checkpoints, carrying_on
from abm.ensemble.execution import current_settings
from abm.ensemble.fingerprint import digest
from ode_reference.storage.text import atomic_file

if TYPE_CHECKING:
    from abm.engine import Batch
    from abm.ensemble.job import Job
    from abm.ensemble.tally import Tally

_PAUSE_SECONDS = 1.0  # the least time between saves of a growing ensemble
_WORK_PER_SAVE = 30  # the pause after a save is at least this many times as long as the save took
_BLOCK = 64  # histograms are mostly zeros, so only the blocks of this many numbers that hold any are saved
_CONTENTS = "(contents)"  # an archive's own list of its arrays has no checksum
_log = logging.getLogger("malaria_abm")

Arrays = Mapping[str, Any]


class Bookmark:
    """How far one piece of work has come. `restored` is what an earlier call saved last, if any did."""

    def __init__(self, checkpoints: Checkpoints | None, path: Path) -> None:
        self._checkpoints, self._path, self._saved_at = checkpoints, path, time.monotonic()
        self._unsaved: Callable[[], Arrays] | None = None
        self.restored = _read(path) if checkpoints else None
        # A command may ask twice for the same work.
        self.resumed = bool(checkpoints and self.restored and path not in checkpoints.met)
        if checkpoints:
            checkpoints.met.add(path)

    def save(self, arrays: Arrays) -> None:
        if self._checkpoints:
            copies = {name: np.array(each) for name, each in arrays.items()}
            self.save_later(lambda: copies)

    def save_later(self, arrays: Callable[[], Arrays] | None) -> None:
        """For arrays too large to copy. None takes back the last offer, while they are being changed."""
        self._unsaved = arrays
        if self.due:
            self.write()

    @property
    def due(self) -> bool:
        folder = self._checkpoints
        return bool(folder and time.monotonic() >= max(self._saved_at + _PAUSE_SECONDS, folder.affordable_at))

    def write(self) -> None:
        if not (self._checkpoints and self._unsaved):
            return
        began, path = time.monotonic(), self._path
        with carrying_on():
            for draft in path.parent.glob(f".{path.name}.*.tmp"):  # left by kill -9
                draft.unlink()
            with atomic_file(path) as file:
                arrays = self._unsaved()
                np.savez(file, **{**arrays, _CONTENTS: list(arrays)})
        self._unsaved, self._saved_at = None, time.monotonic()
        self._checkpoints.affordable_at = self._saved_at + _WORK_PER_SAVE * (self._saved_at - began)


@contextmanager
def bookmark(job: "Job", *identity: Any) -> Iterator[Bookmark]:
    """Written now and then, and on leaving. `identity` is all but the job that decides the result."""
    checkpoints = current_settings().checkpoints
    if checkpoints is None:
        yield Bookmark(None, Path())
        return
    name = digest([checkpoints.release, job.fingerprint(), *identity])[:32]
    mark, began, finished = Bookmark(checkpoints, checkpoints.folder / f"{name}.npz"), time.monotonic(), False
    try:
        yield mark
        finished = True
    finally:
        # Of many brief pieces, only as many are saved as cost little; the rest are quick to redo.
        if not (finished and time.monotonic() < min(began + _PAUSE_SECONDS, checkpoints.affordable_at)):
            mark.write()


@contextmanager
def keeping(job: "Job", first_run: int, tally: "Tally") -> Iterator[Callable[["Batch"], None]]:
    """Restores an empty tally from its checkpoint, and gives the function by which to add to it."""
    with bookmark(job, first_run, [(name, array.shape) for name, array in tally.arrays.items()]) as mark:
        if mark.restored:
            _unpack(mark.restored, tally)
        if mark.resumed:
            _log.info(f"Resuming: {tally.done:,} of {len(tally.arrays['cost']):,} runs were already done.")

        def add(batch: "Batch") -> None:
            mark.save_later(None)  # Ctrl-C may leave a batch half added
            tally.add(batch)
            mark.save_later(lambda: _packed(tally))

        yield add


def _packed(tally: "Tally") -> dict[str, Any]:
    from abm.ensemble.tally import PER_RUN

    packed: dict[str, Any] = {"done": tally.done}
    for name, array in tally.arrays.items():
        if name in PER_RUN:
            packed[name] = array[: tally.done]
        elif array.dtype.kind == "u" and array.size % _BLOCK == 0:
            blocks = array.reshape(-1, _BLOCK)
            used = np.flatnonzero(np.bitwise_or.reduce(blocks.view(np.uint64), axis=1))
            packed |= {name: blocks[used], f"{name} blocks": used}
        else:
            packed[name] = array
    return packed


def _read(path: Path) -> dict[str, np.ndarray] | None:
    try:
        with open(path, "rb") as file, np.load(file) as archive:
            return {name: archive[name] for name in archive[_CONTENTS].tolist()}
    except FileNotFoundError:
        pass
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        warnings.warn(f"the checkpoint {path} is damaged, so its runs are made again", stacklevel=4)
    return None


def _unpack(packed: Mapping[str, np.ndarray], tally: "Tally") -> None:
    for name, empty in tally.arrays.items():
        array = tally.arrays[name] = empty.astype(packed[name].dtype, copy=False)  # counts may have widened
        if f"{name} blocks" in packed:
            array.reshape(-1, _BLOCK)[packed[f"{name} blocks"]] = packed[name]
        else:
            array[: len(packed[name])] = packed[name]
    tally.done = int(packed["done"])
