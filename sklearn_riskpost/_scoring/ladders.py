"""A policy's ladders: from the rule to a fallback, or from the best start to a cap."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._core.losses import CodedLoss
from .._core.rounding import pick, risk_reduction, select
from .._core.typing import Codes, Flags, Floats
from .._risks.base import LadderEnds
from .._risks.wording import either
from .among import CountedLoss
from .base import Ladder
from .loss import BoundLoss
from .rules import Rule

_LISTED_FALLBACK = (
    "The fallback gives an action that among lists. It must give another, since a switch "
    "takes a row out of those that count. Leave fallback=None to have one chosen."
)


class Estimates(NamedTuple):
    """What the model and the rules say about a batch."""

    loss: CodedLoss
    proba: Floats
    risks: list[Floats]  # For each budget, actions by rows.
    overall: Floats  # The same among all rows, at the policy's own cutoff.
    baseline: Codes
    fallback: Codes | None  # The actions of the user's fallback rule, if there is one.
    tolerance: float


class PolicyLadders(ABC):
    """Gives each row one step for each budget. ``capped`` is the action of a cap."""

    ends: LadderEnds
    exact_safe: bool
    # Whether a step can give a row the capped action, and whether one can take it away.
    can_join: bool
    can_leave: bool

    def __init__(
        self,
        loss: BoundLoss,
        counted_losses: list[CountedLoss],
        c: float | None,
        baseline: Rule,
        fallback: Rule | None,
        capped: int | None,
    ) -> None:
        self.counted_losses, self.c, self._capped = counted_losses, c, capped
        self.bound_loss, self.actions = loss, loss.actions.labels
        self._baseline, self._fallback = baseline, fallback
        # For each budget, whether the baseline has an action that no step needs to leave.
        self.can_stay = [
            counted.safe_actions[baseline.possible].any() for counted in counted_losses
        ]
        self._choose_ends()

    def _in_order(self, allowed: Flags) -> Codes:
        """Return the allowed actions that may be chosen, in their order for ties."""
        coded = self.bound_loss.coded
        # A model's hard zeros must not let an unsafe action tie with a safe one.
        if self.c is not None and (allowed & coded.safe).any():
            allowed = allowed & coded.safe
        return coded.order[allowed[coded.order]]

    @abstractmethod
    def _choose_ends(self) -> None:
        """Set the actions that may be chosen, and the attributes that describe them."""

    @abstractmethod
    def of(self, estimates: Estimates) -> list[Ladder]:
        """Return the ladders of a batch."""


class ToFallback(PolicyLadders):
    """Steps from the baseline to the fallback. A score is the risk that this removes."""

    def _choose_ends(self) -> None:
        coded, first = self.bound_loss.coded, self.counted_losses[0]
        safe = np.all([each.safe_actions for each in self.counted_losses], axis=0)
        self._candidates = self._in_order(safe | ~safe.any())
        possible = self._candidates if self._fallback is None else self._fallback.possible
        self.can_join = self._capped in possible
        self.can_leave = (
            self._capped is not None
            and self._capped in self._baseline.possible
            and not first.safe_actions[self._capped]
            and set(possible) != {self._capped}
        )
        self._fallback_is_safe = self.exact_safe = bool(safe[possible].all())
        if first.is_among_actions:
            self.exact_safe = bool(coded.safe[possible].all())

        if not self._fallback_is_safe and len(self.counted_losses) > 1:
            raise ValueError(
                "Several budgets need a fallback that can violate none of them, such as "
                'the action of ZeroOneLoss("defer"). Add such an action, and leave '
                "fallback=None. If an action is safe but for a small cost, raise c above "
                f"that cost.{self.bound_loss.describe_functions()}"
            )
        is_fixed = self._fallback is not None and not self._fallback.reads_rows
        if not self._fallback_is_safe and first.is_among_actions and is_fixed:
            raise ValueError(_LISTED_FALLBACK)

        # A baseline action that is safe stays, and so is a last option too.
        staying = self._baseline.possible[safe[self._baseline.possible]]
        names = [self.actions[code] for code in np.union1d(possible, staying)]
        # If the ladders can end in one action only, the rows that stay have that one.
        self._ends_differ = len(names) > 1 or len(self.counted_losses) > 1
        if self._fallback is None and not self._fallback_is_safe:
            last = f"the action of least estimated {'loss' if self.c is None else 'risk'}"
        elif len(names) < len(self.actions) or self._fallback_is_safe:
            last = either(names)
        else:
            last = "the action that the second rule gives"
        self.ends = LadderEnds(last, last_is_safe=self._fallback_is_safe)

    def of(self, estimates: Estimates) -> list[Ladder]:
        loss, proba, risks, overall, baseline, fallback, tolerance = estimates
        if fallback is None:
            # Actions that cannot violate the budget are told apart on the whole table.
            is_safe = self._fallback_is_safe and self.c is not None
            criteria = (
                [overall] if is_safe or risks[0] is overall else [risks[0], overall]
            )
            fallback, after = loss.safest(self._candidates, proba, criteria, tolerance)
        else:
            after = pick(risks[0], fallback)
        return [
            self._ladder(budget, each, baseline, fallback, after, tolerance)
            for budget, each in enumerate(risks)
        ]

    def _ladder(
        self,
        budget: int,
        risks: Floats,
        baseline: Codes,
        fallback: Codes,
        fallback_risk: Floats,
        tolerance: float,
    ) -> Ladder:
        counted, score = self.counted_losses[budget], pick(risks, baseline)
        if self.can_stay[budget] and self._ends_differ:
            fallback = select(counted.safe_actions.take(baseline), baseline, fallback)
        if self.can_stay[budget] and counted.is_among_actions:
            # An unlisted action may have a risk, but that risk does not count.
            score *= ~counted.safe_actions.take(baseline)
        # A safe fallback has a risk of 0, but it may have a loss.
        if self._fallback_is_safe and self.c is not None:
            return Ladder((baseline, fallback), (score,), risks)
        if not counted.is_among_actions:
            score = risk_reduction(score, fallback_risk, tolerance)
            if self._fallback is None and not self._fallback_is_safe:
                fallback = select(score > 0, fallback, baseline)
        elif not counted.safe_actions.take(fallback).all():
            raise ValueError(_LISTED_FALLBACK)
        return Ladder((baseline, fallback), (score,), risks)


class ToCap(PolicyLadders):
    """For the least risk within a cap: steps from the best other action to the capped."""

    can_join, can_leave = True, False

    def _choose_ends(self) -> None:
        if self._capped is None:
            raise ValueError("With epsilon=None, a policy needs max_share.")
        others = np.arange(len(self.actions)) != self._capped
        if not others.any():
            raise ValueError(
                "max_share names the only action, so no row can get another."
            )
        safe = self.counted_losses[0].safe_actions
        self._candidates = self._in_order(others & (safe | ~safe[others].any()))
        self._may_start = np.isin(np.arange(len(safe)), self._candidates)
        self.exact_safe = bool(safe[self._capped])
        capped = repr(self.actions[self._capped])
        first = f"the best action other than {capped}"
        if self.exact_safe and self._capped in self._baseline.possible:
            first += f" (unless the rule says {capped})"
        self.ends = LadderEnds(capped, first)

    def of(self, estimates: Estimates) -> list[Ladder]:
        loss, proba, (risks,), overall, baseline, _, tolerance = estimates
        criteria = [risks] if risks is overall else [risks, overall]
        start, least = loss.safest(self._candidates, proba, criteria, tolerance)
        # The baseline stays if it is safe, or if it is as good as the best start.
        is_safe = self.counted_losses[0].safe_actions.take(baseline)
        may_start = self._may_start.take(baseline)
        is_tied = pick(risks, baseline) <= least + tolerance * np.abs(least)
        start = select(is_safe | (may_start & is_tied), baseline, start)
        score = risk_reduction(least, risks[self._capped], tolerance)
        score *= ~is_safe
        top = select(score > 0, np.full(len(start), self._capped), start)
        return [Ladder((start, top), (score,), risks)]
