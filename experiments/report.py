"""What a command has to say, apart from how it is shown or saved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ode_reference import Model


@dataclass(kw_only=True)
class Report:
    """Tables and figures are given as functions, so that they are made only when they are saved.

    Their keys become file names. A table's index is dropped, so everything must be in its columns.
    """

    title: str
    model: "Model | None"
    blocks: "list[str | pd.DataFrame]"  # the paragraphs and short tables that are printed
    data: dict[str, Any]  # what --json prints; may hold numpy values
    tables: "dict[str, Callable[[], pd.DataFrame]]" = field(default_factory=dict)  # saved as CSV
    run_tables: "dict[str, Callable[[], pd.DataFrame]]" = field(default_factory=dict)  # saved as Parquet
    figures: "dict[str, Callable[[], Figure]]" = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)  # other text files, by their full names
    failure: str | None = None  # why the command exits 1, after showing and saving all the rest
    parts: "dict[str, Report]" = field(default_factory=dict)  # the experiments of a study
