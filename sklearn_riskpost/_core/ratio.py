"""The threshold for a budget among the rows that keep their action.

The number of those rows moves with the threshold, so the risk is a ratio, and need not be
monotone. docs/conditional.md has the proof of the test.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom

from .budget import min_calibration_size, violation_budget
from .draws import generator
from .losses import Floats
from .rounding import LEAST_POSITIVE_SCORE
from .summary import Summary, Usage
from .threshold import Calibration

# The share of rows that place the starts, and how far above the fewest rows the first is.
_SET_ASIDE, _HEADROOM = 0.05, 1.5
# Above 0, so that no level is 0, which a p-value would meet by underflow.
_LEAST_WEIGHT = 1e-6
_TESTS_AT_ONCE = 256


@dataclass(frozen=True)
class RatioSummary(Summary):
    """The rows whose baseline action is listed, in their order. Low scores keep it."""

    scores: Floats
    violates: NDArray[np.bool_]
    seed: tuple[int]  # in a tuple, since merging adds numbers up

    def end_counts(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.violates)), 0

    def usage(self, threshold: float, epsilon: float, delta: float | None) -> Usage:
        kept = self.scores < self.cut(threshold)
        # A walk may hold only a small part of delta.
        allowed = violation_budget(int(kept.sum()), epsilon, delta and delta / 20)
        n_tied = self.cut.count_on(threshold, self.scores[self.violates])
        return Usage(int(self.violates[kept].sum()), allowed, 0, n_tied)

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        if delta is None:
            threshold = self._last_within(epsilon)
        else:
            threshold = self._walk_from_several_starts(epsilon, delta)
        return Calibration(threshold or 0.0, feasible=threshold is not None)

    def _last_within(self, epsilon: float) -> float | None:
        # Keeping a further row that is no violation only lowers the ratio.
        bad = np.sort(self.scores.compress(self.violates))
        candidates = np.append(bad, math.inf)
        cuts = self.cut(candidates)
        counts, kept = (
            np.searchsorted(bad, cuts),
            np.searchsorted(np.sort(self.scores), cuts),
        )
        passing = candidates[(counts + 1) / (kept + 1) <= epsilon]
        return float(passing[-1]) if len(passing) else None

    def _walk_from_several_starts(self, epsilon: float, delta: float) -> float | None:
        starts, shares, tested = self._plan(epsilon, delta)
        scores = np.sort(self.scores.compress(tested))
        bad = np.sort(self.scores.compress(tested & self.violates))
        counts, kept = np.searchsorted(bad, starts), np.searchsorted(scores, starts)
        p_values, stops = binom.cdf(counts, kept, epsilon), [*starts[1:], math.inf]
        best, level = None, 0.0
        for start, stop, share, p in zip(starts, stops, shares, p_values, strict=True):
            level += share * delta
            if p > level:
                level = 0.0
                continue
            end = _walk(scores, bad, start, stop, epsilon, level)
            if end < stop:
                level = 0.0
            if self.cut(end) >= start:  # the margin must stay on ground that was tested
                best = end
        return best

    def _plan(
        self, epsilon: float, delta: float
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return the starts, their shares of delta, and the rows to test.

        The proof needs only that the rows to test have no part in the first two.
        """
        aside = generator(*self.seed, "starts").random(self.n_rows) < _SET_ASIDE
        known, n_tested = self.scores.compress(aside), np.count_nonzero(~aside)
        fewest = _HEADROOM * min_calibration_size(epsilon, delta / 2)
        if not len(known) or fewest >= n_tested:  # room for one test, of the baseline
            return np.array([math.inf]), np.ones(1), np.ones(self.n_rows, dtype=bool)
        bad = np.sort(known.compress(self.violates.compress(aside)))
        known.sort()
        starts = _place_starts(known, fewest / n_tested, epsilon)
        # Little of delta goes where the rows set aside show a risk above epsilon.
        counts, kept = np.searchsorted(bad, starts), np.searchsorted(known, starts)
        weights = np.minimum(2 * binom.sf(counts - 1, kept, epsilon), 1) ** 2
        weights += _LEAST_WEIGHT
        return starts, weights / weights.sum(), ~aside


def _place_starts(known: Floats, first: float, epsilon: float) -> Floats:
    """Return thresholds that keep about ``first`` of the rows, twice that, and so on."""
    shares = first * 2.0 ** np.arange(math.ceil(-math.log2(first)))
    ranks = np.ceil(shares * (len(known) + 1)).astype(np.intp) - 1
    places = known[ranks[ranks < len(known)]]
    # The scores are estimated risks. Where few rows are worth keeping, the rows set aside
    # are too sparse to find them, and the model's own word does better.
    if (np.searchsorted(known, epsilon) + 1) / (len(known) + 1) >= first / 2:
        places = np.append(places, epsilon)
    # Just above a score, so that a block of tied rows is kept whole.
    starts = np.maximum(np.nextafter(places, math.inf), LEAST_POSITIVE_SCORE)
    return np.unique(np.append(starts, math.inf))


def _walk(
    scores: Floats, bad: Floats, start: float, stop: float, epsilon: float, level: float
) -> float:
    """Return the first score from ``start`` on that cannot be kept, or else ``stop``."""
    # The p-value rises only where a violation joins the rows that are kept.
    ahead = bad[np.searchsorted(bad, start) : np.searchsorted(bad, stop)]
    counts, kept = (np.searchsorted(each, ahead, side="right") for each in (bad, scores))
    # Chernoff's or Hoeffding's bound on the p-value spares most of the exact tests.
    enough = np.sqrt(-2 * math.log(level) * min(epsilon, 0.25) * kept)
    doubtful = np.flatnonzero(epsilon * kept - counts < enough)
    for first in range(0, len(doubtful), _TESTS_AT_ONCE):
        rows = doubtful[first : first + _TESTS_AT_ONCE]
        if (fails := binom.cdf(counts[rows], kept[rows], epsilon) > level).any():
            return float(ahead[rows[fails.argmax()]])
    return float(stop)
