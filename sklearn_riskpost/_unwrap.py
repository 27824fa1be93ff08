"""Finding the policy at the end of a Pipeline or inside a search."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ._exceptions import warn
from ._inputs.scored import Scored
from ._mixin import SwitchMixin
from ._switch import Switch


def fitted_switch(estimator: Any, X: Any) -> tuple[Switch, Any]:
    """Return the switch of a fitted policy, and X as it reaches that switch."""
    policy, X = _unwrap(estimator, X)
    X = policy._check_input(X)
    return policy._switch(), X


def _unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    if isinstance(estimator, SwitchMixin):
        return estimator, X
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if hasattr(step, "fit_resample"):  # it acts in fit alone
                warn(
                    f"The Pipeline resamples its rows with a {type(step).__name__} "
                    "before the policy calibrates. They are then unlike new rows, "
                    "which voids the guarantee. Put the sampler inside the policy's "
                    "estimator."
                )
            elif step is not None and step != "passthrough":
                X = step.transform(X)
        return _unwrap(estimator.steps[-1][1], X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    raise TypeError(
        "Expected a policy or router with a baseline and a fallback, or a Pipeline that "
        f"ends in one, got {type(estimator).__name__}."
    )


def with_answers(estimator: Any, scored: Scored) -> Any:
    """Return a copy of a fitted policy that uses the stored answers for their rows."""
    twin = object.__new__(type(estimator))
    vars(twin).update(vars(estimator))
    twin._check_input = lambda X: scored if X is scored.X else estimator._check_input(X)
    return twin
