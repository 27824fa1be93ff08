"""Why a calibration fell short, and the way out."""

import bisect
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .._core.summary import BudgetUse
from .._exceptions import InfeasibleRiskError, InfeasibleRiskWarning, warn
from .._inputs.labels import show
from .._risks.base import Risk
from .._risks.means import Cap
from .._scoring.base import ScoreFunction
from .calibrate import BudgetResult, BudgetTest, CalibrationPlan, ThresholdTests
from .settings import Settings

_MOST_EXPLAINED = 5
# A warning about ties needs this much of the budget unused, as a share and in rows.
_WASTED_SHARE, _WASTED_ROWS = 0.25, 4
# The advice tries limits of three digits, so that they work when they are typed in. It
# starts at 1e-9, and goes up to 1 for a share, or else from -1e15 to 1e15.
_LEAST_EXPONENT, _UP_TO_ONE, _UP_TO_HUGE = -11, 9 * 900 + 1, 24 * 900 + 1


@dataclass(frozen=True)
class Advisor:
    """Explains the results of the tests to the user."""

    settings: Settings
    function: ScoreFunction
    plan: CalibrationPlan
    results: list[BudgetResult]
    n_units: int | None  # None if every row calibrated on its own.
    was_split: bool  # Whether a random part of the rows went to training.
    least_rate: float  # 1 for a plain sample.

    def report_failures(self) -> None:
        """Warn or raise if a threshold did not pass: say why, and what the rows get."""
        failed = [at for at, result in enumerate(self.results) if not result["feasible"]]
        if not failed:
            return
        causes = []
        if self.settings.group_by is not None:
            groups = show((self.results[at]["group"] for at in failed), limit=50)
            causes.append(f"That is so in the groups {groups}.")
        causes += map(self._explain, failed[:_MOST_EXPLAINED])
        if others := failed[_MOST_EXPLAINED:]:
            causes.append(f"And {len(others)} more like these.")
        causes += self._more_rows([self.plan.by_threshold[at].first for at in failed])
        outcomes = map(self._outcome, failed[:_MOST_EXPLAINED])
        caps = [risk for risk in self.plan.risks if isinstance(risk, Cap)]
        report_infeasible(self.settings, caps, " ".join(causes), " ".join(outcomes))

    def _name(self, result: BudgetResult) -> str:
        if self.settings.group_by is not None:
            return f"group {result['group']!r}"
        return f"budget {result['budget']}" if len(self.settings.epsilons) > 1 else ""

    def _outcome(self, position: int) -> str:
        result = self.results[position]
        rows = f"For {name}, the rows" if (name := self._name(result)) else "The rows"
        return f"{rows} {describe_outcome(self.plan.risks[result['budget']], result)}."

    def _explain(self, position: int) -> str:
        tests, result = self.plan.by_threshold[position], self.results[position]
        name = self._name(result)
        sentences = [name and f"{name[0].upper()}{name[1:]}:"]
        if (test := tests.of_budget) and not test.calibration.feasible:
            sentences.append(self._rows_needed(test))
            sentences.append(
                test.risk.words.describe_ends(test.summary) if test.summary.n_rows else ""
            )
        broken = [
            cap
            for cap, kept in zip(tests.of_caps, result["caps"], strict=True)
            if not kept["feasible"]
        ]
        for cap in broken:
            sentences.append(
                self._rows_needed(cap) or cap.risk.words.describe_ends(cap.summary)
            )
            sentences.append(self._least_cap(position, cap))
        if test and not broken:
            sentences.append(self._least_epsilon(position, test))
        if test and result["is_capped"] and test.calibration.feasible:
            sentences += [self._cap_for_epsilon(position, cap) for cap in tests.of_caps]
        return " ".join(filter(None, sentences))

    def _rows_needed(self, test: BudgetTest) -> str:
        if not test.is_too_small:
            return ""
        needed, noun = (
            test.risk.rows_needed(test.epsilon, test.level),
            test.risk.words.counted_noun,
        )
        if math.isinf(needed):
            name = test.risk.words.name
            return f"No number of rows is enough for a {name} of {test.epsilon:g}."
        even_share = self.plan.delta and self.plan.delta / len(self.plan.summaries)
        at_most = test.risk.rows_needed(test.epsilon, even_share)
        more = f", and {at_most} once all groups share delta" if at_most > needed else ""
        have = f"{test.summary.n_rows} {noun}"
        if self.least_rate < 1:
            have += f", which count as {test.summary.total_weight:.3g} at the least rate"
        return f"Calibration has {have}: {needed} {noun} needed, at the least{more}."

    def _least(
        self, position: int, test: BudgetTest, passes: Callable[[ThresholdTests], bool]
    ) -> float | None:
        """Find the least limit for one test with which its threshold passes."""

        def passes_at(limit: float) -> bool:
            return passes(self.plan.with_limit(test.budget, limit).by_threshold[position])

        return _least_passing(test.risk, passes_at)

    def _least_epsilon(self, position: int, test: BudgetTest) -> str:
        if (least := self._least(position, test, _is_feasible)) is None:
            return ""
        within = " within the cap" if self.results[position]["caps"] else ""
        return (
            f"On these rows, the least epsilon found that can be met{within} is "
            f"{least:g}."
        )

    def _least_cap(self, position: int, cap: BudgetTest) -> str:
        at = self.plan.by_threshold[position].of_caps.index(cap)
        least = self._least(
            position, cap, lambda tests: tests.run(Counter())["caps"][at]["feasible"]
        )
        if least is None or not isinstance(cap.risk, Cap):
            return ""
        argument = cap.risk.words.as_argument(least)
        return f"On these rows, the least cap that can be kept is {argument}."

    def _cap_for_epsilon(self, position: int, cap: BudgetTest) -> str:
        least = self._least(position, cap, _is_feasible)
        if least is None or not isinstance(cap.risk, Cap):
            return ""
        return f"This epsilon needs a cap of {cap.risk.words.as_argument(least)}."

    def _more_rows(self, failed: list[BudgetTest]) -> list[str]:
        """Say where more calibration rows can come from, if more rows could help."""
        sentences, more_would_help = [], any(map(_lacks_only_rows, failed))
        if self.n_units and any(test.is_too_small for test in failed):
            sentences.append(
                f"With groups, one row of each unit calibrates, {self.n_units} in all, "
                "so it takes more units. For a promise within each group, use "
                "GroupwisePolicy in their place."
            )
        if self.least_rate < 1 and more_would_help:
            sentences.append(
                f"It is the least sampling_rate, {self.least_rate:g}, that needs "
                f"raising. A row labelled at that rate stands for "
                f"{1 / self.least_rate:.4g} rows, so the audit cannot rule out "
                "violations among those."
            )
        if self.was_split and more_would_help:
            sentences.append(
                "The other rows trained the model: raise calibration_size, or pass cv=5."
            )
        return sentences

    def ties(self) -> str | None:
        """Warn if tied scores leave much of a budget or of a cap unused."""
        wastes = [
            waste + (f" in the {name}" if (name := self._name(result)) else "")
            for tests, result in zip(self.plan.by_threshold, self.results, strict=True)
            if result["feasible"] and (waste := _waste(tests, result["threshold"]))
        ]
        effect = "so more rows switch than the budget requires"
        if self.settings.fills_cap:
            effect = "so fewer rows switch than the cap allows"
        if not wastes:
            return None
        advice = 'Pass ties="split" to divide the block.'
        if self.settings.ties == "split":
            advice = "They are identical rows, which cannot be split."
        return (
            f"A block of tied scores switches as a whole, {effect}: calibration uses "
            f"only {', '.join(wastes[:_MOST_EXPLAINED])}. {advice}"
        )


