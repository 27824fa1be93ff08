"""A policy on labelled rows: its groups or budgets, and their curves over thresholds."""

from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .._core.binomial import uniform_half_width
from .._core.records import take
from .._core.threshold import candidate_thresholds
from .._core.typing import Array, Flags, Floats, Label
from .._deciding.fitted import (
    Evaluation,
    FittedPolicy,
    FixedThresholds,
    RandomShare,
)
from .._fitting.calibrate import BudgetResult
from .._inputs.dataset import Dataset
from .._inputs.labels import sort_key
from .._risks.base import Estimate, Risk
from .._risks.means import Cap
from .._risks.rows import Decisions

# Quantities such as "risk" and "spend" by name: for one policy, or at each threshold.
Metrics: TypeAlias = dict[str, float]
Points: TypeAlias = dict[str, Floats]

MAX_PARTS_DRAWN = 8


class CapAxis(TypedDict):
    """How to show a cap."""

    key: str  # The name of the capped quantity in `Metrics` and `Points`.
    heading: str
    unit: str
    limit: float


class RiskAxis(TypedDict):
    """How to show a risk and its caps."""

    heading: str
    unit: str
    allows_mixing: bool
    caps: list[CapAxis]
    # The axis ends at this score, since steps that cost almost nothing have huge scores.
    usual_scores: float


class Line(TypedDict):
    """One curve of a plot, and its marks. Saved reports and Displays hold it as it is."""

    name: str
    axis: RiskAxis
    points: Points
    epsilon: float | None
    threshold: float | None
    marked: Metrics | None


class Part(NamedTuple):
    """One budget in one group, on the measured rows."""

    name: str  # It is empty for the whole policy.
    budget: int
    risk: Risk
    caps: dict[int, Cap]  # The keys go on counting from the last budget.
    epsilon: float | None
    threshold: float
    result: BudgetResult | None  # None for an oracle, or a group that was never seen.
    evaluation: Evaluation

    def estimate(self, decisions: Decisions | None = None) -> Estimate:
        """Estimate the risk of some decisions, or else of the policy's own."""
        decisions = decisions or self.evaluation.decisions
        return self.evaluation.estimate(self.risk, decisions, self.budget)

    def metrics(self, decisions: Decisions | None = None) -> Metrics:
        """Measure some decisions, or else the policy's own."""
        evaluation, decisions = self.evaluation, decisions or self.evaluation.decisions
        risk, low, high, _ = self.estimate(decisions)
        metrics = {
            "risk": risk,
            "risk_low": low,
            "risk_high": high,
            "switch_rate": evaluation.switch_rate(decisions),
            "mean_loss": evaluation.mean(decisions.loss),
        }
        if evaluation.costs is not None:
            metrics["spend"] = evaluation.spend(decisions)
        for number, cap in self.caps.items():
            metrics[cap.key] = evaluation.estimate(cap, decisions, number).value
        return metrics

    def cap_axes(self) -> list[CapAxis]:
        return [
            CapAxis(
                key=cap.key,
                heading=cap.words.heading,
                unit=cap.words.unit,
                limit=cap.limit,
            )
            for cap in self.caps.values()
        ]

    def is_independent(self, number: int) -> Flags:
        """Flag the rows on which a budget or a cap is measured."""
        flags = np.zeros(len(self.evaluation.y), dtype=bool)
        flags[self.evaluation.independent(number)] = True
        return flags


def parts_of(policy: FittedPolicy, evaluation: Evaluation) -> list[Part]:
    """Return a part for each group that occurs in the rows, or else for each budget."""
    thresholds, risks = policy.thresholds, policy.score_function.risks
    caps = dict(enumerate(policy.score_function.caps, len(risks)))
    results = policy.record["results"] if policy.record else []
    by_key = {(result["budget"], result["group"]): result for result in results}
    epsilons = {result["budget"]: result["epsilon"] for result in results}

    def part(
        name: str, budget: int, group: Label, threshold: float, rows: Evaluation
    ) -> Part:
        epsilon, result = epsilons.get(budget), by_key.get((budget, group))
        return Part(name, budget, risks[budget], caps, epsilon, threshold, result, rows)

    if isinstance(thresholds, RandomShare):
        return [part("", 0, None, thresholds.kept, evaluation)]
    if isinstance(thresholds, FixedThresholds):
        several = len(risks) > 1
        return [
            part(f"budget {budget}" if several else "", budget, None, value, evaluation)
            for budget, value in enumerate(thresholds.values)
        ]
    assert evaluation.groups is not None
    members: dict[Label, list[int]] = {}
    for row, group in enumerate(evaluation.groups):
        members.setdefault(group, []).append(row)
    return [
        part(
            f"group {group!r}",
            0,
            group,
            thresholds.by_group.get(group, thresholds.unseen),
            take(evaluation, np.array(members[group])),
        )
        for group in sorted(members, key=sort_key)
    ]


def pool_groups(parts: list[Part], evaluation: Evaluation) -> list[Part]:
    """Return each budget on all the rows, whatever their groups."""
    if evaluation.groups is None:
        return parts
    return [parts[0]._replace(name="", result=None, evaluation=evaluation)]


