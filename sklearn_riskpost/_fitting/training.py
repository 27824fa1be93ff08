"""Training the unfitted models, with the metadata that each of them requests."""

from dataclasses import dataclass, field

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from .._core.typing import Array, Column, Indices, Model, Params
from .._exceptions import warn
from .._inputs.containers import count_rows, is_pool, take_rows
from .._inputs.dataset import Dataset
from .._inputs.models import clone_unless_fitted, is_pairwise, needs_training
from .._scoring.base import ScoreFunction
from .weights import fit_with_weights

WEIGHTS_REFUSED = (
    "sample_weight is not supported. If the weights undo an uneven sample, such as an "
    "audit or down-sampled negatives, do not just drop them: the guarantee would then "
    "hold for the sample, and could be far off for the population. Pass each row's "
    "chance of being labelled to fit, as sampling_rate. To weight only the training of "
    "an unfitted model, request the weights for it through metadata routing."
)


def unfitted(models: Params) -> Params:
    return {name: model for name, model in models.items() if needs_training(model)}


@dataclass(frozen=True)
class Training:
    """The rows that unfitted models learn from, and each model's fit parameters."""

    data: Dataset
    params: dict[str, Params]
    # The models that could not take the sampling rates. All parts of the rows share this.
    unweighted: set[str] = field(default_factory=set)

    def take(self, rows: Indices) -> "Training":
        """Select those of the rows that have a label."""
        n_rows = len(self.data.y)
        if self.data.unlabelled is not None:
            rows = rows[~self.data.unlabelled[rows]]
            if not len(rows):
                raise ValueError("None of the rows that train the model has a label.")
        params = {
            name: {key: _subset(value, rows, n_rows) for key, value in given.items()}
            for name, given in self.params.items()
        }
        return Training(self.data.take(rows), params, self.unweighted)

    def fit(self, name: str, model: Model, y: Array) -> Model:
        """Return a trained clone of an unfitted model."""
        self._check_can_train(name, model)
        trained = clone_unless_fitted(model)
        _warn_if_state_is_lost(name, model, trained)
        X, params = self.data.X, self.params.get(name, {})
        try:
            # Rates may differ only through the rows without a label, which do not train.
            if (
                weights := self.data.weights
            ) is not None and weights.min() < weights.max():
                if (
                    weighted := fit_with_weights(model, X, y, weights, params)
                ) is not None:
                    return weighted
                self.unweighted.add(name)
            trained.fit(X, y, **params)
        except ValueError as error:
            if self.data.groups is None or "'groups' parameter" not in str(error):
                raise
            raise ValueError(
                f"The {name} needs groups for a split of its own, but they did not reach "
                "it. They are passed on only by metadata routing: call "
                "sklearn.set_config(enable_metadata_routing=True)."
            ) from error
        return trained

    def warn_if_unweighted(self, function: ScoreFunction) -> None:
        """Warn if a policy relies on probabilities learned without the rates."""
        names = self.unweighted - {"baseline", "fallback"}
        if names and not function.reads_only_order:
            warn(
                f"The {min(names)} was trained without the sampling rates, since it does "
                "not take sample_weight. If the rates depend on the label, or on "
                "anything that the model does not see, its probabilities are biased. The "
                "guarantee holds, but the actions may be poor. Use a model that takes "
                "sample_weight, or fit this one first, on a plain sample."
            )

    def _check_can_train(self, name: str, model: Model) -> None:
        if is_pool(self.data.X):
            raise ValueError(
                "An unfitted model cannot be trained on a CatBoost Pool here. Fit it "
                "first, on other rows, or pass the frame itself and give the model its "
                "cat_features."
            )
        if is_pairwise(model):
            raise ValueError(
                f"The {name} takes precomputed distances or kernels, and so cannot be "
                "trained on a part of the rows. Fit it first, on other rows, and let X "
                "hold each row's distances or kernel values to those."
            )


def _warn_if_state_is_lost(name: str, model: Model, clone: Model) -> None:
    fresh = getattr(clone, "__dict__", {})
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


def _subset(value: object, rows: Indices, n_rows: int) -> object:
    """Cut a fit parameter down to the training rows, if it has a value for each row."""
    try:
        per_row = count_rows(value) == n_rows
    except TypeError:
        return value
    return take_rows(value, rows) if per_row else value


def router_to(owner: object, models: Params) -> MetadataRouter:
    mapping = MethodMapping().add(caller="fit", callee="fit")
    return MetadataRouter(owner=type(owner).__name__).add(
        method_mapping=mapping, **models
    )


def route_metadata(
    owner: object, models: Params, groups: Column, params: Params
) -> Params:
    """Return each unfitted model's share of the parameters, and of ``groups``."""
    params = {key: value for key, value in params.items() if value is not None}
    enabled = get_config()["enable_metadata_routing"]
    if not params and (groups is None or not enabled):
        return {}
    router = router_to(owner, models) if enabled else router_to(owner, {})
    if groups is not None and router.consumes("fit", ["groups"]):
        params["groups"] = groups
    if "sample_weight" in params:
        if not router.consumes("fit", ["sample_weight"]):
            raise ValueError(WEIGHTS_REFUSED)
        warn(
            "sample_weight weights only the training of the model that requested it; "
            "calibration and the guarantee count every row once. Request it under "
            "another name to silence this warning."
        )
    if params and not models:
        raise ValueError(
            f"fit has no parameters {sorted(params)}, and no model is trained here that "
            "could take them. If it is predict_proba that needs them, compute the "
            "probabilities first, put them in columns of X, and pass a "
            "PrecomputedClassifier."
        )
    if not enabled:
        raise ValueError(
            f"fit got {sorted(params)}, which can reach an unfitted model only with "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    router.validate_metadata(method="fit", params=params)
    routed = router.route_params(caller="fit", params=params)
    return {name: routed[name]["fit"] for name in models}
