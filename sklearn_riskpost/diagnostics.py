"""Evidence on the assumptions behind the "approximate" guarantee."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ._core.binomial import difference_interval, violation_budget
from ._core.gaffke import mean_interval
from ._core.records import take
from ._core.states import EVERY_STEP, NO_STEP, USEFUL_STEPS
from ._core.summary import Summary
from ._core.terms import Terms
from ._core.typing import Array, Codes, Column, Data, Flags, Floats, Model
from ._core.validation import check_share
from ._deciding.fitted import FixedThresholds
from ._estimator.unwrap import unwrap
from ._fitting.calibrate import needed_rates
from ._report.parts import Part, only_part
from ._risks.base import Risk
from ._risks.rows import LabelledLadder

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
        The share of violations that switching removes, less the share that it adds. With
        ``c=None``, it is the mean loss that switching saves.
    benefit_low, benefit_high : ndarray
        An interval for the benefit, for each band on its own. For a mean loss, the
        largest benefit or harm seen stands in for the largest possible.
    """

    score_low: Floats
    score_high: Floats
    mean_score: Floats
    n_samples: Codes
    benefit: Floats
    benefit_low: Floats
    benefit_high: Floats


def rank_instability(policy: Model, X: Data, y: Column) -> RankInstability:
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
    fitted, data = unwrap(policy, X, y)
    record, risk = fitted.record, fitted.only_risk("rank_instability")
    applies = (
        isinstance(fitted.thresholds, FixedThresholds)
        and risk.has_rank_bound
        and not fitted.score_function.caps
    )
    if not record or record["delta"] or needed_rates(record) or not applies:
        raise ValueError(
            "Rank instability describes the paper's setting: one threshold, one "
            "fallback for each row, a budget among all rows or labels, no cap, "
            "equal sampling rates, and delta=None. The guarantee with delta does not "
            "rest on it."
        )
    scores, before, after, _ = _counted_steps(risk, fitted.evaluate(data).ladders[0])
    if len(scores) < 2:
        raise ValueError("Leaving one row out needs at least 2 rows.")
    K = _rank_displacement(scores, before, after, record["results"][0]["epsilon"] or 0)
    return RankInstability(K, 2 * K / len(scores))


