"""Confidence intervals for shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import beta


def exact_interval(count: ArrayLike, n: ArrayLike, miss: float) -> tuple[Any, Any]:
    """Return the Clopper-Pearson interval, with ``miss / 2`` in each tail."""
    hits, rest = np.asarray(count), np.subtract(n, count)
    lower = beta.ppf(miss / 2, np.maximum(hits, 1), rest + 1)
    upper = beta.isf(miss / 2, hits + 1, np.maximum(rest, 1))
    return np.where(hits == 0, 0.0, lower), np.where(rest == 0, 1.0, upper)


def difference_interval(plus: Any, minus: Any, n: Any, miss: float) -> tuple[Any, Any]:
    """Return an interval for the difference of two shares, from an exact one for each."""
    plus_low, plus_high = exact_interval(plus, n, miss / 2)
    minus_low, minus_high = exact_interval(minus, n, miss / 2)
    return plus_low - minus_high, plus_high - minus_low


def uniform_half_width(baseline_risk: float, n: int, miss: float) -> float:
    """Return the paper's bound on the error of a whole exact-safe risk curve."""
    return (1 + math.sqrt(baseline_risk)) * math.sqrt(math.log(4 / miss) / (2 * n))
