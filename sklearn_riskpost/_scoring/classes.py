"""A policy's scores, from class probabilities and a table of losses."""

from dataclasses import dataclass, field

import numpy as np

from .._core.typing import (
    AmongLike,
    Array,
    Codes,
    Column,
    Data,
    Flags,
    Label,
    Model,
    Params,
    RuleLike,
)
from .._inputs.containers import count_rows
from .._inputs.dataset import Dataset
from .._inputs.features import describe_features
from .._inputs.labels import label_array, read_target
from .._inputs.models import read_proba
from .._risks.base import LadderEnds, Risk
from .._risks.means import ShareCap
from .._risks.rows import Decisions
from .among import CountedLoss, find_codes, is_among_actions
from .base import Outputs, ScoredBatch, ScoreFunction, TrainedModels
from .ladders import Estimates, ToCap, ToFallback
from .loss import BoundLoss, LossSpec
from .rules import Probabilities, Rule


@dataclass(kw_only=True, eq=False)
class PolicyScoreFunction(ScoreFunction):
    """Estimates each action's risk on each row, and makes the ladders from those."""

    kind = "policy"

    model: Model
    loss: LossSpec
    baseline: RuleLike
    fallback: RuleLike
    budgets: list[Params]  # Each has a c and an among.
    max_loss: float | None = None
    # After cross-fitting, the models of the folds. Their median decides.
    fold_models: list[Model] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bound_loss = loss = BoundLoss(self.loss, self.c)
        self.actions = loss.actions.labels
        self.width = max(len(loss.classes), len(self.actions)) * len(self.budgets)
        self._baseline = Rule(self.baseline, "baseline", loss)
        self._fallback = (
            None if self.fallback is None else Rule(self.fallback, "fallback", loss)
        )
        self.counted_losses = [self._bind(**budget) for budget in self.budgets]
        capped = None
        if self.max_share is not None:
            (capped,) = find_codes(
                [self.max_share[0]],
                loss.actions,
                "max_share names",
                "action",
                loss.table_advice,
            )
        self._ladders = ladders = (ToCap if self.fills_cap else ToFallback)(
            loss, self.counted_losses, self.c, self._baseline, self._fallback, capped
        )
        self.exact_safe, self.caps = ladders.exact_safe, []
        self.risks = [
            each.make_risk(ladders.ends, self.max_loss) for each in self.counted_losses
        ]
        if self.max_share is not None and capped is not None:
            self.caps = [
                ShareCap(
                    ends=ladders.ends,
                    limit=self.max_share[1],
                    action=capped,
                    action_name=self.actions[capped],
                    is_rising=not ladders.can_leave,
                    is_falling=not ladders.can_join,
                )
            ]

        # With two classes, one step to a safe action ranks the rows by one probability.
        self.reads_only_order = (
            len(loss.classes) == 2
            and self.c is not None
            and (self.exact_safe or ladders.ends.last_is_safe)
            and not self._baseline.reads_classes
        )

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

    def _baseline_without_models(
        self, outputs: Outputs, X: Data, spellings: dict[int, Label]
    ) -> Codes | None:
        if self._baseline.reads_classes:
            return None
        no_classes = np.empty((0, count_rows(X)))
        return self._baseline.act(outputs.get("baseline"), no_classes, 0.0, spellings)

    def can_switch(self, baseline: Codes | None, budget: int) -> Flags | bool:
        if baseline is None or not self._ladders.can_stay[budget]:
            return True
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
        fallback = None
        if self._fallback is not None:
            output = outputs.get("fallback")
            fallback = self._fallback.act(output, proba, tolerance, spellings)
        ladders = self._ladders.of(
            Estimates(loss, proba, risks, overall, baseline, fallback, tolerance)
        )
        return ScoredBatch(baseline, ladders, tolerance, outputs, spellings, loss)

    def check_bounds(self, batch: ScoredBatch) -> None:
        """Refuse a loss that breaks the test of a mean, even if no row incurred it."""
        is_tested = self.c is None and 0 in self.tested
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

    def read(self, data: Dataset) -> Dataset:
        if data.actual_cost is not None:
            raise ValueError(
                "actual_cost is what a router's routes were paid, and a policy has no "
                "costs. Put the costs of its actions into loss_matrix."
            )
        return super().read(data)

    def read_y(self, y: Column) -> Array:
        return read_target(y)

    def encode_rows(self, data: Dataset) -> Array:
        y = (
            np.zeros(data.shape[0], np.intp)
            if data.y is None
            else self.bound_loss.encode_labels(data.y)
        )
        return y if data.hidden is None else np.where(data.hidden, -1, y)

    def decisions(self, batch: ScoredBatch, actions: Codes, y: Array) -> Decisions:
        loss, hidden = batch.loss, batch.hidden
        assert loss is not None
        known = loss.lookup(actions, y)
        if hidden is None:
            return Decisions(actions, known, batch.baseline)
        listed = [risk.labels.codes for risk in self.risks if risk.labels]
        worst = {
            codes: np.where(
                hidden, loss.lookup_worst(actions, list(codes) or None), known
            )
            for codes in [(), *listed]
        }
        return Decisions(actions, worst.pop(()), batch.baseline, None, hidden, worst)

    def risks_at(self, c: float | None, among: AmongLike) -> list[Risk]:
        if c is None and among is None:
            return self.risks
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

    def fitted_attributes(self, X: Data) -> Params:
        return {
            "estimator_": self.model,
            "classes_": label_array(self.bound_loss.classes),
            **describe_features(X, self.model, self.baseline, self.fallback),
        }
