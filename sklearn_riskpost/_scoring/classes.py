"""A policy's scores, from class probabilities and a table of losses."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._core.losses import CodedLoss
from .._core.rounding import pick, risk_reduction, select
from .._core.typing import (
    AmongLike,
    Array,
    Codes,
    Column,
    Data,
    Flags,
    Floats,
    Label,
    Model,
    Params,
    RuleLike,
)
from .._inputs.containers import count_rows
from .._inputs.features import describe_features
from .._inputs.labels import label_array, read_target
from .._inputs.models import read_proba
from .._risks.base import LadderEnds, Risk
from .._risks.means import Cap, ShareCap
from .._risks.rows import Decisions, LabelledLadder
from .._risks.wording import either
from .among import CountedLoss, find_codes, is_among_actions
from .base import Ladder, Outputs, ScoredBatch, ScoreFunction, TrainedModels
from .loss import BoundLoss, LossSpec
from .rules import Probabilities, Rule

_LISTED_FALLBACK = (
    "The fallback gives an action that among lists. It must give another, since a switch "
    "takes a row out of those that count. Leave fallback=None to have one chosen."
)


@dataclass(kw_only=True, eq=False)
class PolicyScoreFunction(ScoreFunction):
    """Gives each row one step, from the baseline to the fallback.

    The score of the step is the estimated risk that it removes.
    """

    kind = "policy"

    model: Model
    loss: LossSpec
    baseline: RuleLike
    fallback: RuleLike
    budgets: list[Params]  # Each has a c and an among.
    max_loss: float | None = None
    fold_models: list[Model] = field(
        default_factory=list
    )  # If any, their median decides.

    def __post_init__(self) -> None:
        self.bound_loss = loss = BoundLoss(self.loss, self.c)
        self.actions = loss.actions.labels
        self.width = max(len(loss.classes), len(self.actions)) * len(self.budgets)
        self._baseline = Rule(self.baseline, "baseline", loss)
        self._fallback = None
        if self.fallback is not None:
            self._fallback = Rule(self.fallback, "fallback", loss)
        self.counted_losses = [self._bind(**budget) for budget in self.budgets]
        self._can_stay = [
            counted.safe_actions[self._baseline.possible].any()
            for counted in self.counted_losses
        ]
        self._capped, self.caps = -1, []
        if self.max_share is not None:
            capped, advice = [self.max_share[0]], loss.table_advice
            (self._capped,) = find_codes(
                capped, loss.actions, "max_share names", "action", advice
            )
        ends = self._choose_starts() if self.fills_cap else self._choose_fallbacks()
        self.risks = [
            each.make_risk(ends, self.seed, self.max_loss) for each in self.counted_losses
        ]
        if self.max_share is not None:
            self.caps = [self._make_cap(ends, self.max_share[1])]

        models = self.fold_models or [self.model]
        self.callables = {"estimator": Probabilities(models, loss.classes)}
        for name, rule in (("baseline", self._baseline), ("fallback", self._fallback)):
            if rule is not None and rule.reads_rows:
                self.callables[name] = rule.ask
        self.callables |= loss.callables
        self.model_names, self.n_probabilities = ["estimator"], len(loss.classes)

    def _bind(self, c: float | None, among: AmongLike) -> CountedLoss:
        loss = self.bound_loss if c == self.c else BoundLoss(self.loss, c)
        return CountedLoss(loss, c, among)

    def _in_order(self, allowed: Flags) -> Codes:
        """Return the allowed actions that may be chosen, in their order for ties."""
        coded = self.bound_loss.coded
        # A model's hard zeros must not let an unsafe action tie with a safe one.
        if self.c is not None and (allowed & coded.safe).any():
            allowed = allowed & coded.safe
        return coded.order[allowed[coded.order]]

    def _choose_fallbacks(self) -> LadderEnds:
        """Set the actions that may be a fallback, and describe them."""
        coded, first = self.bound_loss.coded, self.counted_losses[0]
        safe = np.all([each.safe_actions for each in self.counted_losses], axis=0)
        self._candidates = self._in_order(safe | ~safe.any())
        possible = self._candidates if self._fallback is None else self._fallback.possible
        self._possible_fallbacks = possible
        self._fallback_is_safe = self.exact_safe = bool(safe[possible].all())
        if first.is_among_actions:
            self.exact_safe = bool(coded.safe[possible].all())

        if not self._fallback_is_safe and len(self.budgets) > 1:
            raise ValueError(
                "Several budgets need a fallback that can violate none of them, such as "
                'the action of ZeroOneLoss("defer"). Add such an action, and leave '
                f"fallback=None.{self.bound_loss.describe_functions()}"
            )
        is_fixed = self._fallback is not None and not self._fallback.reads_rows
        if not self._fallback_is_safe and first.is_among_actions and is_fixed:
            raise ValueError(_LISTED_FALLBACK)

        # A baseline action that is safe stays, and so is a last option too.
        staying = self._baseline.possible[safe[self._baseline.possible]]
        names = [self.actions[code] for code in np.union1d(possible, staying)]
        if self._fallback is None and not self._fallback_is_safe:
            last = f"the action of least estimated {'loss' if self.c is None else 'risk'}"
        elif len(names) < len(self.actions) or self._fallback_is_safe:
            last = either(names)
        else:
            last = "the action of your fallback rule"
        return LadderEnds(last, last_is_safe=self._fallback_is_safe)

    def _choose_starts(self) -> LadderEnds:
        """Set the actions at which a row may start, for the least risk within a cap."""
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
        return LadderEnds(capped, first)

    def _make_cap(self, ends: LadderEnds, limit: float) -> Cap:
        if self.fills_cap:
            can_join, can_leave = True, False
        else:
            can_join = self._capped in self._possible_fallbacks
            can_leave = (
                self._capped in self._baseline.possible
                and not self.counted_losses[0].safe_actions[self._capped]
                and set(self._possible_fallbacks) != {self._capped}
            )
        return ShareCap(
            ends=ends,
            limit=limit,
            action=self._capped,
            action_name=self.actions[self._capped],
            is_rising=not can_leave,
            is_falling=not can_join,
        )

    def _baseline_without_models(
        self, outputs: Outputs, X: Data, spellings: dict[int, Label]
    ) -> Codes | None:
        if self._baseline.reads_classes:
            return None
        no_classes = np.empty((0, count_rows(X)))
        return self._baseline.act(outputs.get("baseline"), no_classes, 0.0, spellings)

    def can_switch(self, baseline: Codes, budget: int) -> Flags | None:
        if not self._can_stay[budget]:
            return None
        return ~self.counted_losses[budget].safe_actions.take(baseline)

    def _score(
        self,
        outputs: Outputs,
        tolerance: float,
        baseline: Codes | None,
        spellings: dict[int, Label],
    ) -> ScoredBatch:
        proba, tolerance = read_proba(outputs["estimator"], tolerance)
        if baseline is None:
            baseline = self._baseline.act(None, proba, tolerance, spellings)
        loss = self.bound_loss.on(outputs)
        overall = loss.expected_losses(proba) if self.c is None else loss.risks(proba)
        risks = [
            overall
            if (counted.c, counted.among) == (self.c, "all")
            else counted.estimated_risks(counted.loss.on(outputs), proba)
            for counted in self.counted_losses
        ]
        if self.fills_cap:
            ladder = self._ladder_to_cap(
                loss, proba, risks[0], overall, baseline, tolerance
            )
            return ScoredBatch(baseline, [ladder], tolerance, outputs, spellings, loss)
        if self._fallback is None:
            fallback, after = self._safest(loss, proba, risks[0], overall, tolerance)
        else:
            output = outputs.get("fallback")
            fallback = self._fallback.act(output, proba, tolerance, spellings)
            after = pick(risks[0], fallback)
        ladders = [
            self._ladder(budget, each, baseline, fallback, after, tolerance)
            for budget, each in enumerate(risks)
        ]
        return ScoredBatch(baseline, ladders, tolerance, outputs, spellings, loss)

    def _safest(
        self,
        loss: CodedLoss,
        proba: Floats,
        risks: Floats,
        overall: Floats,
        tolerance: float,
    ) -> tuple[Codes, Floats]:
        # Actions that cannot violate the budget are told apart on the whole table.
        by_overall = risks is overall or (self._fallback_is_safe and self.c is not None)
        criteria = [overall] if by_overall else [risks, overall]
        return loss.safest(self._candidates, proba, criteria, tolerance)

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
        if self._can_stay[budget]:
            stays = counted.safe_actions.take(baseline)
            fallback = select(stays, baseline, fallback)
            # An unlisted action may have a risk, but that risk does not count.
            if counted.is_among_actions:
                score *= ~stays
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

    def _ladder_to_cap(
        self,
        loss: CodedLoss,
        proba: Floats,
        risks: Floats,
        overall: Floats,
        baseline: Codes,
        tolerance: float,
    ) -> Ladder:
        """Start each row at its best other action, one step below the capped action."""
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
        return Ladder((start, top), (score,), risks)

    def placeholder_y(self, n_rows: int) -> Array:
        return np.zeros(n_rows, dtype=np.intp)

    def _check_losses(self, batch: ScoredBatch) -> None:
        """Refuse a loss that breaks the test of a mean, even if no row incurred it."""
        is_tested = self.c is None and not self.fills_cap
        if self.max_loss is None and not is_tested:
            return
        labels = self.counted_losses[0].labels
        least, greatest = self.bound_loss.range_by_action(batch.outputs, labels)
        if is_tested and not np.isfinite([least, greatest]).all():
            raise ValueError(
                "loss_matrix has an infinite loss, so no test can bound the mean loss. "
                "Give that cell a finite loss, or set a cutoff c."
            )
        if self.max_loss is not None and greatest.max() > self.max_loss:
            raise ValueError(
                f"The action {self.actions[greatest.argmax()]!r} can lose "
                f"{greatest.max():g} on one of these rows, which is above "
                f"max_loss={self.max_loss:g}. Set max_loss to the largest loss that any "
                "row could have, or clip the losses at it."
            )

    def trained_models(self) -> TrainedModels:
        models = {
            "estimator": self.model,
            "baseline": self.baseline,
            "fallback": self.fallback,
        }
        folds = [{"estimator": model} for model in self.fold_models]
        return TrainedModels(self.bound_loss.classes, models, folds)

    def count_unseen(self, y: Array) -> int:
        return int(np.count_nonzero(y >= len(self.bound_loss.classes)))

    def read_y(self, y: Column) -> Array:
        return read_target(y)

    def encode(self, y: Array) -> Array:
        return self.bound_loss.encode_labels(y)

    def label_ladders(
        self, batch: ScoredBatch, y: Array, weights: Floats | None
    ) -> list[LabelledLadder]:
        self._check_losses(batch)
        return super().label_ladders(batch, y, weights)

    def decisions(self, batch: ScoredBatch, actions: Codes, y: Array) -> Decisions:
        assert batch.loss is not None
        return Decisions(actions, batch.loss.lookup(actions, y), batch.baseline)

    def risks_at(self, c: float | None, among: AmongLike) -> list[Risk]:
        if c is None and self.c is None and among and is_among_actions(among):
            raise ValueError(
                "A risk among actions needs a cutoff. Pass c as well as among."
            )
        return [
            self._bind(own.c if c is None else c, among or own.among).make_risk(
                LadderEnds(), max_loss=self.max_loss
            )
            for own in self.counted_losses
        ]

    def loss_range(self, batch: ScoredBatch, y: Array) -> tuple[float, float]:
        assert batch.loss is not None
        return batch.loss.range

    def classifiers(self, y: Array) -> Iterator[tuple[str, Model, Codes]]:
        yield "estimator", self.model, np.where(y < len(self.bound_loss.classes), y, -1)

    def fitted_attributes(self, X: Data) -> Params:
        return {
            "estimator_": self.model,
            "classes_": label_array(self.bound_loss.classes),
            **describe_features(X, self.model, self.baseline, self.fallback),
        }
