"""From the statistics of calibration rows to thresholds, and what they promise."""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypedDict

from .._core.choice import Choice, Limit, choose
from .._core.states import BASELINE_APART, EVERY_STEP, NO_STEP
from .._core.summary import Summary
from .._core.typing import Label, Params
from .._inputs.labels import sort_key
from .._risks.base import Risk
from .._risks.means import Cap
from .._scoring.base import ScoreFunction


class CapResult(TypedDict):
    """Whether the threshold keeps one cap."""

    feasible: bool
    guarantee: str
    standard_error: float | None  # As in `BudgetResult`.


class BudgetResult(TypedDict):
    """The calibration of one budget and its caps, in one group."""

    budget: int
    group: Label
    epsilon: float | None
    threshold: float
    feasible: bool  # Whether the budget and every cap are certified.
    guarantee: str  # The weakest of those for the budget and for the caps.
    n_rows: int  # The number of rows that the budget counts.
    too_small: bool  # Whether no threshold could pass on so few rows.
    doubts: list[str]  # What the calibration rows say against the promise.
    risk_guarantee: str  # That for epsilon alone.
    caps: list[CapResult]
    is_capped: bool  # Whether a cap moved the threshold to where epsilon is not met.
    # That of the calibration rows' mean at the threshold. With delta, it is None.
    standard_error: float | None


class FitRecord(TypedDict):
    """What a fit found, in plain data. Saved policies hold it as it is."""

    results: list[BudgetResult]
    delta: float | None
    last_resort: float  # The threshold for a group that calibration never saw.
    end_risks: list[tuple[float, float]]  # Each budget's baseline and fallback.
    n_calibration: int
    by_unit: bool  # Whether one row of each unit calibrated.
    least_rate: float  # The least sampling rate, or 1 for a plain sample.
    fingerprint: list[int]  # It lets a report recognise the rows that fit was given.
    trained_on: list[int]  # The same for the fit that trained the models, if one did.
    n_hidden: int  # The calibration rows of rate 0, whose outcome is never seen.
    seen: Params  # What calibration saw of the rule and the labels, for later checks.


def weakest(guarantees: Iterable[str]) -> str:
    names = list(guarantees)
    return next((name for name in ("none", "approximate") if name in names), names[0])


def overall_guarantee(results: list[BudgetResult]) -> str:
    return weakest(result["guarantee"] for result in results)


@dataclass(frozen=True, eq=False)
class BudgetTest(Limit):
    """One budget or cap in one group, with the risk that gives its summary meaning."""

    budget: int
    group: Label
    risk: Risk

    @property
    def is_too_small(self) -> bool:
        return self.summary.total_weight < self.risk.rows_needed(self.limit, self.level)

    def guarantee(self, is_met: bool, is_alone: bool = True) -> str:
        """Name the promise, for ``guarantee_``.

        Only the set-up may decide the name. A name that depended on the sample would go
        to the lucky samples, whose policies overshoot.
        """
        if not is_met:
            return "none"
        if self.summary.folds:
            return "cross_fitted"
        if self.level is not None:
            return "high_probability"
        is_weighted = self.summary.terms.weights is not None
        is_exact = is_alone and self.risk.mean_is_bounded(self.limit, is_weighted)
        return "expected" if is_exact else "approximate"

    def standard_error(self, threshold: float) -> float | None:
        """Return that of the mean at a threshold, unless delta has allowed for it."""
        if self.level is not None:
            return None
        summary = self.summary
        if threshold == BASELINE_APART and summary.baseline:
            summary = summary.baseline
        summary = summary.at_worst(self.limit)
        if (weight := summary.weight(threshold)) <= 0:
            return None
        mean = summary.mean(threshold)
        squares = weight * mean * (1 - mean)
        if not summary.is_count or summary.terms.weights is not None:
            squares = summary.terms.squares_about(mean, summary.margin(threshold))
        # One more row of the greatest term stands for those too rare to be seen.
        return math.sqrt(squares + (summary.bound - mean) ** 2) / (weight + 1)


@dataclass(frozen=True)
class ThresholdTests:
    """The tests that decide one threshold: that of its budget, and those of its caps."""

    of_budget: BudgetTest | None  # None for epsilon=None.
    of_caps: list[BudgetTest]

    @property
    def first(self) -> BudgetTest:
        return self.of_budget or self.of_caps[0]

    def choose(self, pooled: Counter[float] | None = None) -> Choice:
        return choose(self.of_budget, self.of_caps, pooled)

    def result(self, choice: Choice) -> BudgetResult:
        """Describe a threshold, and what it promises."""
        test, first, threshold = self.of_budget, self.first, choice.threshold
        caps = [
            CapResult(
                feasible=is_kept,
                guarantee=cap.guarantee(is_kept),
                standard_error=cap.standard_error(threshold),
            )
            for cap, is_kept in zip(self.of_caps, choice.kept, strict=True)
        ]
        guarantees, doubts = [cap["guarantee"] for cap in caps], []
        if test:
            # A test that begins at the last option has no other last resort.
            is_met = choice.is_met or (
                test.summary.first == EVERY_STEP
                and test.risk.greatest_at_top <= test.limit
            )
            # Where a cap can win, the fits that it leaves feasible are the lucky ones.
            guarantees.insert(
                0, test.guarantee(is_met and not choice.is_capped, not caps)
            )
            if guarantees[0] in ("expected", "approximate") and test.summary.n_rows:
                doubts = test.risk.doubts(test.summary, test.limit, threshold)
        return BudgetResult(
            budget=test.budget if test else 0,
            group=first.group,
            epsilon=test.limit if test else None,
            threshold=threshold,
            feasible=choice.feasible,
            guarantee=weakest(guarantees),
            n_rows=first.summary.n_rows,
            too_small=not choice.feasible and first.is_too_small,
            doubts=doubts,
            risk_guarantee=guarantees[0] if test else "none",
            caps=caps,
            is_capped=choice.is_capped,
            standard_error=test.standard_error(threshold) if test else None,
        )


