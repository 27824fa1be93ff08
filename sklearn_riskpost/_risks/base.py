"""What every kind of risk must say: its terms, its test, and its interval."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._core.binomial import min_calibration_size
from .._core.records import take
from .._core.summary import Summary
from .._core.threshold import StepSummary, UnsafeSummary
from .._core.typing import Array, Flags, Floats, Label
from .rows import Decisions, LabelledLadder
from .wording import Wording


class Estimate(NamedTuple):
    """A measured risk, its 95 % interval, and the number of rows that count."""

    value: float
    low: float
    high: float
    n_rows: int


class Listed(NamedTuple):
    """The labels or the actions that ``among`` names."""

    flags: Flags  # One for each code.
    names: list[Label]


@dataclass(frozen=True)
class LadderEnds:
    """What is known of the rows' first and last options before any row is seen."""

    last: str = "another action"  # The last option, in words for the user.
    first: str | None = None  # The first option in words, unless it is the baseline.
    last_is_safe: bool = False  # Whether the last option meets any budget.
    is_one_step: bool = True
    # Whether a baseline that is not the first option may be deployed in its place.
    baseline_may_serve: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(ABC):
    """The mean of a term over the rows that count, which a budget bounds."""

    ends: LadderEnds = LadderEnds()
    labels: Listed | None = None  # If given, only the rows with these labels count.

    is_share: ClassVar[bool]  # If not, it is in the units of the losses or costs.

    # What a row adds.

    @abstractmethod
    def terms(self, decisions: Decisions, y: Array) -> Array:
        """Return what each row adds to the total, which is 0 unless the row counts."""

    def counted_labels(self, y: Array) -> Flags | None:
        """Flag the rows whose label lets them count. `None` stands for all rows."""
        return None if self.labels is None else self.labels.flags.take(y)

    def counted(self, decisions: Decisions, y: Array) -> Flags | None:
        """Flag the rows that count under these decisions. `None` stands for all rows."""
        return self.counted_labels(y)

    # How the terms are tested and measured.

    def summarize(self, ladder: LabelledLadder) -> Summary:
        """Reduce calibration rows to the summary that holds this risk's test."""
        if (counted := self.counted(ladder.baseline, ladder.y)) is not None:
            ladder = take(ladder, np.flatnonzero(counted))
        return self.summarize_counted(ladder)

    def summarize_counted(self, ladder: LabelledLadder) -> Summary:
        terms = [self.terms(option, ladder.y) for option in ladder.options]
        steps = self.summarize_steps(list(ladder.scores), terms, ladder.weights)
        if self.is_monotone:
            return steps
        baseline = None
        if self.ends.baseline_may_serve:
            terms = [self.terms(ladder.baseline, ladder.y)]
            baseline = self.summarize_steps([], terms, ladder.weights)
        return UnsafeSummary(steps.n_rows, steps, baseline)

    @abstractmethod
    def summarize_steps(
        self, scores: list[Floats], terms: list[Array], weights: Floats | None
    ) -> StepSummary:
        """Sum up the terms of each option, given the scores of the steps between them."""

    @abstractmethod
    def interval(self, terms: Array, weights: Floats | None) -> tuple[float, float]:
        """Return a 95 % interval for the mean of the counted rows' terms."""

    def estimate(
        self, decisions: Decisions, y: Array, weights: Floats | None
    ) -> Estimate:
        terms = self.terms(decisions, y)
        if (counted := self.counted(decisions, y)) is not None:
            terms, weights = terms[counted], take(weights, counted)
        if not len(terms):
            return Estimate(math.nan, 0.0, 1.0, 0)
        low, high = map(float, self.interval(terms, weights))
        return Estimate(float(np.average(terms, weights=weights)), low, high, len(terms))

    @property
    def is_monotone(self) -> bool:
        """Whether a switch can never raise the risk."""
        return False

    def rows_needed(self, epsilon: float, level: float | None) -> int | float:
        """Return the fewest counted rows with which any threshold can pass."""
        return min_calibration_size(epsilon, level)

    @property
    def value_without_rows(self) -> float:
        """The risk for a scorer to give when no row counts."""
        return math.nan

    @property
    def allows_mixing(self) -> bool:
        """Whether switching a random share of the rows is a way to meet the budget."""
        return self.ends.first is None

    @property
    def allows_delta(self) -> bool:
        """Whether the terms have a known bound, which a test with delta needs."""
        return True

    @property
    def has_confidence_band(self) -> bool:
        """Whether the paper's band holds for the whole risk curve."""
        return False

    @property
    def has_rank_bound(self) -> bool:
        """Whether the paper's bound by rank instability applies."""
        return False

    # What is promised.

    def last_meets(self, epsilon: float) -> bool:
        """Tell whether the last option is sure to meet the budget, with no test."""
        return self.ends.last_is_safe

    def mean_is_bounded(self, summary: Summary, epsilon: float) -> bool:
        """Tell whether a theorem bounds the mean over calibration samples."""
        return False

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        """Return what the calibration rows say against the promise without delta."""
        return []

    @property
    @abstractmethod
    def words(self) -> Wording:
        """How this risk is put into words."""
