"""Where and how the ensembles inside a `with` block are run. None of it changes a result."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Settings:
    client: Any = None
    checkpoints: Path | None = None
    progress: Callable[[int, int], None] | None = None


_settings: ContextVar[Settings | None] = ContextVar("settings", default=None)


def current_settings() -> Settings:
    return _settings.get() or Settings()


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
    progress: called with the number of runs done and the number asked for.
    """
    given: dict[str, Any] = {
        "client": client,
        "checkpoints": None if checkpoints is None else Path(checkpoints),
        "progress": progress,
    }
    token = _settings.set(
        dataclasses.replace(current_settings(), **{k: v for k, v in given.items() if v is not None})
    )
    try:
        yield
    finally:
        _settings.reset(token)
