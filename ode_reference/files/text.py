"""Bytes in and out of files."""

import os
import uuid
from pathlib import Path

from ode_reference.errors import InputError


def read_text(path: str | os.PathLike[str], most_bytes: int) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(content) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("the file is not UTF-8 text") from None


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A reader, or a crash, finds the old file or the new one, never a part."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
