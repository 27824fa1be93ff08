"""The columns that ``fit`` saw, and how later rows are checked and given those columns.

A frame must have the columns of ``fit``. An array, a list of rows or a list of records
(dicts) becomes a frame like that of ``fit``. Rows that carry names are read by name.
"""

import contextlib
import datetime
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from numbers import Number
from types import ModuleType
from typing import Any, TypedDict

import narwhals.stable.v2 as nw
import numpy as np

from .._core.typing import Array, Column, Data, Frame, Label, Model, Params
from .containers import column_at, column_names, count_rows, read_column
from .labels import LabelIndex, is_missing, plain, show
from .models import check_column_order
from .named_rows import are_in_place, arrange, field_names, has_named_rows, row_names

# What Dask lists in place of categories that it has not read yet.
UNKNOWN_CATEGORIES = ["__UNKNOWN_CATEGORIES__"]
# The form of a column of objects other than strings. See `text_forms`.
NOT_TEXT = "not text"

_ROWS_SAMPLED = 10_000
_NUMBER_TYPES = ("bool", "int", "uint", "float", "double")
_NARWHALS_TYPES = ("Int", "UInt", "Float", "Boolean", "Date", "String", "Categorical")
_NUMPY_INTEGER = re.compile(r"u?int\d+")
# These match the names of types, such as "date32[day]" and "datetime64[ns, UTC]".
_DATE_TYPE = re.compile(r"date(\d|$)", re.IGNORECASE)
_DATETIME_TYPE = re.compile(
    r"(datetime|timestamp)\d*(\[(?P<unit>\w+)(, (?P<zone>.+?))?\])?", re.IGNORECASE
)

TextForms = dict[Label, str]  # See `text_forms`.
Categories = tuple[list[Label], bool]  # The flag says whether they are ordered.


class Layout(TypedDict):
    """The columns of a frame, as plain data that is saved with the estimator."""

    names: list[Label]
    library: str | None  # This is None if no such frame can be built again.
    types: list[str]
    categories: dict[int, Categories]  # The keys are positions.
    texts: TextForms
    converts_records: bool  # Layouts from files of format 2 lack this key.


def describe_features(X: Data, model: Model, *other_models: Model) -> Params:
    """Return ``n_features_in_``, ``feature_names_in_`` and ``_layout_``, if X has any.

    X must suit every model and rule that is given.
    """
    for each in (model, *other_models):
        check_column_order(each, X)
    attributes: Params = {}
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) > 1:
        attributes["n_features_in_"] = int(shape[1])
    elif n_features := getattr(model, "n_features_in_", None):
        attributes["n_features_in_"] = n_features
    if names := column_names(X):
        attributes["_layout_"] = _layout_of(X, names)
        if all(isinstance(name, str) for name in names):
            attributes["feature_names_in_"] = np.array(names, dtype=object)
    elif names := row_names(X):
        attributes["_layout_"] = _layout_of(X, names)
    return attributes


def _layout_of(frame: Frame, names: list[Label]) -> Layout:
    layout = Layout(
        names=_plain_names(names),
        library=None,
        types=[],
        categories={},
        texts={},
        converts_records=True,
    )
    if layout["names"] != names:
        return layout
    if nw.dependencies.is_pandas_dataframe(frame):
        layout["library"], dtypes = "pandas", list(frame.dtypes)
        layout["types"] = [
            "date" if name == "object" and _holds_dates(column_at(frame, j)) else name
            for j, name in enumerate(map(str, dtypes))
        ]
        layout["texts"] = text_forms(frame)
    elif len(set(names)) == len(names) and isinstance(
        wrapped := nw.from_native(frame, pass_through=True), nw.DataFrame
    ):
        layout["library"] = wrapped.implementation.name.lower()
        dtypes = wrapped.schema.dtypes()
        layout["types"] = list(map(_narwhals_type_name, dtypes))
    else:
        return layout
    for position, dtype in enumerate(dtypes):
        categories = list(getattr(dtype, "categories", ()))
        if categories and _plain_names(categories) == categories != UNKNOWN_CATEGORIES:
            ordered = bool(getattr(dtype, "ordered", True))
            layout["categories"][position] = _plain_names(categories), ordered
    return layout


def _holds_dates(column: Column) -> bool:
    return set(map(type, column.iloc[:_ROWS_SAMPLED].dropna())) == {datetime.date}


def _narwhals_type_name(dtype: nw.dtypes.DType) -> str:
    if isinstance(dtype, nw.Datetime):
        return f"Datetime[{', '.join(filter(None, (dtype.time_unit, dtype.time_zone)))}]"
    return type(dtype).__name__


