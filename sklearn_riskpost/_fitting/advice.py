"""Why a calibration fell short, and the way out."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from .._core.choice import Limit
from .._core.shortfall import mean_if_ties_block, shortfall
from .._exceptions import InfeasibleRiskError, InfeasibleRiskWarning, warn
from .._inputs.labels import show
from .._risks.base import Risk
from .._risks.means import Cap
from . import other_calls
from .calibrate import BudgetResult, BudgetTest, CalibrationPlan, ThresholdTests
from .collected import Collected
from .settings import Settings

_MOST_EXPLAINED = 5
# The advice asks for at least twice the rows, since a few more seldom help.
_LEAST_FACTOR = 2.0
# The bound is named if it multiplies the rows needed by more than this.
_BOUND_FACTOR = 1.5
# The advice tries limits of three digits, so that they work when they are typed in. It
# starts at 1e-9, and goes up to 1 for a share, or else from -1e15 to 1e15.
_LEAST_EXPONENT, _UP_TO_ONE, _UP_TO_HUGE = -11, 9 * 900 + 1, 24 * 900 + 1


@dataclass(frozen=True)
class Advisor:
    """Explains the results of the tests to the user."""

    fit: Collected
    plan: CalibrationPlan
    results: list[BudgetResult]
    retry: other_calls.Retry

    def report_failures(self) -> None:
        """Warn or raise if a threshold did not pass: say why, and what the rows get."""
        failed = [at for at, result in enumerate(self.results) if not result["feasible"]]
        if not failed:
            return
        causes = []
        if self.fit.settings.group_by is not None:
            groups = show((self.results[at]["group"] for at in failed), limit=50)
            causes.append(f"That is so in the groups {groups}.")
        causes += map(self._explain, failed[:_MOST_EXPLAINED])
        if others := failed[_MOST_EXPLAINED:]:
            causes.append(f"And {len(others)} more like these.")
        causes += filter(None, self._other_calls())
        outcomes = map(self._outcome, failed[:_MOST_EXPLAINED])
        caps = [risk for risk in self.plan.risks if isinstance(risk, Cap)]
        report_infeasible(self.fit.settings, caps, " ".join(causes), " ".join(outcomes))

    def _other_calls(self) -> list[str | None]:
        policy, retry = self.fit.settings.policy, self.retry
        found = []
        if hasattr(policy, "fallback"):
            found.append(
                other_calls.keep_hidden_rows(retry, self.fit.statistics.hidden_moved)
            )
        if self.fit.score_function.caps and self.plan.by_threshold[0].of_budget:
            minimize = getattr(policy, "minimize", None)
            if minimize == "change" and self.fit.score_function.is_priced:
                found.append(other_calls.start_cheapest(retry))
            # The least risk within a share does not go with the least spend.
            is_refused = minimize == "spend" and policy.max_share
            also = {"minimize": "change"} if is_refused else {}
            found.append(other_calls.least_risk(retry, self.plan, **also))
        return found

    def _name(self, result: BudgetResult) -> str:
        if self.fit.settings.group_by is not None:
            return f"group {result['group']!r}"
        return f"budget {result['budget']}" if len(self.fit.settings.epsilons) > 1 else ""

    def _outcome(self, position: int) -> str:
        result = self.results[position]
        rows = f"For {name}, the rows" if (name := self._name(result)) else "The rows"
        return f"{rows} {describe_outcome(self.plan.risks[result['budget']], result)}."

    def _explain(self, position: int) -> str:
        tests, result = self.plan.by_threshold[position], self.results[position]
        name = self._name(result)
        sentences = [name and f"{name[0].upper()}{name[1:]}:"]
        broken = [
            cap
            for cap, kept in zip(tests.of_caps, result["caps"], strict=True)
            if not kept["feasible"]
        ]
        if (test := tests.of_budget) and not test.calibration.feasible:
            sentences += [_describe_ends(test), self._obstacle(test)]
        for cap in broken:
            sentences += [_describe_ends(cap), self._obstacle(cap)]
            sentences.append(self._least_cap(position, cap))
        if test and not broken:
            sentences.append(self._least_epsilon(position, test))
        if test and result["is_capped"] and test.calibration.feasible:
            sentences += [self._cap_for(position, test, cap) for cap in tests.of_caps]
        return " ".join(filter(None, map(str.strip, sentences)))

    def _least(
        self, position: int, test: BudgetTest, passes: Callable[[ThresholdTests], bool]
    ) -> float | None:
        """Find the least limit for one test with which its threshold passes."""

        def passes_at(limit: float) -> bool:
            return passes(self.plan.with_limit(position, test, limit))

        return _least_passing(test.risk, passes_at)

    def _least_epsilon(self, position: int, test: BudgetTest) -> str:
        if (least := self._least(position, test, _is_feasible)) is None:
            return ""
        if self.results[position]["caps"]:
            return f"Within the cap, you can have epsilon={least:g} on these rows."
        return f"On these rows, the least epsilon found that can be met is {least:g}."

    def _least_cap(self, position: int, cap: BudgetTest) -> str:
        at = self.plan.by_threshold[position].of_caps.index(cap)
        least = self._least(position, cap, lambda tests: tests.choose().kept[at])
        if least is None or not isinstance(cap.risk, Cap):
            return ""
        argument = cap.risk.words.as_argument(least)
        return f"On these rows, the least cap that can be kept is {argument}."

    def _cap_for(self, position: int, test: BudgetTest, cap: BudgetTest) -> str:
        least = self._least(position, cap, _is_feasible)
        if least is None or not isinstance(cap.risk, Cap):
            return ""
        argument = cap.risk.words.as_argument(least)
        return f"For epsilon={test.limit:g}, the cap would have to be {argument}."

    def _obstacle(self, test: BudgetTest) -> str:
        """Name what stands in the way: the rows, a rate, the bound or the model."""
        words, bound = test.risk.words, test.summary.bound
        parameter = test.risk.bound_parameter
        if test.is_too_small:
            needed = test.risk.rows_needed(test.limit, test.level)
            times = max(needed / (test.summary.total_weight or 1), _LEAST_FACTOR)
            cause = self._rows_needed(test, needed)
            if parameter and test.risk.allows_delta and math.isfinite(needed):
                cause += f" That allows for values as large as {bound:g} ({parameter})."
            return f"{cause} {self._more_rows(test, times)}"
        if (found := shortfall(test)) is None:
            return ""
        best = f"The best threshold has a {words.name} of {found.mean:.3g} on these rows"
        if math.isinf(found.times_as_many):
            if isinstance(test.risk, Cap):
                return ""
            if n_hidden := self.fit.statistics.n_hidden:
                return (
                    f"{best}, where the {n_hidden} rows whose outcome is never seen "
                    "count at their worst. Labels for a random share of those would tell."
                )
            return (
                f"{best}. So the model stands in the way, or the actions that it can "
                "choose from. More rows to calibrate on are unlikely to help."
            )
        times = max(found.times_as_many, _LEAST_FACTOR)
        cause = f"{best}, but they are too few to certify that."
        cause += " The best of many thresholds can also look good by luck."
        is_far = times > _BOUND_FACTOR * max(found.times_without_bound, 1)
        # A thin audit has the same effect as a large bound, and is the easier to mend.
        if is_far and parameter and self._least_rate(test) * times > 1:
            cause = (
                f"{best}, but the test must allow for rare values as large as "
                f"{bound:g}. So that bound ({parameter}) "
                "stands in the way. Lower it, if no row can come near it."
            )
        more = f"Plan for at least {_two_digits(times)} times as many rows."
        return f"{cause} {more} {self._more_rows(test, times)}"

    def _least_rate(self, test: BudgetTest) -> float:
        """Return the least sampling rate of the rows that could count in a test."""
        return self.fit.least_rate / (test.summary.greatest_weight or 1)

    def _rows_needed(self, test: BudgetTest, needed: float) -> str:
        words = test.risk.words
        if math.isinf(needed):
            return f"No number of rows is enough for a {words.name} of {test.limit:g}."
        even_share = self.plan.delta and self.plan.delta / len(self.plan.summaries)
        at_most = test.risk.rows_needed(test.limit, even_share)
        more = f", and {at_most} once all groups share delta" if at_most > needed else ""
        have = f"Calibration has {test.summary.n_rows} {words.counted_noun}"
        if test.summary.total_weight < test.summary.n_rows:
            return (
                f"{have}. Their uneven sampling rates make them worth "
                f"{test.summary.total_weight:.3g}, and it takes at least {needed}{more}."
            )
        return f"{have}: {needed} {words.counted_noun} needed, at the least{more}."

    def _more_rows(self, test: BudgetTest, times: float) -> str:
        """Say where ``times`` as many calibration rows can come from."""
        if math.isinf(times):
            return ""
        sentences = []
        if self.fit.data.groups is not None:
            sentences.append(
                "With groups, one row of each unit calibrates, "
                f"{self.fit.statistics.n_rows} in all, so it takes more units. For a "
                "promise within each group, use GroupwisePolicy in their place."
            )
        if (least := self._least_rate(test)) < 1 and least * times <= 1:
            sentences.append(
                f"The audit is too thin where its sampling_rate is least, at {least:g}. "
                f"Raise the lowest rates to about {_two_digits(least * times)}, or audit "
                f"{_two_digits(times)} times as long."
            )
        if least < 1 and isinstance(test.risk, Cap):
            sentences.append(
                "A cap on a share or on listed prices needs no labels. With epsilon=None "
                "and fitted models, pass all the rows to fit, and no y or sampling_rate."
            )
        if len(self.fit.folds) == 1 and self.fit.settings.cv is None:
            sentences.append(
                "The other rows trained the model: raise calibration_size, or pass cv=5, "
                "which no theorem covers."
            )
        return " ".join(sentences)

    def ties(self) -> str | None:
        """Warn if tied scores leave much of a budget or of a cap unused."""
        wastes = [
            waste + (f" in the {name}" if (name := self._name(result)) else "")
            for tests, result in zip(self.plan.by_threshold, self.results, strict=True)
            if result["feasible"] and (waste := _waste(tests, result["threshold"]))
        ]
        effect = "so more rows switch than the budget requires"
        if self.plan.by_threshold[0].of_budget is None:
            effect = "so fewer rows switch than the cap allows"
        if not wastes:
            return None
        advice = 'Pass ties="split" to divide the block.'
        if self.fit.settings.ties == "split":
            advice = "They are identical rows, which cannot be split."
        return (
            f"A block of tied scores switches as a whole, {effect}: calibration uses "
            f"only {', '.join(wastes[:_MOST_EXPLAINED])}. {advice}"
        )


def describe_outcome(risk: Risk, result: BudgetResult) -> str:
    """Finish the sentence "The rows ...", for a result that is not feasible."""
    if not all(cap["feasible"] for cap in result["caps"]):
        return "follow the threshold that comes closest to the cap, with no guarantee"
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


def _describe_ends(test: BudgetTest) -> str:
    return test.risk.words.describe_ends(test.summary) if test.summary.n_rows else ""


def _two_digits(value: float) -> str:
    """Round up, so that the advice asks for no less than it takes."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / step - 1e-9) * step:,g}"


def _is_feasible(tests: ThresholdTests) -> bool:
    return tests.choose().feasible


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


def _waste(tests: ThresholdTests, threshold: float) -> str | None:
    """Say how little of the limit is used, if tied scores are the cause."""
    test, is_cap = tests.first, tests.of_budget is None
    if not is_cap:
        # With cv, ties show at the threshold before its correction.
        summary = replace(test.summary, folds=None)
        own = Limit(summary, test.limit, test.level) if test.summary.folds else test
        # Where a cap lowered the threshold, it is the cap that leaves the budget unused.
        if threshold != test.calibration.threshold:
            return None
        threshold = own.calibration.threshold
    used = mean_if_ties_block(test, threshold, is_cap)
    return None if used is None else f"{used:.3g} of the {test.limit:g} allowed"
