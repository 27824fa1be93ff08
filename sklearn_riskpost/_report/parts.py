"""A policy on labelled rows: its groups or budgets, and their curves over thresholds."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np

from .._core.binomial import uniform_half_width
from .._core.records import take
from .._core.threshold import candidate_thresholds
from .._core.typing import Array, Flags, Floats, Indices, Label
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
from .._risks.means import Cap, hidden_cases
from .._risks.rows import Decisions, LabelledLadder
from .._risks.wording import PRICING
from .wording import in_sentence, marked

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
    is_billed: bool  # Whether a spend is the bill. Earlier formats lack this key.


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

    name: str  # What a reader calls it. It is empty for the whole policy.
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
        estimate = self.estimate(decisions)
        metrics = {
            "risk": estimate.value,
            "risk_low": estimate.low,
            "risk_high": estimate.high,
            "switch_rate": evaluation.switch_rate(decisions),
            "mean_loss": evaluation.mean(decisions.loss),
        }
        if evaluation.has_hidden:
            metrics["is_upper_bound"] = estimate.is_upper_bound
        if evaluation.costs is not None:
            metrics["spend"] = evaluation.spend(decisions)
        for number, cap in self.caps.items():
            metrics[cap.key] = evaluation.estimate(cap, decisions, number).value
        return metrics

    def cap_axes(self) -> list[CapAxis]:
        return [
            CapAxis(
                key=cap.key,
                heading=marked(cap).heading,
                unit=cap.words.unit,
                limit=cap.limit,
            )
            for cap in self.caps.values()
        ]

    def columns(self) -> dict[str, tuple[str, str]]:
        """Return the heading and the unit of each figure that stands beside the risk."""
        columns = {"switch_rate": ("changed", "%")}
        if self.evaluation.costs is not None:
            columns["spend"] = f"mean spend {PRICING[self.evaluation.is_billed]}", ""
        return columns | {
            cap["key"]: (in_sentence(cap["heading"]), cap["unit"])
            for cap in self.cap_axes()
        }

    def is_independent(self, number: int) -> Flags:
        """Flag the rows on which a budget or a cap is measured."""
        flags = np.zeros(len(self.evaluation.y), dtype=bool)
        flags[self.evaluation.independent(number)] = True
        return flags


def parts_of(policy: FittedPolicy, evaluation: Evaluation) -> list[Part]:
    """Return a part for each group that occurs in the rows, or else for each budget."""
    thresholds, risks = policy.thresholds, policy.score_function.risks
    caps = dict(
        enumerate(policy.score_function.caps_on(evaluation.is_billed), len(risks))
    )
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
            part(f"goal {budget + 1}" if several else "", budget, None, value, evaluation)
            for budget, value in enumerate(thresholds.values)
        ]
    assert evaluation.groups is not None
    return [
        part(
            f"group {group!r}",
            0,
            group,
            thresholds.by_group.get(group, thresholds.unseen),
            take(evaluation, rows),
        )
        for group, rows in members_of(evaluation.groups).items()
    ]


def members_of(groups: Array) -> dict[Label, Indices]:
    """Return the rows of each group, with the groups in order."""
    members: dict[Label, list[int]] = {}
    for row, group in enumerate(groups):
        members.setdefault(group, []).append(row)
    return {group: np.array(members[group]) for group in sorted(members, key=sort_key)}


def pool_groups(parts: list[Part], evaluation: Evaluation) -> list[Part]:
    """Return each budget on all the rows, whatever their groups."""
    if evaluation.groups is None:
        return parts
    return [parts[0]._replace(name="", result=None, evaluation=evaluation)]


def limits_of(wholes: list[Part]) -> list[tuple[int, Risk, float | None, str]]:
    """Return the number, risk, limit and name of each budget, and then of each cap."""
    several = len(wholes) > 1
    return [
        *(
            (w.budget, w.risk, w.epsilon, w.name if several else "the goal")
            for w in wholes
        ),
        *((number, cap, cap.limit, "the cap") for number, cap in wholes[0].caps.items()),
    ]


def greatest_risk(of_budgets: Iterable[Metrics]) -> Metrics:
    return max(of_budgets, key=lambda each: np.nan_to_num(each["risk"], nan=-np.inf))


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
    evaluation = whole.evaluation
    y, costs, baseline = evaluation.y, evaluation.costs, evaluation.baseline
    rows, metrics = np.arange(len(y)), {}
    for code, name in enumerate(routes.tolist()):
        is_open = np.full(len(y), True) if costs is None else np.isfinite(costs[:, code])
        if is_open.any():
            action = np.where(is_open, code, baseline.action)
            cost = None if costs is None else costs[rows, action]
            always = baseline._replace(action=action, loss=y[rows, action], cost=cost)
            metrics[name] = whole.metrics(always)
    return metrics


def trace(part: Part) -> Line:
    """Measure every threshold, and mark where the fitted policy really is."""
    evaluation, risk = part.evaluation, part.risk
    ladder, costs = evaluation.ladders[part.budget], evaluation.costs
    sweep = _ThresholdSweep(ladder)
    points = {
        "thresholds": sweep.thresholds,
        "switch_rate": sweep.mean(lambda option, _: option.action != option.baseline),
        "mean_loss": sweep.mean(lambda option, _: option.loss),
    }
    usual_scores = 1e50
    if costs is not None:

        def paid(option: Decisions, rows: Indices) -> Floats:
            return costs[rows, option.action]

        points["spend"] = sweep.mean(paid)
        dearer = sweep.thresholds[:-1][np.diff(points["spend"]) < 0]
        usual_scores = float(np.quantile(dearer, 0.98)) if len(dearer) else usual_scores
    is_measured = part.is_independent(part.budget)
    cases = (sweep.risk(case, is_measured) for case in hidden_cases(risk, ladder))
    points["risk"] = reduce(np.maximum, cases)
    for number, cap in part.caps.items():
        points[cap.key] = sweep.risk(cap, part.is_independent(number))
    is_bound = evaluation.has_hidden and any(
        part.estimate(option).is_upper_bound for option in ladder.options
    )
    if risk.has_confidence_band and ladder.weights is None and not is_bound:
        n_rows = part.estimate().n_rows
        points["low"], points["high"] = uniform_band(points["risk"], n_rows, 0.05)
    axis = RiskAxis(
        heading=marked(risk).heading + (", at most" if is_bound else ""),
        unit=risk.words.unit,
        allows_mixing=risk.allows_mixing,
        caps=part.cap_axes(),
        usual_scores=usual_scores,
        is_billed=evaluation.is_billed,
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


# It gives a value for each of some rows, from their decisions and their positions.
_RowValues: TypeAlias = Callable[[Decisions, Indices], Array]


class _ThresholdSweep:
    """Averages, at every threshold at once, a value of the option that each row takes.

    It visits only the steps that change an action. Among many routes, those are few.
    """

    def __init__(self, ladder: LabelledLadder) -> None:
        self._ladder = ladder
        self._moved = [
            np.flatnonzero(lower.action != upper.action)
            for lower, upper in pairwise(ladder.options)
        ]
        distinct = np.concatenate([[], *map(np.unique, ladder.scores)])
        self.thresholds = candidate_thresholds(distinct)
        # The position of the first threshold at which each step is not taken.
        self._untaken_from = [
            np.searchsorted(self.thresholds, scores[rows], side="right")
            for scores, rows in zip(ladder.scores, self._moved, strict=True)
        ]

    def risk(self, risk: Risk, is_measured: Flags) -> Floats:
        """Return a risk on the flagged rows."""
        y = self._ladder.y

        def counts(option: Decisions, rows: Indices) -> Flags:
            counted = risk.counted(option, y[rows])
            return is_measured[rows] if counted is None else is_measured[rows] & counted

        def terms(option: Decisions, rows: Indices) -> Array:
            return np.where(is_measured[rows], risk.terms(option, y[rows]), 0)

        return self.mean(terms, counts)

    def mean(
        self, values: _RowValues, counts: _RowValues = lambda _, rows: rows >= 0
    ) -> Floats:
        """Return the weighted mean of ``values`` over the rows that count."""
        weight = self._total(counts)
        return self._total(values) / np.where(weight > 0, weight, 1)

    def _total(self, values: _RowValues) -> Floats:
        options, weights = self._ladder.options, self._ladder.weights
        # Every row starts at its top option. A step that is not taken swaps two options.
        all_rows = np.arange(len(self._ladder.y))
        visits = [(options[-1], all_rows, np.zeros_like(all_rows), 1)]
        for step, at in enumerate(self._untaken_from):
            rows = self._moved[step]
            visits += [(options[step], rows, at, 1), (options[step + 1], rows, at, -1)]
        at = np.concatenate([at for _, _, at, _ in visits])
        signs = np.concatenate([np.full(len(at), sign) for _, _, at, sign in visits])
        value = np.concatenate(
            [
                values(take(option, rows), rows)
                * (1.0 if weights is None else weights[rows])
                for option, rows, _, _ in visits
            ]
        )

        def total(each: Array) -> Floats:
            return np.bincount(at, signs * each, len(self.thresholds) + 1)[:-1].cumsum()

        # Infinite values are counted apart, since they cannot be subtracted again. Other
        # values that are added and subtracted again must leave exactly 0.
        kinds = value == np.inf, value == -np.inf, value != 0
        sums = total(np.where(np.isinf(value), 0, value))
        return np.select([total(kind) > 0 for kind in kinds], [np.inf, -np.inf, sums])
