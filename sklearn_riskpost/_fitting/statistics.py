"""What calibration keeps of its rows, and how batches and partitions merge it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from .._checks.tallies import Tally
from .._core.records import merge
from .._core.summary import Summary
from .._core.typing import Label

# A summary for each group and each budget, by its position among the risks and then the
# caps. Without groups, the group is None.
Summaries = dict[tuple[int, Label], Summary]


def _merge_summaries(parts: list[Summaries]) -> Summaries:
    by_key = defaultdict(list)
    for part in parts:
        for key, summary in part.items():
            by_key[key].append(summary)
    return {key: merge(summaries) for key, summaries in by_key.items()}


def _merge_dicts(parts: list[dict[Label, Label]]) -> dict[Label, Label]:
    """Join dicts. The first part that has a key gives its value."""
    return {key: value for part in parts[::-1] for key, value in part.items()}


@dataclass(frozen=True)
class Statistics:
    """What calibration keeps of its rows."""

    summaries: Annotated[Summaries, _merge_summaries]
    group_sizes: Annotated[Counter[Label], partial(sum, start=Counter())]
    tolerance: Annotated[float, max]
    spellings: Annotated[dict[int, Label], _merge_dicts]
    n_hidden: Annotated[int, sum]
    # The baseline's actions on the hidden rows that a step with a positive score moves.
    hidden_moved: Annotated[Counter[Label], partial(sum, start=Counter())]
    # The checks' messages, by topic. They wait until the caller's thread can warn.
    findings: Annotated[dict[str, str], _merge_dicts]
    tally: Annotated[Tally, merge]

    @property
    def n_rows(self) -> int:
        return self.group_sizes.total()

    def end_risks(self, budget: int) -> tuple[float, float]:
        """Return the risk of the baseline and of the fallback, over all groups."""
        summaries = [each for key, each in self.summaries.items() if key[0] == budget]
        if not summaries:
            return math.nan, math.nan
        weights = np.array([each.total_weight for each in summaries])
        means = [each.end_means() for each in summaries]
        baseline, fallback = weights / (weights.sum() or 1) @ means
        return float(baseline), float(fallback)
