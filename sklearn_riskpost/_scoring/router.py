"""Scores from one violation model for each route."""

from dataclasses import dataclass, replace
from functools import partial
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
from .._inputs.probabilities import ask_proba, read_classes, read_proba
from .._inputs.rows import count_rows
from .base import Answers, Assessment, Ladder, Scorer
from .measures import Measure, Taken, violates

# The extra cost of a route that is no dearer: it ranks first, by its risk reduction.
_FREE = 1e-100


def model_name(route: Any) -> str:
    return f"estimator[{route!r}]"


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
        self._names = list(map(model_name, self.routes))
        self.sources = {
            name: partial(ask_proba, model, classes)
            for name, model, classes in zip(
                self._names, self.models, self._classes, strict=True
            )
        }
        if callable(self.cost):
            self.sources["cost"] = self._ask_cost

    def _assess(self, answers: Answers, tolerance: float) -> Assessment:
        risks, tolerance = self._risks(answers, tolerance)
        before, after = risks[self.baseline], risks[self._others]
        scores = risk_reduction(before, after, tolerance)
        choice = first_least(after, tolerance)
        if self.cost is not None:
            costs = self._costs(answers)
            extra = costs[self._others] - costs[self.baseline]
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
        return Assessment(baseline, [ladder], tolerance, {}, answers)

    def _risks(self, answers: Answers, tolerance: float) -> tuple[Floats, float]:
        risks = np.zeros((len(self.routes), len(answers[self._names[0]])))
        for risk, name, classes in zip(risks, self._names, self._classes, strict=True):
            proba, tolerance = read_proba(answers[name], tolerance)
            if 1 in classes:
                risk[:] = proba[classes.index(1)]
        return risks, tolerance

    def _ask_cost(self, X: Any) -> NDArray[Any]:
        costs = read_by_route(self.cost(X), self.routes, "cost")
        if len(costs) != count_rows(X):
            raise ValueError(
                f"cost returned {len(costs)} rows for {count_rows(X)} rows of X."
            )
        if not np.isfinite(costs).all():
            raise ValueError("cost must be finite, but has an infinite value.")
        return costs

    def _costs(self, answers: Answers) -> Floats:
        """Return the costs, routes by rows; a price list has one column for all rows."""
        return np.array(
            np.transpose(answers.get("cost", [self.cost])), np.float64, order="C"
        )

    @property
    def priced(self) -> bool:
        return self.cost is not None

    def measures_at(self, c: float | None, among: Any) -> list[Measure]:
        if among not in (None, "all"):
            raise ValueError(
                f"A router has no labels or actions to be among, got {among!r}."
            )
        return [replace(self.measures[0], c=self.c if c is None else c)]

    def read_outcomes(self, y: Any) -> NDArray[Any]:
        return read_by_route(y, self.routes, "y")

    def encode(self, outcomes: NDArray[Any]) -> NDArray[Any]:
        return outcomes

    def take(self, assessment: Assessment, actions: Codes, truth: NDArray[Any]) -> Taken:
        return Taken(actions, truth[np.arange(len(truth)), actions])

    def forecasts(self, truth: NDArray[Any]) -> list[tuple[str, Any, Codes]]:
        columns = [
            np.where(flags, classes[-1] == 1, classes[-1] == 0).astype(np.intp)
            for flags, classes in zip(
                violates(truth, self.c).T, self._classes, strict=True
            )
        ]
        return list(zip(self._names, self.models, columns, strict=True))

    def loss_range(self, assessment: Assessment, outcomes: Any) -> tuple[float, float]:
        return as_written(outcomes.min()), as_written(outcomes.max())

    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        return {
            "estimators_": dict(zip(self.routes, self.models, strict=True)),
            **describe_features(X, self.models[self.baseline], *self.models),
        }
