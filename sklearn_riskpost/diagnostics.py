"""Evidence on the assumptions behind the "approximate" guarantee."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core.checks import check_share
from ._core.intervals import difference_interval
from ._core.losses import Floats
from ._core.rounding import LEAST_POSITIVE_SCORE
from ._core.stability import rank_displacement
from ._cuts import Thresholds
from ._scoring.measures import Measure, Outcome
from ._unwrap import fitted_switch

__all__ = ["Drift", "RankInstability", "drift", "rank_instability"]


@dataclass(frozen=True)
class RankInstability:
    """The result of `rank_instability`.

    Attributes
    ----------
    K : int
        The most ranks by which leaving out one row moves the threshold.
    slack : float
        ``2 * K / (n + 1)``, where the rows given are the ``n + 1``.
    """

    K: int
    slack: float


@dataclass(frozen=True)
class Drift:
    """The result of `drift`: arrays with one entry for each band of scores.

    Attributes
    ----------
    score_low, score_high, mean_score : ndarray
        The least, greatest and mean score in the band.
    n_samples : ndarray
        The number of rows in the band.
    benefit : ndarray
        The share of violations that switching removes, less the share that it adds.
    benefit_low, benefit_high : ndarray
        A conservative interval for the benefit, for each band on its own.
    """

    score_low: Floats
    score_high: Floats
    mean_score: Floats
    n_samples: NDArray[np.intp]
    benefit: Floats
    benefit_low: Floats
    benefit_high: Floats


def rank_instability(policy: Any, X: Any, y: Any) -> RankInstability:
    """Measure how far leaving out one row can move the threshold, exactly.

    The rows play the paper's augmented sample: ``n`` that calibrate and one more. If a
    threshold passes on them, their mean leave-one-out violation is at most epsilon plus
    the slack. The paper's bound on the risk has the mean of K over samples, of which this
    is one draw: a large K is a warning, and a small one is no certificate.

    Parameters
    ----------
    policy : fitted policy or router without ``delta``, or a Pipeline that ends in one
        Gives the scores, ``c`` and epsilon.
    X : array-like, frame, sparse matrix or list of n_samples rows
        Rows that the model has not learned from, such as the calibration rows.
    y : array-like
        As in the policy's ``fit``.

    Returns
    -------
    RankInstability
        K and its slack.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
    >>> from sklearn_riskpost.diagnostics import rank_instability
    >>> _, y, X = make_synthetic_task(2000, return_proba=True, random_state=0)
    >>> model, loss = PrecomputedClassifier([1, 2, 3, 4]), load_clinical_loss()
    >>> policy = RiskControlledPolicy(model, None, loss, epsilon=0.18, c=4).fit(X, y)
    >>> rank_instability(policy, X, y).slack < 0.05
    True
    """
    switch, X = fitted_switch(policy, X)
    promise, measure = switch.promise, switch.one_measure("rank_instability")
    described = isinstance(switch.cut, Thresholds) and measure.proved and measure.mixes
    if not promise or promise["delta"] or not described:
        raise ValueError(
            "Rank instability describes the paper's setting: one threshold, one "
            "fallback for each row, a budget among all rows or labels, and delta=None. "
            "The guarantee with delta does not rest on it."
        )
    scores, before, after = _moves(measure, switch.evaluate(X, y).outcomes[0])
    if len(scores) < 2:
        raise ValueError("Leaving one row out needs at least 2 rows.")
    K = rank_displacement(scores, before, after, promise["results"][0]["epsilon"])
    return RankInstability(K, 2 * K / len(scores))


def drift(
    policy: Any, X: Any, y: Any, *, n_bands: int = 10, confidence: float = 0.95
) -> Drift:
    """Estimate the mean benefit of switching in each band of scores.

    The paper's drift condition asks for a positive benefit at every positive score. An
    interval wholly below 0 speaks against it. Positive bands cannot prove it, since they
    average over scores. Rows of score 0 are left out.

    Parameters
    ----------
    policy : fitted policy or router, or a Pipeline that ends in one
        Gives the scores and ``c``.
    X : array-like, frame, sparse matrix or list of n_samples rows
        Rows that the model has not learned from.
    y : array-like
        As in the policy's ``fit``.
    n_bands : int, default=10
        The number of bands of about equal size. Tied scores can make them fewer.
    confidence : float, default=0.95
        The least coverage of each interval.

    Returns
    -------
    Drift
        The bands, their benefits and the intervals.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
    >>> from sklearn_riskpost.diagnostics import drift
    >>> _, y, X = make_synthetic_task(2000, return_proba=True, random_state=0)
    >>> model, loss = PrecomputedClassifier([1, 2, 3, 4]), load_clinical_loss()
    >>> policy = RiskControlledPolicy(model, None, loss, epsilon=0.18, c=4).fit(X, y)
    >>> drift(policy, X, y, n_bands=3).benefit > 0
    array([ True,  True,  True])
    """
    switch, X = fitted_switch(policy, X)
    measure = switch.one_measure("drift")
    return _drift_of(measure, switch.evaluate(X, y).outcomes[0], n_bands, confidence)


def _drift_of(
    measure: Measure,
    outcome: Outcome,
    n_bands: int,
    confidence: float = 0.95,
    *,
    allow_none: bool = False,
) -> Drift:
    if not isinstance(n_bands, Integral) or n_bands < 1:
        raise ValueError(f"n_bands must be a positive integer, got {n_bands!r}.")
    miss = 1 - check_share(confidence, "confidence", ends=False)
    scores, before, after = _moves(measure, outcome)
    rows = np.flatnonzero(scores >= LEAST_POSITIVE_SCORE)
    if not len(rows):
        if allow_none:
            return Drift(*np.empty((7, 0)))
        raise ValueError("No row has a positive score, so there is no band to measure.")
    rows = rows[np.argsort(scores[rows])]
    scores, before, after = scores[rows], before[rows], after[rows]

    first_scores = scores[np.arange(n_bands) * len(rows) // n_bands]
    starts = np.unique(np.searchsorted(scores, first_scores))
    sizes = np.diff(starts, append=len(rows))
    helped = np.add.reduceat(before > after, starts, dtype=np.intp)
    harmed = np.add.reduceat(before < after, starts, dtype=np.intp)
    low, high = difference_interval(helped, harmed, sizes, miss)
    return Drift(
        score_low=scores[starts],
        score_high=scores[starts + sizes - 1],
        mean_score=np.add.reduceat(scores, starts) / sizes,
        n_samples=sizes,
        benefit=(helped - harmed) / sizes,
        benefit_low=low,
        benefit_high=high,
    )


def _moves(measure: Measure, outcome: Outcome) -> tuple[Any, Any, Any]:
    """Return the score of each step that counts, and the violations before and after."""
    terms, counted = zip(
        *(measure.terms(o, outcome.truth) for o in outcome.options), strict=True
    )
    counts = np.ones(len(outcome.truth), dtype=bool) if counted[0] is None else counted[0]
    actions = np.array([option.action for option in outcome.options])
    # A ladder of one step stands for its row even where it leads nowhere, as in the
    # paper.
    steps = counts & ((actions[:-1] != actions[1:]) | (len(actions) == 2))
    return (
        np.array(outcome.scores)[steps],
        np.array(terms[:-1])[steps],
        np.array(terms[1:])[steps],
    )
