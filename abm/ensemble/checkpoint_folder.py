"""The folder in which checkpoints are kept, and the seeds that it remembers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ode_reference.errors import InputError
from ode_reference.storage.sources import release
from ode_reference.storage.text import write_atomically


class Checkpoints:
    """A folder with a file for each piece of work, named by a hash of all that decides its result."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep checkpoints in {folder}: {error.strerror}") from None
        self.folder, self.release = folder, release()
        self.affordable_at = 0.0
        self.met: set[Path] = set()
        self._seeds_drawn = 0

    def remembered_seed(self, drawn: int) -> int:
        """The seed that was drawn at this point the first time; `drawn`, if this is the first time."""
        self._seeds_drawn += 1
        path = self.folder / f"seed-{self._seeds_drawn}.txt"
        try:
            return int(path.read_text())
        except (OSError, ValueError):
            with carrying_on():
                write_atomically(path, str(drawn).encode())
            return drawn


@contextmanager
def carrying_on() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        warnings.warn(f"cannot save a checkpoint ({error.strerror}); the runs go on without", stacklevel=3)
