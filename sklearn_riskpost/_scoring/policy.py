"""Scores from class probabilities and a loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.losses import Codes, Floats
from .._core.rounding import pick, risk_reduction, select
from .._inputs.features import describe_features
from .._inputs.labels import label_array, read_target
from .._inputs.models import Training, fitted
from .._inputs.probabilities import read_classes
from .._loss import BoundLoss, LossSpec, read_loss
from .among import Budget
from .base import Answers, Assessment, Ladder, Scorer
from .classifier import Probabilities, fit_classifier
from .measures import Measure, Taken
from .rules import Rule, copy_rule

_LISTED_FALLBACK = (
    "The fallback gives an action that among lists. It must give another, since a switch "
    "takes a row out of those that count. Leave fallback=None to have one chosen."
)


@dataclass(kw_only=True, eq=False)
class PolicyScorer(Scorer):
    kind = "policy"

    model: Any
    model_classes: list[Any]
    loss: LossSpec
    baseline: Any
    fallback: Any
    budgets: list[dict[str, Any]]  # each with its c and among
    seed: int = 0  # of the rows that a test among actions sets aside

    def __post_init__(self) -> None:
        self._loss = loss = BoundLoss(self.loss, self.c)
        self._proba = Probabilities(self.model, self.model_classes, loss.classes)
        self._budgets = [self._bind(**budget) for budget in self.budgets]
        self._baseline = Rule(self.baseline, "baseline", loss)
        self._fallback = (
            None if self.fallback is None else Rule(self.fallback, "fallback", loss)
        )

        harmless = np.all([budget.harmless for budget in self._budgets], axis=0)
        self._candidates = loss.coded.candidates(harmless | ~harmless.any())
        possible = self._candidates if self._fallback is None else self._fallback.possible
        self._fallback_is_harmless = safe = bool(harmless[possible].all())
        self._check_fallback()
        self._can_stay = [
            b.harmless[self._baseline.possible].any() for b in self._budgets
        ]
        self.measures = [budget.measure(safe, self.seed) for budget in self._budgets]
        by_action = self._budgets[0].by_action
        self.exact_safe = bool(loss.coded.safe[possible].all()) if by_action else safe

        self.actions, self.classes = loss.actions.labels, loss.classes
        self.sources = {"estimator": self._proba.ask}
        for name, rule in (("baseline", self._baseline), ("fallback", self._fallback)):
            if rule is not None and rule.reads_rows:
                self.sources[name] = rule.ask
        self.sources |= loss.sources
        self.lists_labels = self.loss["table"] is not None
        self.width = max(len(loss.classes), len(self.actions)) * len(self.budgets)

    def _bind(self, c: float, among: Any) -> Budget:
        return Budget(self._loss if c == self.c else BoundLoss(self.loss, c), c, among)

    def _check_fallback(self) -> None:
        if self._fallback_is_harmless:
            return
        if len(self._budgets) > 1:
            raise ValueError(
                "Several budgets need a fallback that can violate none of them, such as "
                'the action of ZeroOneLoss("defer"). Add such an action, and leave '
                "fallback=None."
            )
        if (
            self._budgets[0].by_action
            and self._fallback
            and not self._fallback.reads_rows
        ):
            raise ValueError(_LISTED_FALLBACK)

    def _assess(self, answers: Answers, tolerance: float) -> Assessment:
        spellings: dict[int, Any] = {}
        proba, tolerance = self._proba.read(answers["estimator"], tolerance)
        baseline = self._baseline.act(
            answers.get("baseline"), proba, tolerance, spellings
        )
        loss = self._loss.on(answers)
        whole = loss.risks(proba)
        risks = [
            whole
            if (b.c, b.among) == (self.c, "all")
            else b.risks(b.loss.on(answers), proba)
            for b in self._budgets
        ]
        if self._fallback is None:
            # Actions that cannot violate a budget are told apart on the whole table.
            decisive = (
                [whole]
                if self._fallback_is_harmless or risks[0] is whole
                else [risks[0], whole]
            )
            fallback, after = loss.safest(self._candidates, proba, decisive, tolerance)
        else:
            fallback = self._fallback.act(
                answers.get("fallback"), proba, tolerance, spellings
            )
            after = pick(risks[0], fallback)
        ladders = [
            self._ladder(position, each, baseline, fallback, after, tolerance)
            for position, each in enumerate(risks)
        ]
        return Assessment(baseline, ladders, tolerance, spellings, answers, loss=loss)

    def _ladder(
        self,
        position: int,
        risks: Floats,
        baseline: Codes,
        fallback: Codes,
        after: Floats,
        tolerance: float,
    ) -> Ladder:
        budget, score = self._budgets[position], pick(risks, baseline)
        if self._can_stay[position]:
            stays = budget.harmless.take(baseline)
            fallback = select(stays, baseline, fallback)
            if budget.by_action:  # any other harmless action has a risk of 0 already
                score *= ~stays
        if not self._fallback_is_harmless:
            if not budget.by_action:
                score = risk_reduction(score, after, tolerance)
                if self._fallback is None:
                    fallback = select(score > 0, fallback, baseline)
            elif not budget.harmless.take(fallback).all():
                raise ValueError(_LISTED_FALLBACK)
        return Ladder((baseline, fallback), (score,), risks)

    def cautions(self) -> list[str]:
        return [caution for budget in self._budgets if (caution := budget.caution())]

    def measures_at(self, c: float | None, among: Any) -> list[Measure]:
        return [
            self._bind(budget.c if c is None else c, among or budget.among).measure()
            for budget in self._budgets
        ]

    def read_outcomes(self, y: Any) -> NDArray[Any]:
        return read_target(y)

    def encode(self, outcomes: NDArray[Any]) -> NDArray[Any]:
        return self._loss.encode_labels(outcomes)

    def take(self, assessment: Assessment, actions: Codes, truth: NDArray[Any]) -> Taken:
        return Taken(actions, assessment.loss.lookup(actions, truth))

    def forecasts(self, truth: NDArray[Any]) -> list[tuple[str, Any, Codes]]:
        return [("estimator", self.model, self._proba.column_of(truth))]

    def loss_range(self, assessment: Assessment, outcomes: Any) -> tuple[float, float]:
        return assessment.loss.range

    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        return {
            "estimator_": self.model,
            "classes_": label_array(self._loss.classes),
            **describe_features(X, self.model, self.baseline, self.fallback),
        }


def build_policy_scorer(
    models: dict[str, Any],
    loss_matrix: Any,
    actions: Any,
    c: float,
    budgets: list[dict[str, Any]],
    seed: int,
    y: Any,
    training: Training | None,
) -> PolicyScorer:
    """Train what is unfitted among the estimator, baseline and fallback in ``models``."""
    model, classes = fit_classifier(models["estimator"], y, training)
    return PolicyScorer(
        c=c,
        budgets=budgets,
        seed=seed,
        model=model,
        model_classes=read_classes(model),
        loss=read_loss(loss_matrix, classes, actions),
        baseline=copy_rule(fitted("baseline", models["baseline"], training)),
        fallback=copy_rule(fitted("fallback", models.get("fallback"), training)),
    )
