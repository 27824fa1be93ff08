"""The cut of a fitted policy: the threshold that each row's scores must reach."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._core.rounding import Margin
from ._inputs.groups import name_groups, read_groups
from ._inputs.hashing import row_draws
from ._scoring.base import Ladder


class Bar(NamedTuple):
    """A batch's ladders, each with its threshold: one number, or one for each row."""

    ladders: list[Ladder]
    thresholds: list[Any]
    margin: Margin
    groups: NDArray[np.object_] | None = None
    unseen: tuple[Any, ...] = ()


class Thresholds(NamedTuple):
    """One threshold for each budget."""

    values: list[float]

    def apply(self, X: Any, ladders: list[Ladder], margin: Margin) -> Bar:
        return Bar(ladders, self.values, margin)


class GroupThresholds(NamedTuple):
    group_by: Any
    values: dict[Any, float]
    unseen: float  # for the groups that calibration never saw

    def apply(self, X: Any, ladders: list[Ladder], margin: Margin) -> Bar:
        groups, codes = read_groups(X, self.group_by)
        thresholds = np.array([self.values.get(group, self.unseen) for group in groups])
        names = name_groups(groups, codes)
        unseen = tuple(group for group in groups if group not in self.values)
        return Bar(ladders, [thresholds[codes]], margin, names, unseen)


class RandomShare(NamedTuple):
    """Takes a row to the top of its ladder if its draw reaches ``kept``."""

    kept: float
    seed: int

    def apply(self, X: Any, ladders: list[Ladder], margin: Margin) -> Bar:
        ((options, _, risks),) = ladders
        blind = Ladder((options[0], options[-1]), (row_draws(X, self.seed),), risks)
        return Bar([blind], [self.kept], Margin())


Cut = Thresholds | GroupThresholds | RandomShare
