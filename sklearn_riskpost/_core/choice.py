"""Choosing one threshold for a budget and its caps. Fits and curves both do it here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .states import EVERY_STEP, NO_STEP, USEFUL_STEPS
from .summary import Calibration, Folds, Passing, Summary


@dataclass(frozen=True, eq=False)
class Limit:
    """A budget or a cap on the calibration rows, with its part of delta."""

    summary: Summary
    limit: float
    level: float | None

    @cached_property
    def passing(self) -> Passing:
        return self.summary.passing(self.limit, self.level)

    @cached_property
    def calibration(self) -> Calibration:
        """The threshold that a budget asks for."""
        found, folds = self.summary.calibrate(self.limit, self.level), self.summary.folds
        if folds and found.feasible and EVERY_STEP < found.threshold < NO_STEP:
            median, *each = (s.at_worst(self.limit) for s in (folds.median, *folds.each))
            lower = _lower_for_median(Folds(median, each), found.threshold)
            return Calibration(lower, feasible=True)
        return found

    def nearest(self, wanted: float) -> Calibration:
        """Return ``wanted`` if it keeps a cap, and else the nearest threshold to do so.

        If no threshold is certified to, the result is infeasible, and comes closest.
        """
        found, folds = self._nearest(wanted), self.summary.folds
        if not (folds and found.feasible):
            return found
        # The median may use more of the cap than the folds' own models do.
        excess = folds.median.conformal_bound(found.threshold)
        if (excess := excess - _bound_of_folds(folds, found.threshold)) <= 0:
            return found
        # As for a budget, the training rows show only part of the shift.
        tighter = replace(self, limit=max(self.limit - 2 * excess, min(self.limit, 0)))
        return replace(tighter._nearest(wanted), feasible=True)

    def _nearest(self, wanted: float) -> Calibration:
        summary, passing = self.summary, self.passing
        # A step of score 0 promises no gain, so it is taken only to keep the cap.
        takes_any = summary.first == EVERY_STEP or wanted < USEFUL_STEPS
        lowest = EVERY_STEP if takes_any else USEFUL_STEPS
        if wanted >= lowest and passing(wanted):
            return Calibration(wanted, feasible=True)
        thresholds = passing.candidates
        choices = thresholds[(thresholds >= lowest) & passing(thresholds)]
        if not (is_kept := bool(len(choices))):
            if summary.shape == "monotone":
                # Any other threshold could add to the total on new rows, if not on these.
                return Calibration(summary.first, feasible=False)
            thresholds = np.append(summary.terms.cells.edges, wanted)
            totals = summary.totals(thresholds := thresholds[thresholds >= lowest])
            choices = thresholds[totals <= totals.min()]
        # A higher threshold comes first, since it switches fewer rows.
        higher = choices[choices >= wanted]
        return Calibration(float(higher.min() if len(higher) else choices.max()), is_kept)


class Choice(NamedTuple):
    """The threshold to deploy, and which limits it is certified to keep."""

    threshold: float
    is_met: bool  # Whether some threshold passed for the budget, or there is no budget.
    is_capped: bool  # Whether a cap moved the threshold to where the budget is not met.
    kept: list[bool]  # One for each cap.

    @property
    def feasible(self) -> bool:
        return self.is_met and not self.is_capped and all(self.kept)


def choose(
    budget: Limit | None,
    caps: Sequence[Limit],
    pooled: Mapping[float, float] | None = None,
) -> Choice:
    """Choose the threshold. ``pooled`` has the last resorts' totals over all groups."""
    wanted = budget.calibration if budget else Calibration(USEFUL_STEPS, feasible=True)
    if budget and pooled and not wanted.feasible:
        # A small group's counts often tie, and then all groups together decide.
        own = budget.summary.last_resorts()
        wanted = Calibration(min(own, key=lambda t: (own[t], pooled[t])), False)
    threshold, found = wanted.threshold, []
    for cap in caps:
        found.append(cap.nearest(threshold))
        threshold = found[-1].threshold
    # A later cap may have moved the threshold of an earlier one.
    is_kept = Calibration(threshold, feasible=True)
    kept = [
        each.feasible and (each == is_kept or cap.nearest(threshold) == is_kept)
        for cap, each in zip(caps, found, strict=True)
    ]
    is_capped = False
    if budget and threshold != wanted.threshold:
        is_capped = not (
            wanted.feasible and threshold < wanted.threshold and budget.passing(threshold)
        )
    return Choice(threshold, wanted.feasible, is_capped, kept)


def _lower_for_median(folds: Folds, threshold: float) -> float:
    """Correct an out-of-fold threshold for a policy that decides by the folds' median.

    The median is less spread out than one model. It also keeps a block of tied rows
    together, where the folds' slightly different scores divide that block. So too few
    rows may reach the threshold. docs/proofs.md describes the correction.
    """
    # On a score that all the folds share, their median is simply their majority.
    if all(f.margin.count_on(threshold, f.critical_scores) > 1 for f in folds.each):
        return threshold
    matched = folds.median.calibrate(_bound_of_folds(folds, threshold), None)
    if not (matched.feasible and EVERY_STEP < matched.threshold < threshold):
        return threshold
    # The models agree more on their training rows than on new ones, so those rows show
    # only part of the shift. It is applied twice.
    return matched.threshold * (matched.threshold / threshold)


def _bound_of_folds(folds: Folds, threshold: float) -> float:
    """Return the mean conformal bound of the folds' models, on all the rows."""
    mean = float(np.mean([fold.conformal_bound(threshold) for fold in folds.each]))
    # Half a row rounds the folds' mean count to the nearest whole one.
    is_whole = folds.median.is_count and folds.median.terms.weights is None
    return mean + is_whole / (2 * (folds.median.n_rows + 1))
