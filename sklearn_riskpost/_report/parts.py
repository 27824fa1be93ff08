"""A policy on labelled rows: its groups or budgets, and their figures."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._core.records import take
from .._core.typing import Array, Label
from .._deciding.fitted import (
    Evaluation,
    FittedPolicy,
    GroupThresholds,
    RandomShare,
)
from .._fitting.calibrate import BudgetResult
from .._fitting.groups import rows_by_group
from .._inputs.dataset import Dataset
from .._risks.base import Estimate, Risk
from .._risks.means import Cap
from .._risks.rows import Decisions
from .._risks.wording import PRICING
from .wording import in_sentence, marked

Metrics: TypeAlias = dict[str, float]  # Quantities such as "risk" and "spend", by name.
Estimates: TypeAlias = dict[int, Estimate]  # By the number of a budget or cap.

MAX_PARTS_DRAWN = 8


@dataclass(frozen=True, eq=False)
class Part:
    """One budget in one group, on the measured rows."""

    name: str  # What a reader calls it. It is empty for the whole policy.
    budget: int
    risk: Risk
    caps: dict[int, Cap]  # The keys go on counting from the last budget.
    epsilon: float | None
    threshold: float
    result: BudgetResult | None  # None for an oracle, or a group that was never seen.
    evaluation: Evaluation

    @property
    def risk_and_caps(self) -> dict[int, Risk]:
        return {self.budget: self.risk, **self.caps}

    @cached_property
    def of_rule(self) -> Estimates:
        return self._estimate(self.evaluation.baseline)

    @cached_property
    def of_policy(self) -> Estimates:
        return self._estimate(self.evaluation.decisions)

    def estimates(self, decisions: Decisions) -> Estimates:
        """Intervals are slow, so those of the rule and of the policy are found once."""
        if decisions is self.evaluation.decisions:
            return self.of_policy
        is_rule = decisions is self.evaluation.baseline
        return self.of_rule if is_rule else self._estimate(decisions)

    def _estimate(self, decisions: Decisions) -> Estimates:
        return {
            number: self.evaluation.estimate(risk, decisions, number)
            for number, risk in self.risk_and_caps.items()
        }

    def metrics(self, decisions: Decisions | None = None) -> Metrics:
        """Measure some decisions, or else the policy's own."""
        evaluation, decisions = self.evaluation, decisions or self.evaluation.decisions
        estimates = self.estimates(decisions)
        estimate = estimates[self.budget]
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
        return metrics | {cap.key: estimates[at].value for at, cap in self.caps.items()}

    def columns(self) -> dict[str, tuple[str, str]]:
        """Return the heading and the unit of each figure that stands beside the risk."""
        columns = {"switch_rate": ("changed", "%")}
        if self.evaluation.costs is not None:
            columns["spend"] = f"mean spend {PRICING[self.evaluation.is_billed]}", ""
        return columns | {
            cap.key: (in_sentence(marked(cap).heading), cap.words.unit)
            for cap in self.caps.values()
        }


def thresholds_of(policy: FittedPolicy) -> dict[tuple[int, Label], float]:
    """Return each threshold by its budget and its group, as calibration lists them."""
    thresholds = policy.thresholds
    if isinstance(thresholds, GroupThresholds):
        return {(0, group): value for group, value in thresholds.by_group.items()}
    values = (
        [thresholds.kept] if isinstance(thresholds, RandomShare) else thresholds.values
    )
    return {(budget, None): value for budget, value in enumerate(values)}


def parts_of(policy: FittedPolicy, evaluation: Evaluation) -> list[Part]:
    """Return a part for each group that occurs in the rows, or else for each budget."""
    thresholds, function = policy.thresholds, policy.score_function
    if evaluation.is_billed != function.is_billed:
        # A bill has other bounds and other words than the listed prices have.
        function = replace(function, is_billed=evaluation.is_billed)
    risks, caps = function.risks, dict(enumerate(function.caps, len(function.risks)))
    results = policy.record["results"] if policy.record else []
    by_key = {(result["budget"], result["group"]): result for result in results}
    epsilons = {result["budget"]: result["epsilon"] for result in results}

    def part(
        name: str, budget: int, group: Label, threshold: float, rows: Evaluation
    ) -> Part:
        epsilon, result = epsilons.get(budget), by_key.get((budget, group))
        return Part(name, budget, risks[budget], caps, epsilon, threshold, result, rows)

    if not isinstance(thresholds, GroupThresholds):
        several = len(risks) > 1
        return [
            part(f"goal {budget + 1}" if several else "", budget, None, value, evaluation)
            for (budget, _), value in thresholds_of(policy).items()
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
        for group, rows in rows_by_group(evaluation.groups).items()
    ]


def pool_groups(parts: list[Part], evaluation: Evaluation) -> list[Part]:
    """Return each budget on all the rows, whatever their groups."""
    if evaluation.groups is None:
        return parts
    return [replace(parts[0], name="", result=None, evaluation=evaluation)]


def limits_of(wholes: list[Part]) -> list[tuple[Part, int, float | None, str]]:
    """Return the part, number, limit and name of each budget, and then of each cap."""
    first, several = wholes[0], len(wholes) > 1
    return [
        *((w, w.budget, w.epsilon, w.name if several else "the goal") for w in wholes),
        *((first, number, cap.limit, "the cap") for number, cap in first.caps.items()),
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
