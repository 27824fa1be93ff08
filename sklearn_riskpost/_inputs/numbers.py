"""Reading losses and costs as numbers, with errors that name the cell at fault."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.typing import Array, Column, Data, Floats, Label
from .._core.validation import as_written
from .containers import column_names, get_column, read_column, read_table
from .labels import (
    MISSING_LABELS,
    LabelIndex,
    is_missing,
    plain,
    read_result,
    show,
    strip,
)
from .named_rows import row_names

_COMMA_ADVICE = (
    " Tell the file's reader of decimal commas, or of those between thousands."
)
_NUMBER_ADVICE = " Every cell needs a number."
_EVERY_ROUTE_ADVICE = (
    " Logs with one route for each question are not supported, and filling their empty "
    "cells voids the promise. Run every route on a random sample of the questions, and "
    "pass those rows."
)
_ADVICE_FOR_BLANKS = {
    "y": _EVERY_ROUTE_ADVICE + MISSING_LABELS,
    "actual_cost": _EVERY_ROUTE_ADVICE,
}


def is_blank(cell: object) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and not strip(cell))


def read_cell(cell: object, where: str, advice: str = _NUMBER_ADVICE) -> float:
    """Return a cell as a number, which may be infinite. ``advice`` is for a blank."""
    if not is_blank(cell):
        try:
            if "_" in str(cell):  # Python would read "1_0" as 10.
                raise ValueError
            number = as_written(cell)
        except (TypeError, ValueError):
            hint = _COMMA_ADVICE if "," in str(cell) else ""
            message = f"{where} is {plain(cell)!r}, which is not a number.{hint}"
            raise ValueError(message) from None
        if not np.isnan(number):
            return number
    raise ValueError(f"{where} is empty (missing or NaN).{advice}")


def read_by_route(table: Data, routes: Sequence[Label], name: str) -> Array:
    """Return rows by routes as numbers: a frame by its names, an array by position."""
    if isinstance(table, np.ma.MaskedArray) and np.ma.is_masked(table):
        table = np.ma.filled(table.astype(object), np.nan)
    if (names := column_names(table) or row_names(table)) is not None:
        index = LabelIndex(names, loose=True)
        positions = [p for route in routes if (p := index.find(route)) is not None]
        if len(positions) == len(routes):
            table = _stack([read_column(get_column(table, names[p])) for p in positions])
        elif names != list(range(len(routes))) or positions:
            raise ValueError(
                f"{name} has the columns {show(names)}, but the routes are "
                f"{show(routes)}."
            )
    values = read_table(table)
    if values.ndim != 2 or values.shape[1] != len(routes):
        raise ValueError(
            f"{name} must be rows by routes, with a column for each of {show(routes)}, "
            f"got shape {values.shape}."
        )
    if values.dtype.kind in "biuf" and not np.isnan(values.min(initial=0)):
        return values
    advice = _ADVICE_FOR_BLANKS.get(name, _NUMBER_ADVICE)
    cells = [
        read_cell(cell, f"{name} in row {row}, for the route {routes[column]!r},", advice)
        for (row, column), cell in np.ndenumerate(values)
    ]
    return np.array(cells).reshape(values.shape)


def as_floats(numbers: Array) -> NDArray[np.floating[Any]]:
    """Convert whole numbers, and leave floats in their own precision."""
    return numbers if numbers.dtype.kind == "f" else numbers.astype(np.float64)


def ask_numbers(function: Callable[[Data], Column], name: str, X: Data) -> Floats:
    """Return a function's one number for each row of X."""
    try:
        result = function(X)
    except LookupError as error:
        raise ValueError(f"The {name} cannot be read from X: {error!r}.") from error
    values = read_result(result, X, f"The {name}", "values")
    if values.dtype.kind in "biuf" and not np.isnan(values).any():
        return _widen(values) if values.dtype.char in "ef" else values.astype(np.float64)
    return np.array([read_cell(value, f"In some row, the {name}") for value in values])


def _stack(columns: list[Array]) -> Array:
    """Join columns, and widen narrow floats if the columns differ in type."""
    if len({column.dtype for column in columns}) > 1:
        columns = [_widen(each) if each.dtype.char in "ef" else each for each in columns]
    return np.column_stack(columns)


def _widen(column: Array) -> Floats:
    """Convert narrow floats by their decimals: 0.7 stays 0.7, and is not 0.69999999."""
    values, inverse = np.unique(column, return_inverse=True)
    return values.astype(str).astype(np.float64)[inverse]
