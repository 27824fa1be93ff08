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

    # The baseline's violations, if ladders start elsewhere. Its threshold is then -inf.
    n_violations_apart: int | None = None

    def end_counts(self) -> tuple[int, int]:
        baseline, fallback = super().end_counts()
        apart = self.n_violations_apart
        return baseline if apart is None else apart, fallback

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        budget = violation_budget(self.n_rows, epsilon, delta)
        if delta is None:
            threshold = self._last_crossing(budget)
        else:
            # The start is fixed before any label is seen, so the walk's proof stands.
            walked = self._without_zeros()
            end = walked._first_crossing(budget)
            threshold = None if end is None else step_back(walked, end)
        if threshold is None:
            counts = self.last_resorts()
            return Calibration(min(counts, key=counts.__getitem__), feasible=False)
        return Calibration(threshold, feasible=True)

    def last_resorts(self) -> dict[float, int]:
        # In order of preference: the paper's choice, and then the fewest switches.
        counts = {
            t: self.deployed_count(t) for t in (0.0, math.inf, LEAST_POSITIVE_SCORE)
        }
        if self.n_violations_apart is not None:
            counts[-math.inf] = self.n_violations_apart
        return counts

    def _without_zeros(self) -> "UnsafeSummary":
        """Return the summary in which no step of score 0 is ever taken."""
        helped, harmed = (
            scores.compress(scores >= LEAST_POSITIVE_SCORE)
            for scores in (self.helped, self.harmed)
        )
        count = self.n_baseline_violations - len(helped) + len(harmed)
        return replace(self, n_fallback_violations=count, helped=helped, harmed=harmed)


def step_back(summary: ViolationSummary, end: float) -> float | None:
    """Return the last threshold up to ``end`` that does no worse than taking no step.

    A walk certifies every threshold on its way, so any of them may be deployed.
    """
    if summary.deployed_count(end) <= summary.n_baseline_violations:
        return end
    passed = np.sort(summary.helped[summary.helped <= end])
    harmless = passed[
        summary.counts(summary.cut(passed)) <= summary.n_baseline_violations
    ]
    return float(harmless[-1]) if len(harmless) else None
