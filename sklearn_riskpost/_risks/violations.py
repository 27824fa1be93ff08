"""The share of violations: among all rows, labels or actions, or less that of a route."""

from dataclasses import dataclass
from typing import final

import numpy as np
from scipy.special import bdtr

from .._core.binomial import min_calibration_size
from .._core.states import EVERY_STEP, USEFUL_STEPS
from .._core.summary import Summary
from .._core.typing import Array, Flags, Floats
from .base import FALLING, Course, Listed, Risk, loss_that_counts
from .rows import Decisions
from .wording import AmongActionsWording, GapWording, ViolationWording, either

# With fewer violations allowed than this, the last threshold to pass is often luck.
_FEW_ALLOWED = 5
# The search for scores at which switching harms: its bands, level and sample size.
_N_BANDS, _BAND_LEVEL, _ENOUGH_STEPS = 10, 0.001, 20_000
_LEAST_TIED_BLOCK = 8


def violates(losses: Array, c: float) -> Flags:
    # The losses' own precision is used, so that float32(0.7) reaches a cutoff of 0.7.
    # Beyond their range, it would turn the cutoff into 0 or into infinity.
    info = np.finfo(losses.dtype)
    if c and not float(info.tiny) <= abs(c) <= float(info.max):
        losses = losses.astype(np.float64, copy=False)
    return losses >= losses.dtype.type(c)


@dataclass(frozen=True, eq=False, kw_only=True)
class ViolationRisk(Risk):
    """A share of rows whose loss is ``c`` or more."""

    c: float
    least: float = 0.0
    greatest: float = 1.0
    is_share = reads_own_action_only = allows_hidden = True

    @final
    def terms(self, decisions: Decisions, y: Array) -> Array:
        flags = violates(loss_that_counts(decisions, self.labels), self.c)
        counted = self.counted(decisions, y)
        return flags if counted is None else flags & counted


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAmongAll(ViolationRisk):
    """The paper's risk: the share of violations among all rows, or among labels."""

    @property
    def course(self) -> Course:
        return FALLING if self.ends.last_is_safe else super().course

    @property
    def allows_mixing(self) -> bool:
        return self.ends.first is None

    @property
    def has_confidence_band(self) -> bool:
        return self.ends.last_is_safe

    @property
    def has_rank_bound(self) -> bool:
        return self.ends.is_one_step and self.allows_mixing

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        if self.is_monotone or not summary.n_rows:
            return []
        risk = summary.mean(EVERY_STEP)
        doubts = [f"switching every row gave a risk of {risk:.3g}"] * (risk > epsilon)
        return doubts + _doubts_about_steps(summary)

    @property
    def words(self) -> ViolationWording:
        return ViolationWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAmongActions(ViolationRisk):
    """The share of violations among the rows that end with certain actions.

    It is one minus a precision. A switch takes a row out of those that count.
    """

    actions: Listed

    def counted_actions(self, decisions: Decisions) -> Flags:
        return self.actions.flags.take(decisions.action)

    @property
    def course(self) -> Course:
        return Course(EVERY_STEP, "ratio")

    @property
    def value_without_rows(self) -> float:
        # A policy that never takes the action makes no violation with it.
        return 0.0

    def mean_is_bounded(self, epsilon: float, is_weighted: bool) -> bool:
        return not is_weighted

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        n_kept = np.count_nonzero(summary.terms.scores < threshold)
        too_few = n_kept * epsilon < _FEW_ALLOWED
        return (
            [f"only {n_kept} rows kept {either(self.actions.names)}"] if too_few else []
        )

    @property
    def words(self) -> AmongActionsWording:
        return AmongActionsWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskGap(Risk):
    """The share of violations less that of a reference route, on the same rows."""

    c: float
    reference: int  # The position of the route at which every ladder ends.
    least: float = -1.0
    greatest: float = 1.0
    greatest_at_top: float = 0.0
    is_share = allows_hidden = True

    def terms(self, decisions: Decisions, y: Array) -> Array:
        of_reference = violates(y[:, self.reference], self.c)
        if decisions.hidden is not None:
            # At worst, the reference is right on a hidden row, and any other route wrong.
            of_reference &= ~decisions.hidden | (decisions.action == self.reference)
        return np.subtract(violates(decisions.loss, self.c), of_reference, dtype=np.int8)

    @property
    def course(self) -> Course:
        # Every ladder ends at the reference, where the gap is 0.
        return Course(EVERY_STEP, "any")

    def rows_needed(self, epsilon: float, level: float | None) -> int | float:
        # With this many rows the reference itself passes. A gap can also be below 0.
        return min_calibration_size(epsilon, level) if epsilon else 0

    def doubts(self, summary: Summary, epsilon: float, threshold: float) -> list[str]:
        return _doubts_about_steps(summary)

    @property
    def words(self) -> GapWording:
        return GapWording(self)


def _doubts_about_steps(summary: Summary) -> list[str]:
    """Test the paper's conditions that switching helps, and that scores are not tied."""
    terms = summary.terms
    if terms.weights is not None:
        return []
    sample = slice(None, None, 1 + len(terms.scores) // _ENOUGH_STEPS)
    scores, changes = terms.scores[sample], terms.total.changes[sample]
    helped, harmed = (
        np.sort(scores[moves & (scores >= USEFUL_STEPS)])
        for moves in (changes > 0, changes < 0)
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
