"""The threshold for a budget among the rows that keep their action.

The number of those rows moves with the threshold, so the risk is a ratio, and need not be
monotone. docs/guarantees.md has the proof of the test.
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
        starts, tested = self._place_starts(epsilon, delta)
        scores = np.sort(self.scores.compress(tested))
        bad = np.sort(self.scores.compress(tested & self.violates))
        places, n_walks = np.unique(starts, return_counts=True)
        best, level = None, 0.0
        for start, stop, n in zip(places, [*places[1:], math.inf], n_walks, strict=True):
            level += n * delta / len(starts)
            count, kept = np.searchsorted(bad, start), np.searchsorted(scores, start)
            if binom.cdf(count, kept, epsilon) > level:
                level = 0.0
                continue
            end = _walk(scores, bad, start, stop, epsilon, level)
            if end < stop:
                level = 0.0
            if self.cut(end) >= start:  # the margin must stay on ground that was tested
                best = end
        return best

    def _place_starts(
        self, epsilon: float, delta: float
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the starts, and the rows to test, which had no part in placing them."""
        aside = generator(*self.seed, "starts").random(self.n_rows) < _SET_ASIDE
        known, n_tested = np.sort(self.scores[aside]), np.count_nonzero(~aside)
        room = n_tested / (_HEADROOM * min_calibration_size(epsilon, delta))
        n_starts = 1 + math.ceil(math.log2(max(room, 1)))
        fewest = _HEADROOM * min_calibration_size(epsilon, delta / n_starts)
        if not len(known) or fewest >= n_tested:  # room for one test, of the baseline
            return np.array([math.inf]), np.ones(self.n_rows, dtype=bool)
        shares = fewest / n_tested * 2.0 ** np.arange(n_starts)
        ranks = np.ceil(shares[shares < 1] * (len(known) + 1)).astype(np.intp) - 1
        # Just above a score, so that a block of tied rows is kept whole.
        starts = np.nextafter(known[ranks[ranks < len(known)]], math.inf)
        return np.append(np.maximum(starts, LEAST_POSITIVE_SCORE), math.inf), ~aside


def _walk(
    scores: Floats, bad: Floats, start: float, stop: float, epsilon: float, level: float
) -> float:
    """Return the first score from ``start`` on that cannot be kept, or else ``stop``."""
    # The p-value rises only where a violation joins the rows that are kept.
    ahead = bad[np.searchsorted(bad, start) : np.searchsorted(bad, stop)]
    counts, kept = (np.searchsorted(each, ahead, side="right") for each in (bad, scores))
    # Hoeffding's bound on the p-value spares most of the exact tests.
    doubtful = np.flatnonzero(
        epsilon * kept - counts < np.sqrt(-math.log(level) * kept / 2)
    )
    for first in range(0, len(doubtful), _TESTS_AT_ONCE):
        rows = doubtful[first : first + _TESTS_AT_ONCE]
        if (fails := binom.cdf(counts[rows], kept[rows], epsilon) > level).any():
            return float(ahead[rows[fails.argmax()]])
    return float(stop)
