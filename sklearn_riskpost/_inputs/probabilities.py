"""Asking a model for probabilities, and checking the answer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.rounding import DOUBLE_TOLERANCE, SINGLE_TOLERANCE
from .labels import check_distinct
from .rows import count_rows

# Wide enough for rounded probabilities. The guarantee does not need them to be exact.
_LEAST_SUM, _GREATEST_SUM = 0.75, 1.25
_FLOAT32 = np.dtype(np.float32)


def check_has_proba(model: Any) -> None:
    if not hasattr(model, "predict_proba"):
        raise ValueError(
            f"The estimator ({type(model).__name__}) has no predict_proba. Wrap it in "
            "sklearn.calibration.CalibratedClassifierCV to get probabilities."
        )


def read_classes(model: Any) -> list[Any]:
    """Return the classes of a fitted model."""
    classes = getattr(model, "classes_", None)
    if classes is None or not len(classes):
        raise ValueError(
            f"The estimator ({type(model).__name__}) has no classes_. It must be a "
            "fitted classifier, or an unfitted one that is not frozen."
        )
    if isinstance(classes[0], np.ndarray):
        raise ValueError("The estimator has several outputs; only one is supported.")
    return check_distinct(classes, "The estimator's classes_")


def predict_proba(
    model: Any, X: Any, n_classes: int
) -> tuple[NDArray[np.float64], float]:
    """Return the probabilities, classes by rows, and their rounding tolerance."""
    output = np.asarray(model.predict_proba(X))
    if output.shape != (expected := (count_rows(X), n_classes)):
        raise ValueError(
            f"predict_proba returned shape {output.shape}, but {expected[0]} rows and "
            f"{n_classes} classes need one column for each class: {expected}."
        )
    # A float32 step early in a pipeline leaves its noise in float64 probabilities.
    single = output.dtype.char in "ef" or getattr(X, "dtype", None) is _FLOAT32
    tolerance = SINGLE_TOLERANCE if single else DOUBLE_TOLERANCE
    proba = np.ascontiguousarray(output.T, dtype=np.float64)
    sums = proba.sum(axis=0)
    if not (
        proba.min() >= 0 and sums.min() >= _LEAST_SUM and sums.max() <= _GREATEST_SUM
    ):
        _check_values(proba, sums)
        proba = np.maximum(proba, 0)
    return proba, tolerance


def _check_values(proba: NDArray[np.float64], sums: NDArray[np.float64]) -> None:
    """Name the fault, unless it is only a zero that rounding took below 0."""
    if not np.isfinite(proba).all():
        raise ValueError("predict_proba returned NaN or infinite probabilities.")
    if proba.min() < -SINGLE_TOLERANCE:
        raise ValueError(
            f"predict_proba returned a negative probability ({proba.min():g}). If "
            "these are logits or log-probabilities, apply a softmax first."
        )
    total = sums[np.abs(sums - 1).argmax()]
    if not _LEAST_SUM <= total <= _GREATEST_SUM:
        advice = (
            "They look like percentages: divide them by 100."
            if np.allclose(sums, 100, atol=5)
            else "Normalise them, with a softmax if they are logits."
        )
        raise ValueError(
            f"predict_proba returned probabilities that sum to {total:g}, not 1. {advice}"
        )
