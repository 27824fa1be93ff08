"""Reading and matching labels: the names of classes, actions, routes and groups."""

import contextlib
import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from .._core.typing import Array, Codes, Column, Data, Flags, Label
from .containers import (
    column_at,
    column_names,
    count_rows,
    get_column,
    read_column,
    read_table,
)
from .indexes import check_result_order

_MAX_LOOKUP_SPAN = 2**20
_NUMPY_SCALARS = (np.number, np.bool_, np.str_)
NEEDS_Y = "Calibration requires y to be passed, but the target y is None."
MISSING_LABELS = (
    " To keep rows without a label, pass sampling_rate, which is each row's chance of a "
    "label: 0 if its outcome can never be seen, as for a declined loan. Drop such rows "
    "only if that leaves a plain random sample. If labels are still to come, leave out "
    "every row that is too recent, and never give those a rate of 0."
)

GroupBy: TypeAlias = Any  # A column of X, a list of columns, or a function of X.


def plain(label: Label) -> Label:
    """Turn a NumPy number or string into a Python one."""
    return label.item() if isinstance(label, _NUMPY_SCALARS) else label


def is_missing(label: Label) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value.
        return True


def missing_labels(labels: Array) -> Flags:
    """Flag the missing entries of an array: `None`, NaN, NaT, NA, or under a mask."""
    values = np.ma.getdata(labels)
    if values.dtype == object:
        flags = np.fromiter(map(is_missing, values.flat), bool, values.size)
    else:
        flags = values != values
    return flags.reshape(values.shape) | np.ma.getmask(labels)


def show(labels: Iterable[Label], limit: int = 12) -> str:
    """Format labels for a message."""
    texts = [repr(plain(label)) for label in labels]
    if len(texts) > limit:
        texts[limit:] = [f"and {len(texts) - limit} more"]
    return f"[{', '.join(texts)}]"


def sort_key(label: Label) -> tuple[int, Label]:
    """Order labels of mixed types: numbers, then strings, then the rest."""
    if isinstance(label, Real):
        return 0, label
    return (1, label) if isinstance(label, str) else (2, repr(label))


def strip(label: Label) -> Label:
    return label.replace("\ufeff", "").strip() if isinstance(label, str) else label


def loose_key(label: Label) -> Label:
    """Undo what a CSV file does to a label: quoting, padding, case and split accents."""
    if not isinstance(label, str):
        return label
    text = unicodedata.normalize("NFC", strip(label).casefold())
    # Python would read both "1_12" and "11_2" as 112.
    for parse in () if "_" in text else (int, float):
        with contextlib.suppress(ValueError):
            if math.isfinite(number := parse(text)):
                return number
    return {"true": True, "false": False}.get(text, text)


def is_text(label: Label) -> bool:
    """Tell whether a label is a string that is no number or truth value in quotes."""
    return isinstance(loose_key(label), str)


def label_array(labels: Sequence[Label]) -> Array:
    """Make an array in which every label keeps its type: 1 stays 1 beside "defer"."""
    return read_column(list(map(plain, labels)))


def as_labels(values: Column, name: str, *, warn: bool = False) -> Array:
    """Return one label for each row, by position, as a one-dimensional array."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        advice = MISSING_LABELS if name == "y" else ""
        raise ValueError(
            f"{name} contains a missing value: it has masked entries.{advice}"
        )
    if not isinstance(values, list | tuple):
        labels = read_table(values) if column_names(values) else read_column(values)
    elif len(values) and isinstance(values[0], list | np.ndarray):
        labels = np.array(values, dtype=object)
        labels = label_array(labels.ravel().tolist()).reshape(labels.shape)
    else:
        labels = label_array(values)
    if labels.ndim == 2 and labels.shape[1] == 1:
        return column_or_1d(labels, warn=True) if warn else labels[:, 0]
    if labels.ndim != 1:
        got = f"shape {labels.shape}" if labels.ndim else repr(values)
        raise ValueError(
            f"{name} should be a 1d array with one value for each row, got {got}."
        )
    return labels


def read_result(result: Column, X: Data, name: str, noun: str) -> Array:
    """Return what a user's function gave for X, which is one value for each row."""
    check_result_order(result, X, name)
    values = as_labels(result, name)
    if len(values) != count_rows(X):
        raise ValueError(
            f"{name} has {len(values)} {noun} for {count_rows(X)} rows. A function must "
            "compute them from the rows that it is given."
        )
    return values


def read_target(y: Column, *, warn: bool = True) -> Array:
    if y is None:
        raise ValueError(NEEDS_Y)
    return as_labels(y, "y", warn=warn)


def check_present(label: Label, name: str) -> None:
    if is_missing(label) or (isinstance(label, float) and math.isinf(label)):
        advice = MISSING_LABELS if name == "y" and is_missing(label) else ""
        raise ValueError(
            f"{name} contains a missing or infinite value: {label!r}.{advice}"
        )


def check_discrete(label: Label, name: str) -> None:
    if isinstance(label, float) and not label.is_integer():
        raise ValueError(f"Unknown label type: {name} is continuous, with {label!r}.")


def distinct_labels(labels: Array, name: str) -> list[Label]:
    """Return the sorted labels that occur, none of which may be missing."""
    values = labels if labels.dtype == object else np.unique(labels)
    distinct = [plain(label) for label in set(values)]
    for label in distinct:
        check_present(label, name)
    return sorted(distinct, key=sort_key)


