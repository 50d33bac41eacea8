"""The file that says what a result folder holds and how it was made."""

import contextlib
import hashlib
import json
import platform
from importlib import metadata
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from experiments.results.request import Request
from ode_reference import limits
from ode_reference.errors import InputError, located, whole
from ode_reference.storage.text import as_on_disk, read_text, write_atomically

FORMAT_VERSION = 1
MANIFEST, RESULT, PAGE = "manifest.json", "result.json", "report.html"
WORK = ".unfinished"  # the folder, inside a result folder, of the checkpoints and of files not yet in place
_PACKAGES = ("malaria-abm", "numpy", "scipy", "numba", "llvmlite", "sympy", "pandas", "mesa", "matplotlib")


class Manifest(NamedTuple):
    request: Request
    versions: dict[str, str]
    files: dict[str, str]  # each file's SHA-256, by its path in the folder
    document: dict[str, Any]

    def answers(self, request: Request) -> bool:
        """Whether it is of that request, and of this release."""
        same_release = self.versions.get("malaria-abm") == versions()["malaria-abm"]
        return same_release and request.asks_the_same_as(self.request)

    def changed_files(self, folder: Path) -> list[str]:
        """Those that someone has edited since they were saved."""
        present = [name for name in self.files if (folder / name).is_file()]
        return [name for name in present if checksum(folder / name) != self.files[name]]


def versions() -> dict[str, str]:
    found = {}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found | {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def write_manifest(path: Path, request: Request, **entries: Any) -> None:
    document = {"format": FORMAT_VERSION, "versions": versions(), **request.document(), **entries}
    write_atomically(path, (json.dumps(document, indent=1, allow_nan=False) + "\n").encode())


def read_manifest(path: Path) -> Manifest:
    with located(str(path)):
        text = read_text(path, limits.MANIFEST_BYTES)
        try:
            document = json.loads(text)
            if whole("format", document["format"], 1) > FORMAT_VERSION:
                raise InputError(f"format {document['format']} needs a newer release of malaria-abm")
            files = {as_on_disk(name): sum_ for name, sum_ in dict(document.get("files", {})).items()}
            for name in files:
                listed = PureWindowsPath(name)  # such a file is read, and deleted by --overwrite
                if listed.anchor or ".." in listed.parts or not PurePosixPath(name).name:
                    raise InputError(f"it lists {name!r}, which is not a file inside the folder")
            return Manifest(Request.from_document(document), dict(document["versions"]), files, document)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            fault = f"the entry {error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"this is not a malaria-abm manifest, or it is damaged ({fault})") from None


def checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
