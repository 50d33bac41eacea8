"""Where and how the ensembles inside a `with` block are run. None of it changes a result."""

import dataclasses
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ode_reference.errors import InputError, whole

if TYPE_CHECKING:
    from abm.ensemble.checkpoint_folder import Checkpoints


@dataclass(frozen=True)
class Settings:
    client: Any = None
    checkpoints: "Checkpoints | None" = None
    progress: Callable[[int, int], None] | None = None


_settings: ContextVar[Settings | None] = ContextVar("settings", default=None)
counted: ContextVar[str] = ContextVar("counted", default="Runs")  # by the last report of progress
under_way: ContextVar[Callable[[], float]] = ContextVar("under_way", default=float)  # beyond what it had done


def current_settings() -> Settings:
    return _settings.get() or Settings()


def report_progress(done: int, total: int, what: str = "Runs", more: Callable[[], float] = float) -> None:
    """`more` tells another thread how much has been done since."""
    if progress := current_settings().progress:
        counted.set(what)
        under_way.set(more)
        progress(done, total)


@contextmanager
def execution(
    *,
    client: Any = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[None]:
    """Settings for every ensemble in the block, including those that experiments start.

    client: a Dask client to spread chunks of runs over, instead of this machine's cores.
    checkpoints: a folder in which finished chunks are saved, and from which a repeated call goes on.
    progress: called with the number of runs (or steps of a search) done and the number asked for.
    """
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
    given: dict[str, Any] = {"client": client, "progress": progress}
    if checkpoints is not None:
        from abm.ensemble.checkpoint_folder import Checkpoints
        from ode_reference.storage.text import user_path

        given["checkpoints"] = Checkpoints(user_path(checkpoints))
    token = _settings.set(
        dataclasses.replace(current_settings(), **{k: v for k, v in given.items() if v is not None})
    )
    try:
        yield
    finally:
        _settings.reset(token)


def settle_seed(seed: int | None) -> int:
    """The seed given, or a new one short enough to retype. Checkpoints remember those drawn."""
    if seed is not None:
        return whole("seed", seed, 0, 2**64 - 1)
    drawn, checkpoints = secrets.randbelow(2**31), current_settings().checkpoints
    return drawn if checkpoints is None else checkpoints.remembered_seed(drawn)
