"""The risk-controlled router."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.dummy import DummyClassifier
from sklearn.utils import Tags

from ._calibrating import ThresholdEstimator
from ._core.checks import check_number
from ._inputs.labels import check_distinct, loose_key, show
from ._inputs.models import Training, needs_training
from ._inputs.numbers import read_by_route
from ._inputs.probabilities import check_has_proba
from ._inputs.rows import INDEX_HEADERS, column_names
from ._scoring.base import violates
from ._scoring.router import RouterScorer


class RiskControlledRouter(ThresholdEstimator):
    """Send as few rows away from a baseline route as keeps P(loss >= c) within epsilon.

    The routes are black boxes, such as a cheap and a dear language model. ``fit`` takes
    each one's observed loss on logged rows, and ``predict`` chooses from X alone. One
    model for each route estimates its risk of a violation. A row's score is the
    reduction in risk from its fallback, clipped at 0. Of two routes, the fallback is
    always the other one. Of more, it is the best for that row, and the baseline itself
    where none is safer.

    Parameters
    ----------
    estimator : classifier or mapping from route to classifier
        An unfitted classifier, of which a clone is trained for each route to predict
        ``loss >= c``. Or one model for each route, fitted or not, whose class 1 or
        `True` is a violation.
    baseline : route, default=None
        The route to keep. `None` is the first column of ``y``.
    epsilon : float, default=0.1
        The risk budget, in [0, 1].
    c : float, default=1.0
        The cutoff: a loss of ``c`` or more is a violation.
    delta : float, default=None
        If given, a risk above ``epsilon`` is certified with probability at most
        ``delta``. If `None`, the mean risk is approximately within ``epsilon``.
    cost : mapping from route to number, or callable, default=None
        A callable maps X to costs, rows by routes. With it, rows and routes are ranked
        by risk reduction per unit of extra cost, which saves spend and not switches. A
        route that is safer and no dearer ranks first. A row's fallback is then its route
        of best value, so the least risk within reach can be higher than without costs.
    ties : {"together", "split"}, default="together"
        As in `RiskControlledPolicy`.
    on_infeasible : {"warn", "raise"}, default="warn"
        As in `RiskControlledPolicy`.
    calibration_size : float or int, default=0.25
        The share or number of rows held out for calibration when a model is unfitted.
    random_state : int, RandomState instance or None, default=None
        Seeds that split, and the hash of ``ties="split"``.

    Attributes
    ----------
    actions_ : ndarray of shape (n_routes,)
        The routes: the columns of ``y`` if it is a frame, else the keys of ``estimator``
        in their order, else 0..k-1.
    estimators_ : dict
        The fitted model of each route.
    threshold_, feasible_, exact_safe_, guarantee_, n_calibration_ : object
        As in `RiskControlledPolicy`. A black box is never known to be exact-safe.
    n_features_in_, feature_names_in_ : object
        As in `RiskControlledPolicy`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import RiskControlledRouter
    >>> rng = np.random.default_rng(0)
    >>> difficulty = rng.random((2000, 1))
    >>> wrong = rng.random((2000, 2)) < difficulty * [0.8, 0.1]
    >>> router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, random_state=0)
    >>> router.fit(difficulty, wrong).predict([[0.1], [0.9]])
    array([0, 1])
    """

    def __init__(
        self,
        estimator: Any,
        baseline: Any = None,
        *,
        epsilon: float = 0.1,
        c: float = 1.0,
        delta: float | None = None,
        cost: Any = None,
        ties: str = "together",
        on_infeasible: str = "warn",
        calibration_size: float = 0.25,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.epsilon = epsilon
        self.c = c
        self.delta = delta
        self.cost = cost
        self.ties = ties
        self.on_infeasible = on_infeasible
        self.calibration_size = calibration_size
        self.random_state = random_state

    def _models(self) -> dict[str, Any]:
        if isinstance(self.estimator, Mapping):
            return {_model_name(route): m for route, m in self.estimator.items()}
        return {"estimator": self.estimator}

    def _routes(self, y: Any) -> list[Any]:
        if y is None:
            raise ValueError(
                "A router requires y to be passed, but the target y is None."
            )
        shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
        if len(shape) != 2 or shape[1] < 2:
            raise ValueError(
                "y must hold the loss of each route, rows by routes, for at least two "
                f"routes, got shape {shape}."
            )
        if (names := column_names(y)) is not None:
            if exported := [name for name in names if loose_key(name) in INDEX_HEADERS]:
                raise ValueError(
                    f"The column {exported[0]!r} of y holds row numbers, not the losses "
                    "of a route. Drop it."
                )
            return check_distinct(names, "y, among its columns,")
        positions = list(range(shape[1]))
        if isinstance(self.estimator, Mapping) and set(self.estimator) != set(positions):
            return check_distinct(self.estimator, "estimator")
        return positions

    def _read_outcomes(self, y: Any) -> NDArray[Any]:
        return read_by_route(y, self._routes(y), "y")

    def _build_scorer(self, c: float, y: Any, training: Training | None) -> RouterScorer:
        routes = self._routes(y)
        if self.baseline is not None and self.baseline not in routes:
            raise ValueError(
                f"The baseline {self.baseline!r} is not among the routes {show(routes)}."
            )
        cost = self.cost
        if cost is not None and not callable(cost):
            cost = [check_number(v, "A cost") for v in _by_route(cost, routes, "cost")]
        return RouterScorer(
            c=c,
            routes=routes,
            models=self._fit_models(routes, c, training),
            baseline=0 if self.baseline is None else routes.index(self.baseline),
            cost=cost,
        )

    def _fit_models(
        self, routes: list[Any], c: float, training: Training | None
    ) -> list[Any]:
        if isinstance(self.estimator, Mapping):
            models = _by_route(self.estimator, routes, "estimator")
            names = [_model_name(route) for route in routes]
        elif needs_training(self.estimator):
            models, names = [self.estimator] * len(routes), ["estimator"] * len(routes)
        else:
            raise ValueError(
                "estimator must be an unfitted classifier, or {route: model}. One fitted "
                "model cannot describe every route."
            )
        for position, (name, model) in enumerate(zip(names, models, strict=True)):
            check_has_proba(model)
            if training is not None and needs_training(model):
                target = violates(training.y[:, position], c).astype(int)
                # Most classifiers refuse a route that never or always violates.
                models[position] = (
                    training.fit(name, model, target)
                    if target.min() < target.max()
                    else DummyClassifier().fit(np.empty((len(target), 0)), target)
                )
        return models

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _model_name(route: Any) -> str:
    return f"estimator[{route}]"


def _by_route(mapping: Any, routes: list[Any], name: str) -> list[Any]:
    if not isinstance(mapping, Mapping):
        raise ValueError(
            f"{name} must be a dict {{route: number}} or a callable, got {mapping!r}."
        )
    if set(mapping) != set(routes):
        raise ValueError(
            f"{name} has the routes {show(mapping)}, but y has {show(routes)}. A frame "
            "names the routes by its columns."
        )
    return [mapping[route] for route in routes]