def describe_outcome(risk: Risk, result: BudgetResult) -> str:
    """Finish the sentence "The rows ...", for a result that is not feasible."""
    if not all(cap["feasible"] for cap in result["caps"]):
        return "come as close to the cap as they can, with no guarantee"
    if result["is_capped"]:
        return f"switch as the cap requires, with no guarantee for the {risk.words.name}"
    return risk.words.describe_last_resort(result["threshold"])


def report_infeasible(
    settings: Settings, caps: list[Cap], cause: str, outcome: str
) -> None:
    first, *others = settings.epsilons
    goals = [] if first is None else ["the budgets" if others else f"epsilon={first:g}"]
    goal = " and ".join(goals + [cap.words.as_argument(cap.limit) for cap in caps])
    if settings.delta is not None:
        goal += f" with delta={settings.delta:g}"
    message = f"No threshold can certify {goal}. {cause}"
    if settings.on_infeasible == "raise":
        raise InfeasibleRiskError(message)
    warn(f"{message} {outcome}", InfeasibleRiskWarning)


def _is_feasible(tests: ThresholdTests) -> bool:
    return tests.run(Counter())["feasible"]


def _least_passing(risk: Risk, passes: Callable[[float], bool]) -> float | None:
    """Find the least limit of three digits that passes, by bisection."""

    def limit(index: int) -> float:
        exponent, digits = divmod(abs(index) - 1, 900)
        size = float(f"{100 + digits}e{exponent + _LEAST_EXPONENT}")
        return math.copysign(size, index) if index else 0.0

    indices = (
        range(1, _UP_TO_ONE + 1) if risk.is_share else range(-_UP_TO_HUGE, _UP_TO_HUGE)
    )
    at = bisect.bisect_left(indices, True, key=lambda index: passes(limit(index)))
    return limit(indices[at]) if at < len(indices) else None


def _lacks_only_rows(test: BudgetTest) -> bool:
    """Tell whether the risk on the rows is within epsilon, but could not be certified."""
    summary = test.summary
    if test.is_too_small:
        return math.isfinite(test.risk.rows_needed(test.epsilon, test.level))
    if isinstance(test.risk, Cap):
        return min(summary.end_totals()) < test.epsilon * summary.total_weight
    return not test.calibration.feasible and summary.is_within(test.epsilon)


def _waste(tests: ThresholdTests, threshold: float) -> str | None:
    """Say how little of the limit is used, if tied scores are the cause."""
    test = tests.first
    if tests.of_budget is None:
        used = test.as_cap().used_if_ties_block(threshold)
        return None if used is None else f"{used:.3g} of the {test.epsilon:g} allowed"
    # Where a cap lowered the threshold, it is the cap that leaves the budget unused.
    if math.isinf(threshold) or (
        tests.of_caps and threshold != test.calibration.threshold
    ):
        return None
    use = test.summary.budget_use(threshold, test.epsilon, test.level)
    return (
        f"{use.used:.0f} of the {use.allowed:.0f} violations allowed"
        if _is_wasteful(use)
        else None
    )


def _is_wasteful(use: BudgetUse) -> bool:
    # Without ties the count moves one row at a time, and so lands on the budget.
    unused, room = use.allowed - use.used, use.allowed - use.unavoidable
    is_one_block = unused >= max(room, 1) and use.n_tied > _WASTED_ROWS
    is_much = unused >= max(_WASTED_ROWS, _WASTED_SHARE * room)
    return use.n_tied > 1 and (is_one_block or is_much)
