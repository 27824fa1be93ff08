"""Finding the policy at the end of a Pipeline or inside a search."""

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.typing import Column, Data, Model
from .._deciding.fitted import FittedPolicy
from .._exceptions import warn
from .._inputs.dataset import Dataset
from .._inputs.indexes import check_same_order
from .policies import ThresholdPolicy


def unwrap(
    estimator: Model,
    X: Data,
    y: Column,
    groups: Column = None,
    sampling_rate: Column = None,
    actual_cost: Data = None,
) -> tuple[FittedPolicy, Dataset]:
    """Return the fitted policy inside an estimator, and the rows as they reach it."""
    policy, transformed = _unwrap(estimator, X)
    if type(transformed) is not type(X):  # A transformer may have dropped the index.
        check_same_order(
            X=X, y=y, groups=groups, sampling_rate=sampling_rate, actual_cost=actual_cost
        )
    data = policy._read_rows(transformed, y, groups, sampling_rate, actual_cost)
    return policy._fitted_policy(), data


def find_fitted(estimator: Model) -> FittedPolicy:
    """Return the fitted policy inside an estimator, without any rows."""
    policy, _ = _unwrap(estimator, None)
    check_is_fitted(policy)
    return policy._fitted_policy()


def _unwrap(estimator: Model, X: Data) -> tuple[ThresholdPolicy, Data]:
    if isinstance(estimator, ThresholdPolicy):
        return estimator, X
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if hasattr(step, "fit_resample"):  # A sampler acts in fit alone.
                warn(
                    f"The Pipeline resamples its rows with a {type(step).__name__} "
                    "before the policy calibrates. They are then unlike new rows, "
                    "which voids the guarantee. Put the sampler inside the policy's "
                    "estimator."
                )
            elif X is not None and step is not None and step != "passthrough":
                X = step.transform(X)
        return _unwrap(estimator.steps[-1][1], X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    raise TypeError(
        "Expected a policy or router with a baseline and a fallback, or a Pipeline that "
        f"ends in one, got {type(estimator).__name__}."
    )
