"""Training a model with the weights that unequal sampling rates imply."""

import re
from collections.abc import Iterator

from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._core.typing import Array, Data, Floats, Model, Params
from .._inputs.models import clone_unless_fitted, needs_training
from .._inputs.parallel import nested_parts

_WEIGHT = "sample_weight"


def fit_with_weights(
    model: Model, X: Data, y: Array, weights: Floats, params: Params
) -> Model | None:
    """Return a clone that was trained with the weights, or `None` if it takes none."""
    trained = clone_unless_fitted(model)
    parts, name = list(_estimators(trained)), _parameter(model)
    if _WEIGHT in params or any(_request(part, "fit") in params for part in parts):
        # The user's own weights may well hold the rates already.
        trained.fit(X, y, **params)
        return trained
    # A sampler changes the rows, so that the weights no longer match them.
    if name is None or any(hasattr(part, "fit_resample") for part in parts):
        return None
    # A name needs no requests, but it does not pass every wrapper, or go with routing.
    is_routed = bool(params) or not all(map(_passes_name_on, parts))
    try:
        with config_context(enable_metadata_routing=is_routed):
            for part in parts if is_routed else ():
                _request_weights(part)
            # With a mean of 1, the weights leave a penalty as strong as it was.
            given = {_WEIGHT if is_routed else name: weights / weights.mean()}
            trained.fit(X, y, **params, **given)
    except (TypeError, ValueError, NotImplementedError) as error:
        # Only trying shows whether an ensemble can pass weights to all of its members.
        if re.search("sample.weight|metadata.routing", str(error)):
            return None
        raise
    return trained


def _estimators(model: Model) -> Iterator[Model]:
    """Yield the unfitted estimators within a model, itself included."""
    parts = nested_parts(model, {})
    return (each for each in parts if not isinstance(each, type) and needs_training(each))


def _parameter(model: Model) -> str | None:
    """Return the name under which ``fit`` takes weights, without metadata routing."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        inner = _parameter(last)
        return inner and f"{name}__{inner}"
    if not hasattr(model, "fit") or _request(model, "fit") is False:
        return None
    # A calibrator corrects what it wraps. Any other wrapper needs weighted members.
    members = _members(model)
    if not (isinstance(model, CalibratedClassifierCV) or all(map(_parameter, members))):
        return None
    if not _is_search(model):
        # scikit-learn's wrappers take any parameter, and refuse what they cannot route.
        is_wrapper = members and type(model).__module__.startswith("sklearn.")
        return _WEIGHT if is_wrapper or has_fit_parameter(model, _WEIGHT) else None
    # A search may put other models in the place of its estimator's last step.
    grid = getattr(model, "param_grid", getattr(model, "param_distributions", ()))
    swapped = [each for each in _estimators(grid) if hasattr(each, "predict")]
    return _parameter(model.estimator) if all(map(_parameter, swapped)) else None


def _is_search(model: Model) -> bool:
    return all(hasattr(model, name) for name in ("estimator", "scoring", "error_score"))


def _members(model: Model) -> list[Model]:
    named = getattr(model, "estimators", None) or [
        ("", getattr(model, "estimator", None))
    ]
    return [each for _, each in named if hasattr(each, "fit")]


def _passes_name_on(part: Model) -> bool:
    members = [] if _is_search(part) else _members(part)
    return not members or all(
        has_fit_parameter(each, _WEIGHT) for each in (part, *members)
    )


def _request(part: Model, method: str) -> object:
    """Return an estimator's own request for weights. `None` is one not yet made."""
    if not isinstance(part, BaseEstimator):
        return True
    requests = getattr(BaseEstimator.get_metadata_routing(part), method).requests
    return requests.get(_WEIGHT, True)


def _request_weights(part: Model) -> None:
    """Make each request for weights that the user has left open, a scorer's too."""
    is_predictor = not hasattr(part, "transform") or hasattr(part, "predict")
    for method in ("fit", "score"):
        if _request(part, method) is None:
            getattr(part, f"set_{method}_request")(sample_weight=is_predictor)
    if isinstance(scoring := part.scoring if _is_search(part) else None, list | tuple):
        scoring = dict(zip(scoring, scoring, strict=True))
    if isinstance(scoring, dict):
        part.scoring = {name: _weighted(each) for name, each in scoring.items()}
    elif scoring is not None:
        part.scoring = _weighted(scoring)


def _weighted(scoring: Model) -> Model:
    scorer = get_scorer(scoring)
    is_open = get_routing_for_object(scorer).score.requests.get(_WEIGHT, True) is None
    return scorer.set_score_request(sample_weight=True) if is_open else scorer
