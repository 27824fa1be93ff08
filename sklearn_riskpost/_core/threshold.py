"""From scores and violations to a threshold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .budget import violation_budget
from .checks import check_delta, check_flags, check_share
from .losses import Floats
from .summary import Summary, Usage


@dataclass(frozen=True)
class Calibration:
    """A threshold, and whether it passed the test."""

    threshold: float
    feasible: bool


def crossings(
    scores: Sequence[Floats], flags: Sequence[NDArray[np.bool_]]
) -> tuple[Floats, Floats]:
    """Return the scores of the steps that remove a flag, and of those that add one."""
    steps = list(zip(scores, flags[:-1], flags[1:], strict=True))
    removing = [score.compress(before > after) for score, before, after in steps]
    adding = [score.compress(before < after) for score, before, after in steps]
    return np.concatenate(removing), np.concatenate(adding)


@dataclass(frozen=True)
class ViolationSummary(Summary):
    """The paper's count of violations.

    ``helped`` holds the scores of the steps that remove a violation, and ``harmed`` of
    those that add one. No other step can move the count.
    """

    n_fallback_violations: int
    helped: Floats
    harmed: Floats

    @classmethod
    def of(
        cls,
        scores: Floats,
        baseline_violates: NDArray[np.bool_],
        fallback_violates: NDArray[np.bool_],
    ) -> "ViolationSummary":
        steps = crossings([scores], [baseline_violates, fallback_violates])
        return cls(len(scores), int(np.count_nonzero(fallback_violates)), *steps)

    @property
    def n_baseline_violations(self) -> int:
        return self.n_fallback_violations + len(self.helped) - len(self.harmed)

    def counts(self, thresholds: NDArray[np.float64]) -> NDArray[np.intp]:
        """Count the violations when rows with ``score >= threshold`` switch."""
        helped = np.searchsorted(np.sort(self.helped), thresholds)
        harmed = np.searchsorted(np.sort(self.harmed), thresholds)
        return self.n_fallback_violations + helped - harmed

    def deployed_count(self, threshold: float) -> int:
        cut = self.cut(threshold)
        kept = np.count_nonzero(self.helped < cut) - np.count_nonzero(self.harmed < cut)
        return self.n_fallback_violations + int(kept)

    def end_counts(self) -> tuple[int, int]:
        return self.n_baseline_violations, self.n_fallback_violations

    def usage(self, threshold: float, epsilon: float, delta: float | None) -> Usage:
        allowed = violation_budget(self.n_rows, epsilon, delta)
        return Usage(
            self.deployed_count(threshold),
            min(allowed, self.n_baseline_violations),
            self.n_fallback_violations,
            self.cut.count_on(threshold, self.helped),
        )

    def calibrate(self, epsilon: float, delta: float | None) -> Calibration:
        budget = violation_budget(self.n_rows, epsilon, delta)
        crossing = self._last_crossing if delta is None else self._first_crossing
        threshold = crossing(budget)
        if threshold is None:
            return Calibration(0.0, feasible=False)
        return Calibration(threshold, feasible=True)

    # The count rises only just past a helped score, so both crossings lie on one. A
    # score's rank stands in for the number of helped rows kept. Within a tied block
    # that is exact for the row that decides, and errs harmlessly for the others.

    def _last_crossing(self, budget: int) -> float | None:
        if self.n_baseline_violations <= budget:
            return math.inf
        ranks, scores = self._contenders(budget)
        passing = scores[self._counts_at(ranks, scores) <= budget]
        return float(passing[-1]) if len(passing) else None

    def _first_crossing(self, budget: int) -> float | None:
        if self.n_fallback_violations > budget:
            return None
        ranks, scores = self._contenders(budget)
        spared = np.searchsorted(np.sort(self.harmed), scores, side="right")
        failing = scores[self.n_fallback_violations + ranks + 1 - spared > budget]
        return float(failing[0]) if len(failing) else math.inf

    def _counts_at(self, ranks: NDArray[np.intp], scores: NDArray[np.float64]) -> Any:
        spared = np.searchsorted(np.sort(self.harmed), self.cut(scores))
        return self.n_fallback_violations + ranks - spared

    def _contenders(self, budget: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Return the only helped scores that can cross, sorted, with their ranks."""
        # Lower ranks pass even if no harmed row is spared; higher fail even if all are.
        room = budget - self.n_fallback_violations
        start, stop = max(room, 0), min(room + len(self.harmed) + 1, len(self.helped))
        if start >= stop:
            return np.arange(0), self.helped[:0]
        upper = np.partition(self.helped, start)[start:]
        scores = np.partition(upper, stop - start - 1)[: stop - start]
        return np.arange(start, stop), np.sort(scores)


def candidate_thresholds(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.unique(np.append(scores, [0.0, math.inf]))


def calibrate_threshold(
    scores: ArrayLike,
    baseline_violations: ArrayLike,
    fallback_violations: ArrayLike | None = None,
    *,
    epsilon: float,
    delta: float | None = None,
) -> Calibration:
    """Choose the score from which rows switch from the baseline to the fallback.

    The candidates are 0, the observed scores and infinity (never switch). Without
    ``delta``, the result is the largest one with ``(count + 1) / (n + 1) <= epsilon``,
    where ``count`` is the number of violations when rows with ``score >= threshold``
    switch. With ``delta``, it is the last one before the first, from 0 upwards, with
    ``BinomCDF(count; n, epsilon) > delta``. Time is O(n log n) and memory O(n).

    Parameters
    ----------
    scores : array-like of shape (n_samples,)
        Finite and non-negative; higher where switching helps more. The function that
        gives them must not have been fitted on these rows.
    baseline_violations : array-like of bool of shape (n_samples,)
        Whether the baseline's action is a violation.
    fallback_violations : array-like of bool of shape (n_samples,), default=None
        Whether the fallback's action is a violation. `None` means that it never is.
    epsilon : float
        The risk budget, in [0, 1].
    delta : float, default=None
        The allowed probability of a wrong certificate, in (0, 1).

    Returns
    -------
    Calibration
        With the attributes ``threshold`` and ``feasible``. When no candidate passes,
        they are 0 and `False`.

    Examples
    --------
    >>> from sklearn_riskpost import calibrate_threshold
    >>> calibrate_threshold([0.1, 0.4, 0.6, 0.9], [0, 1, 1, 1], epsilon=0.4)
    Calibration(threshold=0.6, feasible=True)
    """
    epsilon, delta = check_share(epsilon, "epsilon"), check_delta(delta)
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"scores must be one-dimensional and not empty, got shape {values.shape}."
        )
    if (invalid := ~np.isfinite(values) | (values < 0)).any():
        raise ValueError(
            f"scores must be finite and non-negative, got {values[invalid][0]}."
        )
    if fallback_violations is None:
        fallback_violations = np.zeros(len(values), dtype=bool)
    baseline = check_flags(baseline_violations, "baseline_violations")
    fallback = check_flags(fallback_violations, "fallback_violations")
    if not len(values) == len(baseline) == len(fallback):
        raise ValueError(
            "scores, baseline_violations and fallback_violations must have the same "
            f"length, got {len(values)}, {len(baseline)} and {len(fallback)}."
        )
    return ViolationSummary.of(values, baseline, fallback).calibrate(epsilon, delta)