def _plain_names(names: Sequence[Label]) -> list[Label]:
    """Return labels that any format can save, with text in place of the others."""
    return [_plain_name(plain(name)) for name in names]


def _plain_name(name: Label) -> Label:
    if isinstance(name, tuple):
        return tuple(_plain_names(name))
    simple = type(name) in (str, int, float, bool) and not is_missing(name)
    return name if simple else repr(name)


def text_forms(frame: Frame) -> TextForms:
    """Return the form of each column of text or objects in a pandas frame.

    Models tell the forms apart, since each marks a missing value in its own way. "str"
    and "string" are pandas' types of those names. "None" and "NaN" are Python strings
    with that missing value. Any other objects are `NOT_TEXT`.
    """
    forms = {}
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if str(dtype) in ("str", "string"):
            forms[name] = str(dtype)
        elif str(dtype) == "object":
            column = frame.iloc[:_ROWS_SAMPLED, position]
            if not all(isinstance(value, str) for value in column.dropna()):
                forms[name] = NOT_TEXT
            else:
                forms[name] = "None" if any(v is None for v in column) else "NaN"
    return forms


def fitted_text_forms(estimator: Model) -> TextForms:
    """Return the `text_forms` of the frame that ``fit`` was given."""
    if (layout := vars(estimator).get("_layout_")) is None:
        return {}
    # Files of format 2 list the "string" columns only among the types.
    types = zip(layout["names"], layout["types"], strict=False)
    return {name: kind for name, kind in types if kind == "string"} | layout["texts"]


def check_features(estimator: Model, X: Data) -> Data:
    """Return X with the columns of ``fit``, or raise if it cannot have them."""
    fitted = vars(estimator)
    layout: Layout | None = fitted.get("_layout_")  # Files of format 1 have none.
    expected = layout["names"] if layout else list(fitted.get("feature_names_in_", ()))
    names = column_names(X) if expected else None
    if names is not None and names != expected:
        _check_names(names, expected)
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) > 1 and shape[1] != fitted.get("n_features_in_", shape[1]):
        raise _wrong_width(estimator, shape[1])
    if names is None and len(shape) < 2:
        _check_not_one_row(X, expected, fitted.get("n_features_in_", 0))
    if not expected or names is not None or not count_rows(X):
        return X
    return _name_columns(estimator, X, expected, layout)


def _check_not_one_row(X: Data, names: list[Label], n_features: int) -> None:
    """Refuse a single row in place of X, whose cells would be taken for rows."""
    is_flat = isinstance(X, Iterable) and count_rows(X) == n_features > 1
    # A text is a row of its own, and may be NaN, unless fit was given columns.
    is_flat = is_flat and (any if names else all)(isinstance(v, Number) for v in X)
    if is_flat or (names and set(names) <= set(field_names(X))):
        raise ValueError(
            "X is a single row, but must hold rows. Reshape your data: pass [row], or "
            "X.iloc[[i]] for a row of a frame."
        )


def _name_columns(
    estimator: Model, X: Data, names: list[Label], layout: Layout | None
) -> Data:
    """Return X as a frame like that of ``fit``, or as it is if it cannot become one."""
    if layout and layout["library"] and has_named_rows(X):
        X = arrange(X, names)
    elif given := row_names(X):
        if not are_in_place(given, names):
            _check_names(given, names)
        return X
    is_list = isinstance(X, list | tuple)
    holds_records = is_list and isinstance(X[0], Mapping)
    if layout and layout["library"]:
        if holds_records:
            return _read_records(estimator, X, layout)
        if (rows := _unnamed_rows(estimator, X)) is not None:
            return _frame_from_rows(rows, layout)
    if (is_list and not holds_records) or len(getattr(X, "shape", ())) > 1:
        _check_positions_suffice(names, vars(estimator).get("classes_", ()))
    return X


def _check_names(names: list[Label], expected: list[Label]) -> None:
    # pandas numbers the columns of a frame without names. Any names may follow those.
    was_numbered = expected == list(range(len(expected)))
    if was_numbered and names and all(isinstance(name, str) for name in names):
        return
    if _plain_names(names) != expected:
        raise ValueError(
            "The feature names should match those that were passed during fit, in "
            f"the same order. Expected {expected}, got {names}."
        )


def _wrong_width(estimator: Model, width: int) -> ValueError:
    return ValueError(
        f"X has {width} features, but {type(estimator).__name__} is expecting "
        f"{estimator.n_features_in_} features as input."
    )


