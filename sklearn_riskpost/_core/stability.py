"""How far the threshold's rank moves when one row is left out."""

import numpy as np
from numpy.typing import NDArray

from .budget import violation_budget
from .threshold import ViolationSummary, candidate_thresholds


def rank_displacement(
    scores: NDArray[np.float64],
    baseline_violates: NDArray[np.bool_],
    fallback_violates: NDArray[np.bool_],
    epsilon: float,
) -> int:
    """Return the paper's K in O(n log n). A tied score has the least of its ranks."""
    summary = ViolationSummary.of(scores, baseline_violates, fallback_violates)
    candidates = candidate_thresholds(scores)
    counts, positions = summary.counts(candidates), np.arange(len(candidates))
    budget = violation_budget(len(scores) - 1, epsilon, None)

    # last[v, j]: the last of the first j candidates that passes once a row worth v
    # violations is gone. Where none does, the threshold is candidate 0, which is 0.
    passes = counts <= budget + np.arange(2)[:, None]
    last = np.maximum.accumulate(np.where(passes, positions, 0), axis=1)
    last = np.pad(last, ((0, 0), (1, 0)))

    # Above its own score a row follows the baseline, and elsewhere the fallback. Its
    # score stops being a candidate unless another row shares it.
    own = np.searchsorted(candidates, scores)
    shared = np.bincount(own)[own] > 1
    above = last[baseline_violates.astype(int), -1]
    below = last[fallback_violates.astype(int), own + shared]
    left_out = np.where(above > own, above, below)

    ranks = 1 + np.searchsorted(np.sort(scores), candidates)
    ranks[0] = 0
    whole = np.searchsorted(candidates, summary.calibrate(epsilon, None).threshold)
    return int(np.abs(ranks[left_out] - ranks[whole]).max())