def drift(
    policy: Model,
    X: Data,
    y: Column,
    *,
    n_bands: int = 10,
    confidence: float = 0.95,
    groups: Column = None,
    sampling_rate: Column = None,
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
        The coverage of each interval. A mean loss and unequal sampling rates allow only
        0.95.
    groups, sampling_rate : array-like of shape (n_samples,), default=None
        As in `metrics.policy_report`.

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
    fitted, data = unwrap(policy, X, y, groups, sampling_rate)
    return _drift_of(only_part(fitted, data, "drift"), n_bands, confidence)


def _drift_of(
    part: Part, n_bands: int, confidence: float = 0.95, *, allow_empty: bool = False
) -> Drift:
    if not isinstance(n_bands, Integral) or n_bands < 1:
        raise ValueError(f"n_bands must be a positive integer, got {n_bands!r}.")
    alpha = 1 - check_share(confidence, "confidence", ends=False)
    ladder = part.evaluation.ladders[part.budget]
    ladder = take(ladder, part.evaluation.independent(part.budget))
    hidden = ladder.baseline.hidden
    if hidden is not None and (np.array(ladder.scores)[:, hidden] >= USEFUL_STEPS).any():
        raise ValueError(
            "Rows whose sampling_rate is 0 have a positive score, and the benefit of "
            "switching them is unknown. Leave them out, to measure the other rows."
        )
    scores, before, after, weights = _counted_steps(part.risk, ladder)
    rows = np.flatnonzero(scores >= USEFUL_STEPS)
    if not len(rows):
        if allow_empty:
            return Drift(*np.empty((7, 0)))
        raise ValueError("No row has a positive score, so there is no band to measure.")
    rows = rows[np.argsort(scores[rows])]
    scores, weights = scores[rows], weights[rows]
    benefits = np.subtract(before[rows], after[rows], dtype=np.float64)

    first_scores = scores[np.arange(n_bands) * len(rows) // n_bands]
    starts = np.unique(np.searchsorted(scores, first_scores))
    sizes = np.diff(starts, append=len(rows))
    band_weights = np.add.reduceat(weights, starts)
    are_counts = before.dtype.kind != "f"
    if are_counts and ladder.weights is None:
        helped = np.add.reduceat(benefits > 0, starts, dtype=np.intp)
        harmed = np.add.reduceat(benefits < 0, starts, dtype=np.intp)
        low, high = difference_interval(helped, harmed, sizes, alpha)
    elif confidence == 0.95:
        bound = 1.0 if are_counts else np.abs(benefits).max()
        bands = (np.split(each, starts[1:]) for each in (benefits, weights))
        low, high = np.transpose(
            [mean_interval(v, w, -bound, bound) for v, w in zip(*bands, strict=True)]
        )
    else:
        raise ValueError(
            "For a mean loss, and with unequal sampling rates, the intervals have a "
            f"confidence of 0.95 only, got confidence={confidence!r}."
        )
    return Drift(
        score_low=scores[starts],
        score_high=scores[starts + sizes - 1],
        mean_score=np.add.reduceat(scores * weights, starts) / band_weights,
        n_samples=sizes,
        benefit=np.add.reduceat(benefits * weights, starts) / band_weights,
        benefit_low=low,
        benefit_high=high,
    )


def _counted_steps(
    risk: Risk, ladder: LabelledLadder
) -> tuple[Floats, Array, Array, Floats]:
    """Return each counted step's score, its terms before and after, and its weight."""
    terms = np.array([risk.terms(option, ladder.y) for option in ladder.options])
    actions = np.array([option.action for option in ladder.options])
    # As in the paper, a row with two options counts even if they are the same action.
    steps = (actions[:-1] != actions[1:]) | (len(actions) == 2)
    if (counted := risk.counted(ladder.options[0], ladder.y)) is not None:
        steps &= counted
    weights = np.broadcast_to(
        1.0 if ladder.weights is None else ladder.weights, steps.shape
    )
    scores = np.array(ladder.scores)[steps]
    return scores, terms[:-1][steps], terms[1:][steps], weights[steps]


def _rank_displacement(
    scores: Floats,
    baseline_violates: Flags,
    fallback_violates: Flags,
    epsilon: float,
) -> int:
    """Return the paper's K in O(n log n). A tied score has the least of its ranks."""
    terms = Terms.of([scores], [baseline_violates, fallback_violates])
    summary = Summary(terms, bound=1.0, is_count=True)
    candidates = np.unique(np.append(scores, [EVERY_STEP, NO_STEP]))
    counts, positions = summary.totals(candidates), np.arange(len(candidates))
    budget = violation_budget(len(scores) - 1, epsilon, None)

    # last[v, j] is the last of the first j candidates that passes without a row that has
    # v violations. Where none passes, the threshold is candidate 0, which is 0.
    passes = counts <= budget + np.arange(2)[:, None]
    last = np.maximum.accumulate(np.where(passes, positions, 0), axis=1)
    last = np.pad(last, ((0, 0), (1, 0)))

    # Above its own score a row follows the baseline, and elsewhere the fallback. Its
    # score stops being a candidate unless another row shares it.
    own = np.searchsorted(candidates, scores)
    shared = np.bincount(own)[own] > 1
    above = last[baseline_violates.astype(int), -1]
    below = last[fallback_violates.astype(int), own + shared]
    left_out = np.where(above > own, above, below)

    ranks = 1 + np.searchsorted(np.sort(scores), candidates)
    ranks[0] = 0
    whole = np.searchsorted(candidates, summary.calibrate(epsilon, None).threshold)
    return int(np.abs(ranks[left_out] - ranks[whole]).max())