def _unnamed_rows(estimator: Model, X: Data) -> Data:
    """Return X as a 2-D array or a list of rows, or `None` if it is neither."""
    if not isinstance(X, list | tuple):
        is_array = hasattr(X, "__array__") and len(getattr(X, "shape", ())) == 2
        return np.asarray(X) if is_array else None
    if isinstance(X[0], str | bytes) or not isinstance(X[0], Sized):
        return None
    if widths := set(map(len, X)) - {estimator.n_features_in_}:
        raise _wrong_width(estimator, widths.pop())
    return X


def _check_positions_suffice(names: list[Label], classes: Column) -> None:
    """Refuse rows without names, if a column of ``fit`` was named like another position.

    The columns [1, 0] are an example, and so are the classes in another order.
    """
    moved = any(type(name) is int and name != j for j, name in enumerate(names))
    if not moved and len(names) == len(classes):
        found = list(map(LabelIndex(names, loose=True).find, classes))
        moved = None not in found and found != list(range(len(found)))
    if moved:
        raise ValueError(
            f"X has no column names, but fit was given the columns {show(names)}, whose "
            "names matter. Pass a frame with those columns."
        )


def _frame_from_rows(rows: Data, layout: Layout) -> Frame:
    """Give a 2-D array, or a list of rows, the names and the types of the columns."""
    if isinstance(rows, np.ndarray):
        has_the_types = rows.dtype != object and {*layout["types"]} == {rows.dtype.name}
        if has_the_types and layout["library"] == "pandas":
            return _pandas().DataFrame(rows, columns=layout["names"], copy=False)
    columns = rows.T if isinstance(rows, np.ndarray) else zip(*rows, strict=True)
    return _build_frame(columns, layout, are_json=False)


def _read_records(estimator: Model, records: Data, layout: Layout) -> Data:
    """Return a list of dicts as a frame. Keys that ``fit`` did not see are ignored."""
    # A policy of format 2 passed records on as they were, and keeps its actions on them.
    if "converts_records" not in layout and _acts_on_unconverted(estimator, records):
        return records
    if len(set(layout["names"])) < len(layout["names"]):
        raise ValueError(
            f"Records cannot stand for the columns of fit, {show(layout['names'])}, "
            "since a name occurs twice. Pass a frame or an array."
        )
    columns = (_values_of_key(records, name) for name in layout["names"])
    return _build_frame(columns, layout, are_json=True)


def _acts_on_unconverted(estimator: Model, records: Data) -> bool:
    """Try the first record, since nothing else shows what the models and rules accept."""
    without_layout = object.__new__(type(estimator))
    vars(without_layout).update(vars(estimator), _layout_=None)
    try:
        without_layout.predict(records[:1])
    except Exception:
        return False
    return True


def _values_of_key(records: Data, name: Label) -> list[Label]:
    key = name if name in records[0] else str(name)  # JSON has only text for keys.
    for row, record in enumerate(records):
        if not isinstance(record, Mapping) or key not in record:
            raise ValueError(
                f"Record {row} of X lacks the key {name!r}. Every record must be a dict "
                "with all the columns of fit. Write None for a missing value."
            )
    return [record[key] for record in records]


def _read_json_values(cells: list[Label], position: int, layout: Layout) -> Column:
    """Convert what JSON has no type for: dates, and the column's own missing value."""
    kind = layout["types"][position]
    if _DATE_TYPE.match(kind) or _DATETIME_TYPE.match(kind):
        return [None if is_missing(cell) else _read_date(cell, kind) for cell in cells]
    if layout["texts"].get(layout["names"][position]) == "NaN":
        return [np.nan if cell is None else cell for cell in cells]
    if _NUMPY_INTEGER.fullmatch(kind) and any(map(is_missing, cells)):
        return np.array(cells, dtype=np.float64)  # pandas reads such a column likewise.
    return cells


