"""The threshold for a model that is trained again after its folds were scored."""

import math
from dataclasses import dataclass, replace

from .rounding import Margin
from .summary import Summary, Usage
from .threshold import Calibration

# Wide enough for a block whose ties are split.
_ONE_BLOCK = Margin(1e-5)
_LEAST_TIED, _TIED_SHARE = 5, 0.02


@dataclass(frozen=True)
class CrossFittedSummary(Summary):
    """Goes by the out-of-fold scores, unless the deployed model has a tie at stake.

    Each fold gives such a block a slightly different score, so their threshold can run
    through it, while the deployed model puts all of it on one side. Its scores on its own
    training rows show the block. They flatter it, so they may only lower the threshold.
    """

    out_of_fold: Summary
    deployed: Summary

    def end_counts(self) -> tuple[int, int]:
        return self.out_of_fold.end_counts()

    def last_resorts(self) -> dict[float, int]:
        return self.out_of_fold.last_resorts()

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        return self._decisive(epsilon, delta).calibrate(epsilon, delta)

    def usage(self, threshold: float, epsilon: float, delta: float | None) -> Usage:
        return self._decisive(epsilon, delta).usage(threshold, epsilon, delta)

    def _decisive(self, epsilon: float, delta: float | None) -> Summary:
        out_of_fold, deployed = (
            replace(each, cut=self.cut) for each in (self.out_of_fold, self.deployed)
        )
        first, second = (
            each.calibrate(epsilon, delta) for each in (out_of_fold, deployed)
        )
        if (
            not first.feasible
            or math.isinf(second.threshold)
            or second.threshold >= first.threshold
        ):
            return out_of_fold
        n_tied = (
            replace(deployed, cut=_ONE_BLOCK)
            .usage(second.threshold, epsilon, delta)
            .n_tied
        )
        enough = max(_LEAST_TIED, _TIED_SHARE * deployed.end_counts()[0])
        return deployed if n_tied >= enough else out_of_fold
