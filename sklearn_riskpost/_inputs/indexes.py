"""Values are matched with rows by position, so their indexes must not say otherwise."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._core.typing import Column, Data
from .._exceptions import warn

Index: TypeAlias = Any  # A pandas Index.


def check_same_order(**arguments: Column) -> None:
    """Refuse pandas objects that have the same rows in different orders.

    If one of them has the index that pandas gives to new rows, the positions may well be
    right, and a warning suffices. Rates are refused even then.
    """
    earlier: dict[str, Index] = {}
    for name, argument in arguments.items():
        if (index := _index_of(argument)) is None:
            continue
        for first, first_index in earlier.items():
            if index.equals(first_index):
                break
            if _is_reordered(index, first_index):
                message = _describe(name, index, first, first_index)
                if name == "sampling_rate" or not (
                    _is_new(index) or _is_new(first_index)
                ):
                    raise ValueError(message)
                warn(message)
                break
        earlier[name] = index


def check_result_order(result: Data, X: Data, name: str) -> None:
    """Refuse what a user's function returned for X, if it has X's rows in another order.

    A dict is checked column by column. A new index says nothing about the order.
    """
    if (rows := _index_of(X)) is None:
        return
    for column in result.values() if isinstance(result, Mapping) else [result]:
        index = _index_of(column)
        if index is not None and not _is_new(index) and _is_reordered(index, rows):
            advice = "Let the function return its values in the order of X's rows"
            if rows.is_unique:
                advice += f", as result{_lookup(index, 'X', rows)} does"
            raise ValueError(
                f"{name} has the index of X in another order, but is read by position. "
                f"{advice}."
            )


def _index_of(value: Data) -> Index | None:
    # A Dask collection has a lazy index, which cannot be compared.
    index = value.index if hasattr(value, "iloc") else None
    return index if hasattr(index, "get_indexer_for") else None


def _is_new(index: Index) -> bool:
    """Tell whether pandas has numbered the rows itself. A sorted index has no step."""
    return getattr(index, "step", None) == 1 and index.start == 0


def _is_reordered(index: Index, other: Index) -> bool:
    """Tell whether two indexes have the same labels, equally often, in another order."""
    if len(index) != len(other) or index.equals(other):
        return False
    # groupby and concat put their keys before the levels that name the rows.
    n_levels = min(index.nlevels, other.nlevels)
    pair = [_last_levels(each, n_levels) for each in (index, other)]
    labels = pair[0].unique()
    codes, other_codes = map(labels.get_indexer_for, pair)
    return not np.array_equal(codes, other_codes) and np.array_equal(
        np.sort(codes), np.sort(other_codes)
    )


def _last_levels(index: Index, n_levels: int) -> Index:
    if n_levels == 1:
        return index.get_level_values(index.nlevels - 1)
    return index.droplevel(list(range(index.nlevels - n_levels)))


def _describe(name: str, index: Index, first: str, first_index: Index) -> str:
    advice = f"pass {name}{_lookup(index, first, first_index)}"
    if not _last_levels(index, min(index.nlevels, first_index.nlevels)).is_unique:
        advice = f"take {first} and {name} from one frame, since the index has duplicates"
    return (
        f"{name} has the index of {first} in another order, but is read by position. If "
        f"the index is right, {advice}. If the positions are right, pass "
        f"{name}.set_axis({first}.index)."
    )


def _lookup(index: Index, first: str, first_index: Index) -> str:
    """Return the code that puts an object with ``index`` in the order of ``first``."""
    extra = index.nlevels - first_index.nlevels
    drop = f".droplevel({list(range(abs(extra)))})"
    return f"{drop * (extra > 0)}.loc[{first}.index{drop * (extra < 0)}]"
