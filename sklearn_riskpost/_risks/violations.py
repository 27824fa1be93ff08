"""The share of violations: among all rows, labels or actions, or less that of a route."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from .._core.binomial import difference_interval, exact_interval
from .._core.gap import GapSummary, most_lost
from .._core.ratio import RatioSummary
from .._core.rounding import LEAST_POSITIVE_SCORE
from .._core.summary import Summary
from .._core.sums import SumSummary, WeightedRatioSummary, mean_interval
from .._core.threshold import StepSummary, UnsafeSummary, ViolationSummary, split_steps
from .._core.typing import Array, Flags, Floats
from .base import Listed, Risk
from .rows import Decisions, LabelledLadder
from .wording import AmongActionsWording, GapWording, ViolationWording, either

# With fewer violations allowed than this, the last threshold to pass is often luck.
_FEW_ALLOWED = 5
# The search for scores at which switching harms: its bands, level and sample size.
_N_BANDS, _BAND_LEVEL, _ENOUGH_STEPS = 10, 0.001, 20_000
_LEAST_TIED_BLOCK = 8


def violates(losses: Array, c: float) -> Flags:
    # The losses' own precision is used, so that float32(0.7) reaches a cutoff of 0.7.
    return losses >= losses.dtype.type(c)


@dataclass(frozen=True, eq=False, kw_only=True)
class Share(Risk):
    """A mean of terms that are 0 or 1, whose tests are exact without weights."""

    is_share = True

    def summarize_steps(
        self, scores: list[Floats], terms: list[Array], weights: Floats | None
    ) -> StepSummary:
        if weights is None:
            return ViolationSummary.of(scores, terms)
        return SumSummary.of(scores, terms, weights, bound=1.0)

    def interval(self, terms: Array, weights: Floats | None) -> tuple[float, float]:
        if weights is None:
            return exact_interval(np.count_nonzero(terms), len(terms), 0.05)
        return mean_interval(terms, weights, 0.0, 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ViolationRisk(Share):
    """A share of rows whose loss is ``c`` or more."""

    c: float

    def terms(self, decisions: Decisions, y: Array) -> Array:
        flags, counted = violates(decisions.loss, self.c), self.counted(decisions, y)
        return flags if counted is None else flags & counted

    @property
    def words(self) -> ViolationWording:
        return ViolationWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAmongAll(ViolationRisk):
    """The paper's risk: the share of violations among all rows, or among labels."""

    @property
    def is_monotone(self) -> bool:
        return self.ends.last_is_safe

    def mean_is_bounded(self, summary: Summary, epsilon: float) -> bool:
        return self.ends.last_is_safe

    @property
    def has_confidence_band(self) -> bool:
        return self.ends.last_is_safe

    @property
    def has_rank_bound(self) -> bool:
        return self.ends.is_one_step and self.allows_mixing

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        if not isinstance(summary, UnsafeSummary):
            return []
        risk = float(summary.end_totals()[1] / summary.total_weight)
        doubts = [f"switching every row gave a risk of {risk:.3g}"] * (risk > epsilon)
        if isinstance(summary.steps, ViolationSummary):
            doubts += _doubts_about_steps(summary.steps)
        return doubts


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAmongActions(ViolationRisk):
    """The share of violations among the rows that end with certain actions.

    It is one minus a precision. A switch takes a row out of those that count.
    """

    actions: Listed
    seed: int

    def counted(self, decisions: Decisions, y: Array) -> Flags:
        return self.actions.flags.take(decisions.action)

    def summarize_counted(self, ladder: LabelledLadder) -> Summary:
        flags = violates(ladder.baseline.loss, self.c)
        if ladder.weights is None:
            return RatioSummary(len(flags), ladder.scores[0], flags, self.seed)
        return WeightedRatioSummary(
            len(flags), ladder.scores[0], flags, self.seed, ladder.weights
        )

    @property
    def value_without_rows(self) -> float:
        # A policy that never takes the action makes no violation with it.
        return 0.0

    @property
    def allows_mixing(self) -> bool:
        return False

    def last_meets(self, epsilon: float) -> bool:
        # If no row keeps the action, there is no risk to bound.
        return False

    def mean_is_bounded(self, summary: Summary, epsilon: float) -> bool:
        return not isinstance(summary, WeightedRatioSummary)

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        assert isinstance(summary, RatioSummary)
        n_kept = np.count_nonzero(summary.scores < threshold)
        too_few = n_kept * epsilon < _FEW_ALLOWED
        return (
            [f"only {n_kept} rows kept {either(self.actions.names)}"] if too_few else []
        )

    @property
    def words(self) -> AmongActionsWording:
        return AmongActionsWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskGap(ViolationRisk):
    """The share of violations less that of a reference route, on the same rows."""

    reference: int  # The position of the route at which every ladder ends.

    def terms(self, decisions: Decisions, y: Array) -> Array:
        of_reference = violates(y[:, self.reference], self.c)
        return np.subtract(violates(decisions.loss, self.c), of_reference, dtype=np.int8)

    def summarize_counted(self, ladder: LabelledLadder) -> Summary:
        gaps = [self.terms(option, ladder.y) for option in ladder.options]
        if ladder.weights is not None:
            return self.summarize_steps(list(ladder.scores), gaps, ladder.weights)
        wins = split_steps(ladder.scores, [gap < 0 for gap in gaps])
        return GapSummary(len(ladder.y), 0, *split_steps(ladder.scores, gaps), *wins)

    def interval(self, terms: Array, weights: Floats | None) -> tuple[float, float]:
        if weights is not None:
            return mean_interval(terms, weights, -1.0, 1.0)
        return difference_interval((terms > 0).sum(), (terms < 0).sum(), len(terms), 0.05)

    def rows_needed(self, epsilon: float, level: float | None) -> int | float:
        needed = super().rows_needed(epsilon, level)
        if not np.isfinite(needed):
            # A gap can be below 0, so without delta even an epsilon of 0 can pass.
            return needed if level else 0
        # The paired test needs a few more rows than the binomial one.
        while level and most_lost(0, int(needed), epsilon, level) < 0:
            needed += 1 + needed // 50
        return needed

    @property
    def allows_mixing(self) -> bool:
        return False

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        return _doubts_about_steps(summary) if isinstance(summary, GapSummary) else []

    @property
    def words(self) -> GapWording:
        return GapWording(self)


