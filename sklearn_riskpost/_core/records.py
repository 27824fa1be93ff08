"""Cutting and joining records of rows, field by field, so that none can be dropped.

A record is an array with the rows first, or any nesting of such arrays in named tuples,
lists and dicts. `None` and a single number hold for all the rows, and are passed on.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from numbers import Real
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np

from .typing import Array, Flags, Indices

Record = TypeVar("Record")
Selection: TypeAlias = slice | Indices | Flags


def map_fields(function: Callable[..., Any], *records: Any) -> Any:
    """Apply a function to each array of a record, or to those of several like it."""
    first = records[0]
    if first is None or isinstance(first, Real):
        return first
    if isinstance(first, dict):
        return {k: map_fields(function, *(each[k] for each in records)) for k in first}
    if not isinstance(first, list | tuple):
        return function(*records)
    values = [map_fields(function, *each) for each in zip(*records, strict=True)]
    return type(first)(*values) if hasattr(first, "_fields") else values


def take(record: Record, rows: Selection) -> Record:
    return map_fields(lambda column: column[rows], record)


def join(parts: Sequence[Any]) -> Any:
    """Concatenate the records of batches."""
    return parts[0] if len(parts) == 1 else map_fields(_concatenate, *parts)


def merge(parts: Sequence[Record]) -> Record:
    """Merge the records of separate rows into the record of all those rows.

    Every field must be annotated with the function that combines its values, as in
    ``Annotated[int, sum]``, so that none is merged by a guess.
    """
    first: Any = parts[0]
    if len(parts) == 1 or first is None:
        return first
    combined = {
        each.name: get_args(each.type)[1]([getattr(part, each.name) for part in parts])
        for each in fields(first)
    }
    return replace(first, **combined)


# For a field that is a setting, and so has the same value in every part.
any_one = itemgetter(0)


def _concatenate(*columns: Array) -> Array:
    # One batch of a rule's actions may be numbers, and the next text.
    is_mixed = len({column.dtype.kind for column in columns}) > 1
    return np.concatenate(columns, dtype=object if is_mixed else None)
