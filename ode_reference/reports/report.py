"""What a result has to say, apart from how it is shown or saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ode_reference.definition.model import Model

    Table: TypeAlias = pd.DataFrame | dict[str, list[str]]  # plain columns need no pandas


class Picture(NamedTuple):
    draw: "Callable[[], Figure]"
    caption: str  # says what to see in it


@dataclass(kw_only=True, repr=False)
class Report:
    """The answer first, with the first figure; then the evidence; then the method.

    Tables and figures are given as functions, so that they are made only when they are saved. Their keys
    become file names. A table's index is dropped, so everything must be in its columns.
    """

    title: str
    model: "Model | None"
    answer: str  # two or three sentences that a programme manager can read
    blocks: "list[str | Table]"  # the evidence: paragraphs, and short tables under headings in words
    method: str = ""  # how the numbers were made, with the engine, the runs and the seed
    data: dict[str, Any]  # what --json prints; may hold numpy values
    tables: "dict[str, Callable[[], pd.DataFrame]]" = field(default_factory=dict)  # saved as CSV
    run_tables: "dict[str, Callable[[], pd.DataFrame]]" = field(default_factory=dict)  # saved as Parquet
    figures: dict[str, Picture] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)  # other text files, by their full names
    failure: str | None = None  # why the command exits 1, after showing and saving all the rest
    parts: "dict[str, Report]" = field(default_factory=dict)  # the experiments of a study

    def __repr__(self) -> str:
        from ode_reference.reports.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from ode_reference.reports.page import notebook_html

        return notebook_html(self, [*self.blocks, self.method])


class Result(ABC):
    """What every function that answers a question returns."""

    @abstractmethod
    def summary(self) -> "pd.DataFrame":
        """The main table."""

    @abstractmethod
    def plot(self) -> "Figure":
        """The main figure."""

    @abstractmethod
    def report(self) -> Report:
        """What the command prints and saves. Print it, or show it in a notebook."""

    def _repr_html_(self) -> str:
        from ode_reference.reports.page import notebook_html

        return notebook_html(self.report(), [self.summary()])
