"""Giving a Dask partition the text and the categories that pandas would give it.

Dask converts every column of objects to the dtype "string", and lets each partition have
categories of its own. A model that was trained on a pandas frame can tell the difference.
Only `sklearn_riskpost.distributed` imports this module, since it needs Dask.
"""

from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
import pandas as pd
from dask.dataframe.utils import make_meta
from dask.delayed import Delayed

from .._core.typing import Data, Frame, Label
from .features import NOT_TEXT, UNKNOWN_CATEGORIES, TextForms, text_forms

Collection: TypeAlias = Any  # A Dask DataFrame, Series or Array.
Operation: TypeAlias = Any  # One operation in the expression of a Dask DataFrame.
CategoriesByColumn: TypeAlias = dict[Label, list[Label]]

# The form of a CSV column of True and False with gaps, which pandas reads as objects.
_BOOLEANS = "booleans"


def original_text_forms(X: Collection, fitted: TextForms) -> TextForms:
    """Return the form that pandas would give each column that Dask holds as "string".

    The form is read from the operation that made the column. If no operation shows it, as
    after ``persist``, it is the form that ``fit`` saw, or else the usual form of text.
    """
    if isinstance(X, da.Array) or X.ndim != 2:
        return {}
    known: TextForms = {}
    # The walk starts at the last operation, whose forms override the earlier ones.
    for operation in X.expr.walk():
        known = _text_forms_after(operation) | known
    usual = {}
    if dask.config.get("dataframe.convert-string", None) is not False:
        usual = dict.fromkeys(X.columns, _usual_text_form(known))
    return usual | fitted | known


def _text_forms_after(operation: Operation) -> TextForms:
    """Return the forms that pandas would give the columns that this operation makes."""
    kind = type(operation).__name__
    if kind == "AsType":
        dtypes = operation.operand("dtypes")
        asked = (
            dtypes
            if isinstance(dtypes, dict)
            else dict.fromkeys(operation.columns, dtypes)
        )
        return {name: "string" for name in asked if str(asked[name]).startswith("string")}
    if operation.ndim != 2:
        return {}
    if kind == "FromPandas":
        return text_forms(operation.frame)
    if kind.startswith("ReadParquet"):
        return _parquet_text_forms(operation)
    if _reads_csv(operation):
        return _csv_text_forms(operation.operand("user_meta"))
    if kind == "ArrowStringConversion":
        # This frame has no rows, and so cannot show what a column of objects holds.
        forms = text_forms(make_meta(operation.frame))
        return {name: form for name, form in forms.items() if form != "NaN"}
    return {}


def _parquet_text_forms(operation: Operation) -> TextForms:
    if operation.operand("kwargs").get("dtype_backend"):
        return dict.fromkeys(operation.columns, "string")
    # Dask has no public way to the schema that it read. Opening the files again is none,
    # since the path may be relative, and the folder may have changed.
    forms = text_forms(operation._dataset_info["schema"].empty_table().to_pandas())
    # Arrow writes None for a null in a column of objects.
    return {name: "None" if form == "NaN" else form for name, form in forms.items()}


def _reads_csv(operation: Operation) -> bool:
    is_mapped = type(operation).__name__.startswith("FromMap")
    return is_mapped and operation.operand("label") == "read-csv"


def _csv_text_forms(first_rows: Frame) -> TextForms:
    forms = text_forms(first_rows)
    for name, form in forms.items():
        if form == NOT_TEXT and set(map(type, first_rows[name].dropna())) == {bool}:
            forms[name] = _BOOLEANS
    return forms


def _usual_text_form(known: TextForms) -> str:
    """Return the form of the other text columns, or else that of this pandas."""
    forms = set(known.values()) & {"str", "None", "NaN"}
    return forms.pop() if len(forms) == 1 else text_forms(pd.DataFrame(["text"]))[0]


def _converted_columns(X: Data, forms: TextForms) -> list[Label]:
    """Return the columns that Dask has given its own string type."""
    dtypes = X.dtypes.items() if forms else ()
    return [
        name
        for name, dtype in dtypes
        if str(dtype) == "string" and forms.get(name, "string") != "string"
    ]


def check_text(X: Data, forms: TextForms) -> None:
    """Refuse a column that Dask has converted, and that cannot be restored."""
    for name in _converted_columns(X, forms):
        if forms[name] == NOT_TEXT:
            raise ValueError(
                f"Dask has turned the values of the column {name!r} into strings, which "
                "the model and the rules would take for other values. Build the "
                'collection after dask.config.set({"dataframe.convert-string": False}).'
            )


def restore_text(X: Data, forms: TextForms) -> Data:
    """Give converted columns the type and the missing value that pandas would."""
    names = _converted_columns(X, forms)
    X = X.copy(deep=False) if names else X
    for name in names:
        form = forms[name]
        values = X[name].to_numpy(object, na_value=None if form == "None" else np.nan)
        if form == _BOOLEANS:
            values = [{"True": True, "False": False}.get(text, text) for text in values]
        X[name] = pd.Series(values, X.index, dtype="str" if form == "str" else object)
    return X


def find_categories(X: Collection) -> Delayed | None:
    """Lazily list the categories of the columns whose categories Dask does not know.

    Each partition has only its own, so a category's code would differ between them.
    """
    dtypes = {} if isinstance(X, da.Array) or X.ndim != 2 else dict(X.dtypes)
    names = [
        name
        for name, dtype in dtypes.items()
        if list(getattr(dtype, "categories", ())) == UNKNOWN_CATEGORIES
    ]
    if not names:
        return None
    # pandas keeps the order of stored categories, and sorts those that it infers.
    stored = [
        name
        for operation in X.expr.walk()
        if operation.ndim == 2
        and not operation.dependencies()
        and not _reads_csv(operation)
        for name in make_meta(operation).select_dtypes("category")
    ]
    parts = [dask.delayed(_list_categories)(part) for part in X[names].to_delayed()]
    return dask.delayed(_join_categories)(parts, set(names) - set(stored))


def _list_categories(frame: Frame) -> CategoriesByColumn:
    return {name: list(frame[name].astype("category").cat.categories) for name in frame}


def _join_categories(
    parts: list[CategoriesByColumn], to_sort: set[Label]
) -> CategoriesByColumn:
    joined = {
        name: list(dict.fromkeys(each for part in parts for each in part[name]))
        for name in parts[0]
    }
    return joined | {name: sorted(joined[name]) for name in to_sort}


def set_categories(frame: Frame, categories: CategoriesByColumn) -> Frame:
    frame = frame.copy(deep=False)
    for name, listed in categories.items():
        frame[name] = frame[name].astype("category").cat.set_categories(listed)
    return frame
