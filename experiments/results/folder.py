"""Reading a result folder back."""

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.results.manifest import MANIFEST, RESULT, WORK, Manifest, read_manifest
from experiments.results.request import safe_name
from experiments.results.spreadsheet import read_csv
from ode_reference.definition.model import Model
from ode_reference.errors import InputError, located
from ode_reference.figures import panels
from ode_reference.files.model_file import model_from_document
from ode_reference.storage.text import as_letters, user_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SavedResults:
    """What a command saved with --out."""

    folder: Path
    command: str
    options: dict[str, Any]
    seed: int | None
    versions: dict[str, str]
    model: Model | None  # as it was run, after --set and --r0
    data: dict[str, Any]  # what --json prints
    tables: dict[str, pd.DataFrame]  # the CSV and Parquet files, by name without the ending
    figures: dict[str, Path]
    experiments: dict[str, "SavedResults"]  # those of a study

    def __repr__(self) -> str:
        held = ", ".join(self.experiments or self.tables)
        return f"<SavedResults of {self.command} in {str(self.folder)!r}: {held}>"

    def summary(self) -> pd.DataFrame:
        """A row for each table, with its size and columns."""
        owners = {"": self} | {f"{name}/": part for name, part in self.experiments.items()}
        rows = [
            (prefix + name, len(table), ", ".join(table.columns))
            for prefix, owner in owners.items()
            for name, table in owner.tables.items()
        ]
        return pd.DataFrame(rows, columns=["table", "rows", "columns"])

    def plot(self) -> "Figure":
        """The saved figures, one above another."""
        from matplotlib.image import imread

        paths = [path for owner in (self, *self.experiments.values()) for path in owner.figures.values()]
        if not paths:
            raise InputError(f"{self.folder} holds no figure")
        figure, axes = panels(len(paths), columns=1, width=10, height=6)
        for panel, path in zip(axes, paths, strict=True):
            panel.imshow(imread(path))
            panel.set_axis_off()
        return figure


def load_results(folder: str | os.PathLike[str]) -> SavedResults:
    """The results that a command saved with --out."""
    folder = user_path(folder)
    manifest = finished_manifest(folder)
    own = manifest._replace(files={name: sum_ for name, sum_ in manifest.files.items() if "/" not in name})
    if changed := own.changed_files(folder):
        warnings.warn(f"edited since {folder} was saved: {', '.join(changed)}", stacklevel=2)
    paths, request = [(as_letters(Path(name).stem), folder / name) for name in own.files], manifest.request
    readers: dict[str, Callable[[Path], pd.DataFrame]] = {".csv": read_csv, ".parquet": pd.read_parquet}
    with located(str(folder / MANIFEST)):
        model = manifest.document.get("model") and model_from_document(manifest.document["model"])
    return SavedResults(
        folder=folder,
        command=request.command,
        options=request.options,
        seed=request.seed,
        versions=manifest.versions,
        model=model,
        data=saved_data(folder),
        tables={name: _read(path, readers[path.suffix]) for name, path in paths if path.suffix in readers},
        figures={name: path for name, path in paths if path.suffix == ".png"},
        experiments={name: load_results(_part(folder, name)) for name in request.parts},
    )


def finished_manifest(folder: Path) -> Manifest:
    if os.path.isfile(folder / MANIFEST):
        return read_manifest(folder / MANIFEST)
    if os.path.isdir(folder / WORK):
        raise InputError(f"{folder} is unfinished; go on with: malaria-abm run {folder}")
    raise InputError(f"{folder} is not a result folder: there is no {MANIFEST} in it")


def _part(folder: Path, name: str) -> Path:
    """Older folders have an experiment under its own name, even one that Windows reserves."""
    return folder / safe_name(name) if os.path.isdir(folder / safe_name(name)) else folder / name


def saved_data(folder: Path) -> dict[str, Any]:
    return _read(folder / RESULT, lambda path: json.loads(path.read_bytes()))


def _read(path: Path, reader: Callable[[Path], Any]) -> Any:
    try:
        return reader(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} is missing or damaged ({cause})") from None
