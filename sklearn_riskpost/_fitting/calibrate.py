"""From the statistics of calibration rows to thresholds, and what they promise."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypedDict

from .._core.caps import CLEAR_LEVEL, CapTest, apply_caps, still_meets
from .._core.rounding import LEAST_POSITIVE_SCORE
from .._core.summary import Calibration, CrossFittedSummary, Summary
from .._core.typing import Label
from .._inputs.labels import sort_key
from .._risks.base import Risk
from .._risks.means import Cap
from .._scoring.base import ScoreFunction


class CapResult(TypedDict):
    """Whether the threshold keeps one cap."""

    feasible: bool
    guarantee: str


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


def weakest(guarantees: Iterable[str]) -> str:
    names = list(guarantees)
    return next((name for name in ("none", "approximate") if name in names), names[0])


def overall_guarantee(results: list[BudgetResult]) -> str:
    return weakest(result["guarantee"] for result in results)


@dataclass(frozen=True, eq=False)
class BudgetTest:
    """One budget or cap in one group, with the part of delta at which it is tested."""

    budget: int
    group: Label
    risk: Risk
    summary: Summary
    epsilon: float
    level: float | None = None

    @cached_property
    def calibration(self) -> Calibration:
        return self.summary.calibrate(self.epsilon, self.level)

    def as_cap(self) -> CapTest:
        assert isinstance(self.risk, Cap)
        return CapTest(self.summary, self.epsilon, self.level, self.risk.safe_end)

    @property
    def is_too_small(self) -> bool:
        return self.summary.total_weight < self.risk.rows_needed(self.epsilon, self.level)

    def guarantee(self, is_met: bool) -> str:
        """Return the name of the promise, for ``guarantee_``."""
        if not is_met:
            return "none"
        if isinstance(self.summary, CrossFittedSummary):
            return "cross_fitted"
        if self.level is not None:
            return "high_probability"
        is_exact = self.risk.mean_is_bounded(self.summary, self.epsilon)
        return "expected" if is_exact else "approximate"


@dataclass(frozen=True)
class ThresholdTests:
    """The tests that decide one threshold: that of its budget, and those of its caps."""

    of_budget: BudgetTest | None  # None for epsilon=None.
    of_caps: list[BudgetTest]

    @property
    def first(self) -> BudgetTest:
        return self.of_budget or self.of_caps[0]

    def run(self, pooled: Counter[float]) -> BudgetResult:
        """Choose the threshold. ``pooled`` has the last resorts of all groups."""
        test, first = self.of_budget, self.first
        wanted = (
            test.calibration if test else Calibration(LEAST_POSITIVE_SCORE, feasible=True)
        )
        if test and pooled and not wanted.feasible:
            # A small group's counts often tie, and then all groups together decide.
            own = test.summary.last_resorts()
            wanted = Calibration(min(own, key=lambda t: (own[t], pooled[t])), False)
        threshold, kept = apply_caps(
            wanted.threshold, [cap.as_cap() for cap in self.of_caps]
        )
        caps = [
            CapResult(feasible=is_kept, guarantee=cap.guarantee(is_kept))
            for cap, is_kept in zip(self.of_caps, kept, strict=True)
        ]
        is_capped = test is not None and not still_meets(
            test.summary,
            test.epsilon,
            test.level,
            test.risk.is_monotone,
            wanted,
            threshold,
        )
        guarantees, doubts = [cap["guarantee"] for cap in caps], []
        if test:
            is_met = wanted.feasible or test.risk.last_meets(test.epsilon)
            guarantees.insert(0, test.guarantee(is_met and not is_capped))
            if guarantees[0] in ("expected", "approximate"):
                doubts = test.risk.doubts(test.summary, test.epsilon, threshold)
            if guarantees[0] == "expected" and any(map(self._could_win, self.of_caps)):
                guarantees[0] = "approximate"
                doubts.append("on another sample, the cap could well overrule epsilon")
        return BudgetResult(
            budget=test.budget if test else 0,
            group=first.group,
            epsilon=test.epsilon if test else None,
            threshold=threshold,
            feasible=wanted.feasible and not is_capped and all(kept),
            guarantee=weakest(guarantees),
            n_rows=first.summary.n_rows,
            too_small=False,  # `CalibrationPlan.run` fills this in.
            doubts=doubts,
            risk_guarantee=guarantees[0] if test else "none",
            caps=caps,
            is_capped=is_capped,
        )

    def _could_win(self, cap: BudgetTest) -> bool:
        """Tell whether a cap might overrule the budget on another sample like this one.

        If so, the fits that are feasible are the lucky ones, whose risk is the higher.
        """
        budget, risk = self.first, cap.risk
        assert isinstance(risk, Cap)
        if risk.is_falling:
            is_harmless = risk.is_rising or budget.risk.is_monotone
            return not (is_harmless or cap.as_cap().clearly_keeps(math.inf))
        cautious = replace(budget, level=CLEAR_LEVEL).calibration.threshold
        return not (risk.is_rising and cap.as_cap().clearly_keeps(cautious))


@dataclass(frozen=True)
class CalibrationPlan:
    """All the tests of a fit, which share ``delta``."""

    summaries: dict[tuple[int, Label], Summary]
    risks: list[Risk]  # The budgets, and then the caps.
    limits: list[float | None]  # Their epsilons, and then the caps' limits.
    delta: float | None

    def with_limit(self, budget: int, limit: float) -> "CalibrationPlan":
        limits = [limit if at == budget else old for at, old in enumerate(self.limits)]
        return replace(self, limits=limits)

    @cached_property
    def by_threshold(self) -> list[ThresholdTests]:
        keys = sorted(self.summaries, key=lambda key: (key[0], sort_key(key[1])))
        tests = [
            BudgetTest(
                budget,
                group,
                self.risks[budget],
                self.summaries[budget, group],
                limit,
                level,
            )
            for (budget, group), level in zip(keys, self._levels(keys), strict=True)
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

    def _levels(self, keys: list[tuple[int, Label]]) -> list[float | None]:
        # Budgets share their rows, so the size of one can tell of another's violations.
        # Groups share none, so those that are too small may be left out.
        risk, epsilon = self.risks[0], self.limits[0]
        if not (
            self.delta and len(keys) > 1 and len(self.risks) == 1 and epsilon is not None
        ):
            return [self.delta and self.delta / len(keys)] * len(keys)
        sizes = [self.summaries[key].n_rows for key in keys]
        return _share_among_groups(sizes, partial(risk.rows_needed, epsilon), self.delta)

    def run(self, is_grouped: bool) -> tuple[list[BudgetResult], float]:
        """Return each threshold's result, and the threshold for a group never seen."""
        pooled: Counter[float] = Counter()
        for tests in self.by_threshold:
            if is_grouped and tests.of_budget:
                pooled.update(tests.of_budget.summary.last_resorts())
        last_resort = min(pooled, key=pooled.__getitem__, default=0.0)
        # A cap wins over the budget, also in a group that calibration never saw.
        for cap in self.risks:
            if isinstance(cap, Cap) and not (cap.is_rising and cap.is_falling):
                last_resort = 0.0 if cap.is_falling else math.inf
        results = [tests.run(pooled) for tests in self.by_threshold]
        # The rows needed can be slow to find, so the advice's trials do not ask for them.
        for tests, result in zip(self.by_threshold, results, strict=True):
            result["too_small"] = not result["feasible"] and tests.first.is_too_small
        return results, last_resort


def make_plan(
    function: ScoreFunction,
    summaries: dict[tuple[int, Label], Summary],
    epsilons: list[float | None],
    delta: float | None,
) -> CalibrationPlan:
    margin = function.margin(function.tolerance)
    return CalibrationPlan(
        {key: each.with_margin(margin) for key, each in summaries.items()},
        [*function.risks, *function.caps],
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
    tested: set[int] = set()
    for group in largest_first:
        if sizes[group] < rows_needed(delta / (len(tested) + 1)):
            break
        tested.add(group)
    return [delta / (len(tested) + (group not in tested)) for group in range(len(sizes))]


def switches_no_row(results: list[BudgetResult]) -> bool:
    return all(each["feasible"] and each["threshold"] == math.inf for each in results)
