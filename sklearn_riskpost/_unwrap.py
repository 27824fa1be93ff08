"""Finding the policy at the end of a Pipeline or inside a search."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ._switching import SwitchingEstimator


def unwrap(estimator: Any, X: Any) -> tuple[SwitchingEstimator, Any]:
    """Return the fitted policy, and X as it reaches that policy."""
    if isinstance(estimator, SwitchingEstimator):
        estimator._check_fitted()
        return estimator, X
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if step is not None and step != "passthrough":
                X = step.transform(X)
        return unwrap(estimator.steps[-1][1], X)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X)
    raise TypeError(
        "Expected a policy or router with a baseline and a fallback, or a Pipeline that "
        f"ends in one, got {type(estimator).__name__}."
    )
