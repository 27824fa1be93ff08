"""The record of X's columns that a fitted estimator keeps."""

from typing import Any

import numpy as np

from .rows import column_names


def describe_features(X: Any, model: Any) -> dict[str, Any]:
    """Return ``n_features_in_`` and ``feature_names_in_``, where X has them."""
    attributes: dict[str, Any] = {}
    shape: Any = getattr(X, "shape", ())
    if len(shape) > 1:
        attributes["n_features_in_"] = int(shape[1])
    elif n_features := getattr(model, "n_features_in_", None):
        attributes["n_features_in_"] = n_features
    names = column_names(X)
    if names and all(isinstance(name, str) for name in names):
        attributes["feature_names_in_"] = np.array(names, dtype=object)
    return attributes


def check_features(estimator: Any, X: Any) -> Any:
    """Return X, unless its columns are not those of calibration."""
    fitted = vars(estimator)
    if "feature_names_in_" in fitted and (names := column_names(X)) is not None:
        expected = fitted["feature_names_in_"].tolist()
        if names != expected:
            raise ValueError(
                "The feature names should match those that were passed during fit, in "
                f"the same order. Expected {expected}, got {names}."
            )
    shape: Any = getattr(X, "shape", ())
    if len(shape) > 1 and shape[1] != fitted.get("n_features_in_", shape[1]):
        raise ValueError(
            f"X has {shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{fitted['n_features_in_']} features as input."
        )
    return X
