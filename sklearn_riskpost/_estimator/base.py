"""scikit-learn's protocols, for estimators around models that may be fitted already."""

from typing import ClassVar, TypeVar

from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metadata_routing import WARN, MetadataRequest, MetadataRouter

from .._core.typing import Data, Model, Params
from .._fitting.split import needs_groups
from .._fitting.training import router_to, unfitted
from .._inputs.features import check_features
from .._inputs.models import clone_unless_fitted, needs_training, tags_of
from .._saving.state import load_state, save_state
from .._scoring.classes import PolicyScoreFunction
from .._scoring.routes import RouterScoreFunction

Self = TypeVar("Self", bound="ModelWrapper")

# The groups that a search holds for its splitter need not be units, so a policy gets them
# only on request. Until the user has chosen, scikit-learn warns that it leaves them out.
# Rates or bills that are left out would give a false promise, so they need no request.
SCORE_REQUESTS = {"sampling_rate": True}
FIT_REQUESTS = {"groups": WARN, "actual_cost": True, **SCORE_REQUESTS}
_SCORE_FUNCTIONS = {
    each.kind: each for each in (PolicyScoreFunction, RouterScoreFunction)
}


class ModelWrapper(MetaEstimatorMixin, BaseEstimator):
    """Never retrains, changes or unfits a fitted model, and replaces a fit whole."""

    # The parameters that hold models or rules.
    _model_params: ClassVar[tuple[str, ...]] = ("estimator",)

    def _models(self) -> Params:
        return {name: getattr(self, name) for name in self._model_params}

    def __sklearn_clone__(self: Self) -> Self:
        shell = object.__new__(type(self))
        shell.__dict__.update(vars(self), **dict.fromkeys(self._model_params))
        twin = BaseEstimator.__sklearn_clone__(shell)
        for name in self._model_params:
            setattr(twin, name, clone_unless_fitted(getattr(self, name)))
        return twin

    def get_params(self, deep: bool = True) -> Params:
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

    def set_params(self: Self, **params: object) -> Self:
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
        return router_to(self, unfitted(self._models())).add_self_request(
            self._own_request()
        )

    def _own_request(self) -> MetadataRequest:
        """Return the request for metadata. It asks for groups if any part needs them."""
        request = BaseEstimator.get_metadata_routing(self)
        if request.fit.requests.get("groups") == WARN:
            policy = getattr(self, "policy", None)
            if needs_groups(getattr(self, "cv", None)):
                request.fit.add_request(param="groups", alias=True)
            elif isinstance(policy, ModelWrapper):
                alias = policy._own_request().fit.requests.get("groups", WARN)
                request.fit.add_request(param="groups", alias=alias)
        return request

    def __sklearn_is_fitted__(self) -> bool:
        return "actions_" in vars(self)

    def _check_input(self, X: Data) -> Data:
        # check_is_fitted builds the tags, which is too slow for a single row.
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit with "
                "calibration rows first. To copy a fitted one, use copy.deepcopy: clone "
                "drops the fit."
            )
        return check_features(self, X)

    def _replace_fit(self, attributes: Params) -> None:
        """Forget the earlier fit, and store the new one in a single step."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update(attributes)

    def __getstate__(self) -> Params:
        # The score function is saved as plain data, so that files name no private class.
        state = dict(vars(self))
        if function := state.get("_score_function"):
            state["_score_function"] = {"kind": function.kind, **function.state()}
        return save_state(state)

    def __setstate__(self, saved: Params) -> None:
        state = load_state(self, saved)
        if fields := state.get("_score_function"):
            state["_score_function"] = _SCORE_FUNCTIONS[fields.pop("kind")](**fields)
        self.__dict__.update(state)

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


class PolicyWrapper(ModelWrapper):
    """An estimator that takes its models and its tags from its parameter ``policy``."""

    policy: Model
    _model_params = ()

    def _models(self) -> Params:
        return self.policy._models() if isinstance(self.policy, ModelWrapper) else {}

    def __sklearn_tags__(self) -> Tags:
        # Tags are read before fit, as by repr, and so must not validate.
        return tags_of(self.policy) or BaseEstimator.__sklearn_tags__(self)


def as_classifier(tags: Tags, *, poor_score: bool) -> Tags:
    """Mark an estimator as a classifier; a poor one if its actions are not classes."""
    tags.estimator_type = "classifier"
    tags.classifier_tags = ClassifierTags(poor_score=poor_score)
    return tags