def only_part(policy: FittedPolicy, data: Dataset, tool: str) -> Part:
    """Return the one budget on all the rows. ``tool`` refuses a policy with several."""
    policy.only_risk(tool)
    evaluation = policy.evaluate(data)
    return pool_groups(parts_of(policy, evaluation), evaluation)[0]


def largest_parts(parts: list[Part]) -> list[Part]:
    """Return as many parts as one picture can hold, in their order."""
    by_size = sorted(range(len(parts)), key=lambda i: -len(parts[i].evaluation.y))
    return [parts[i] for i in sorted(by_size[:MAX_PARTS_DRAWN])]


def single_routes(whole: Part, routes: Array) -> dict[Label, Metrics]:
    """Measure each route on its own. Where it is barred, a row keeps the baseline."""
    y, costs = whole.evaluation.y, whole.evaluation.costs
    rows, metrics = np.arange(len(y)), {}
    for code, name in enumerate(routes.tolist()):
        is_open = np.full(len(y), True) if costs is None else np.isfinite(costs[:, code])
        if is_open.any():
            action = np.where(is_open, code, whole.evaluation.baseline.action)
            cost = None if costs is None else costs[rows, action]
            metrics[name] = whole.metrics(
                Decisions(action, y[rows, action], whole.evaluation.baseline.action, cost)
            )
    return metrics


def trace(part: Part) -> Line:
    """Measure every threshold, and mark where the fitted policy really is."""
    evaluation, risk = part.evaluation, part.risk
    ladder = evaluation.ladders[part.budget]
    options, y = ladder.options, ladder.y
    sweep = _ThresholdSweep(ladder.scores, ladder.weights)
    counted = np.tile(part.is_independent(part.budget), (len(options), 1))
    for flags, option in zip(counted, options, strict=True):
        if (is_listed := risk.counted(option, y)) is not None:
            flags &= is_listed
    actions = np.array([option.action for option in options])
    points = {
        "thresholds": sweep.thresholds,
        "risk": sweep.mean([risk.terms(option, y) for option in options], counted),
        "switch_rate": sweep.mean(actions != ladder.baseline.action),
        "mean_loss": sweep.mean([option.loss for option in options]),
    }
    usual_scores = 1e50
    if evaluation.costs is not None:
        paid = np.take_along_axis(evaluation.costs.T, actions, axis=0)
        points["spend"] = sweep.mean(paid)
        dearer = sweep.scores[paid[1:] > paid[:-1]]
        usual_scores = float(np.quantile(dearer, 0.98)) if len(dearer) else usual_scores
    for number, cap in part.caps.items():
        terms = [cap.terms(option, y) for option in options]
        points[cap.key] = sweep.mean(terms, part.is_independent(number))
    if risk.has_confidence_band and ladder.weights is None:
        points["low"], points["high"] = uniform_band(
            points["risk"], int(counted[0].sum()), 0.05
        )
    axis = RiskAxis(
        heading=risk.words.heading,
        unit=risk.words.unit,
        allows_mixing=risk.allows_mixing,
        caps=part.cap_axes(),
        usual_scores=usual_scores,
    )
    return Line(
        name=part.name,
        axis=axis,
        points=points,
        epsilon=part.epsilon,
        threshold=part.threshold,
        marked=part.metrics(),
    )


def uniform_band(risk: Floats, n_rows: int, alpha: float) -> tuple[Floats, Floats]:
    """Return the edges of the paper's band around a whole risk curve."""
    width = uniform_half_width(risk[-1], n_rows, alpha) if n_rows else 1.0
    return np.maximum(risk - width, 0), np.minimum(risk + width, 1)


class _ThresholdSweep:
    """Averages, at every threshold at once, a value of the option that each row takes."""

    def __init__(self, scores: ArrayLike, weights: Floats | None) -> None:
        self.scores, self._weights = np.array(scores, dtype=np.float64), weights
        flat = self.scores.ravel()
        self.thresholds, self._order = candidate_thresholds(flat), np.argsort(flat)
        self._n_untaken = np.searchsorted(flat[self._order], self.thresholds)

    def mean(self, values: ArrayLike, counted: ArrayLike = True) -> Floats:
        """Return the weighted mean of ``values``, which are options by rows."""
        table = np.asarray(values)
        counted = np.broadcast_to(counted, table.shape)
        # Infinite values are counted apart, since they cannot be subtracted again.
        is_infinite = np.isinf(table) & counted
        sums = self._weighted_total(np.where(counted & ~is_infinite, table, 0))
        for infinity in np.unique(table[is_infinite]):
            sums[self._total(is_infinite & (table == infinity)) > 0] += infinity
        weight = self._weighted_total(counted)
        return sums / np.where(weight > 0, weight, 1)

    def _weighted_total(self, table: Array) -> Floats:
        if self._weights is None:
            return self._total(table)
        # Weights that are added and subtracted again must leave exactly 0.
        return self._total(table * self._weights) * (self._total(table != 0) > 0)

    def _total(self, table: Array) -> Floats:
        table = table.astype(np.float64)
        changes = (table[:-1] - table[1:]).ravel()[self._order]
        return table[-1].sum() + np.append(0, changes.cumsum())[self._n_untaken]