def check_distinct(labels: Iterable[Label], name: str) -> list[Label]:
    """Return the labels as a list, if none is missing or repeated."""
    if isinstance(labels, str | set | frozenset):
        raise ValueError(f"{name} must be a list, in order, got {labels!r}.")
    result = [plain(label) for label in labels]
    if missing := [label for label in result if is_missing(label)]:
        raise ValueError(f"{name} has a missing name: {missing[0]!r}.")
    if twice := [label for label, count in Counter(result).items() if count > 1]:
        raise ValueError(f"{name} has {twice[0]!r} twice.")
    return result


class LabelIndex:
    """Finds the position of a label. With ``loose``, other spellings match too.

    Old pickles name this class and hold its attributes, so neither may be renamed.
    """

    def __init__(self, labels: Sequence[Label], *, loose: bool = False) -> None:
        self.labels = list(labels)
        self._codes = {label: code for code, label in enumerate(labels)}
        keys = [loose_key(label) for label in labels] if loose else []
        counts = Counter(keys)
        self._loose = {key: code for code, key in enumerate(keys) if counts[key] == 1}

        # Integer labels are looked up in a table. Its first and last entries are -1, for
        # "absent", and values beyond its range are clipped to those entries.
        integers = {k: v for k, v in self._codes.items() if isinstance(k, int)}
        self._offset = min(integers, default=0) - 1
        span = max(integers, default=0) - self._offset + 2
        self._lookup = None
        if span <= _MAX_LOOKUP_SPAN and abs(self._offset) < 2**62:
            self._lookup = np.full(span, -1, dtype=np.intp)
            self._lookup[[k - self._offset for k in integers]] = list(integers.values())

        # Strings are found by bisection, which spares making a Python object of each.
        texts = sorted(label for label in labels if isinstance(label, str))
        self._texts = np.array(texts, dtype=str)
        self._text_codes = np.array([self._codes[text] for text in texts], dtype=np.intp)

    def find(self, label: Label) -> int | None:
        code = self._codes.get(label)
        return self._loose.get(loose_key(label)) if code is None else code

    def encode(self, values: Array, resolve: Callable[[Label], int]) -> Codes:
        """Return the codes, asking ``resolve`` once about each value not listed."""
        if self._lookup is not None and np.can_cast(values.dtype, np.intp):
            positions = np.subtract(values, self._offset, dtype=np.intp)
            codes = self._lookup.take(positions, mode="clip")
        elif values.dtype.kind == "U" and len(self._texts):
            positions = np.searchsorted(self._texts[:-1], values)
            listed = self._texts.take(positions) == values
            codes = np.where(listed, self._text_codes.take(positions), -1)
        else:
            found = map(self._codes.get, values.tolist(), repeat(-1))
            codes = np.fromiter(found, dtype=np.intp, count=len(values))
        if (absent := codes < 0).any():
            others = values[absent].tolist()
            resolved = {label: resolve(plain(label)) for label in dict.fromkeys(others)}
            codes[absent] = [resolved[label] for label in others]
        return codes


def check_group_by(group_by: GroupBy) -> GroupBy:
    """Return a callable, one column, or a copy of the list of columns."""
    if group_by is not None and (callable(group_by) or not np.ndim(group_by)):
        return group_by
    columns = [] if group_by is None else [plain(key) for key in group_by]
    if not columns or len(set(columns)) < len(columns):
        raise ValueError(
            "group_by must be a column of X, a list of distinct columns, or a callable. "
            "It cannot hold each row's group: put those in a column of X."
        )
    return columns


def read_groups(X: Data, group_by: GroupBy) -> tuple[list[Label], Codes]:
    """Return the groups that occur, and each row's position among them.

    Several columns give tuples. A missing value is the group `None`.
    """
    if callable(group_by):
        output = group_by(X)
        several = column_names(output) is not None or getattr(output, "ndim", 1) == 2
        columns = [output]
        if several:
            columns = [column_at(output, j) for j in range(output.shape[1])]
    else:
        several = isinstance(group_by, list)
        columns = [get_column(X, key) for key in (group_by if several else [group_by])]
    values = [_read_keys(column, X) for column in columns]
    rows = list(zip(*values, strict=True)) if several else values[0]
    spellings, codes = number_labels(rows)
    groups, of_spellings = number_labels(list(map(_group_name, spellings)))
    return groups, of_spellings.take(codes)


def number_labels(labels: Sequence[Label]) -> tuple[list[Label], Codes]:
    """Return the distinct labels in order of appearance, and the position of each."""
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    return list(codes), np.fromiter(map(codes.get, labels), np.intp, len(labels))


def _read_keys(column: Column, X: Data) -> list[Label]:
    values = read_result(column, X, "The result of group_by", "groups")
    if values.dtype.kind in "mM":  # The unit of a date must not change its group.
        values = values.astype(f"{values.dtype.kind}8[us]")
    return values.tolist()


def _group_name(value: Label) -> Label:
    if isinstance(value, tuple):
        return tuple(map(_group_name, value))
    return None if is_missing(value) else plain(value)


def group_of_each(group_by: GroupBy, X: Data) -> NDArray[np.object_]:
    return name_groups(*read_groups(X, group_by))


def name_groups(groups: list[Label], codes: Codes) -> NDArray[np.object_]:
    """Return each row's group. `np.array` would spread a tuple over columns."""
    return np.fromiter(groups, dtype=object, count=len(groups))[codes]
