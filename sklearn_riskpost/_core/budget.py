"""How many violations a calibration sample may hold."""

import bisect
import functools
import math

from scipy.stats import binom

from .checks import check_delta, check_share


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
    epsilon, delta = check_share(epsilon, "epsilon"), check_delta(delta)
    if epsilon in (0, 1):
        return 1 if epsilon else math.inf
    rows = 1 / epsilon - 1 if delta is None else math.log(delta) / math.log1p(-epsilon)
    if math.isinf(rows):
        return math.inf
    # Rounding can put the closed form one row off.
    guess = math.ceil(rows)
    nearby = range(max(guess - 1, 1), guess + 2)
    return next((n for n in nearby if _passes(0, n, epsilon, delta)), guess)
