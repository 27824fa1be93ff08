"""scikit-learn's protocols, for estimators around models that may be fitted already."""

import warnings
from typing import Any, ClassVar, TypeVar

from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from ._inputs.features import check_features
from ._inputs.models import (
    Training,
    check_calibration_size,
    clone_unless_fitted,
    hold_out,
    needs_training,
    tags_of,
)
from ._inputs.rows import check_rows
from ._persistence import Versioned

Self = TypeVar("Self", bound="ModelWrapper")

WEIGHTS_REFUSED = (
    "sample_weight is not supported: the guarantee counts every row once. To weight "
    "only the training of an unfitted model, request the weights for it through "
    "metadata routing."
)


class ModelWrapper(Versioned, MetaEstimatorMixin, BaseEstimator):
    """Never retrains, changes or unfits a fitted model, and replaces a fit whole."""

    # The parameters that hold models or rules.
    _model_params: ClassVar[tuple[str, ...]] = ("estimator",)

    def _models(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._model_params}

    def _unfitted_models(self) -> dict[str, Any]:
        return {name: m for name, m in self._models().items() if needs_training(m)}

    def __sklearn_clone__(self: Self) -> Self:
        shell = object.__new__(type(self))
        shell.__dict__.update(vars(self), **dict.fromkeys(self._model_params))
        twin = BaseEstimator.__sklearn_clone__(shell)
        for name in self._model_params:
            setattr(twin, name, clone_unless_fitted(getattr(self, name)))
        return twin

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, leaving out those inside a fitted model.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the parameters of unfitted models.

        Returns
        -------
        dict
            The parameters by name.
        """
        params = super().get_params(deep=False)
        for name, value in list(params.items()) if deep else ():
            fixed = name in self._model_params and not needs_training(value)
            if hasattr(value, "get_params") and not fixed:
                params.update({f"{name}__{k}": v for k, v in value.get_params().items()})
        return params

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters. They take effect at the next ``fit``.

        Parameters
        ----------
        **params : dict
            The parameters by name. Those inside a fitted model are refused.

        Returns
        -------
        self
            This estimator.
        """
        for key in params:
            name, nested, _ = key.partition("__")
            if nested and name in self._model_params:
                model = params.get(name, getattr(self, name))
                if not needs_training(model):
                    raise ValueError(
                        f"Cannot set {key}: the {name} is already fitted, or is no "
                        "single estimator. Only an unfitted estimator has parameters to "
                        "tune; anything else can be replaced whole."
                    )
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of ``fit``'s metadata to the unfitted models.

        Returns
        -------
        MetadataRouter
            The routing information.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return router.add(method_mapping=mapping, **self._unfitted_models())

    def _route(self, params: dict[str, Any]) -> dict[str, Any]:
        """Return each unfitted model's share of the parameters of ``fit``."""
        params = {key: value for key, value in params.items() if value is not None}
        if not params:
            return {}
        enabled = get_config()["enable_metadata_routing"]
        if "sample_weight" in params:
            router = self.get_metadata_routing()
            if not (enabled and router.consumes("fit", ["sample_weight"])):
                raise ValueError(WEIGHTS_REFUSED)
            warnings.warn(
                "sample_weight weights only the training of the model that requested it; "
                "calibration and the guarantee count every row once. Request it under "
                "another name to silence this warning.",
                stacklevel=4,
            )
        if not enabled:
            raise ValueError(
                f"fit got {sorted(params)}, which can reach an unfitted model only with "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        routed = process_routing(self, "fit", **params)
        return {name: routed[name]["fit"] for name in self._unfitted_models()}

    def _split(
        self, X: Any, y: NDArray[Any], params: dict[str, Any]
    ) -> tuple[Training | None, Any, NDArray[Any]]:
        """Return the training part, if any model needs one, and the calibration rows."""
        size = check_calibration_size(self.calibration_size)
        routed = self._route(params)
        check_rows(X, y)
        if not self._unfitted_models():
            return None, X, y
        return hold_out(X, y, routed, size, self.random_state)

    def _replace_fit(self: Self, attributes: dict[str, Any]) -> Self:
        """Store a fit. It comes last, so that a failed fit leaves the earlier one."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update(attributes)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "actions_" in vars(self)

    def _check_fitted(self) -> None:
        # Not check_is_fitted, which builds the tags: too slow for one row.
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit with "
                "calibration rows first."
            )

    def _check_input(self, X: Any) -> Any:
        self._check_fitted()
        return check_features(self, X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        known = filter(None, map(tags_of, self._models().values()))
        inputs = [each.input_tags for each in known]
        for name in ("sparse", "allow_nan", "string", "categorical"):
            accepted = bool(inputs) and all(getattr(each, name) for each in inputs)
            setattr(tags.input_tags, name, accepted)
        tags.input_tags.positive_only = any(each.positive_only for each in inputs)
        return tags


def as_classifier(tags: Tags, *, poor_score: bool) -> Tags:
    """Mark an estimator as a classifier; a poor one if its actions are not classes."""
    tags.estimator_type = "classifier"
    tags.classifier_tags = ClassifierTags(poor_score=poor_score)
    return tags
