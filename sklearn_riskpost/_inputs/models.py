"""Telling fitted models from unfitted ones, and training the unfitted."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._exceptions import warn
from .rows import count_rows, is_pool, take_rows


def tags_of(model: Any) -> Tags | None:
    """Return a model's tags, or `None` for a rule or a plain object."""
    inner = model.estimator if isinstance(model, FrozenEstimator) else model
    if not hasattr(inner, "__sklearn_tags__"):
        return None
    try:
        return get_tags(inner)
    except AttributeError:  # a mixin without BaseEstimator
        return None


def needs_training(model: Any) -> bool:
    if isinstance(model, FrozenEstimator) or not hasattr(model, "fit"):
        return False
    if callable(getattr(model, "is_fitted", None)):  # CatBoost
        return not model.is_fitted()
    if tags_of(model) is not None:
        try:
            check_is_fitted(model)
        except NotFittedError:
            return getattr(model, "classes_", None) is None
        return False
    if hasattr(model, "predict_proba"):
        return getattr(model, "classes_", None) is None
    # A rule with no sign of being an unfitted estimator is used as it is.
    learned = any(name.endswith("_") for name in getattr(model, "__dict__", ()))
    return hasattr(model, "get_params") and not learned


def clone_unless_fitted(model: Any) -> Any:
    """Copy a model, a rule or a mapping of them, but share what is already fitted."""
    if isinstance(model, dict):
        return {key: clone_unless_fitted(value) for key, value in model.items()}
    return _copy_unfitted(model) if needs_training(model) else model


def _copy_unfitted(model: Any) -> Any:
    try:
        return clone(model, safe=False)
    except RuntimeError:  # CatBoost copies a list such as cat_features; clone forbids it
        return copy.deepcopy(model)


def _is_pairwise(model: Any) -> bool:
    """Tell whether X's columns are training rows. Not every wrapper passes the tag on."""
    if (tags := tags_of(model)) is None:
        return False
    return tags.input_tags.pairwise or _is_pairwise(getattr(model, "estimator", None))


@dataclass(frozen=True)
class Training:
    """The rows that unfitted models learn from, and each model's fit parameters."""

    X: Any
    y: NDArray[Any]
    params: Mapping[str, Mapping[str, Any]]
    n_jobs: int | None = None

    def take(self, rows: NDArray[np.intp], n_jobs: int | None = None) -> "Training":
        params = {
            name: {key: _subset(value, rows, len(self.y)) for key, value in given.items()}
            for name, given in self.params.items()
        }
        return Training(take_rows(self.X, rows), self.y[rows], params, n_jobs)

    def fit(self, name: str, model: Any, y: NDArray[Any]) -> Any:
        if is_pool(self.X):
            raise ValueError(
                "An unfitted model cannot be trained on a CatBoost Pool here. Fit it "
                "first, on other rows, or pass the frame itself and give the model its "
                "cat_features."
            )
        if _is_pairwise(model):
            raise ValueError(
                f"The {name} takes precomputed distances or kernels, and so cannot be "
                "trained on a part of the rows. Fit it first, on other rows, and let X "
                "hold each row's distances or kernel values to those."
            )
        trained = _copy_unfitted(model)
        fresh = getattr(trained, "__dict__", {})
        if learned := [
            key
            for key, value in getattr(model, "__dict__", {}).items()
            if value is not None and fresh.get(key) is None and not key.startswith("_")
        ]:
            warn(
                f"The {name} is being trained anew, since scikit-learn takes it for "
                f"unfitted, though it has the attributes {learned}. If it is fitted, "
                "wrap it in sklearn.frozen.FrozenEstimator.",
            )
        trained.fit(self.X, y, **self.params.get(name, {}))
        return trained


def fitted(name: str, model: Any, training: Training | None) -> Any:
    """Return the model itself or, if it is unfitted, a clone trained on the labels."""
    if training is not None and needs_training(model):
        return training.fit(name, model, training.y)
    return model


def _subset(value: Any, rows: NDArray[np.intp], n_rows: int) -> Any:
    """Cut a fit parameter down to the training rows, if it has a value for each row."""
    try:
        per_row = count_rows(value) == n_rows
    except TypeError:
        return value
    return take_rows(value, rows) if per_row else value
