"""A fitted classifier, lined up with the classes that the loss is written for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.losses import Codes, Floats
from .._inputs.labels import distinct_labels, read_target
from .._inputs.models import Training, fitted, needs_training
from .._inputs.probabilities import ask_proba, check_has_proba, read_classes, read_proba


def fit_classifier(
    estimator: Any, y: Any, training: Training | None
) -> tuple[Any, list[Any]]:
    """Return the fitted model and its classes; all of y's, if it was trained here."""
    check_has_proba(estimator)
    if not needs_training(estimator):
        return estimator, read_classes(estimator)
    # A rare class may fall outside the training part; the loss's columns still count it.
    classes = distinct_labels(read_target(y, warn=False), "y")
    return fitted("estimator", estimator, training), classes


class Probabilities:
    """Gives a model's probabilities for ``classes``, with 0 for those it lacks."""

    def __init__(self, model: Any, model_classes: list[Any], classes: list[Any]) -> None:
        self._model, self._n_classes = model, len(classes)
        rows = {label: row for row, label in enumerate(classes)}
        if not set(model_classes) <= set(rows):
            raise ValueError(
                f"The trained estimator's classes_ {model_classes} are not labels of y."
            )
        self._rows = [rows[label] for label in model_classes]
        self._model_classes = model_classes
        self._aligned = model_classes == classes

    def ask(self, X: Any) -> NDArray[Any]:
        return ask_proba(self._model, self._model_classes, X)

    def column_of(self, labels: Codes) -> Codes:
        """Return each label's column in the model's answer, or -1 if it has none."""
        columns = np.full(self._n_classes + 1, -1)
        columns[self._rows] = np.arange(len(self._rows))
        return columns.take(labels, mode="clip")

    def read(self, answer: NDArray[Any], tolerance: float) -> tuple[Floats, float]:
        proba, tolerance = read_proba(answer, tolerance)
        if self._aligned:
            return proba, tolerance
        padded = np.zeros((self._n_classes, proba.shape[1]))
        padded[self._rows] = proba
        return padded, tolerance
