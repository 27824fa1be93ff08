"""What every kind of risk must say: its terms, its test, and its interval."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, final

import numpy as np

from .._core.binomial import exact_interval, min_calibration_size
from .._core.gaffke import mean_interval
from .._core.losses import finite
from .._core.records import take
from .._core.states import EVERY_STEP, NO_STEP, USEFUL_STEPS
from .._core.summary import Shape, Summary
from .._core.terms import Terms
from .._core.typing import Array, Flags, Floats, Label
from .rows import Decisions, LabelledLadder
from .wording import Wording


class Estimate(NamedTuple):
    """A measured risk, its 95 % interval, and the number of rows that count."""

    value: float
    low: float
    high: float
    n_rows: int
    # Whether it is the worst that hidden outcomes could make it. If so, `low` is the
    # least that any risk can be.
    is_upper_bound: bool = False


class Course(NamedTuple):
    """The threshold at which testing begins, and how the mean moves from there."""

    first: float
    shape: Shape


# A switch can only lower the mean, or can only raise it.
FALLING, RISING = Course(EVERY_STEP, "monotone"), Course(NO_STEP, "monotone")


class Listed(NamedTuple):
    """The labels or the actions that ``among`` names."""

    flags: Flags  # One for each code.
    names: list[Label]

    @property
    def codes(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.flags).tolist())


def loss_that_counts(decisions: Decisions, labels: Listed | None) -> Array:
    """Return the losses. That of a hidden row is the worst under a label that counts."""
    if labels is None or decisions.loss_among is None:
        return decisions.loss
    return decisions.loss_among[labels.codes]


@dataclass(frozen=True)
class LadderEnds:
    """What is known of the rows' first and last options before any row is seen."""

    last: str = "another action"  # The last option, in words for the user.
    first: str | None = None  # The first option in words, unless it is the baseline.
    # Whether the last option is never a violation or, for a mean loss, loses the least.
    last_is_safe: bool = False
    is_one_step: bool = True
    # Whether a baseline that is not the first option may be deployed in its place.
    baseline_may_serve: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(ABC):
    """The mean of a term over the rows that count, which a budget bounds.

    No default assumes anything about the terms. A new kind that keeps a default may be
    refused or get a weaker promise, but never a false one.
    """

    ends: LadderEnds = LadderEnds()
    # The least and the greatest term of any row. An unknown one is infinite.
    least: float = -math.inf
    greatest: float = math.inf
    # The greatest term under the last option. That option meets any such epsilon.
    greatest_at_top: float = math.inf
    labels: Listed | None = None  # If given, only the rows with these labels count.
    # Among labels, the least loss with which a hidden row is taken to count.
    harmful_loss: float = -math.inf

    bound_parameter: ClassVar[str] = ""  # The one that bounds the terms, if there is one.
    reads_labels: ClassVar[bool] = True
    is_share: ClassVar[bool]  # If not, it is in the units of the losses or costs.
    # Whether a term ignores the baseline's action, and the losses of all other actions.
    reads_own_action_only: ClassVar[bool] = False
    # Whether a hidden row gets its greatest possible term. Its loss is the worst one, but
    # that makes the least term if the term subtracts a loss.
    allows_hidden: ClassVar[bool] = False

    # What a row adds.

    @abstractmethod
    def terms(self, decisions: Decisions, y: Array) -> Array:
        """Return what each row adds to the total, which is 0 unless the row counts.

        Boolean terms are a count, and get the binomial test.
        """

    def counted_labels(self, y: Array) -> Flags | None:
        """Flag the rows whose label can let them count. `None` stands for all rows."""
        if self.labels is None:
            return None
        # A hidden row has the code -1. Comparing is faster than looking codes up.
        codes = self.labels.codes
        return (y == codes[0] if len(codes) == 1 else self.labels.flags.take(y)) | (y < 0)

    def counted_actions(self, decisions: Decisions) -> Flags | None:
        """Flag the rows whose action lets them count. `None` stands for all rows."""
        return None

    @final
    def counted(self, decisions: Decisions, y: Array) -> Flags | None:
        """Flag the rows that count under these decisions. `None` stands for all rows.

        Among labels, a hidden row counts where that is the worse case.
        """
        by_label = self.counted_labels(y)
        if by_label is not None and decisions.hidden is not None:
            is_harmless = loss_that_counts(decisions, self.labels) < self.harmful_loss
            by_label &= ~(decisions.hidden & is_harmless)
        return _both(by_label, self.counted_actions(decisions))

    # How the terms are tested and measured.

    @property
    def course(self) -> Course:
        """How the mean moves with the threshold. This one assumes nothing."""
        return Course(USEFUL_STEPS, "any")

    def in_scope(self, ladder: LabelledLadder) -> Flags | None:
        """Flag the rows that can count at some threshold. `None` stands for all rows."""
        by_action = self.counted_actions(ladder.baseline)
        for option in ladder.options:
            by_option = self.counted_actions(option)
            if by_action is not None and by_option is not None:
                by_action = by_action | by_option
        return _both(self.counted_labels(ladder.y), by_action)

    def summarize(self, ladder: LabelledLadder) -> Summary:
        """Reduce calibration rows to all that the threshold depends on."""
        summary = self._summarize(ladder, in_scope := self.in_scope(ladder))
        if not self.ends.baseline_may_serve or self.course.first != USEFUL_STEPS:
            return summary
        # Both summaries have the same rows, so that groups can divide them alike.
        only_baseline = ladder._replace(scores=[], options=[ladder.baseline])
        alone = replace(self._summarize(only_baseline, in_scope), shape="monotone")
        return replace(summary, baseline=alone)

    def _summarize(self, ladder: LabelledLadder, in_scope: Flags | None) -> Summary:
        terms = [self.terms(option, ladder.y) for option in ladder.options]
        by_action = [self.counted_actions(option) for option in ladder.options]
        hidden = None if self.labels is None else ladder.baseline.hidden
        rows = terms, by_action, ladder.scores, ladder.weights, hidden
        if in_scope is not None:
            rows = take(rows, np.flatnonzero(in_scope))
        terms, by_action, scores, weights, may_not_count = rows
        is_count = terms[0].dtype == bool
        if not self.allows_delta:
            terms = [finite(each) for each in terms]
        steps = Terms.of(scores, list(map(_nan_unless, by_action, terms)), weights)
        return Summary(
            steps,
            # Without delta, the largest term seen stands in for an unknown bound.
            self.greatest if self.allows_delta else steps.greatest_seen,
            is_count,
            *self.course,
            may_not_count=may_not_count,
            # A gap keeps 0, since `rows_needed` counts on its one start on few rows.
            least=0.0 if self.is_share else self.least,
        )

    def estimate(
        self, decisions: Decisions, y: Array, weights: Floats | None
    ) -> Estimate:
        terms, hidden = self.terms(decisions, y), decisions.hidden
        # Another label could lower a hidden row's term, or keep the row from counting.
        is_upper_bound = (
            hidden is not None
            and self.reads_labels
            and bool((hidden & ((terms > self.least) | bool(self.labels))).any())
        )
        if (counted := self.counted(decisions, y)) is not None:
            terms, weights = terms[counted], take(weights, counted)
        if not len(terms):
            return Estimate(math.nan, 0.0, 1.0, 0)
        if terms.dtype == bool and weights is None:
            low, high = map(float, exact_interval(terms.sum(), len(terms), 0.05))
        else:
            # Without a known floor, a term is taken to be no less than 0 or any seen.
            least = self.least if self.least > -math.inf else min(float(terms.min()), 0)
            low, high = mean_interval(terms, weights, least, self.greatest)
        value = float(np.average(terms, weights=weights))
        low = self.least if is_upper_bound else low
        return Estimate(value, low, high, len(terms), is_upper_bound)

    @property
    def is_monotone(self) -> bool:
        """Whether a switch can never raise the risk."""
        return self.course == FALLING

    def rows_needed(self, epsilon: float, level: float | None) -> int | float:
        """Return the fewest counted rows with which any threshold can pass."""
        if not 0 < self.greatest - self.least < math.inf:
            return 1
        share = (epsilon - self.least) / (self.greatest - self.least)
        return min_calibration_size(min(max(share, 0), 1), level)

    @property
    def value_without_rows(self) -> float:
        """The risk for a scorer to give when no row counts."""
        return math.nan

    @property
    def allows_mixing(self) -> bool:
        """Whether switching a random share of the rows is a way to meet the budget."""
        return False

    @property
    def allows_delta(self) -> bool:
        """Whether the terms have a known bound, which a test with delta needs."""
        return math.isfinite(self.greatest)

    @property
    def has_confidence_band(self) -> bool:
        """Whether the paper's band holds for the whole risk curve."""
        return False

    @property
    def has_rank_bound(self) -> bool:
        """Whether the paper's bound by rank instability applies."""
        return False

    # What is promised.

    def mean_is_bounded(self, epsilon: float, is_weighted: bool) -> bool:
        """Tell from the set-up whether a theorem bounds the mean over samples."""
        # These are the conditions of conformal risk control.
        return self.is_monotone and self.greatest_at_top <= epsilon and self.allows_delta

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        """Return what the calibration rows say against the promise without delta."""
        return []

    @property
    @abstractmethod
    def words(self) -> Wording:
        """How this risk is put into words."""


def terms_or_nan(risk: Risk, decisions: Decisions, y: Array) -> Array:
    """Return each row's term, or NaN if the row does not count."""
    return _nan_unless(risk.counted(decisions, y), risk.terms(decisions, y))


def _nan_unless(counted: Flags | None, terms: Array) -> Array:
    # Single precision keeps a count small, and leaves any other term as precise as it is.
    return terms if counted is None else np.where(counted, terms, np.float32(np.nan))


def _both(first: Flags | None, second: Flags | None) -> Flags | None:
    return first if second is None else second if first is None else first & second
