"""Gaffke's test of a mean, and the interval that comes from inverting it.

Each row pays z >= -1, and the null hypothesis is E[z] <= 0. The p-value is the chance
that E_1 z_1 + ... + E_n z_n <= E_0, for independent standard exponentials E. Vlassis and
Thomas (arXiv 2607.08415) proved it valid at every n.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .typing import Array, FloatOrArray, Floats

# The exact p-value can exceed the saddlepoint formula by 7.8 %, where a few rows pay
# much and many lose a little.
_ALLOWANCE = 1 / 0.92
# The formula is 0 / 0 where the payments' mean is 0. There p is at most 1 - 1 / e.
_LEAST_ROOT, _P_AT_THE_MEAN = 1e-4, 0.64
# More payments than this are put into bins, each of which spans under 2 % of its values.
_FEW_PAYMENTS, _BITS_IN_A_BIN = 2000, 17
# A lower payment can only make the test stricter, so extreme ones are lowered.
_LEAST_PAID, _MOST_PAID = 1e-100, 1e30

Tally = tuple[Floats, Floats]  # Values, and how many rows have each.


def payments(terms: Array, weights: Floats | None, limit: float, bound: float) -> Floats:
    """Return each row's z. A row whose term is NaN does not count, and pays 0."""
    paid = np.subtract(limit, terms, dtype=np.float64)
    paid *= (1.0 if weights is None else weights) / (bound - limit)
    paid[np.isnan(paid)] = 0
    return np.clip(paid, -1, _MOST_PAID, out=paid)


def tally(values: Floats) -> Tally:
    """Count nearly equal values together, as their mean."""
    if len(values) <= _FEW_PAYMENTS:
        return values, np.ones(len(values))
    # Floats that share their leading bits are nearly equal.
    bins = values.astype(np.float32).view(np.uint32) >> _BITS_IN_A_BIN
    bins = bins.astype(np.intp)
    used = np.flatnonzero(counts := np.bincount(bins))
    return np.bincount(bins, values)[used] / counts[used], counts[used].astype(float)


def p_value(paid: Floats, counts: Floats) -> float:
    """Return the p-value, or a little more, where ``counts`` rows pay each amount."""
    if paid.min(initial=0) >= 0:
        return math.exp(-np.dot(counts, np.log1p(paid)))  # This is exact.
    if (most := paid.max()) <= _LEAST_PAID:
        return 1.0
    # E_0 is one more row, which pays -1.
    paid, counts = np.append(paid, -1.0), np.append(counts, 1.0)
    pole = 1.0 if counts @ paid > 0 else -1 / most

    def slope(stake: float) -> float:
        # The first factor cancels the pole, which would slow the search.
        return (1 - stake / pole) * np.dot(counts, paid / (1 + stake * paid))

    stake = brentq(
        slope, 0, pole * (1 - 0.5 / counts.sum()), xtol=1e-300, rtol=1e-8, maxiter=500
    )
    root = math.sqrt(max(2 * counts @ np.log1p(stake * paid), 0))
    if root < _LEAST_ROOT:
        return _P_AT_THE_MEAN
    score = math.sqrt(counts @ (stake * paid / (1 + stake * paid)) ** 2)
    deviate = math.copysign(1, stake) * (root + math.log(score / root) / root)
    return _ALLOWANCE * float(ndtr(-deviate))


def surely_passes(total: FloatOrArray, squares: FloatOrArray, level: float) -> Array:
    """Tell where the sums of z and of its square already put p within the level.

    For any s in [0, 1], p is at most the product of 1 / (1 + s z). Fan's inequality
    bounds that product by the two sums, and this is the bound at its best s.
    """
    total, squares = np.maximum(total, 0), np.maximum(squares, 1e-200)
    return total - squares * np.log1p(total / squares) >= -math.log(level)


def mean_interval(
    terms: Array, weights: Floats | None, least: float, greatest: float
) -> tuple[float, float]:
    """Return a 95 % interval for a weighted mean. An infinite bound stays infinite."""
    terms = terms.astype(np.float64)
    if not np.isfinite(terms).all():
        return least, greatest
    return -_upper_end(-terms, weights, -least), _upper_end(terms, weights, greatest)


def _upper_end(terms: Floats, weights: Floats | None, bound: float) -> float:
    """Return the least limit that passes at the level 0.025."""
    mean = float(np.average(terms, weights=weights))
    if not mean < bound < math.inf:
        return bound
    # On this scale the mean is 0, and the bound is 1.
    terms = (terms - mean) / (bound - mean)
    # Without weights, rows of equal terms pay alike at every limit.
    shared = tally(np.maximum(terms, -_MOST_PAID)) if weights is None else None

    def excess(limit: float) -> float:
        if shared is None:
            return p_value(*tally(payments(terms, weights, limit, 1.0))) - 0.025
        return p_value(payments(shared[0], None, limit, 1.0), shared[1]) - 0.025

    if excess(nearly_all := 1 - 1e-9) > 0:
        return bound
    return mean + (bound - mean) * brentq(excess, 0, nearly_all, xtol=1e-300, rtol=1e-6)
