"""MAPIE, set up to answer as the model does or to defer."""

from typing import Any

import numpy as np
from mapie.risk_control import (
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
