"""Bytes in and out of files."""

import codecs
import os
import re
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ode_reference.errors import InputError

# UTF-32 comes first, because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_KEEP = "surrogateescape"  # carries bytes that are no letters through text, as _STRAY_BYTES
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path that a user gave, with a leading `~` as their home: no shell expands the one in `--out=~/x`."""
    return Path(os.path.expanduser(as_on_disk(os.fspath(path))))


def as_on_disk(name: str) -> str:
    """A file's name, spelt in UTF-8 where the locale has no bytes for its letters, as under LC_ALL=C."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors=_KEEP))
    return name


def as_letters(text: str) -> str:
    """An argument or a file's name, with the bytes that the locale could not read taken as UTF-8."""
    return _STRAY_BYTES.sub(lambda stray: stray[0].encode(errors=_KEEP).decode(errors=_KEEP), text)


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    try:
        with open(path := user_path(path), "rb") as file:
            content = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        hint = f"; there is a {path}.txt" if os.path.isfile(f"{path}.txt") else ""  # Notepad adds that
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}{hint}") from None
    if len(content) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes:,} bytes")
    return content


def read_text(path: str | os.PathLike[str], most_bytes: int) -> str:
    return decode(read_bytes(path, most_bytes), str(path))


def decode(content: bytes, name: str) -> str:
    """Text in whichever encoding Notepad, Excel or R gave it, with every line ending in a line feed."""
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file begins as {encoding.upper()} text but is damaged") from None
        text = _STRAY_BYTES.sub(_as_windows_1252, content.decode(errors=_KEEP))
        if "\0" not in text:
            # No file says which code page it uses. They agree on digits and plain letters.
            warnings.warn(
                f"{name} is not UTF-8, so it is read as Windows-1252; "
                "if its accents look wrong, save it as UTF-8",
                stacklevel=2,
            )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_1252(stray: re.Match[str]) -> str:
    """Only those bytes, so that a UTF-8 file with a few pasted bytes keeps its other accents."""
    return stray[0].encode(errors=_KEEP).decode("cp1252", errors="replace")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that it puts beside each plain letter.
    even, odd = content[:400:2], content[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with atomic_file(path) as file:
        file.write(content)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file to write. A reader, or a crash, finds the old file or the new one, never a part."""
    path = user_path(path)
    draft = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # the draft's name would only confuse
    finally:
        if os.path.lexists(draft):
            draft.unlink()