def _doubts_about_steps(summary: ViolationSummary) -> list[str]:
    """Test the paper's conditions that switching helps, and that scores are not tied."""
    stride = 1 + (len(summary.helped) + len(summary.harmed)) // _ENOUGH_STEPS
    helped, harmed = (
        np.sort(scores[scores >= LEAST_POSITIVE_SCORE])
        for scores in (summary.helped[::stride], summary.harmed[::stride])
    )
    doubts = []
    if len(harmed) and _harms_in_some_band(helped, harmed):
        doubts.append("at some scores, switching did more harm than good")
    block = max(_LEAST_TIED_BLOCK, len(helped) // 20)
    if (helped[block:] == helped[:-block]).any():
        doubts.append("many scores are tied")
    return doubts


def _harms_in_some_band(helped: Floats, harmed: Floats) -> bool:
    """Run a sign test in each band of sorted scores, and in all bands together."""
    edges = np.unique(harmed[np.arange(_N_BANDS) * len(harmed) // _N_BANDS])
    edges = np.append(edges, np.nextafter(harmed[-1], np.inf))
    n_helped, n_harmed = (
        np.append(np.diff(np.searchsorted(scores, edges)), len(scores))
        for scores in (helped, harmed)
    )
    return bool(bdtr(n_helped, n_helped + n_harmed, 0.5).min() < _BAND_LEVEL)
