"""The threshold for a budget on the gap to a route at which every ladder ends."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .losses import Floats
from .paired import most_lost
from .summary import Usage
from .threshold import Calibration, ViolationSummary
from .unsafe import step_back


@dataclass(frozen=True)
class GapSummary(ViolationSummary):
    """Its count is our violations less those of the reference, and so 0 at threshold 0.

    A row is won while only the reference violates. The further arrays hold the scores of
    the steps that end that, and of those that begin it.
    """

    win_ends: Floats
    win_begins: Floats

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        if delta is None:
            return super().calibrate(epsilon, None)
        if most_lost(0, self.n_rows, epsilon, delta) < 0:
            return Calibration(0.0, feasible=False)
        # Only keeping a helped row back can make the test fail.
        scores = np.sort(self.helped)
        just_above = np.nextafter(scores, math.inf)
        failing = scores[
            self.counts(just_above) > self._allowed(just_above, epsilon, delta)
        ]
        end = float(failing[0]) if len(failing) else math.inf
        harmless = step_back(self, end)
        return Calibration(end if harmless is None else harmless, feasible=True)

    def usage(self, threshold: float, epsilon: float, delta: float | None) -> Usage:
        usage = super().usage(threshold, epsilon, None)
        if delta is None:
            return usage
        allowed = int(self._allowed(self.cut(threshold), epsilon, delta))
        return usage._replace(allowed=min(allowed, usage.allowed))

    def _allowed(self, thresholds: Any, epsilon: float, delta: float) -> Any:
        ends, begins = (
            np.searchsorted(np.sort(s), thresholds)
            for s in (self.win_ends, self.win_begins)
        )
        won = ends - begins
        return most_lost(won, self.n_rows, epsilon, delta) - won
