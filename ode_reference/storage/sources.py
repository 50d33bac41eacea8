"""Which code this is: the release, and digests of its source files."""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

PACKAGES = ("ode_reference", "abm", "experiments")
ROOT = Path(__file__).parents[2]
# Parsing the files would cost every command a tenth of a second. A test holds this to Python's own parser.
_IMPORT = re.compile(r"\n[ \t]*(?:from ([\w.]+) )?import (\([^)]*|.*)")
_FOR_TYPE_CHECKERS = re.compile(r"\nif TYPE_CHECKING:(?:\n+    .*)+")
_COMMENT = re.compile("#.*")


@functools.cache
def version() -> str:
    try:
        return metadata.version("malaria-abm")
    except metadata.PackageNotFoundError:  # a checkout that is only on the path
        return "(not installed)"


@functools.cache
def release() -> str:
    """The version, with a digest of all the sources, which tells two commits of one version apart."""
    return f"{version()} (sources {digest_of(all_files())[:12]})"


@functools.cache
def all_files() -> tuple[Path, ...]:
    files = (file for package in PACKAGES for file in (ROOT / package).rglob("*.py"))
    # Editors and notebooks leave hidden copies and the like, which are no modules.
    return tuple(file for file in files if file.stem.isidentifier() and file.parent.name.isidentifier())


def digest_of(files: Iterable[Path]) -> str:
    """A digest of the files' text, which is the same wherever they lie and however their lines end."""
    return hashlib.sha256(b"".join(sorted(map(_digest, files)))).hexdigest()


def imported_files(source: str) -> set[Path]:
    """The project's files that `source` can import, at once or in a function, directly or through others."""
    found: set[Path] = set()
    waiting = list(_direct_imports(source))
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _direct_imports(text_of(file), file.parent)
    return found


@functools.cache
def text_of(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace")


@functools.cache
def _digest(file: Path) -> bytes:
    return hashlib.sha256(f"{file.parent.name}/{file.name}\n{text_of(file)}".encode()).digest()


@functools.lru_cache(maxsize=512)
def _direct_imports(source: str, folder: Path = ROOT) -> tuple[Path, ...]:
    return tuple(file for module in set(_named_modules(source, folder)) for file in _files_of(module))


def _named_modules(source: str, folder: Path) -> Iterator[str]:
    """The modules that import statements name, or take names from."""
    statements = _FOR_TYPE_CHECKERS.sub("", _COMMENT.sub("", f"\n{source}"))
    for origin, names in _IMPORT.findall(statements):
        if dots := len(origin) - len(origin.lstrip(".")):
            package = [folder, *folder.parents][dots - 1].relative_to(ROOT)
            origin = ".".join([*package.parts, origin[dots:]]).rstrip(".")
        if not origin:
            yield from re.findall(r"[\w.]+", names)
            continue
        for name in re.findall(r"\w+", names):
            yield f"{origin}.{name}" if _files_of(f"{origin}.{name}") else origin
        if "*" in names:
            yield origin


@functools.cache
def _files_of(module: str) -> tuple[Path, ...]:
    """A package's stub counts, because it lists what the package exports lazily."""
    parts = module.split(".")
    if parts[0] not in PACKAGES or not _is_folder(*parts[:-1]):
        return ()
    path = ROOT.joinpath(*parts)
    if (file := path.with_suffix(".py")).is_file():
        return (file,)
    return tuple(file for file in (path / "__init__.py", path / "__init__.pyi") if file.is_file())


@functools.cache
def _is_folder(*parts: str) -> bool:
    return ROOT.joinpath(*parts).is_dir()
