"""The paper's threshold, from scores and violations."""

import numpy as np
from numpy.typing import ArrayLike

from .._saving.migration import class_of_version_1
from .summary import Calibration, Summary
from .terms import Terms
from .validation import check_delta, check_flags, check_share

__getattr__ = class_of_version_1


def calibrate_threshold(
    scores: ArrayLike,
    baseline_violations: ArrayLike,
    fallback_violations: ArrayLike | None = None,
    *,
    epsilon: float,
    delta: float | None = None,
) -> Calibration:
    """Choose the score from which rows switch from the baseline to the fallback.

    The candidates are 0, the observed scores and infinity (never switch). Without
    ``delta``, the result is the largest one with ``(count + 1) / (n + 1) <= epsilon``,
    where ``count`` is the number of violations when rows with ``score >= threshold``
    switch. With ``delta``, it is the last one before the first, from 0 upwards, with
    ``BinomCDF(count; n, epsilon) > delta``. Time is O(n log n) and memory O(n).

    Parameters
    ----------
    scores : array-like of shape (n_samples,)
        Finite and non-negative; higher where switching helps more. The function that
        gives them must not have been fitted on these rows.
    baseline_violations : array-like of bool of shape (n_samples,)
        Whether the baseline's action is a violation.
    fallback_violations : array-like of bool of shape (n_samples,), default=None
        Whether the fallback's action is a violation. `None` means that it never is.
    epsilon : float
        The risk budget, in [0, 1].
    delta : float, default=None
        The allowed probability of a wrong certificate, in (0, 1).

    Returns
    -------
    Calibration
        With the attributes ``threshold`` and ``feasible``. When no candidate passes,
        they are 0 and `False`.

    Examples
    --------
    >>> from sklearn_riskpost import calibrate_threshold
    >>> calibrate_threshold([0.1, 0.4, 0.6, 0.9], [0, 1, 1, 1], epsilon=0.4)
    Calibration(threshold=0.6, feasible=True)
    """
    epsilon, delta = check_share(epsilon, "epsilon"), check_delta(delta)
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"scores must be one-dimensional and not empty, got shape {values.shape}."
        )
    if (invalid := ~np.isfinite(values) | (values < 0)).any():
        raise ValueError(
            f"scores must be finite and non-negative, got {values[invalid][0]}."
        )
    if fallback_violations is None:
        fallback_violations = np.zeros(len(values), dtype=bool)
    baseline = check_flags(baseline_violations, "baseline_violations")
    fallback = check_flags(fallback_violations, "fallback_violations")
    if not len(values) == len(baseline) == len(fallback):
        raise ValueError(
            "scores, baseline_violations and fallback_violations must have the same "
            f"length, got {len(values)}, {len(baseline)} and {len(fallback)}."
        )
    terms = Terms.of([values], [baseline, fallback])
    return Summary(terms, bound=1.0, is_count=True).calibrate(epsilon, delta)
