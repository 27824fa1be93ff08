"""Counting and slicing the rows of X, whatever it is, without converting it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config

from .columns import column_names as column_names

# Large enough to spread the model's cost for each call, small enough for the cache.
_BATCH_ROWS = 2**16
_BATCH_CELLS = 2**21
# The model's temporaries and ours come to about eight floats for each probability.
_BYTES_PER_CELL = 64

# The headers, in lower case, under which a frame's row numbers come back from a file.
INDEX_HEADERS = ("", "index", "unnamed: 0")


def count_rows(X: Any) -> int:
    if type(X) is np.ndarray and X.ndim:  # first, since one-row calls feel every check
        return len(X)
    if hasattr(type(X), "__dask_graph__"):
        raise TypeError("For Dask collections, use sklearn_riskpost.distributed.")
    if shape := getattr(X, "shape", None):
        return int(shape[0])
    if hasattr(X, "__len__") and not isinstance(X, str | Mapping | np.ndarray):
        return len(X)
    if hasattr(X, "__array__") and np.ndim(np.asarray(X)):
        return len(np.asarray(X))
    raise TypeError(
        "X must hold rows (an array, a frame, a sparse matrix or a list), got "
        f"{type(X).__name__}."
    )


def check_rows(X: Any, y: NDArray[Any] | None = None) -> int:
    """Return the number of rows, which must be positive and the same in ``y``."""
    n_rows = count_rows(X)
    if y is not None and len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}."
        )
    if not n_rows:
        raise ValueError("X has no rows (0 samples); at least 1 is required.")
    return n_rows


def is_pool(X: Any) -> bool:
    """Tell whether X is CatBoost's container, whose values only CatBoost can read."""
    return hasattr(X, "get_cat_feature_indices") and hasattr(X, "slice")


def take_rows(X: Any, rows: slice | NDArray[np.intp]) -> Any:
    """Select rows by position, keeping the type of X."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if sparse.issparse(X):
        return X.tocsr()[rows].asformat(X.format)
    if is_pool(X):
        return X.slice(np.arange(count_rows(X))[rows])
    if not hasattr(X, "__getitem__"):
        return np.asarray(X)[rows]
    if isinstance(rows, slice):
        return X[rows]
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return X.take(rows) if hasattr(X, "column_names") else X[rows]


def batches(X: Any, width: int) -> Iterator[tuple[slice, Any]]:
    """Yield X in batches whose ``width`` numbers a row fit in ``working_memory``."""
    n_rows = check_rows(X)
    if n_rows == 1:
        yield slice(None), X
        return
    cells = min(_BATCH_CELLS, get_config()["working_memory"] * 2**20 / _BYTES_PER_CELL)
    size = max(1, min(_BATCH_ROWS, int(cells / width)))
    size -= size % 512 if size > 512 else 0  # see `run_batches`
    if n_rows <= size:
        yield slice(None), X
        return
    source = X.tocsr() if sparse.issparse(X) else X
    for start in range(0, n_rows, size):
        rows = slice(start, start + size)
        batch = take_rows(source, rows)
        yield rows, batch if source is X else batch.asformat(X.format)
