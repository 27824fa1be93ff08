"""Object and text columns, which Dask turns into a string type of its own."""

from typing import Any

import numpy as np

_ROWS_READ = 10_000
_NOT_TEXT = "not text"


def text_columns(X: Any) -> dict[Any, str]:
    """Describe each such column of a pandas frame: by its type, or its missing value."""
    if not (hasattr(X, "iloc") and hasattr(X, "columns")):
        return {}
    described = {}
    for position, (name, dtype) in enumerate(X.dtypes.items()):
        if str(dtype) == "str":
            described[name] = "str"
        elif str(dtype) == "object":
            column = X.iloc[:_ROWS_READ, position]
            if not all(isinstance(value, str) for value in column.dropna()):
                described[name] = _NOT_TEXT
            else:
                described[name] = "None" if any(v is None for v in column) else "NaN"
    return described


def check_text_columns(X: Any, described: dict[Any, str]) -> None:
    for name, kind in described.items():
        if kind == _NOT_TEXT and _is_converted(X, name):
            raise ValueError(
                f"Dask has turned the values of the column {name!r} into strings, which "
                "the model and the rules would take for other values. Build the "
                'collection after dask.config.set({"dataframe.convert-string": False}).'
            )


def restore_text_columns(X: Any, described: dict[Any, str]) -> Any:
    """Give converted columns their earlier type and their earlier missing value."""
    names = [name for name in described if _is_converted(X, name)]
    X = X.copy(deep=False) if names else X
    for name in names:
        values = X[name].to_numpy(
            object, na_value=None if described[name] == "None" else np.nan
        )
        dtype = "str" if described[name] == "str" else object
        X[name] = type(X[name])(values, index=X.index, dtype=dtype)
    return X


def _is_converted(X: Any, name: Any) -> bool:
    return name in getattr(X, "columns", ()) and str(X.dtypes[name]) == "string"
