"""Counting, slicing and reading the rows and columns of any container."""

import contextlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn import get_config

from .._core.typing import Array, Column, Data, Frame, Indices, Label
from .named_rows import field_names

# The headers, in lower case, under which a frame's row numbers come back from a file.
INDEX_HEADERS = ("", "index", "unnamed: 0")

# A batch is large enough to spread the cost of a call, and small enough for the cache.
_BATCH_ROWS = 2**16
_BATCH_CELLS = 2**21
# Batches of a round size give the same bits on any number of BLAS threads.
_ROUND_BATCH = 512
# The model's temporaries and ours come to about eight floats for each probability.
_BYTES_PER_CELL = 64

_SCALAR_TYPES = (bool, int, float, str, np.float16, np.float32, np.float64)
_INDEXING_ERRORS = (
    TypeError,
    ValueError,
    LookupError,
    AttributeError,
    AssertionError,
    NotImplementedError,
)
_SHORT_TEXT = 64
_MAX_PADDED_CHARACTERS = 2**18


def count_rows(X: Data) -> int:
    # Arrays come first, because each check adds to the time of a one-row prediction.
    if type(X) is np.ndarray and X.ndim:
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
        f"{type(X).__name__}. For a single row, pass [row]."
    )


def check_rows(X: Data, y: Array | None = None) -> int:
    """Return the number of rows, which must be positive and the same in ``y``."""
    n_rows = count_rows(X)
    if y is not None and len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}."
        )
    if not n_rows:
        raise ValueError("X has no rows (0 samples); at least 1 is required.")
    return n_rows


def is_pool(X: Data) -> bool:
    """Tell whether X is CatBoost's container, whose values only CatBoost can read."""
    return hasattr(X, "get_cat_feature_indices") and hasattr(X, "slice")


def take_rows(X: Data, rows: slice | Indices) -> Data:
    """Select rows by position. X keeps its type, if that type can hold a selection."""
    if isinstance(X, np.ndarray):
        return X[rows]
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if sparse.issparse(X):
        taken = X.tocsr()[rows] if X.ndim <= 2 else X[rows]
        # Scattered rows lie on so many diagonals that DIA would store them densely.
        return taken if X.format == "dia" else _in_format_of(X, taken)
    if is_pool(X):
        return X.slice(np.arange(count_rows(X))[rows])
    if isinstance(X, list | tuple):
        if isinstance(rows, slice):
            return X[rows]
        taken = [X[row] for row in rows]
        return tuple(taken) if type(X) is tuple else taken
    if type(X).__module__.startswith("pyarrow"):
        return X[rows] if isinstance(rows, slice) else _take_from_arrow(X, rows)
    return _take_from_any_container(X, rows)


def _in_format_of(X: Data, rows: Data) -> Data:
    """Give some rows of a sparse X its format, with the very cells that X stores."""
    # Other blocks would store other zeros, and XGBoost tells those from absent cells.
    if X.format == "bsr":
        return rows.tobsr(blocksize=(1, X.blocksize[1]))
    return rows.asformat(X.format)


def _take_from_arrow(X: Data, rows: Indices) -> Data:
    with contextlib.suppress(NotImplementedError):
        return X.take(rows)
    # Arrow cannot take from some types, such as string_view. Python's values can be.
    pa = nw.dependencies.get_pyarrow()
    if not hasattr(X, "schema"):
        return pa.array(take_rows(X.to_pylist(), rows), X.type)
    columns = [_take_from_arrow(column, rows) for column in X.columns]
    return type(X).from_arrays(columns, schema=X.schema)


def _take_from_any_container(X: Data, rows: slice | Indices) -> Data:
    """Try each way of indexing in turn, since a container does not say which it has."""
    positions = range(count_rows(X))[rows] if isinstance(rows, slice) else rows.tolist()
    with contextlib.suppress(*_INDEXING_ERRORS):
        if count_rows(taken := X[rows]) == len(positions):
            return taken
    if hasattr(X, "__array__"):
        return np.asarray(X)[rows]
    # A deque is slow to index in the middle.
    if isinstance(X, deque) or not hasattr(X, "__getitem__"):
        return take_rows(list(X), rows)
    with contextlib.suppress(*_INDEXING_ERRORS):
        return [X[position] for position in positions]
    with contextlib.suppress(*_INDEXING_ERRORS):
        if type(whole := X[0 : count_rows(X)]) is not type(X):
            return take_rows(whole, rows)
    raise TypeError(
        f"Rows cannot be selected by position from a {type(X).__name__}. Pass an array, "
        "a frame, a sparse matrix or a list."
    )


def batches(X: Data, width: int) -> Iterator[tuple[slice, Data]]:
    """Yield each batch of X with its slice.

    A batch fits in ``working_memory`` if the caller computes ``width`` numbers a row. A
    container that cannot be sliced is one batch, since a model may need its very type.
    """
    n_rows = check_rows(X)
    cells = min(_BATCH_CELLS, get_config()["working_memory"] * 2**20 / _BYTES_PER_CELL)
    size = max(1, min(_BATCH_ROWS, int(cells / width)))
    size -= size % _ROUND_BATCH if size > _ROUND_BATCH else 0
    if n_rows <= size or not _can_be_sliced(X):
        yield slice(None), X
        return
    source = X.tocsr() if sparse.issparse(X) and X.ndim == 2 else X
    for start in range(0, n_rows, size):
        rows = slice(start, start + size)
        batch = take_rows(source, rows)
        yield rows, batch if source is X else _in_format_of(X, batch)


