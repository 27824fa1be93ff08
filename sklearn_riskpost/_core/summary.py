"""What calibration keeps of the rows for one limit, and the thresholds that pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np

from .conformal import conformal_cells
from .records import any_one, join, merge
from .rounding import Margin
from .starts import one_start, starts_for_mean, starts_for_ratio
from .states import BASELINE_APART, EVERY_STEP, NO_STEP, USEFUL_STEPS
from .terms import Terms
from .typing import Flags, FloatOrArray, Floats
from .walk import BinomialTest, GaffkeTest, Starts, ThresholdTest, walk

# The share of delta that tests a baseline at which the ladders do not start.
_BASELINE_SHARE = 0.01
# Sums of real terms differ in their last bits, which must not decide a test.
_ROUNDING = 1e-12

# In a ratio, each row has one step, which takes it out of the rows that count.
Shape = Literal["monotone", "any", "ratio"]


@dataclass(frozen=True)
class Calibration:
    """A threshold, and whether it passed the test."""

    threshold: float
    feasible: bool


class Passing(NamedTuple):
    """The stretches of least scores that pass, and the thresholds to choose from."""

    lows: Floats
    highs: Floats
    candidates: Floats
    margin: Margin

    def __call__(self, thresholds: FloatOrArray) -> Flags:
        """Tell which thresholds pass, as they would be deployed."""
        least_scores = self.margin(thresholds)
        lows = np.append(self.lows, math.nan)
        return lows[self.highs.searchsorted(least_scores)] <= least_scores


class Folds(NamedTuple):
    """After cross-fitting: the same rows, scored by the median and by each model."""

    median: "Summary"
    each: Sequence["Summary"]


@dataclass(frozen=True)
class Summary:
    """All that a threshold depends on, for one budget or cap.

    A deployed threshold also takes the steps within ``margin`` below it, so a summary
    counts those as taken too.
    """

    terms: Annotated[Terms, merge]
    bound: Annotated[float, max]  # No term can be greater.
    is_count: Annotated[bool, any_one] = False  # Whether terms can only be 0 or 1.
    # The threshold at which testing begins. From NO_STEP the tests go downwards.
    first: Annotated[float, any_one] = EVERY_STEP
    # How the mean moves away from there.
    shape: Annotated[Shape, any_one] = "monotone"
    # The baseline alone, if it may be deployed although the ladders start elsewhere.
    baseline: Annotated["Summary | None", merge] = None
    # No row that could count has a greater weight, whether it was labelled or not.
    # It is 0 if no row could count.
    greatest_weight: Annotated[float, max] = 1.0
    # The rows whose unknown label may keep them from counting. Each counts if it hurts.
    may_not_count: Annotated[Flags | None, join] = None
    least: Annotated[float, any_one] = 0.0  # It tells how few rows could pass.
    folds: Annotated[Folds | None, any_one] = None
    margin: Annotated[Margin, any_one] = field(default=Margin())
    seed: Annotated[int, any_one] = 0  # It draws the rows that are set aside.

    def prepared(self, margin: Margin, seed: int) -> "Summary":
        """Return the merged summary as it is tested: its weights are scaled up to 1."""
        terms, baseline, folds = self.terms, self.baseline, self.folds
        if terms.weights is not None and 0 < self.greatest_weight < 1:
            terms = replace(terms, weights=terms.weights / self.greatest_weight)
        if folds:
            median, *each = (s.prepared(margin, seed) for s in (folds[0], *folds[1]))
            folds = Folds(median, each)
        return replace(
            self,
            terms=terms,
            baseline=baseline and baseline.prepared(margin, seed),
            folds=folds,
            margin=margin,
            seed=seed,
        )

    def at_worst(self, limit: float) -> "Summary":
        """Leave out the terms of the rows that would do worse by not counting."""
        terms = self.terms
        if self.may_not_count is None:
            return self
        of_steps = self.may_not_count.take(terms.rows)
        last, before, after = (
            np.where(is_open & (each <= limit), math.nan, each)
            for each, is_open in (
                (terms.last, self.may_not_count),
                (terms.before, of_steps),
                (terms.after, of_steps),
            )
        )
        terms = replace(terms, last=last, before=before, after=after)
        return replace(self, terms=terms, may_not_count=None)

    @property
    def n_rows(self) -> int:
        return len(self.terms.last)

    @property
    def total_weight(self) -> float:
        """The number of rows, where a row of the least sampling rate counts as one."""
        return self.weight(NO_STEP)

    @property
    def critical_scores(self) -> Floats:
        """The scores above which a threshold raises the total, in no order."""
        return self.terms.scores.compress(self.terms.total.changes > 0)

    def totals(self, thresholds: FloatOrArray) -> FloatOrArray:
        """Return the weighted sum of the terms, at one threshold or at several."""
        return self.terms.at(self.terms.total, self.margin(thresholds))

    def weight(self, threshold: float) -> float:
        """Return the weight of the rows that count at a threshold."""
        return self.terms.at(self.terms.weight, self.margin(threshold))

    def mean(self, threshold: float) -> float:
        """Return the mean at a threshold, which is 0 if no row counts there."""
        return self.totals(threshold) / (self.weight(threshold) or 1)

    def end_means(self) -> tuple[float, float]:
        """Return the mean of the baseline, and that when every row switches."""
        return (self.baseline or self).mean(NO_STEP), self.mean(EVERY_STEP)

    def conformal_bound(self, threshold: float) -> float:
        """Return the mean at a threshold, with one more row of the greatest term."""
        return (self.totals(threshold) + self.bound) / (self.weight(threshold) + 1)

    def last_resorts(self) -> dict[float, float]:
        """Return the total at each threshold that may serve if none passes."""
        # The first wins a tie: the paper's choice, and then the fewest switches.
        others = (NO_STEP, USEFUL_STEPS) if self.first == USEFUL_STEPS else ()
        totals = {each: self.totals(each) for each in (EVERY_STEP, *others)}
        if self.baseline:
            totals[BASELINE_APART] = self.baseline.totals(NO_STEP)
        return totals

    def passing(self, limit: float, delta: float | None) -> Passing:
        """Find the thresholds that are certified or, without delta, pass the rule."""
        terms = self.at_worst(limit).terms
        if delta is None or (limit >= self.bound and not self._is_binomial):
            # Beyond these, a limit decides nothing more, and could overflow.
            limit = min(max(limit, -1e200), 1e200)
            if not self._is_binomial:
                limit += _ROUNDING * (abs(limit) + abs(self.bound))
            edges, passes = conformal_cells(terms, limit, self.bound)
            # A bound of minus infinity is the largest term seen, where there is no row.
            passes &= self.bound > -math.inf
            lows = np.nextafter(np.append(-1, edges[:-1]), math.inf)
            return Passing(lows[passes], edges[passes], edges, self.margin)
        starts, edges = self._starts(terms, limit, delta), terms.cells.edges
        if self.baseline and len(starts.shares) > 1:
            delta *= 1 - _BASELINE_SHARE
        test = self._test(terms, limit, starts.tested)
        stretches = walk(test, edges, starts, delta, self.first != NO_STEP)
        lows, highs = np.reshape(stretches, (-1, 2)).T
        return Passing(lows, highs, edges, self.margin)

    def calibrate(self, limit: float, delta: float | None) -> Calibration:
        """Return the threshold that a budget asks for: the highest that passes."""
        passing = self.passing(limit, delta)
        found = passing.candidates[passing(passing.candidates)]
        if delta and self.shape == "any" and len(found):
            # Any certified threshold may be deployed, so take none that does harm.
            at_start = self.totals(NO_STEP)
            if self.totals(found[-1]) > at_start:
                harmless = found[self.totals(found) <= at_start]
                found = harmless if len(harmless) or self.first != EVERY_STEP else found
        if len(found):
            return Calibration(float(found[-1]), feasible=True)
        if self._baseline_passes(limit, delta):
            return Calibration(BASELINE_APART, feasible=True)
        totals = self.last_resorts()
        return Calibration(min(totals, key=totals.__getitem__), feasible=False)

    def _baseline_passes(self, limit: float, delta: float | None) -> bool:
        # Where the rows are too few for several starts, the one walk has all of delta.
        if not self.baseline or (
            delta and len(self._starts(self.terms, limit, delta).shares) == 1
        ):
            return False
        return self.baseline.calibrate(limit, delta and delta * _BASELINE_SHARE).feasible

    @property
    def _is_binomial(self) -> bool:
        weights = self.terms.weights
        return self.is_count and (weights is None or bool((weights == 1).all()))

    def _starts(self, terms: Terms, limit: float, delta: float) -> Starts:
        if self.shape == "ratio":
            return starts_for_ratio(terms, limit, delta, self.seed)
        if self.shape == "any":
            return starts_for_mean(
                terms, limit, (self.least, self.bound), delta, self.first, self.seed
            )
        return one_start(self.first)

    def _test(self, terms: Terms, limit: float, tested: Flags | None) -> ThresholdTest:
        if self._is_binomial:
            return BinomialTest(terms, limit, tested)
        return GaffkeTest(terms, limit, self.bound, tested)
