"""One pass over calibration rows, reduced to what the thresholds depend on."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.threshold import ViolationSummary
from .._inputs.groups import read_groups
from .._inputs.plausibility import check_unseen_labels, warn_if_trivial_cutoff
from .._inputs.rows import batches, check_rows
from .._scoring.base import Scorer, violates


@dataclass(frozen=True)
class Tally:
    """A summary for each group (the one group `None` if there are no groups)."""

    summaries: dict[Any, ViolationSummary]
    tolerance: float
    loss_range: tuple[float, float]
    spellings: dict[int, Any]
    n_unseen: int

    @classmethod
    def merge(cls, tallies: Iterable["Tally"]) -> "Tally":
        parts = list(tallies)
        by_group = defaultdict(list)
        for part in parts:
            for group, summary in part.summaries.items():
                by_group[group].append(summary)
        losses = [loss for part in parts for loss in part.loss_range]
        return cls(
            {group: ViolationSummary.merge(each) for group, each in by_group.items()},
            max(part.tolerance for part in parts),
            (min(losses), max(losses)),
            {code: name for part in parts for code, name in part.spellings.items()},
            sum(part.n_unseen for part in parts),
        )

    @property
    def n_rows(self) -> int:
        return sum(summary.n_rows for summary in self.summaries.values())

    def risks(self) -> tuple[float, float]:
        """Return the risk of the baseline and of the fallback, over all groups."""
        summaries = self.summaries.values()
        return (
            sum(summary.n_baseline_violations for summary in summaries) / self.n_rows,
            sum(summary.n_fallback_violations for summary in summaries) / self.n_rows,
        )

    def deployed(self, scorer: Scorer) -> dict[Any, ViolationSummary]:
        """Return summaries that count the rows that the margin switches too."""
        cut = replace(scorer, tolerance=self.tolerance).margin(self.tolerance)
        return {group: replace(each, cut=cut) for group, each in self.summaries.items()}


class Partitioned(NamedTuple):
    """Labelled rows that lie elsewhere, given to ``fit`` in place of X."""

    template: Any  # no rows, and the columns of X
    tally: Callable[[Scorer, Any], Tally]


def tally_rows(
    scorer: Scorer, X: Any, outcomes: NDArray[Any], group_by: Any = None
) -> Tally:
    """Score the rows, and warn of what they show to be a probable mistake."""
    if isinstance(X, Partitioned):
        tally = X.tally(scorer, group_by)
    else:
        tally = tally_in_memory(scorer, X, outcomes, group_by)
    check_unseen_labels(tally.n_unseen, tally.n_rows, scorer.classes)
    warn_if_trivial_cutoff(scorer.c, tally.loss_range)
    return tally


def tally_in_memory(
    scorer: Scorer, X: Any, outcomes: NDArray[Any], group_by: Any
) -> Tally:
    check_rows(X, outcomes)
    return Tally.merge(
        _tally_batch(scorer, batch, outcomes[rows], group_by)
        for rows, batch in batches(X, scorer.width)
    )


def _tally_batch(scorer: Scorer, X: Any, outcomes: NDArray[Any], group_by: Any) -> Tally:
    assessment = scorer.assess(X)
    losses = scorer.losses(assessment, outcomes)
    baseline, fallback = (violates(each, scorer.c) for each in losses[:2])
    members: dict[Any, Any] = {None: slice(None)}
    if group_by is not None:
        groups, codes = read_groups(X, group_by)
        rows = np.split(np.argsort(codes), np.bincount(codes).cumsum()[:-1])
        members = dict(zip(groups, rows, strict=True))
    summaries = {
        group: ViolationSummary.of(assessment.score[i], baseline[i], fallback[i])
        for group, i in members.items()
    }
    return Tally(
        summaries,
        assessment.tolerance,
        scorer.loss_range(outcomes),
        assessment.spellings,
        losses.n_unseen,
    )
