"""Acting on a threshold: what every estimator with a baseline and a fallback shares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from ._base import WEIGHTS_REFUSED, ModelWrapper
from ._core.losses import Codes, Floats
from ._core.rounding import select
from ._inputs.rows import batches, check_rows, count_rows
from ._scoring.base import Assessment, Scorer, violates
from ._scoring.policy import PolicyScorer
from ._scoring.router import RouterScorer

_SCORERS = {scorer.kind: scorer for scorer in (PolicyScorer, RouterScorer)}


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


class SwitchingEstimator(ModelWrapper):
    """Takes the fallback on the rows whose score reaches the threshold."""

    _scorer: Scorer
    actions_: NDArray[Any]

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the action for each row.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.

        Returns
        -------
        ndarray of shape (n_samples,)
            Values of ``actions_``.
        """
        X = self._check_input(X)
        actions = np.empty(count_rows(X), dtype=self.actions_.dtype)
        for rows, batch in self._batches(X):
            actions[rows] = self.actions_.take(self._choose(batch).action())
        return actions

    def decide(self, X: Any) -> Bunch:
        """Return the action for each row, with the reasons for it.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.

        Returns
        -------
        Bunch
            Arrays of length n_samples: ``action``, ``baseline_action``,
            ``fallback_action``, ``switched`` (the action is not the baseline's),
            ``score``, and the model's estimates ``baseline_risk`` and ``fallback_risk``.
            A score within rounding error below the threshold is given as the threshold.
        """
        X = self._check_input(X)
        parts = [self._explain(self._choose(batch)) for _, batch in self._batches(X)]
        return Bunch(**{k: np.concatenate([part[k] for part in parts]) for k in parts[0]})

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return minus the mean loss, which compares across both epsilon and c.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.
        y : array-like
            As in ``fit``.
        sample_weight : None
            Refused unless `None`.

        Returns
        -------
        float
            Higher is better.
        """
        if sample_weight is not None:
            raise ValueError(WEIGHTS_REFUSED)
        return -float(self._evaluate(X, y).loss.mean())

    def _batches(self, X: Any) -> Iterator[tuple[slice, Any]]:
        return batches(X, self._scorer.width)

    def _threshold_of(self, X: Any) -> Any:
        """Return the threshold of a batch, or one for each of its rows."""
        return self.threshold_

    def _choose(self, X: Any) -> Choice:
        options, threshold = self._scorer.assess(X), self._threshold_of(X)
        cut = self._scorer.cut(threshold, options.tolerance)
        return Choice(options, threshold, options.score >= cut)

    def _explain(self, choice: Choice) -> dict[str, NDArray[Any]]:
        options, action = choice.options, choice.action()
        return {
            "action": self.actions_[action],
            "baseline_action": self.actions_[options.baseline],
            "fallback_action": self.actions_[options.fallback],
            "switched": action != options.baseline,
            "score": choice.score(),
            "baseline_risk": options.baseline_risk,
            "fallback_risk": options.fallback_risk,
        }

    def _evaluate(self, X: Any, y: Any) -> Outcome:
        """Run the policy on labelled rows, in one pass of the model."""
        X = self._check_input(X)
        outcomes = self._scorer.read_outcomes(y)
        check_rows(X, outcomes)
        parts = []
        for rows, batch in self._batches(X):
            choice = self._choose(batch)
            options = choice.options
            before, after, _ = self._scorer.losses(options, outcomes[rows])
            loss = np.where(choice.takes_fallback, after, before)
            codes = options.baseline, options.fallback, choice.action()
            parts.append((choice.score(), *codes, before, after, loss))
        return Outcome._make(
            [*map(np.concatenate, zip(*parts, strict=True)), self._scorer.c]
        )

    def _state(self) -> dict[str, Any]:
        # Plain data in place of the scorer: saved files name no private class.
        state = super()._state()
        if "_scorer" in state:
            state["_scorer"] = {"kind": self._scorer.kind, **self._scorer.state()}
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if "_scorer" in state:
            fields = state["_scorer"]
            self._scorer = _SCORERS[fields.pop("kind")](**fields)
