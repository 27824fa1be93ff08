"""Each row's chance of a label, and the rows that have none.

A row without a label is *hidden* if its rate is 0, so that its outcome can never be seen.
At any other rate it is *undrawn*: an audit could have labelled it, but did not.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from .._core.typing import Column, Data, Flags, Floats
from .containers import column_names, read_column, read_table, take_rows
from .labels import as_labels, label_array, missing_labels


@dataclass(frozen=True)
class Sampling:
    """How a whole sample was labelled. A part of its rows cannot tell that."""

    # The range of the rates. A hidden row stands for itself, as one of rate 1 does.
    least_rate: Annotated[float, min] = 1.0
    greatest_rate: Annotated[float, max] = 1.0
    has_hidden: Annotated[bool, any] = False
    has_undrawn: Annotated[bool, any] = False
    is_all_true: Annotated[bool, all] = False  # Whether the rates are flags, all set.

    @staticmethod
    def of(rates: Floats, unlabelled: Flags | None, are_flags: bool) -> "Sampling":
        is_zero = rates == 0
        chances = np.where(is_zero, 1, rates)
        if unlabelled is not None:
            _refuse_contradictions(rates, unlabelled)
        return Sampling(
            least_rate=float(chances.min(initial=1)),
            greatest_rate=float(chances.max(initial=0)),
            has_hidden=unlabelled is not None and bool(is_zero.any()),
            has_undrawn=unlabelled is not None and bool((unlabelled & ~is_zero).any()),
            is_all_true=are_flags and not is_zero.any(),
        )


def _refuse_contradictions(rates: Floats, unlabelled: Flags) -> None:
    if len(rows := np.flatnonzero(unlabelled & (rates == 1))):
        raise ValueError(
            f"Row {rows[0]} has no label, but its sampling_rate of 1 says that it was "
            f"sure to get one ({len(rows)} rows are like that). If labels are still to "
            "arrive, leave out every row that is too recent, whatever its label so far. "
            "If a row's outcome can never be seen, give it a rate of 0."
        )
    if len(rows := np.flatnonzero(~unlabelled & (rates == 0))):
        raise ValueError(
            f"Row {rows[0]} has a label, but its sampling_rate of 0 says that it could "
            f"not get one ({len(rows)} rows are like that). If the label only stands in "
            "for an outcome that is unknown, or has yet to arrive, make it None. "
            "Otherwise pass the chance that the row really had."
        )


def find_unlabelled(y: Column) -> Flags:
    """Flag the rows without a label or, for a router, without any route's loss."""
    if isinstance(y, list | tuple):
        y = np.array(y, dtype=object)
    elif not isinstance(y, np.ndarray):
        y = read_table(y) if column_names(y) else read_column(y)
    missing = missing_labels(y)
    return np.atleast_1d(missing.all(axis=1) if missing.ndim > 1 else missing)


def with_stand_ins(table: Data, is_absent: Flags) -> Data:
    """Copy another row into each absent one, so that the usual readers accept them all.

    Return `None` if there is no other row.
    """
    if is_absent.all():
        return None
    rows = np.where(is_absent, is_absent.argmin(), np.arange(len(is_absent)))
    filled = take_rows(table, rows)
    if np.ndim(take_rows(filled, slice(1))) > 1:
        return filled
    # Missing values made objects of the labels, which models refuse if they are numbers.
    labels = as_labels(filled, "y")
    return label_array(labels.tolist()) if labels.dtype == object else labels
