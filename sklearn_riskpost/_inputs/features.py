"""The record of X's columns that a fitted estimator keeps, and holds later calls to."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from .columns import column_names
from .frames import Layout, as_frame, layout_of, plain_names
from .labels import LabelIndex, show
from .model_input import check_column_order
from .rows import count_rows


def describe_features(X: Any, model: Any, *other_models: Any) -> dict[str, Any]:
    """Return ``n_features_in_``, ``feature_names_in_`` and ``_layout_``, if X has any.

    X must suit every model and rule that is given.
    """
    for each in (model, *other_models):
        check_column_order(each, X)
    attributes: dict[str, Any] = {}
    shape: Any = getattr(X, "shape", ())
    if len(shape) > 1:
        attributes["n_features_in_"] = int(shape[1])
    elif n_features := getattr(model, "n_features_in_", None):
        attributes["n_features_in_"] = n_features
    if names := column_names(X):
        attributes["_layout_"] = layout_of(X, names)
        if all(isinstance(name, str) for name in names):
            attributes["feature_names_in_"] = np.array(names, dtype=object)
    return attributes


def check_features(estimator: Any, X: Any) -> Any:
    """Return X with the columns of ``fit``: bare rows get them, and a frame has them."""
    fitted = vars(estimator)
    layout: Layout | None = fitted.get("_layout_")  # older saved policies have none
    expected = layout["names"] if layout else list(fitted.get("feature_names_in_", ()))
    names = column_names(X) if expected else None
    # pandas numbers the columns of a frame that has no names, which is like an array.
    first_names = (
        names
        and expected == list(range(len(expected)))
        and all(isinstance(name, str) for name in names)
    )
    if (
        names is not None
        and not first_names
        and names != expected
        and plain_names(names) != expected
    ):
        raise ValueError(
            "The feature names should match those that were passed during fit, in "
            f"the same order. Expected {expected}, got {names}."
        )
    shape: Any = getattr(X, "shape", ())
    if len(shape) > 1 and shape[1] != fitted.get("n_features_in_", shape[1]):
        raise _wrong_width(estimator, shape[1])
    if not expected or names is not None or not count_rows(X):
        return X
    if layout and layout["library"] and (rows := _bare_rows(estimator, X)) is not None:
        return as_frame(rows, layout)
    if len(shape) > 1 or (isinstance(X, list | tuple) and not isinstance(X[0], Mapping)):
        _check_positions_suffice(expected, fitted.get("classes_", ()))
    return X


def _wrong_width(estimator: Any, width: int) -> ValueError:
    return ValueError(
        f"X has {width} features, but {type(estimator).__name__} is expecting "
        f"{estimator.n_features_in_} features as input."
    )


def _bare_rows(estimator: Any, X: Any) -> Any:
    """Return X as a 2-D array or a list of rows, or `None` if it is neither."""
    if not isinstance(X, list | tuple):
        is_array = hasattr(X, "__array__") and len(getattr(X, "shape", ())) == 2
        return np.asarray(X) if is_array else None
    if isinstance(X[0], str | bytes | Mapping) or not isinstance(X[0], Sized):
        return None
    if widths := set(map(len, X)) - {estimator.n_features_in_}:
        raise _wrong_width(estimator, widths.pop())
    return X


def _check_positions_suffice(names: list[Any], classes: Any) -> None:
    """Refuse rows that stay bare, if a name of ``fit`` stood for another position."""
    moved = any(type(name) is int and name != j for j, name in enumerate(names))
    if not moved and len(names) == len(classes):
        found = list(map(LabelIndex(names, loose=True).find, classes))
        moved = None not in found and found != list(range(len(found)))
    if moved:
        raise ValueError(
            f"X has no column names, but fit was given the columns {show(names)}, whose "
            "names matter. Pass a frame with those columns."
        )


def fitted_text_columns(estimator: Any) -> dict[Any, str]:
    return vars(estimator).get("_layout_", {}).get("texts", {})
