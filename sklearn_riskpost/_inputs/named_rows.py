"""Rows that carry their column names, and yet can be read by position.

Named tuples, Series, NumPy's records and the rows of databases are such rows. A dict is
not, since nothing reads a dict by position.
"""

import contextlib
import re
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from .._core.typing import Data, Label
from .._exceptions import warn

Names = tuple[Label, ...]

_WITHOUT_NAMES = {list, tuple, dict, str, int, float, np.ndarray}
_SEPARATORS = re.compile(r"[\W_]+")
# pandas, namedtuple, NumPy and Spark put these before the position of an unnamed column.
_NUMBERINGS = ("", "_", "f", "_c")


def field_names(row: Data) -> Names:
    """Return a row's column names, which are empty if it has none."""
    if type(row) in _WITHOUT_NAMES or isinstance(row, Mapping):
        return ()
    # The underscores of a named tuple's public attribute keep it apart from the fields.
    # SQLAlchemy follows that convention. Spark has its own.
    for attribute in ("_fields", "__fields__"):
        if isinstance(row, Sequence) and hasattr(row, attribute):
            return tuple(getattr(row, attribute))
    if isinstance(row, np.void):
        return row.dtype.names or ()
    if hasattr(row, "cursor_description"):  # This is a row of pyodbc.
        return tuple(column[0] for column in row.cursor_description)
    # Graphs, XML elements and frames have keys too, but no value at each position.
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        names = tuple(row.keys())
        (row.iloc if hasattr(row, "iloc") else row)[len(names) - 1]
        if len(row) == len(names) and getattr(row, "ndim", 1) == 1:
            return names
    return ()


def has_named_rows(X: Data) -> bool:
    if isinstance(X, np.ndarray):
        return X.ndim == 1 and X.dtype.names is not None
    # Another kind of sequence may load each row from a disk.
    if not isinstance(X, list | tuple | deque) or {*map(type, X)} <= _WITHOUT_NAMES:
        return False
    return any(map(field_names, {type(row): row for row in X}.values()))


def row_names(X: Data) -> list[Label] | None:
    """Return the column names that all the rows of a list carry, if they do.

    Only text counts, since a Series with another index may be a whole time series.
    """
    if isinstance(X, np.ndarray) or not has_named_rows(X):
        return None
    first, *others = dict.fromkeys(filter(None, map(field_names, X)))
    if not all(isinstance(name, str) for name in first):
        return None
    if moved := [names for names in others if set(names) == set(first)]:
        raise ValueError(
            f"The rows have their columns in different orders: {list(first)} and "
            f"{list(moved[0])}. Pass them as one frame."
        )
    return None if others else list(first)


def arrange(rows: Data, expected: list[Label]) -> list[list[Label]]:
    """Return each row's values of the ``expected`` columns, in that order."""
    orders: dict[Names, list[int] | None] = {(): None}
    arranged = []
    for row in rows:
        if (names := field_names(row)) not in orders:
            orders[names] = _positions(names, expected)
        values, order = list(row), orders[names]
        arranged.append(values if order is None else [values[j] for j in order])
    return arranged


def are_in_place(names: Sequence[Label], expected: list[Label]) -> bool:
    """Tell whether rows with these names can be read by position.

    They cannot if a name stands for a column in another place. Names that stand for no
    column may be mere aliases, and only get a warning.
    """
    if len(names) != len(expected):
        return False
    strange = [
        name
        for position, name in enumerate(names)
        if name != expected[position] and not _stands_for(str(name), position, expected)
    ]
    places = range(len(expected))
    if any(_stands_for(str(name), at, expected) for name in strange for at in places):
        return False
    respelled = [pair for pair in zip(names, expected, strict=True) if pair[0] != pair[1]]
    if strange or any(_mentions_another(name, own, expected) for name, own in respelled):
        warn(
            f"The rows have the columns {list(names)}, and are read by position as "
            f"{expected}. If that is right, name the columns so, or pass plain tuples."
        )
    return True


def _stands_for(name: str, position: int, expected: list[Label]) -> bool:
    """Accept "AGE", "t.age" or "coalesce(age, 0)" for "age", and "f0" for the first."""
    name, others = name.casefold(), [str(each).casefold() for each in expected]
    words, own = _as_words(name), _as_words(others.pop(position))
    is_numbered = name in [f"{prefix}{position}" for prefix in _NUMBERINGS]
    return name not in others and (own in words or is_numbered)


def _mentions_another(name: Label, own: Label, expected: list[Label]) -> bool:
    """Tell whether a name could mean another column, as "debt_to_income" could."""
    words, own_words = _as_words(name), _as_words(own)
    return any(w in words and w not in own_words for w in map(_as_words, expected))


def _as_words(name: Label) -> str:
    return _SEPARATORS.sub(" ", f" {name} ".casefold())


def _positions(names: Names, expected: list[Label]) -> list[int] | None:
    """Find each expected column. `None` says that the columns are in their places."""
    if all(names.count(name) == 1 == expected.count(name) for name in expected):
        return [names.index(name) for name in expected]
    # Any names may follow columns that pandas had merely numbered, as in a frame.
    if expected == list(range(len(names))) or are_in_place(names, expected):
        return None
    raise ValueError(
        f"A row has the columns {list(names)}, but needs each of {expected} once. Name "
        "its columns so, or pass plain tuples if the positions are right."
    )
