"""Budgets on a mean: the mean loss, and the caps on an action's share and on spend."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.binomial import min_calibration_size
from .._core.caps import CapTest
from .._core.losses import finite
from .._core.summary import Summary
from .._core.sums import SumSummary, mean_interval
from .._core.threshold import StepSummary
from .._core.typing import Array, Floats, Label
from .base import Risk
from .rows import Decisions, LabelledLadder
from .violations import Share
from .wording import CapWording, MeanLossWording, ShareCapWording, SpendCapWording


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundedMean(Risk):
    """A mean of real terms. An infinite bound is replaced by the extreme term seen."""

    least: float = -math.inf
    greatest: float = math.inf

    def summarize_steps(
        self, scores: list[Floats], terms: list[Array], weights: Floats | None
    ) -> StepSummary:
        bound = self.greatest
        if math.isinf(bound):
            terms = [finite(each) for each in terms]
            bound = max(float(each.max(initial=-math.inf)) for each in terms)
        return SumSummary.of(scores, terms, weights, bound)

    def interval(self, terms: Array, weights: Floats | None) -> tuple[float, float]:
        least = self.least if math.isfinite(self.least) else terms.min()
        greatest = self.greatest if math.isfinite(self.greatest) else terms.max()
        return mean_interval(terms, weights, least, greatest)

    @property
    def allows_delta(self) -> bool:
        return math.isfinite(self.greatest)

    def rows_needed(self, epsilon: float, level: float | None) -> int | float:
        if not 0 < self.greatest - self.least < math.inf:
            return 1
        share = (epsilon - self.least) / (self.greatest - self.least)
        return min_calibration_size(min(max(share, 0), 1), level)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanLoss(BoundedMean):
    """The mean loss among all rows, in the units of the loss table."""

    # If the last option has the least loss under every label, this is its greatest loss.
    worst_at_top: float = math.inf
    is_share = False

    def terms(self, decisions: Decisions, y: Array) -> Array:
        counted = self.counted_labels(y)
        return decisions.loss if counted is None else np.where(counted, decisions.loss, 0)

    @property
    def is_monotone(self) -> bool:
        return math.isfinite(self.worst_at_top)

    def last_meets(self, epsilon: float) -> bool:
        return self.worst_at_top <= epsilon

    def mean_is_bounded(self, summary: Summary, epsilon: float) -> bool:
        return self.last_meets(epsilon) and math.isfinite(self.greatest)

    @property
    def words(self) -> MeanLossWording:
        return MeanLossWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cap(BoundedMean):
    """A limit on a mean that needs no labels, and that usually grows with each switch."""

    key: ClassVar[str]  # What reports and curves call the capped mean.
    limit: float
    parameter: str  # The parameter that sets the cap.
    is_rising: bool = False  # Whether a switch can only raise the mean.
    is_falling: bool = False  # Whether a switch can only lower it.

    def summarize_counted(self, ladder: LabelledLadder) -> Summary:
        terms = [self.terms(option, ladder.y) for option in ladder.options]
        return self.summarize_steps(list(ladder.scores), terms, ladder.weights)

    @property
    def safe_end(self) -> float | None:
        """As in `CapTest`. A term that no switch can change has no end to prefer."""
        if self.is_rising == self.is_falling:
            return None
        return math.inf if self.is_rising else 0.0

    def mean_is_bounded(self, summary: Summary, epsilon: float) -> bool:
        if not (self.is_rising or self.is_falling) or math.isinf(self.greatest):
            return False
        # The theorem leaves an excess if the safe end itself can be above the cap.
        return CapTest(summary, epsilon, None).clearly_keeps(self.safe_end or 0.0)

    @property
    @abstractmethod
    def words(self) -> CapWording:
        """How this cap is put into words."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ShareCap(Share, Cap):
    """A limit on the share of all rows that get one action."""

    key = "share"
    action: int
    action_name: Label
    parameter: str = "max_share"
    least: float = 0.0
    greatest: float = 1.0

    def terms(self, decisions: Decisions, y: Array) -> Array:
        return decisions.action == self.action

    @property
    def words(self) -> ShareCapWording:
        return ShareCapWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpendCap(Cap):
    """A limit on a router's mean cost of a row."""

    key = "spend"
    parameter: str = "max_spend"
    is_billed: bool = False  # Whether the cap was tested on what was really paid.
    is_share = False

    def terms(self, decisions: Decisions, y: Array) -> Array:
        assert decisions.cost is not None
        return decisions.cost

    @property
    def words(self) -> SpendCapWording:
        return SpendCapWording(self)
