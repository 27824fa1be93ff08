"""Budgets on a mean: the mean loss, and the caps on an action's share and on spend."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import ClassVar

import numpy as np

from .._core.states import NO_STEP
from .._core.typing import Array, Floats, Label
from .base import FALLING, RISING, Course, Estimate, Risk, loss_that_counts
from .rows import Decisions, LabelledLadder
from .wording import CapWording, MeanLossWording, ShareCapWording, SpendCapWording

_MOST_CASES = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanLoss(Risk):
    """The mean loss among all rows, in the units of the loss table."""

    bound_parameter = "max_loss"
    is_share = False
    reads_own_action_only = allows_hidden = True

    def terms(self, decisions: Decisions, y: Array) -> Array:
        loss = loss_that_counts(decisions, self.labels)
        counted = self.counted(decisions, y)
        return loss if counted is None else np.where(counted, loss, 0)

    def estimate(
        self, decisions: Decisions, y: Array, weights: Floats | None
    ) -> Estimate:
        """Among labels, let a hidden row count where that raises the figure."""
        found = super().estimate(decisions, y, weights)
        if self.labels is None or not found.is_upper_bound:
            return found

        def raised(start: Estimate, figure: Callable[[Estimate], float]) -> Estimate:
            """Leave out the hidden rows below a figure, until it rises no further."""
            risk = replace(self, harmful_loss=figure(start))
            other = Risk.estimate(risk, decisions, y, weights)
            if not other.n_rows:  # Nothing is then known of the rows that count.
                other = start._replace(high=self.greatest)
            return raised(other, figure) if figure(other) > figure(start) else start

        # The interval's end is above the mean, so fewer hidden rows count against it.
        worst = raised(found, attrgetter("value"))
        return worst._replace(high=raised(worst, attrgetter("high")).high)

    @property
    def course(self) -> Course:
        # That bound is known only if the last option loses the least under every label.
        return FALLING if math.isfinite(self.greatest_at_top) else super().course

    @property
    def allows_mixing(self) -> bool:
        return self.ends.first is None

    @property
    def words(self) -> MeanLossWording:
        return MeanLossWording(self)


def hidden_cases(risk: Risk, ladder: LabelledLadder) -> list[Risk]:
    """Return risks of which, at each threshold, the greatest is the worst case.

    For a mean loss among labels, that threshold's mean decides which hidden rows count.
    Of very many distinct losses, some quantiles stand for all.
    """
    hidden = ladder.baseline.hidden
    if not isinstance(risk, MeanLoss) or risk.labels is None or hidden is None:
        return [risk]
    losses = np.unique([loss_that_counts(o, risk.labels)[hidden] for o in ladder.options])
    cuts = [*losses[:: 1 + len(losses) // _MOST_CASES], math.inf]
    return [replace(risk, harmful_loss=cut) for cut in cuts]


@dataclass(frozen=True, eq=False, kw_only=True)
class Cap(Risk):
    """A limit on a mean that needs no labels, and that usually grows with each switch."""

    reads_labels = False
    key: ClassVar[str]  # What reports and curves call the capped mean.
    limit: float
    parameter: str  # The parameter that sets the cap.
    is_rising: bool = False  # Whether a switch can only raise the mean.
    is_falling: bool = False  # Whether a switch can only lower it.

    @property
    def course(self) -> Course:
        if self.is_rising == self.is_falling:
            return Course(NO_STEP, "any")
        return RISING if self.is_rising else FALLING

    def mean_is_bounded(self, epsilon: float, is_weighted: bool) -> bool:
        # The words of the promise add the theorem's condition on the safe end.
        return (self.is_rising or self.is_falling) and self.allows_delta

    @property
    @abstractmethod
    def words(self) -> CapWording:
        """How this cap is put into words."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ShareCap(Cap):
    """A limit on the share of all rows that get one action."""

    key = "share"
    action: int
    action_name: Label
    parameter: str = "max_share"
    least: float = 0.0
    greatest: float = 1.0
    is_share = True

    def terms(self, decisions: Decisions, y: Array) -> Array:
        return decisions.action == self.action

    @property
    def words(self) -> ShareCapWording:
        return ShareCapWording(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpendCap(Cap):
    """A limit on a router's mean cost of a row."""

    key, bound_parameter = "spend", "max_cost"
    parameter: str = "max_spend"
    is_billed: bool = False  # Whether the cap was tested on what was really paid.
    is_share = False

    def terms(self, decisions: Decisions, y: Array) -> Array:
        assert decisions.cost is not None
        return decisions.cost

    @property
    def words(self) -> SpendCapWording:
        return SpendCapWording(self)
