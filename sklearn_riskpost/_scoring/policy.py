"""Scores from class probabilities and a loss."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._core.losses import Codes
from .._core.rounding import pick, risk_reduction, select
from .._inputs.features import describe_features
from .._inputs.labels import label_array, read_target
from .._inputs.models import Training, fitted
from .._inputs.probabilities import read_classes
from .._loss import BoundLoss, LossSpec, read_loss
from .base import Answers, Assessment, Ladder, Scorer
from .classifier import Probabilities, fit_classifier
from .measures import Measure, Taken
from .rules import Rule, copy_rule


@dataclass(kw_only=True, eq=False)
class PolicyScorer(Scorer):
    kind = "policy"

    model: Any
    model_classes: list[Any]
    loss: LossSpec
    baseline: Any
    fallback: Any

    def __post_init__(self) -> None:
        self._loss = loss = BoundLoss(self.loss, self.c)
        self._proba = Probabilities(self.model, self.model_classes, loss.classes)
        self._baseline = Rule(self.baseline, "baseline", loss)
        self._fallback = None
        self.exact_safe = loss.coded.has_safe_action
        if self.fallback is not None:
            self._fallback = Rule(self.fallback, "fallback", loss)
            self.exact_safe = bool(self._fallback.safe.all())
        self._baseline_can_be_safe = bool(self._baseline.safe.any())
        self.actions, self.classes = loss.actions.labels, loss.classes
        self.measures = [Measure(self.c, self.exact_safe)]
        self.sources = {"estimator": self._proba.ask}
        for name, rule in (("baseline", self._baseline), ("fallback", self._fallback)):
            if rule is not None and rule.reads_rows:
                self.sources[name] = rule.ask
        self.lists_labels = self.loss["table"] is not None
        self.width = max(len(loss.classes), len(self.actions))

    def _assess(self, answers: Answers, tolerance: float) -> Assessment:
        loss = self._loss.coded
        spellings: dict[int, Any] = {}
        proba, tolerance = self._proba.read(answers["estimator"], tolerance)
        risks = loss.risks(proba)
        baseline = self._baseline.act(
            answers.get("baseline"), proba, tolerance, spellings
        )
        if self._fallback is None:
            fallback, fallback_risk = loss.safest(proba, risks, tolerance)
        else:
            fallback = self._fallback.act(
                answers.get("fallback"), proba, tolerance, spellings
            )
            fallback_risk = pick(risks, fallback)
        if self._baseline_can_be_safe:
            stays = loss.safe.take(baseline)
            fallback = select(stays, baseline, fallback)
            fallback_risk *= ~stays
        baseline_risk = score = pick(risks, baseline)
        if not self.exact_safe:
            score = risk_reduction(baseline_risk, fallback_risk, tolerance)
        if self._fallback is None and not loss.has_safe_action:
            fallback = select(score > 0, fallback, baseline)
        ladder = Ladder((baseline, fallback), (score,), risks)
        return Assessment(baseline, [ladder], tolerance, spellings, answers)

    def read_outcomes(self, y: Any) -> NDArray[Any]:
        return read_target(y)

    def encode(self, outcomes: NDArray[Any]) -> NDArray[Any]:
        return self._loss.encode_labels(outcomes)

    def take(self, assessment: Assessment, actions: Codes, truth: NDArray[Any]) -> Taken:
        return Taken(actions, self._loss.coded.lookup(actions, truth))

    def forecasts(self, truth: NDArray[Any]) -> list[tuple[str, Any, Codes]]:
        return [("estimator", self.model, self._proba.column_of(truth))]

    def loss_range(self, outcomes: NDArray[Any]) -> tuple[float, float]:
        return self._loss.coded.range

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
    y: Any,
    training: Training | None,
) -> PolicyScorer:
    """Train what is unfitted among the estimator, baseline and fallback in ``models``."""
    model, classes = fit_classifier(models["estimator"], y, training)
    return PolicyScorer(
        c=c,
        model=model,
        model_classes=read_classes(model),
        loss=read_loss(loss_matrix, classes, actions),
        baseline=copy_rule(fitted("baseline", models["baseline"], training)),
        fallback=copy_rule(fitted("fallback", models.get("fallback"), training)),
    )
