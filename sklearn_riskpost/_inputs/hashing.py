"""A seeded, uniform draw for each row that depends on the row's values alone.

Each cell becomes a 64-bit word. The words are mixed with their column's position and
summed, and zeros are left out, so that dense and sparse rows agree. Saved policies rely
on these draws: any change here changes their actions.
"""

import datetime
import enum
import hashlib
import os
from collections.abc import Iterator, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_random_state

from .._core.typing import Array, Column, Data, Floats, Indices, RandomStateLike
from .containers import column_at, column_names, count_rows, is_pool, read_column
from .labels import is_missing

Words = NDArray[np.uint64]

_MISSING = 0x7FF8000000000000
_CELLS_AT_ONCE = 2**18
_ROWS_AT_ONCE = 2**10
_NUMBER_TYPES = {bool, int, float, np.int32, np.int64, np.float16, np.float32, np.float64}


def draw_seed(random_state: RandomStateLike) -> int:
    """Return the hash's seed. `None` is a fixed seed, so that refits agree."""
    return 0 if random_state is None else fresh_seed(random_state)


def fresh_seed(random_state: RandomStateLike) -> int:
    """Return a seed for drawing rows by position. `None` gives another one each time."""
    return int(check_random_state(random_state).randint(2**31 - 1))


def row_draws(X: Data, seed: int) -> Floats:
    """Return a number in [0, 1) for each row."""
    salt = _mix(np.array([seed + 1], dtype=np.uint64))
    return (_mix(_mix(_row_sums(X)) ^ salt) >> np.uint64(11)) * 2.0**-53


def _row_sums(X: Data) -> Words:
    if is_pool(X):
        raise TypeError(
            "The rows of a CatBoost Pool cannot be read, and so cannot be split at "
            "random. Pass the frame or array that it was made from."
        )
    sums = np.zeros(count_rows(X), dtype=np.uint64)
    if sparse.issparse(X):
        cells = X.tocoo(copy=True)
        cells.sum_duplicates()
        np.add.at(sums, cells.row, _cell_hashes(_words(cells.data), cells.col))
    elif (names := column_names(X)) is not None:
        for position in range(len(names)):
            sums += _cell_hashes(_column_words(column_at(X, position)), position)
    elif len(sums):
        rows: Data = X if isinstance(X, list | tuple) else read_column(X)
        is_array = isinstance(rows, np.ndarray) and rows.dtype != object
        width = np.size(rows[0]) if is_array else len(_row_words(rows[0]))
        # Python rows may differ in length, so the first says little about the others.
        step = max(1, _CELLS_AT_ONCE // max(1, width))
        step = step if is_array else min(step, _ROWS_AT_ONCE)
        for start in range(0, len(sums), step):
            block = rows[start : start + step]
            sums[start : start + step] = (
                _sums_of_array(block) if is_array else _sums_of_objects(block)
            )
    return sums


def _sums_of_array(rows: Array) -> Words:
    words = _words(rows.reshape(len(rows), -1))
    return _cell_hashes(words, np.arange(words.shape[1])).sum(axis=1)


def _sums_of_objects(rows: Data) -> Words:
    """Return the sum of each row, where rows are Python objects of any length."""
    words = [_row_words(row) for row in rows]
    lengths = np.array([len(each) for each in words])
    ends = lengths.cumsum()
    columns = np.arange(ends[-1]) - np.repeat(ends - lengths, lengths)
    # A difference of running totals is exact, because the sums wrap around at 2**64.
    totals = np.append(
        np.uint64(0), _cell_hashes(np.concatenate(words), columns).cumsum()
    )
    return totals[ends] - totals[ends - lengths]


def _sum_of_cells(row: object) -> int:
    words = _row_words(row)
    return int(_cell_hashes(words, np.arange(len(words))).sum())


def _row_words(row: object) -> Words:
    """Return a word for each cell of a row. Plain numbers are converted all at once."""
    if isinstance(row, np.ndarray) and row.dtype.kind in "biuf":
        return _words(np.asarray(row).ravel())
    if isinstance(row, list | tuple) and set(map(type, row)) <= _NUMBER_TYPES:
        return _words(np.array(row, dtype=np.float64))
    return np.array([_word(cell) for cell in _flatten(row)], dtype=np.uint64)


def _column_words(column: Column) -> Words:
    values = read_column(column)
    if values.ndim > 1:  # polars spreads an array or a struct over several columns.
        values = read_column(column.to_list())
    elif values.dtype == object and set(map(type, values)) <= {int, type(None)}:
        values = values.astype(np.float64)  # Floats give the same words far sooner.
    return _words(values)


def _flatten(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple | np.ndarray):
        for part in value:
            yield from _flatten(part)
    else:
        yield value


def _words(values: Array) -> Words:
    if values.dtype.kind in "mM":
        microseconds = values.astype(f"{values.dtype.kind}8[us]").view(np.int64)
        values = np.where(np.isnat(values), np.nan, microseconds)
    if values.dtype.kind in "biuf":
        numbers = values.astype(np.float64) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
        return np.where(np.isnan(numbers), np.uint64(_MISSING), numbers.view(np.uint64))
    words = [_word(cell) for cell in values.ravel().tolist()]
    return np.array(words, dtype=np.uint64).reshape(values.shape)


def _word(cell: Any) -> int:
    if isinstance(cell, str | bytes | os.PathLike):
        return _digest(cell if isinstance(cell, str | bytes) else os.fspath(cell))
    if isinstance(cell, list | tuple | np.ndarray):
        return _sum_of_cells(cell)
    if isinstance(cell, Mapping | Set):
        items = cell.items() if isinstance(cell, Mapping) else cell
        return sum(_sum_of_cells(item) for item in items) % 2**64
    if is_missing(cell):
        return _MISSING
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(cell, datetime.date | np.datetime64):
        return int(_words(np.array([cell], dtype="M8[us]"))[0])
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return int(_words(np.array([cell], dtype="m8[us]"))[0])
    if isinstance(cell, Real | Decimal | np.bool_):
        return int(np.float64(float(cell) + 0.0).view(np.uint64))
    if isinstance(cell, datetime.time | enum.Enum):
        return _digest(str(cell))
    # pandas' intervals and periods are hashed in the form in which Arrow stores them.
    if hasattr(cell, "closed_left"):
        return _word({"left": cell.left, "right": cell.right})
    if hasattr(cell, "ordinal"):
        return _word(cell.ordinal)
    raise TypeError(
        f"X holds a {type(cell).__name__}, which has no hash that stays the same from "
        "one process to the next. Rows to be split at random must hold numbers, text, "
        "dates, or lists and dicts of these."
    )


def _digest(text: str | bytes) -> int:
    data = text.encode("utf-8", "surrogatepass") if isinstance(text, str) else text
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little")


def _cell_hashes(words: Words, columns: Indices | int) -> Words:
    """Return what each cell adds to the sum of its row. A zero adds nothing."""
    salts = _mix(np.atleast_1d(columns).astype(np.uint64) + np.uint64(1))
    return _mix(_mix(words) + salts) * (words != 0)


def _mix(words: Words) -> Words:
    """Scramble the bits, with the constants of SplitMix64 (Steele et al. 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))