@dataclass(frozen=True)
class CalibrationPlan:
    """All the tests of a fit, which share ``delta``."""

    summaries: dict[tuple[int, Label], Summary]
    risks: list[Risk]  # The budgets, and then the caps.
    limits: list[float | None]  # Their epsilons, and then the caps' limits.
    delta: float | None

    def with_limit(self, position: int, test: BudgetTest, limit: float) -> ThresholdTests:
        """Return the tests of one threshold, with another limit for one of them."""
        limits = [
            limit if at == test.budget else old for at, old in enumerate(self.limits)
        ]
        level = self._levels(limits)[test.budget, test.group]
        tests, other = (
            self.by_threshold[position],
            replace(test, limit=limit, level=level),
        )
        if test is tests.of_budget:
            return replace(tests, of_budget=other)
        return replace(tests, of_caps=[other if c is test else c for c in tests.of_caps])

    @cached_property
    def _sizes(self) -> dict[tuple[int, Label], int]:
        keys = sorted(self.summaries, key=lambda key: (key[0], sort_key(key[1])))
        return {
            key: self.summaries[key].n_rows
            for key in keys
            if self.limits[key[0]] is not None
        }

    @cached_property
    def by_threshold(self) -> list[ThresholdTests]:
        tests = [
            BudgetTest(
                self.summaries[budget, group],
                limit,
                level,
                budget,
                group,
                self.risks[budget],
            )
            for (budget, group), level in self._levels(self.limits).items()
            if (limit := self.limits[budget]) is not None
        ]
        caps = defaultdict(list)
        for test in tests:
            if isinstance(test.risk, Cap):
                caps[test.group].append(test)
        budgets = [test for test in tests if not isinstance(test.risk, Cap)]
        if not budgets:
            return [ThresholdTests(None, of_group) for of_group in caps.values()]
        return [ThresholdTests(test, caps[test.group]) for test in budgets]

    def _levels(
        self, limits: list[float | None]
    ) -> dict[tuple[int, Label], float | None]:
        # Budgets share their rows, so the size of one can tell of another's violations.
        # Groups share none, so those that are too small may be left out.
        sizes, (epsilon, *others) = self._sizes, limits
        if not self.delta or len(sizes) == 1 or others or epsilon is None:
            return dict.fromkeys(sizes, self.delta and self.delta / len(sizes))
        rows_needed = partial(self.risks[0].rows_needed, epsilon)
        levels = _share_among_groups(list(sizes.values()), rows_needed, self.delta)
        return dict(zip(sizes, levels, strict=True))

    def run(self, is_grouped: bool = False) -> tuple[list[BudgetResult], float]:
        """Return each threshold's result, and the threshold for a group never seen."""
        pooled: Counter[float] = Counter()
        for tests in self.by_threshold:
            if is_grouped and tests.of_budget:
                pooled.update(tests.of_budget.summary.last_resorts())
        last_resort = min(pooled, key=pooled.__getitem__, default=EVERY_STEP)
        # A cap wins over the budget, also in a group that calibration never saw.
        for cap in self.risks:
            if isinstance(cap, Cap) and not (cap.is_rising and cap.is_falling):
                last_resort = EVERY_STEP if cap.is_falling else NO_STEP
        has_rows = any(tests.first.summary.n_rows for tests in self.by_threshold)
        results = []
        for tests in self.by_threshold:
            choice, summary = tests.choose(pooled), tests.first.summary
            could_count = summary.n_rows or summary.greatest_weight
            if has_rows and not could_count and summary.shape == "ratio":
                # The rule gave this group none of the listed actions, and now no row of
                # the group can end with one. So the budget has nothing to bound here.
                choice = choice._replace(is_met=True)
            results.append(tests.result(choice))
        return results, last_resort


def make_plan(
    function: ScoreFunction,
    summaries: dict[tuple[int, Label], Summary],
    epsilons: list[float | None],
    delta: float | None,
) -> CalibrationPlan:
    margin = function.margin(function.tolerance)
    return CalibrationPlan(
        {key: each.prepared(margin, function.seed) for key, each in summaries.items()},
        function.risks_and_caps,
        [*epsilons, *(cap.limit for cap in function.caps)],
        delta,
    )


def _share_among_groups(
    sizes: list[int], rows_needed: Callable[[float], float], delta: float
) -> list[float | None]:
    """Divide delta among as many of the largest groups as have the rows to pass.

    Each other group gets the share that it would have on joining them, at which it
    cannot pass. Only the sizes decide this, so the union bound holds.
    """
    largest_first = sorted(range(len(sizes)), key=lambda group: -sizes[group])

    def is_too_small(rank: int) -> bool:
        return sizes[largest_first[rank]] < rows_needed(delta / (rank + 1))

    n_tested = bisect.bisect_left(range(len(sizes)), True, key=is_too_small)
    tested = set(largest_first[:n_tested])
    return [delta / (len(tested) + (group not in tested)) for group in range(len(sizes))]


def needed_rates(record: FitRecord) -> bool:
    return record["least_rate"] < 1 or record["n_hidden"] > 0


def switches_no_row(results: list[BudgetResult]) -> bool:
    return all(each["feasible"] and each["threshold"] == NO_STEP for each in results)
