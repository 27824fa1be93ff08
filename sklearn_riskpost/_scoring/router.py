"""Scores from one violation model for each route."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.checks import as_written
from .._core.losses import Codes, Floats
from .._core.rounding import (
    first_least,
    near_greatest,
    near_least,
    pick,
    risk_reduction,
)
from .._inputs.features import describe_features
from .._inputs.labels import show
from .._inputs.numbers import read_by_route
from .._inputs.probabilities import predict_proba, read_classes
from .._inputs.rows import count_rows
from .base import Assessment, Ladder, Scorer
from .measures import Measure, Taken

# The extra cost of a route that is no dearer: it ranks first, by its risk reduction.
_FREE = 1e-100


@dataclass(kw_only=True, eq=False)
class RouterScorer(Scorer):
    kind = "router"

    routes: list[Any]
    models: list[Any]
    baseline: int
    cost: Any  # None, one number for each route, or a callable

    def __post_init__(self) -> None:
        self.actions, self.exact_safe = self.routes, False
        self.measures = [Measure(self.c, safe=False)]
        self.width = 2 * len(self.routes)
        self._others = np.delete(np.arange(len(self.routes)), self.baseline)
        self._classes = [read_classes(model) for model in self.models]
        for route, classes in zip(self.routes, self._classes, strict=True):
            if not set(classes) <= {0, 1}:
                raise ValueError(
                    f"The model of the route {route!r} must predict whether it violates, "
                    f"with the classes 0 and 1 or False and True, got {show(classes)}."
                )

    def _assess(self, X: Any, tolerance: float) -> Assessment:
        risks, tolerance = self._risks(X, tolerance)
        before, after = risks[self.baseline], risks[self._others]
        scores = risk_reduction(before, after, tolerance)
        choice = first_least(after, tolerance)
        if self.cost is not None:
            extra = self._extra_costs(X)
            scores = scores / np.maximum(extra, _FREE)
            best = near_greatest(scores, tolerance)
            # Among routes of equal worth: the safest, and then the cheapest.
            best &= near_least(np.where(best, after, np.inf), tolerance)
            choice = first_least(np.where(best, extra, np.inf), 0.0)
        fallback, score = self._others[choice], pick(scores, choice)
        if len(self._others) > 1:  # with two routes, the paper's fallback is the other
            fallback = np.where(score > 0, fallback, self.baseline)
        baseline = np.full(len(before), self.baseline)
        ladder = Ladder((baseline, fallback), (score,), risks)
        return Assessment(baseline, [ladder], tolerance, {})

    def _risks(self, X: Any, tolerance: float) -> tuple[Floats, float]:
        risks = np.zeros((len(self.routes), count_rows(X)))
        for risk, model, classes in zip(risks, self.models, self._classes, strict=True):
            proba, tolerance = predict_proba(model, X, classes, tolerance)
            if 1 in classes:
                risk[:] = proba[classes.index(1)]
        return risks, tolerance

    def _extra_costs(self, X: Any) -> Floats:
        table = self.cost(X) if callable(self.cost) else [self.cost]
        costs = read_by_route(table, self.routes, "cost").T.astype(np.float64)
        if callable(self.cost) and costs.shape[1] != count_rows(X):
            raise ValueError(
                f"cost returned {costs.shape[1]} rows for {count_rows(X)} rows of X."
            )
        if not np.isfinite(costs).all():
            raise ValueError("cost must be finite, but has an infinite value.")
        return costs[self._others] - costs[self.baseline]

    @property
    def priced(self) -> bool:
        return self.cost is not None

    def read_outcomes(self, y: Any) -> NDArray[Any]:
        return read_by_route(y, self.routes, "y")

    def encode(self, outcomes: NDArray[Any]) -> NDArray[Any]:
        return outcomes

    def take(self, assessment: Assessment, actions: Codes, truth: NDArray[Any]) -> Taken:
        return Taken(actions, truth[np.arange(len(truth)), actions])

    def loss_range(self, outcomes: NDArray[Any]) -> tuple[float, float]:
        return as_written(outcomes.min()), as_written(outcomes.max())

    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        return {
            "estimators_": dict(zip(self.routes, self.models, strict=True)),
            **describe_features(X, self.models[self.baseline]),
        }
