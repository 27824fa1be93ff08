"""A router's scores, from one model of violations for each route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.typing import (
    AmongLike,
    Array,
    Codes,
    Column,
    Data,
    Floats,
    Indices,
    Label,
    Model,
    Params,
)
from .._inputs.containers import count_rows, read_column
from .._inputs.dataset import Dataset
from .._inputs.features import describe_features
from .._inputs.indexes import check_result_order
from .._inputs.labels import LabelIndex, show
from .._inputs.models import read_classes, read_proba
from .._inputs.numbers import as_floats, read_by_route
from .._risks.base import LadderEnds, Risk
from .._risks.means import Cap, ShareCap, SpendCap
from .._risks.rows import Decisions
from .._risks.violations import RiskAmongAll, RiskGap
from .among import find_codes
from .base import Ladder, Outputs, RowFilter, ScoredBatch, ScoreFunction, TrainedModels
from .route_steps import RouteSteps
from .rules import Probabilities


def model_name(route: Label) -> str:
    return f"estimator[{route!r}]"


@dataclass(kw_only=True, eq=False)
class RouterScoreFunction(ScoreFunction):
    """Gives each row one step to a safer route or, with costs, several along its hull."""

    kind = "router"

    c: float
    routes: list[Label]
    models: list[Model]
    baseline: int
    cost: list[float] | Callable[[Data], Data] | None
    minimize: str
    reference: int | None
    max_spend: float | None = None
    max_cost: float | None = None
    # After cross-fitting, each route's models of the folds. Their median decides.
    fold_models: list[list[Model]] = field(default_factory=list)
    # An older format's number, if the threshold was set on that format's scores.
    old_format: int | None = None

    def __post_init__(self) -> None:
        self.actions, self.exact_safe = self.routes, False
        self._capped = None
        if self.max_share is not None:
            index = LabelIndex(self.routes)
            (self._capped,) = find_codes(
                [self.max_share[0]], index, "max_share names", "route"
            )
        filled = self._capped if self.fills_cap else None
        self.is_priced = self.cost is not None and filled is None
        starts_cheapest = self.is_priced and (self.minimize == "spend" or self.fills_cap)
        has_hull = self.is_priced and len(self.routes) > 2 and self.old_format != 1
        self._steps = RouteSteps(
            self.routes,
            self.baseline,
            self.reference,
            filled,
            starts_cheapest,
            climbs_hull=has_hull or starts_cheapest,
            old_format=self.old_format,
        )
        # Each row's own costs add temporary arrays, which are slow beyond the cache.
        is_heavy = self._steps.climbs_hull and callable(self.cost)
        self.width = (8 if is_heavy else 2) * len(self.routes)
        ends = self._describe_ends(is_one_step=not has_hull)
        self.caps = self._make_caps(ends)
        if self.reference is not None:
            self.risks = [RiskGap(ends=ends, c=self.c, reference=self.reference)]
        else:
            # No test covers a cap for a baseline that is not on the ladder.
            may_serve = self._steps.starts_cheapest and not self.caps
            ends = replace(ends, baseline_may_serve=may_serve)
            self.risks = [RiskAmongAll(ends=ends, c=self.c)]

        self.model_names, self.n_probabilities = list(map(model_name, self.routes)), 2
        for route, model in zip(self.routes, self.models, strict=True):
            if not set(classes := read_classes(model)) <= {0, 1}:
                raise ValueError(
                    f"The model of the route {route!r} must predict whether it violates, "
                    f"with the classes 0 and 1 or False and True, got {show(classes)}."
                )
        deciding = self.fold_models or [[model] for model in self.models]
        self.callables = {
            name: Probabilities(models, [0, 1])
            for name, models in zip(self.model_names, deciding, strict=True)
        }
        if callable(self.cost):
            self.callables["cost"] = self._ask_cost

    def _describe_ends(self, is_one_step: bool) -> LadderEnds:
        if self.max_share is not None and self._steps.filled is not None:
            capped = repr(self.max_share[0])
            return LadderEnds(capped, f"the safest route other than {capped}")
        first = "the cheapest route" if self._steps.starts_cheapest else None
        if self.reference is not None:
            return LadderEnds(repr(self.routes[self.reference]), first, last_is_safe=True)
        last = "the route of least estimated risk"
        if len(self.routes) == 2 and not first:
            last = repr(self.routes[1 - self.baseline])
        return LadderEnds(last, first, is_one_step=is_one_step)

    def _make_caps(self, ends: LadderEnds) -> list[Cap]:
        caps: list[Cap] = []
        prices = None if self.cost is None or callable(self.cost) else np.array(self.cost)
        if self.max_share is not None and self._capped is not None:
            is_start = self._capped == self.baseline and not ends.first
            if self._steps.starts_cheapest and prices is not None:
                is_start = np.count_nonzero(prices <= prices[self._capped]) == 1
            is_dearest = (
                prices is not None
                and (prices < prices[self._capped]).sum() == len(prices) - 1
            )
            # Only a step along the hull, or on to the reference, can leave a route again.
            is_last = is_dearest if self._steps.climbs_hull else not is_start
            caps.append(
                ShareCap(
                    ends=ends,
                    limit=self.max_share[1],
                    action=self._capped,
                    action_name=self.routes[self._capped],
                    is_rising=self._steps.filled is not None
                    or (
                        is_last
                        and not is_start
                        and self.reference in (None, self._capped)
                    ),
                    is_falling=is_start,
                )
            )
        if self.max_spend is not None:
            bounds: Params = {} if self.max_cost is None else {"greatest": self.max_cost}
            if self.is_billed:
                # The price list tells neither the bill's bound, nor that a switch adds.
                bounds |= {"least": 0.0, "is_billed": True}
            elif prices is None:
                bounds["is_rising"] = self._steps.starts_cheapest
            else:
                is_open = np.isfinite(prices)
                bounds = {"least": prices.min(), "greatest": prices[is_open].max()}
                is_cheapest = prices[self.baseline] == prices.min()
                bounds["is_rising"] = self._steps.starts_cheapest or (
                    is_cheapest and self.reference is None
                )
            caps.append(SpendCap(ends=ends, limit=self.max_spend, **bounds))
        return caps

    def read(self, data: Dataset) -> Dataset:
        if data.actual_cost is not None:
            bill = read_by_route(data.actual_cost, self.routes, "actual_cost")
            if bill.min(initial=0) < 0:
                raise ValueError(f"actual_cost cannot be negative, got {bill.min():g}.")
            data = replace(data, actual_cost=bill)
        return super().read(data)

    def apply(
        self,
        data: Dataset,
        matters: RowFilter | None = None,
        wanted: Indices | None = None,
    ) -> ScoredBatch:
        """Choose by the listed prices, and then note what the routes really cost."""
        batch = super().apply(data, matters, wanted)
        if data.actual_cost is not None:
            batch.costs = _bill_of_open_routes(data.actual_cost, batch.costs)
        return batch

    def check_bounds(self, batch: ScoredBatch) -> None:
        if self.max_cost is not None and batch.costs is not None:
            greatest = batch.costs.max(axis=1, where=np.isfinite(batch.costs), initial=0)
            if greatest.max() > self.max_cost:
                # A monitor gives every route the bill of the route that was chosen.
                route = f"The route {self.routes[greatest.argmax()]!r}"
                raise ValueError(
                    f"{route if greatest.min() < greatest.max() else 'A route'} costs "
                    f"{greatest.max():g} on one of these rows, which is above "
                    f"max_cost={self.max_cost:g}. Set max_cost to the most that any "
                    "route could cost on any row."
                )

    def _baseline_without_models(
        self, outputs: Outputs, X: Data, spellings: dict[int, Label]
    ) -> Codes:
        """On a row whose baseline is barred, the cheapest open route takes its place."""
        baseline = np.full(count_rows(X), self.baseline)
        costs = self.prices(outputs)
        if costs is None or not (is_barred := np.isinf(costs[self.baseline])).any():
            return baseline
        return np.where(is_barred, costs.argmin(axis=0), baseline)

    def _score(
        self,
        outputs: Outputs,
        tolerance: float,
        baseline: Codes | None,
        spellings: dict[int, Label],
    ) -> ScoredBatch:
        assert baseline is not None
        risks = np.empty((len(self.routes), len(baseline)))
        for route, name in enumerate(self.model_names):
            proba, tolerance = read_proba(outputs[name], tolerance)
            risks[route] = proba[1]
        if (costs := self.prices(outputs)) is not None:
            costs = np.array(costs, np.float64, order="C")
        options, scores = self._steps.of(risks, costs, baseline, tolerance)
        if not self.risks[0].ends.first:
            options[0] = baseline
        if self.reference is not None:
            options.append(np.full(len(baseline), self.reference))
            scores.append(np.zeros(len(baseline)))
        ladders = [Ladder(options, scores, risks)]
        return ScoredBatch(baseline, ladders, tolerance, outputs, {}, costs=costs)

    def _ask_cost(self, X: Data) -> Array:
        assert callable(self.cost)
        table = self.cost(X)
        check_result_order(table, X, "The result of cost")
        if isinstance(table, Mapping) and set(table) >= set(self.routes):
            table = np.column_stack([read_column(table[route]) for route in self.routes])
        costs = read_by_route(table, self.routes, "cost")
        if len(costs) != count_rows(X):
            raise ValueError(
                f"cost returned {len(costs)} rows for {count_rows(X)} rows of X."
            )
        return check_costs(costs)

    def prices(self, outputs: Outputs) -> Floats | None:
        """Return routes by rows. A price list has one column for all rows."""
        if self.cost is None:
            return None
        table = outputs["cost"] if callable(self.cost) else np.array([self.cost])
        return table.T

    def trained_models(self) -> TrainedModels:
        whole, *folds = (
            {"estimator": dict(zip(self.routes, models, strict=True))}
            for models in (self.models, *zip(*self.fold_models, strict=True))
        )
        return TrainedModels(self.routes, whole, folds)

    def read_y(self, y: Column) -> Array:
        return read_by_route(y, self.routes, "y")

    def decisions(self, batch: ScoredBatch, actions: Codes, y: Array) -> Decisions:
        losses = y.take(actions + np.arange(0, y.size, y.shape[1]))
        cost = None if self.max_spend is None else batch.cost_of(actions)
        return Decisions(actions, losses, batch.baseline, cost, batch.hidden)

    def encode_rows(self, data: Dataset) -> Array:
        shape = data.shape[0], len(self.routes)
        y = np.zeros(shape) if data.y is None else np.ascontiguousarray(as_floats(data.y))
        if data.hidden is None:
            return y
        # Losses of 0 and 1 mark wrong answers. For any others, no bound is known.
        worst = 1 if 0 < self.c <= 1 and ((y == 0) | (y == 1)).all() else np.inf
        return np.where(data.hidden[:, None], y.dtype.type(worst), y)

    def risks_at(self, c: float | None, among: AmongLike) -> list[Risk]:
        if among not in (None, "all"):
            raise ValueError(
                f"A router has no labels or actions to be among, got {among!r}."
            )
        return self.risks if c is None else replace(self, c=c).risks

    def fitted_attributes(self, X: Data) -> Params:
        return {
            "estimators_": dict(zip(self.routes, self.models, strict=True)),
            **describe_features(X, self.models[self.baseline], *self.models),
        }


def _bill_of_open_routes(actual_cost: Array, prices: Floats | None) -> Floats:
    """Return routes by rows. A route that its price bars keeps an infinite cost."""
    bill = np.array(actual_cost.T, np.float64, order="C")
    barred = np.False_ if prices is None else np.isinf(prices)
    if (np.isinf(bill) & ~barred).any():
        raise ValueError(
            "actual_cost is infinite for a route that is open to the row. To bar a "
            "route, give it an infinite price in cost."
        )
    return np.where(barred, np.inf, bill)


def check_costs(costs: Array) -> Array:
    if costs.min() == -np.inf:
        raise ValueError("cost has a value of minus infinity. To bar a route, use +inf.")
    return costs
