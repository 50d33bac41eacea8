"""The cache's files. Each begins with a checksum of its name and content, so a wrong one is never read."""

import hashlib
import os
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import platformdirs

from ode_reference.storage.text import user_path, write_atomically

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_KEY_DIGITS = 32
_START_SECONDS = 1.0  # systems give the time at which a process began no more finely


def cache_folder() -> Path:
    return user_path(os.environ.get("MALARIA_ABM_CACHE") or platformdirs.user_cache_dir("malaria-abm"))


def entry_name(label: str, key: object) -> str:
    """The repr of `key` must hold all that decides the content."""
    return f"{label}-{hashlib.sha256(repr(key).encode()).hexdigest()[:_KEY_DIGITS]}.bin"


def read_entry(path: Path) -> bytes | None:
    with suppress(OSError):
        whole = path.read_bytes()
        if whole[:_CHECKSUM_BYTES] == _checksum(path, content := whole[_CHECKSUM_BYTES:]):
            return content
    return None


def write_entry(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, _checksum(path, content) + content)


def drop_oldest(folder: Path, most_files: int, most_bytes: int) -> None:
    """Delete the entries for which newer ones leave no room."""
    found = []
    for path in folder.glob(f"*-{'[0-9a-f]' * _KEY_DIGITS}.bin"):
        with suppress(OSError):  # another process may be doing the same
            found.append((path.stat(), path))
    for status, path in sorted(found, key=lambda each: -each[0].st_mtime):
        most_files, most_bytes = most_files - 1, most_bytes - status.st_size
        if most_files < 0 or most_bytes < 0:
            with suppress(OSError):
                path.unlink()


def edited_since_start(files: Collection[Path]) -> bool:
    """If so, this process may have imported an older text than the one that names an entry."""
    import psutil

    started = psutil.Process().create_time() + _START_SECONDS
    try:
        return any(started < file.stat().st_mtime <= time.time() for file in files)
    except OSError:  # one has been deleted
        return True


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
