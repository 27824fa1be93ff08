"""The binomial test of a share: the violations that it allows, and its intervals."""

import bisect
import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import beta, binom

from .typing import FloatOrArray
from .validation import check_delta, check_share


def _passes(count: int, n: int, epsilon: float, delta: float | None) -> bool:
    if delta is None:
        return (count + 1) / (n + 1) <= epsilon
    return bool(binom.cdf(count, float(n), epsilon) <= delta)


@functools.lru_cache(maxsize=256)
def violation_budget(n: int, epsilon: float, delta: float | None) -> int:
    """Return the most violations that pass among ``n`` rows; -1 if not even 0 does."""
    # Asking the test itself avoids the off-by-one of floor(0.29 * 100).
    first_failing = bisect.bisect_left(
        range(n + 1), True, key=lambda count: not _passes(count, n, epsilon, delta)
    )
    return first_failing - 1


def min_calibration_size(epsilon: float, delta: float | None = None) -> int | float:
    """Return the fewest calibration rows with which any threshold can pass.

    With this many rows, only a threshold with no violation at all passes. Plan for
    several times as many.

    Parameters
    ----------
    epsilon : float
        The risk budget, in [0, 1].
    delta : float, default=None
        The allowed probability of a wrong certificate, in (0, 1). `None` asks for
        the guarantee on the mean risk.

    Returns
    -------
    int or float
        The number of rows, or ``math.inf`` when no number is enough (``epsilon=0``).

    Examples
    --------
    >>> from sklearn_riskpost import min_calibration_size
    >>> min_calibration_size(0.01)
    99
    >>> min_calibration_size(0.01, delta=0.05)
    299
    """
    return _fewest_rows(check_share(epsilon, "epsilon"), check_delta(delta))


@functools.lru_cache(maxsize=256)
def _fewest_rows(epsilon: float, delta: float | None) -> int | float:
    if epsilon in (0, 1):
        return 1 if epsilon else math.inf
    rows = 1 / epsilon - 1 if delta is None else math.log(delta) / math.log1p(-epsilon)
    if math.isinf(rows):
        return math.inf
    # Rounding can put the closed form one row off.
    guess = math.ceil(rows)
    nearby = range(max(guess - 1, 1), guess + 2)
    return next((n for n in nearby if _passes(0, n, epsilon, delta)), guess)


def exact_interval(
    count: ArrayLike, n: ArrayLike, alpha: float
) -> tuple[FloatOrArray, FloatOrArray]:
    """Return the Clopper-Pearson interval, with ``alpha / 2`` in each tail."""
    hits, rest = np.asarray(count), np.subtract(n, count)
    lower = beta.ppf(alpha / 2, np.maximum(hits, 1), rest + 1)
    upper = beta.isf(alpha / 2, hits + 1, np.maximum(rest, 1))
    return np.where(hits == 0, 0.0, lower), np.where(rest == 0, 1.0, upper)


def difference_interval(
    plus: ArrayLike, minus: ArrayLike, n: ArrayLike, alpha: float
) -> tuple[FloatOrArray, FloatOrArray]:
    """Return an interval for the difference of two shares, from an exact one for each."""
    plus_low, plus_high = exact_interval(plus, n, alpha / 2)
    minus_low, minus_high = exact_interval(minus, n, alpha / 2)
    return plus_low - minus_high, plus_high - minus_low


def uniform_half_width(baseline_risk: float, n: int, alpha: float) -> float:
    """Return the paper's bound on the error of a whole exact-safe risk curve."""
    return (1 + math.sqrt(baseline_risk)) * math.sqrt(math.log(4 / alpha) / (2 * n))
