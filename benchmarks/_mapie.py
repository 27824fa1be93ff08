"""MAPIE, set up to answer or defer, for precision or recall, or to override a rule."""

from typing import Any

import numpy as np
from mapie.risk_control import (
    BinaryClassificationController,
    BinaryRisk,
    MultiClassificationLTTController,
    abstention_rate,
)

# MAPIE defers by answering NaN.
WRONG_ANSWER = BinaryRisk(
    risk_occurrence=lambda y, answer: (answer != y) & ~np.isnan(answer),
    risk_condition=lambda y, answer: np.ones(len(y), dtype=bool),
    higher_is_better=False,
)
WRONG_AMONG_ANSWERED = BinaryRisk(
    risk_occurrence=lambda y, answer: answer != y,
    risk_condition=lambda y, answer: ~np.isnan(answer),
    higher_is_better=False,
)
FIXED_SEQUENCE = {
    "fwer_method": "fixed_sequence",
    "best_predict_param_choice": abstention_rate,
}


def controller(model: Any, epsilon: float, delta: float, **options: Any) -> Any:
    return MultiClassificationLTTController(
        model.predict_proba,
        [WRONG_ANSWER],
        [epsilon],
        confidence_level=1 - delta,
        classes=model.classes_,
        **options,
    )


def ratio_controller(
    goal: str, model: Any, epsilon: float, delta: float, **options: Any
) -> Any:
    """Bound the errors among the answered rows, 1 - precision, or 1 - recall.

    Of the thresholds that it certifies, it takes the one that keeps the most rows.
    """
    if goal == "answered":
        return MultiClassificationLTTController(
            model.predict_proba,
            [WRONG_AMONG_ANSWERED],
            [epsilon],
            confidence_level=1 - delta,
            best_predict_param_choice=abstention_rate,
            classes=model.classes_,
            **options,
        )
    objective = "recall" if goal == "precision" else "predicted_positive_fraction"
    return BinaryClassificationController(
        model.predict_proba, goal, 1 - epsilon, 1 - delta, objective, **options
    )


def override_controller(model: Any, epsilon: float, delta: float, **options: Any) -> Any:
    """Override a binary rule on the fewest rows. The label is whether the rule errs."""
    return BinaryClassificationController(
        model.predict_proba,
        "accuracy",
        1 - epsilon,
        1 - delta,
        "predicted_positive_fraction",
        **options,
    )