def _can_be_sliced(X: Data) -> bool:
    if sparse.issparse(X) or is_pool(X):
        return True
    with contextlib.suppress(Exception):
        return count_rows(X.iloc[0:1] if hasattr(X, "iloc") else X[0:1]) == 1
    return False


def column_names(X: Data) -> list[Label] | None:
    """Return the column names of a pandas, polars, Arrow or Dask frame."""
    if hasattr(type(X), "column_names"):
        return list(X.column_names)
    return list(X.columns) if hasattr(type(X), "columns") else None


def column_at(frame: Frame, position: int) -> Column:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, position]
    if hasattr(frame, "column_names"):
        return frame.column(position)
    return frame[:, position]


def take_columns(frame: Frame, positions: list[int]) -> Frame:
    if hasattr(frame, "column_names"):
        return frame.select(positions)
    return frame.iloc[:, positions] if hasattr(frame, "iloc") else frame[:, positions]


def get_column(X: Data, key: Label) -> Column:
    """Return the column of that name or, failing that, at that position."""
    names = column_names(X)
    if names is not None and key in names:
        return column_at(X, names.index(key))
    try:
        if isinstance(X, list | tuple):
            return [_cell(row, key) for row in X]
        if isinstance(key, Integral):
            if sparse.issparse(X):
                return X.tocsr()[:, [key]].toarray().ravel()
            return column_at(np.asarray(X) if names is None else X, int(key))
    except (LookupError, TypeError):
        pass
    has = "no column names" if names is None else f"the columns {names}"
    raise ValueError(f"X has no column {key!r}. It has {has}.")


def _cell(row: Data, key: Label) -> Label:
    if not (names := field_names(row)):
        return row[key]
    return list(row)[names.index(key) if key in names else key]


def read_column(column: Column) -> Array:
    """Return a column's values. A null stays missing, and changes no other value."""
    if type(column) is np.ndarray:
        return column
    if isinstance(column, list | tuple):
        return _read_list(column)
    if _is_long_polars_text(column):
        # NumPy drops trailing NULs from short text, and a text must read alike in both.
        return column.str.strip_chars_end("\0").to_numpy()
    column = _as_series(column)
    values = np.asarray(column)
    if values.dtype.kind == "f" and values.ndim == 1 and np.isnan(values).any():
        return _restore_integers(column, values)
    return values


def _restore_integers(column: Column, values: Array) -> Array:
    """Undo NumPy's reading of integers with nulls as floats, which merges large ids."""
    series = nw.from_native(column, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return values
    present = np.asarray(series.drop_nulls().to_native())
    if present.dtype.kind not in "iu":
        return values
    integers = np.full(len(values), None)
    integers[~np.isnan(values)] = present
    return integers


def _is_long_polars_text(column: Column) -> bool:
    pl = nw.dependencies.get_polars()
    if pl is None or not isinstance(column, pl.Series) or column.dtype != pl.String:
        return False
    # polars gives NumPy Python objects of its own accord if the column has a null.
    longest = 0 if column.null_count() else column.str.len_bytes().max()
    return _is_costly_to_pad(len(column), longest or 0)


def _is_costly_to_pad(n_texts: int, longest: int) -> bool:
    """Tell whether to avoid NumPy's strings, which are all as wide as the longest."""
    return longest > _SHORT_TEXT and n_texts * longest > _MAX_PADDED_CHARACTERS


def read_table(table: Data) -> Array:
    """Return a frame, or anything else that has rows and columns, as one array."""
    if type(table) is np.ndarray:
        return table
    if not (names := column_names(table)):
        return np.asarray(table)
    # Plain numbers are read whole, which is far faster for a wide frame.
    if len(names) > 1 and not hasattr(table, "column_names"):
        values = np.asarray(table)
        if values.dtype != object:
            return values
    return np.column_stack([read_column(column_at(table, j)) for j in range(len(names))])


def _read_list(cells: Sequence[Label]) -> Array:
    """Keep each value's type: 1 stays 1 beside "defer", and beside 2**63."""
    types = set(map(type, cells))
    is_long = types == {str} and _is_costly_to_pad(len(cells), max(map(len, cells)))
    if len(types) == 1 and type(cells[0]) in _SCALAR_TYPES and not is_long:
        values = np.array(cells)
        if types != {int} or values.dtype.kind != "f":
            return values
    return np.fromiter(cells, dtype=object, count=len(cells))


def _as_series(column: Column) -> Column:
    """Return a pandas column as a Series, and an Arrow column as a ChunkedArray."""
    if (pd := nw.dependencies.get_pandas()) is not None:
        if isinstance(column, pd.Index | pd.api.extensions.ExtensionArray):
            column = pd.Series(column, dtype=column.dtype)
        arrow_type = getattr(getattr(column, "dtype", None), "pyarrow_dtype", None)
        if hasattr(arrow_type, "index_type"):
            column = nw.dependencies.get_pyarrow().array(column)
    pa = nw.dependencies.get_pyarrow()
    if pa is None or not isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    chunks, kind = getattr(column, "chunks", [column]), column.type
    # NumPy would read the nulls of a dictionary as one of the dictionary's values.
    if pa.types.is_dictionary(kind):
        chunks, kind = [chunk.dictionary_decode() for chunk in chunks], kind.value_type
    return pa.chunked_array(chunks, kind)
