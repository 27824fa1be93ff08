"""Labels that have not arrived, as when a recent loan has had no time to default.

Rows are counted by their weights, which are at most 1. So a count's variance is at most
its mean, and the tests for unweighted counts err on the side of silence.
"""

from typing import Any

import numpy as np
from scipy.special import betainc
from sklearn.frozen import FrozenEstimator

from .._core.records import Selection
from .._core.typing import Array, Floats, Model, Params
from .._scoring.base import ScoredBatch, ScoreFunction
from .._scoring.classes import PolicyScoreFunction
from . import advisory, count_codes

# A label is missed if the model expects this many. Class weights can make a model expect
# a rare label on a third of all rows, so such a model must expect more.
_MANY, _MANY_IF_REWEIGHTED = 50, 750
# Or it is missed if it has become this many times rarer, and a test confirms the fall.
_FALL, _FALL_IF_REWEIGHTED, _LEVEL = 2, 4, 1e-5
# Every batch keeps three numbers a class, and more classes make the batches smaller.
_MAX_CLASSES = 256
# The model is asked about one row in this many, even if no threshold depends on the row.
# It is a prime, and so is unlikely to follow a period of the rows.
STRIDE = 61
_REWEIGHTING = ("class_weight", "scale_pos_weight", "is_unbalance", "sampling_strategy")


def count_labels(
    function: ScoreFunction, batch: ScoredBatch, y: Array, weights: Floats | None
) -> Floats:
    """Return each class's count, the model's estimate of it, and that one's variance."""
    proba, n_classes = batch.outputs.get("estimator"), function.n_probabilities
    # A router has no labels, and with epsilon=None they move no threshold.
    if proba is None or 0 not in function.tested or n_classes > _MAX_CLASSES:
        return np.zeros((3, 0))

    observed, asked = count_codes(y, weights, n_classes), batch.asked
    scale: Any = 1
    rows: Selection = np.s_[:]
    if observed.min() >= STRIDE * _MANY and (
        asked is None or np.count_nonzero(asked % STRIDE == 0) == len(y[::STRIDE])
    ):
        # Where every class is common, a part of the rows tells as much as all of them.
        rows, scale = np.s_[::STRIDE], STRIDE
    elif asked is not None:
        # The label and the rule's action decide whether a row is skipped. Among rows that
        # share both, those that the model saw are a fair sample.
        rows, strata = asked, y + 1
        if "baseline" in function.callables:
            strata = strata * len(function.actions) + batch.baseline
        scale = (np.bincount(strata)[own := strata[rows]]) / np.bincount(own)[own]
    elif batch.hidden is weights is None:
        return np.array([observed, np.einsum("ij->j", proba, dtype=float), 0 * observed])
    # A row whose outcome is never seen has the code -1.
    scale = (y[rows] >= 0) * (scale if weights is None else scale * weights[rows])
    expected = np.multiply(proba[rows].T, scale, order="C", dtype=float)
    variance = np.einsum("ij,ij->i", expected, expected)
    return np.array([observed, expected.sum(axis=1), variance])


@advisory
def late_labels(function: ScoreFunction, counts: Floats, earlier: Params) -> str | None:
    """Tell whether a label that can be a violation is absent, or rarer than it was."""
    if not isinstance(function, PolicyScoreFunction):
        return None
    observed, expected, variance = counts
    observed_before, expected_before, variance_before = np.array(
        earlier.get("labels") or np.zeros_like(counts)
    )
    is_known = observed_before > 0
    due = np.where(is_known, expected * observed_before / expected_before, expected)
    # Reading the model's parameters is slow, and seldom needed.
    is_reweighted = (observed * _FALL < due).any() and _is_reweighted(function.model)
    # Both estimates are moved by two standard errors, in favour of the labels.
    least = np.maximum(expected - 2 * np.sqrt(variance), 0)
    share = least / (least + expected_before + 2 * np.sqrt(variance_before))
    is_late = np.where(
        is_known,
        (observed * (_FALL_IF_REWEIGHTED if is_reweighted else _FALL) < due)
        & (betainc(observed_before, observed + 1, 1 - share) < _LEVEL),
        (observed == 0) & (least >= (_MANY_IF_REWEIGHTED if is_reweighted else _MANY)),
    )
    for code in np.flatnonzero(is_late).tolist():
        if _can_violate(function, code):
            found = f"absent, where {due[code]:.0f} or more rows were expected to have it"
            if observed[code]:
                found = (
                    f"{due[code] / observed[code]:.1f} times rarer than in the earlier "
                    "fit, measured against the model's estimate"
                )
            return (
                f"The label {function.bound_loss.classes[code]!r} is {found}. If "
                "outcomes are still to arrive, the risk looks lower than it is. "
                "Leave out every row that is too recent, whatever its label so far. If a "
                "row's outcome can never be seen, give it the label None and a "
                "sampling_rate of 0."
            )
    return None


def _can_violate(function: PolicyScoreFunction, code: int) -> bool:
    return any(
        counted.c is None
        or (counted.loss.coded.worst([code])[~counted.safe_actions] >= counted.c).any()
        for counted in function.counted_losses
        if counted.labels is None or code in counted.labels
    )


def _is_reweighted(model: Model) -> bool:
    """Tell whether the model's parameters show that it was trained on another balance."""
    # A frozen model hides its parameters.
    model = model.estimator if isinstance(model, FrozenEstimator) else model
    params = model.get_params() if hasattr(model, "get_params") else {}
    return any(
        word in name and (value is True or value not in (None, False, 1))
        for name, value in params.items()
        for word in _REWEIGHTING
    )
