"""A fitted switch: a scorer, and the cut that says which rows take the fallback."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._core.losses import Codes, Floats
from ._core.rounding import select
from ._exceptions import warn
from ._inputs.groups import read_groups
from ._inputs.hashing import row_draws
from ._inputs.labels import show
from ._inputs.rows import batches, check_rows, count_rows
from ._scoring.base import Assessment, Scorer, violates


class Choice(NamedTuple):
    """The options for a batch, and which rows take the fallback."""

    options: Assessment
    threshold: Any
    takes_fallback: NDArray[np.bool_]

    def action(self) -> Codes:
        return select(self.takes_fallback, self.options.fallback, self.options.baseline)

    def score(self) -> Floats:
        """Return the scores, with those in the margin raised to the threshold."""
        raised = np.maximum(self.options.score, self.threshold)
        return np.where(self.takes_fallback, raised, self.options.score)


class Outcome(NamedTuple):
    """What happened on labelled rows, with actions as codes."""

    score: Floats
    baseline: Codes
    fallback: Codes
    action: Codes
    baseline_loss: Floats
    fallback_loss: Floats
    loss: Floats
    c: float

    def option_violations(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tell where the baseline, and where the fallback, is a violation."""
        return violates(self.baseline_loss, self.c), violates(self.fallback_loss, self.c)


class OneThreshold(NamedTuple):
    threshold: Any

    def choose(self, scorer: Scorer, X: Any) -> Choice:
        options = scorer.assess(X)
        reached = options.score >= scorer.cut(self.threshold, options.tolerance)
        return Choice(options, self.threshold, reached)


class GroupThresholds(NamedTuple):
    group_by: Any
    thresholds: dict[Any, float]

    def choose(self, scorer: Scorer, X: Any) -> Choice:
        groups, codes = read_groups(X, self.group_by)
        if unseen := [group for group in groups if group not in self.thresholds]:
            outcome = "" if scorer.exact_safe else ", with no guarantee"
            warn(
                f"The groups {show(unseen)} were not seen in calibration. Their rows "
                f"take the fallback{outcome}."
            )
        thresholds = np.array([self.thresholds.get(group, 0.0) for group in groups])
        return OneThreshold(thresholds[codes]).choose(scorer, X)


class RandomShare(NamedTuple):
    kept: float
    seed: int

    def choose(self, scorer: Scorer, X: Any) -> Choice:
        options = scorer.assess(X)
        options.score = row_draws(X, self.seed)
        return Choice(options, self.kept, options.score >= self.kept)


Cut = OneThreshold | GroupThresholds | RandomShare


class Promise(NamedTuple):
    """What calibration was asked for, and what it found."""

    guarantee: str
    settings: Any
    calibration_risks: tuple[float, float]


@dataclass(slots=True)
class Switch:
    """Chooses and evaluates actions, batch by batch."""

    scorer: Scorer
    cut: Cut
    actions: NDArray[Any]
    promise: Promise | None = None  # an oracle has none

    def predict(self, X: Any) -> NDArray[Any]:
        actions = np.empty(count_rows(X), dtype=self.actions.dtype)
        for rows, batch in batches(X, self.scorer.width):
            actions[rows] = self.actions.take(
                self.cut.choose(self.scorer, batch).action()
            )
        return actions

    def decide(self, X: Any) -> dict[str, NDArray[Any]]:
        parts = [self._decide(batch) for _, batch in batches(X, self.scorer.width)]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _decide(self, X: Any) -> dict[str, NDArray[Any]]:
        choice = self.cut.choose(self.scorer, X)
        options, action = choice.options, choice.action()
        return {
            "action": self.actions[action],
            "baseline_action": self.actions[options.baseline],
            "fallback_action": self.actions[options.fallback],
            "switched": action != options.baseline,
            "score": choice.score(),
            "baseline_risk": options.baseline_risk,
            "fallback_risk": options.fallback_risk,
        }

    def evaluate(self, X: Any, y: Any) -> Outcome:
        """Run the policy on labelled rows, in one pass of the model."""
        outcomes = self.scorer.read_outcomes(y)
        check_rows(X, outcomes)
        parts = []
        for rows, batch in batches(X, self.scorer.width):
            choice = self.cut.choose(self.scorer, batch)
            options = choice.options
            before, after, _ = self.scorer.losses(options, outcomes[rows])
            loss = np.where(choice.takes_fallback, after, before)
            codes = options.baseline, options.fallback, choice.action()
            parts.append((choice.score(), *codes, before, after, loss))
        return Outcome._make(
            [*map(np.concatenate, zip(*parts, strict=True)), self.scorer.c]
        )