def _read_date(cell: object, kind: str) -> datetime.date:
    """Read a date or a time, given as such or in ISO 8601, for a column of that type."""
    try:
        text = cell.isoformat() if isinstance(cell, datetime.date) else cell
        if not isinstance(text, str):
            raise ValueError
        moment = datetime.datetime.fromisoformat(text.replace("Z", "+00:00"))
    except ValueError:
        raise ValueError(
            f"{cell!r} is not an ISO date, such as '2020-05-17' or '2020-05-17T08:30:00'."
        ) from None
    if (datetime_type := _DATETIME_TYPE.match(kind)) is None:
        if moment.time() != datetime.time():
            raise ValueError(f"{cell!r} has a time of day, but the column holds dates.")
        return moment.date()
    if datetime_type["zone"] and not moment.tzinfo:
        raise ValueError(f"{cell!r} needs its offset from UTC, such as 'Z' or '+01:00'.")
    if moment.tzinfo and not datetime_type["zone"]:
        raise ValueError(f"{cell!r} has a time zone, but the column has none.")
    return moment.astimezone(datetime.timezone.utc) if moment.tzinfo else moment


def _build_frame(columns: Iterable[Column], layout: Layout, *, are_json: bool) -> Frame:
    """Give columns the names and the types that they had in ``fit``."""
    names, built = layout["names"], []
    for position, cells in enumerate(columns):
        try:
            values = _read_json_values(cells, position, layout) if are_json else cells
            built.append(_build_column(read_column(values), position, layout))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The values that X has for column {position} cannot stand for "
                f"{names[position]!r} of fit, of type {layout['types'][position]}. Pass "
                f"a frame like that of fit, or values that suit it. {error}"
            ) from error
    if layout["library"] == "pandas":
        return _pandas().DataFrame(dict(enumerate(built))).set_axis(names, axis=1)
    return nw.from_dict(dict(zip(names, built, strict=True))).to_native()


def _build_column(values: Array, position: int, layout: Layout) -> Column:
    """Give values the type that their column had in ``fit``, if no value changes."""
    kind, categories = layout["types"][position], layout["categories"].get(position)
    values = _restore_numbers(values, kind)
    if categories is None or categories[0] == UNKNOWN_CATEGORIES:
        categories = None  # Files of format 2 may hold Dask's placeholder.
    elif new := [v for v in {*values.tolist()} - {*categories[0]} if not is_missing(v)]:
        raise ValueError(f"{new[0]!r} is not among its categories {show(categories[0])}.")
    if layout["library"] == "pandas":
        return _pandas_column(values, kind, categories)
    return _narwhals_column(values, kind, categories, layout["library"])


def _restore_numbers(values: Array, kind: str) -> Array:
    """Give numbers back the type that they lost in an array with other columns."""
    if values.dtype == object and kind != "object":
        values = read_column([None if is_missing(v) else plain(v) for v in values])
    name = kind.lower().removesuffix("[pyarrow]").replace("boolean", "bool")
    if name.rstrip("123468") not in _NUMBER_TYPES:
        return values
    if values.dtype.kind not in "biuf":
        if "int" in name and set(map(type, values)) <= {int, type(None)}:
            return values
        values = values.astype(np.float64)
    with contextlib.suppress(TypeError), np.errstate(all="ignore"):
        cast = values.astype("float32" if name == "float" else name)
        if np.array_equal(cast, values, equal_nan=True):
            return cast
    return values


def _pandas_column(values: Array, kind: str, categories: Categories | None) -> Column:
    pd = _pandas()
    if categories is not None:
        return pd.Categorical(values.tolist(), *categories)
    if values.dtype.name == kind != "object":
        return values
    column = pd.Series(values, dtype=object if values.dtype == object else None)
    with contextlib.suppress(TypeError, ValueError):
        cast = column.astype(kind)
        if cast.dropna().tolist() == column.dropna().tolist():
            return cast
    return column.infer_objects()


def _narwhals_column(
    values: Array, kind: str, categories: Categories | None, library: Any
) -> Column:
    has_nan = values.dtype.kind == "f" and np.isnan(values).any()
    cells: Column = values
    if has_nan or values.dtype == object:  # NumPy's NaN stands for a null.
        cells = [None if is_missing(v) else v for v in values.tolist()]
    column = nw.new_series("", cells, backend=library)
    if categories is not None:
        return column.cast(nw.String).cast(nw.Enum(categories[0]))
    if kind.startswith(_NARWHALS_TYPES):
        with contextlib.suppress(ValueError, NotImplementedError):
            cast = column.cast(_narwhals_type(kind))
            if cast.dtype == column.dtype or cast.to_list() == column.to_list():
                return cast
    return column


def _narwhals_type(kind: str) -> nw.dtypes.DType:
    if (parts := _DATETIME_TYPE.match(kind)) and parts["unit"]:
        unit: Any = parts["unit"]
        return nw.Datetime(unit, parts["zone"])
    return getattr(nw, kind)


def _pandas() -> ModuleType:
    import pandas as pd

    return pd
