"""Which rows train the unfitted models, and which calibrate."""

from typing import Any

from numpy.typing import NDArray
from sklearn import get_config
from sklearn.utils.metadata_routing import process_routing

from .._exceptions import warn
from .._inputs.models import Training, check_calibration_size, hold_out, needs_training
from .._inputs.rows import check_rows
from .tally import Partitioned

WEIGHTS_REFUSED = (
    "sample_weight is not supported: the guarantee counts every row once. To weight "
    "only the training of an unfitted model, request the weights for it through "
    "metadata routing."
)


def unfitted(models: dict[str, Any]) -> dict[str, Any]:
    return {name: model for name, model in models.items() if needs_training(model)}


def split_rows(
    estimator: Any,
    models: dict[str, Any],
    X: Any,
    y: NDArray[Any],
    params: dict[str, Any],
) -> tuple[Training | None, Any, NDArray[Any]]:
    """Return the training part, if any model needs one, and the calibration rows."""
    size, names = check_calibration_size(estimator.calibration_size), [*unfitted(models)]
    routed = _route(estimator, names, params)
    if not isinstance(X, Partitioned):
        check_rows(X, y)
    elif names:
        raise ValueError(
            f"Distributed calibration trains nothing, but the {names[0]} is unfitted. "
            "Fit it first, on other rows."
        )
    return hold_out(X, y, routed, size, estimator.random_state) if names else (None, X, y)


def _route(estimator: Any, names: list[str], params: dict[str, Any]) -> dict[str, Any]:
    """Return each unfitted model's share of the parameters of ``fit``."""
    params = {key: value for key, value in params.items() if value is not None}
    if not params:
        return {}
    enabled = get_config()["enable_metadata_routing"]
    if "sample_weight" in params:
        router = estimator.get_metadata_routing()
        if not (enabled and router.consumes("fit", ["sample_weight"])):
            raise ValueError(WEIGHTS_REFUSED)
        warn(
            "sample_weight weights only the training of the model that requested it; "
            "calibration and the guarantee count every row once. Request it under "
            "another name to silence this warning."
        )
    if not names:
        raise ValueError(
            f"fit got {sorted(params)}, but no model is trained here, and predict_proba "
            "is given X alone. If it needs more, compute the probabilities first, put "
            "them in columns of X, and pass a PrecomputedClassifier."
        )
    if not enabled:
        raise ValueError(
            f"fit got {sorted(params)}, which can reach an unfitted model only with "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    routed = process_routing(estimator, "fit", **params)
    return {name: routed[name]["fit"] for name in names}
