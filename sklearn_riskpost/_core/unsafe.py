"""The threshold when the fallback can be a violation, and so can be the worse option."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .budget import violation_budget
from .rounding import LEAST_POSITIVE_SCORE
from .threshold import Calibration, ViolationSummary


@dataclass(frozen=True)
class UnsafeSummary(ViolationSummary):
    """Never chooses a threshold with more violations than switching no row has."""

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        budget = violation_budget(self.n_rows, epsilon, delta)
        if delta is None:
            threshold = self._last_crossing(budget)
        else:
            # The start is fixed before any label is seen, so the walk's proof stands.
            threshold = self._without_zeros()._walk(budget)
        if threshold is None:
            counts = self.last_resorts()
            return Calibration(min(counts, key=counts.__getitem__), feasible=False)
        return Calibration(threshold, feasible=True)

    def last_resorts(self) -> dict[float, int]:
        # In order of preference: the paper's choice, and then the fewest switches.
        return {t: self.deployed_count(t) for t in (0.0, math.inf, LEAST_POSITIVE_SCORE)}

    def _without_zeros(self) -> "UnsafeSummary":
        """Return the summary in which no step of score 0 is ever taken."""
        helped, harmed = (
            scores.compress(scores >= LEAST_POSITIVE_SCORE)
            for scores in (self.helped, self.harmed)
        )
        count = self.n_baseline_violations - len(helped) + len(harmed)
        return replace(self, n_fallback_violations=count, helped=helped, harmed=harmed)

    def _walk(self, budget: int) -> float | None:
        end = self._first_crossing(budget)
        if end is None or self.deployed_count(end) <= self.n_baseline_violations:
            return end
        # Every threshold on the way is certified too: go back to a harmless one.
        passed = np.sort(self.helped[self.helped <= end])
        harmless = passed[self.counts(self.cut(passed)) <= self.n_baseline_violations]
        return float(harmless[-1]) if len(harmless) else None
