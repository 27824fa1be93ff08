"""What a report holds, in plain data. Saved reports hold it as it is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

from .._core.typing import Label, Params
from .parts import Metrics

Table: TypeAlias = list[list[str]]  # Rows of text, of which the first is the header.


class Section(TypedDict):
    """A table, which may be empty, and the text that explains it."""

    table: Table
    bold: list[tuple[int, int]]  # Cells, by row and column.
    text: str


class Background(TypedDict):
    """What a report says beside its public fields. Its text may hold marks."""

    results: list[tuple[str, str]]  # Each paragraph, and its own words for a violation.
    # How the page says a public sentence or key, where the two differ.
    phrases: dict[str, str]
    sample: str  # A sentence on the weights or the units, if the rows have any.
    is_weighted: bool
    n_population: float  # The number of rows that the measured rows stand for.
    risk_name: str
    unit: str
    # The heading and the unit of each figure beside the risk, by its key in `Metrics`.
    columns: dict[str, tuple[str, str]]
    captions: list[str]  # They say which risk the tables hold.
    meanings: list[str]  # They say what each row of the comparison is.
    subgroups: Section | None
    threshold: Section | None
    assumptions: list[str]
    losses: Section | None
    counts: dict[str, int]
    plot_caption: str


@dataclass(frozen=True, repr=False, eq=False)
class Contents:
    """The fields of `PolicyReport`, which documents them."""

    rows: dict[str, Metrics]
    guarantee: str
    changes: dict[tuple[Label, Label], int]
    n_samples: int
    totals: dict[Label, dict[str, int]]
    parts: dict[str, Params]
    notes: list[str]
    subgroups: dict[Label, dict[str, Metrics]]
    overrides: list[Params] | None
    _background: Background


def only_text(text: str) -> Section:
    return Section(table=[], bold=[], text=text)


def as_table(records: Iterable[dict[str, str]]) -> Table:
    rows = list(records)
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []
