"""Where to start testing a mean that is not monotone in the threshold.

A few rows are set aside to place the starts, and to share delta among them. The proof
needs only that the other rows have no part in that.
"""

import math

import numpy as np
from scipy.special import bdtrc

from .binomial import min_calibration_size
from .gaffke import payments
from .states import NO_STEP, USEFUL_STEPS
from .terms import Terms
from .typing import Flags, Floats
from .validation import generator
from .walk import Starts

_ONE_ROW_IN = 20
# Delta is divided only if there are this many times as many rows as any test needs.
_HEADROOM = 2.0
# Of fewer rows than this, those set aside would tell too little.
_FEW_ROWS = 100
# Without evidence, each further start has this weight, where the first has 1.
_PRIOR_WEIGHT = 0.1
# Each standard error by which a start beats the first multiplies its weight by this.
_TRUST, _MOST_ERRORS = 6.0, 3.0
# No start has less than this share, so that a clear success passes at any of them.
_LEAST_SHARE = 0.01
# The first start of a ratio keeps this many times the fewest rows that can pass.
_FIRST_KEPT = 1.5


def one_start(threshold: float) -> Starts:
    return Starts(np.array([threshold]), np.ones(1))


def _set_aside(n_rows: int, seed: int) -> Flags:
    """Draw one row from each run of rows, which is fair also to rows that are sorted."""
    n_runs = math.ceil(n_rows / _ONE_ROW_IN)
    drawn = generator(seed, "starts").integers(_ONE_ROW_IN, size=(n_runs, 1))
    return (drawn == np.arange(_ONE_ROW_IN)).ravel()[:n_rows]


def starts_for_mean(
    terms: Terms,
    limit: float,
    bounds: tuple[float, float],
    delta: float,
    first: float,
    seed: int,
) -> Starts:
    """Start at both ends, at the quartiles of the scores, and where the mean is least."""
    least, bound = bounds
    # Most losses whose floor is unknown are not negative.
    floor = least if math.isfinite(least) else 0.0
    share = (limit - floor) / (bound - floor) if floor < limit < bound else 1.0
    lacks_headroom = len(terms.last) < _HEADROOM * min_calibration_size(share, delta)
    if lacks_headroom or len(terms.last) < _FEW_ROWS:
        if first == NO_STEP or (lacks_headroom and floor == least):
            return one_start(first)
        return Starts(np.array([first, NO_STEP]), _as_shares(np.array([1.0, 0.0])))
    aside = _set_aside(len(terms.last), seed)
    steps = np.flatnonzero(aside.take(terms.rows))
    steps = steps[np.argsort(terms.scores[steps])]
    weights = None if terms.weights is None else terms.weights[terms.rows[steps]]
    # The scale of the payments does not matter here, and `passing` has limit <= bound.
    before, after = (
        payments(each[steps], weights, limit, bound + (bound <= limit))
        for each in (terms.before, terms.after)
    )
    scores = terms.scores[steps]
    gains, squares = (np.append(0, (before - after) ** k).cumsum() for k in (1, 2))

    useful = scores[scores >= USEFUL_STEPS]
    # A start lies just above a score, so that tied rows stay together.
    places = np.nextafter(useful, math.inf)
    best = gains[scores.searchsorted(places)].argmax() if len(places) else 0
    ranks = np.append(len(places) * np.arange(1, 4) // 4, best)
    places = places[ranks[ranks < len(places)]]
    starts = np.unique(np.append(places, [first, USEFUL_STEPS, NO_STEP]))
    starts = starts[::-1] if first == NO_STEP else starts

    at = scores.searchsorted(starts)
    noise = np.sqrt(np.abs(squares[at] - squares[at[0]]))
    lead = (gains[at] - gains[at[0]]) / np.where(noise > 0, noise, 1)
    weights = _PRIOR_WEIGHT * _TRUST ** np.minimum(lead, _MOST_ERRORS)
    weights[0] = 1
    return Starts(starts, _as_shares(weights), ~aside)


def _as_shares(weights: Floats) -> Floats:
    return _LEAST_SHARE + (1 - _LEAST_SHARE * len(weights)) * weights / weights.sum()


def starts_for_ratio(terms: Terms, limit: float, delta: float, seed: int) -> Starts:
    """Start where few rows are kept, then twice as many, and so on.

    Each row has one step, which takes it out of the rows that count.
    """
    aside = _set_aside(len(terms.last), seed)
    fewest = _FIRST_KEPT * min_calibration_size(limit, delta / 2)
    if not aside.any() or fewest >= (n_tested := np.count_nonzero(~aside)):
        # So few rows allow only one test, which is that of the baseline.
        return one_start(NO_STEP)
    order = np.flatnonzero(aside)[np.argsort(terms.scores[aside])]
    scores = terms.scores[order]
    starts = _doubling_starts(scores, fewest / n_tested, limit)
    # Little of delta goes where the rows set aside show a risk above the limit.
    weights = np.ones(len(order)) if terms.weights is None else terms.weights[order]
    counts, kept = (
        np.append(0, each).cumsum()[scores.searchsorted(starts)]
        for each in (weights * terms.before[order], weights)
    )
    chances = bdtrc(np.floor(counts) - 1, np.ceil(kept).astype(int), limit)
    # No start may have a level of 0, which a p-value would meet by underflow.
    weights = np.minimum(2 * chances, 1) ** 2 + 1e-6
    return Starts(starts, weights / weights.sum(), ~aside)


def _doubling_starts(scores: Floats, first: float, limit: float) -> Floats:
    """Return thresholds that keep about ``first`` of the rows, twice that, and so on."""
    shares = first * 2.0 ** np.arange(math.ceil(-math.log2(first)))
    ranks = np.ceil(shares * (len(scores) + 1)).astype(np.intp) - 1
    places = scores[ranks[ranks < len(scores)]]
    # The scores are estimated risks. Where few rows are worth keeping, the rows set aside
    # are too sparse to find them, so one more start lies where the estimate is the limit.
    if (scores.searchsorted(limit) + 1) / (len(scores) + 1) >= first / 2:
        places = np.append(places, limit)
    starts = np.maximum(np.nextafter(places, math.inf), USEFUL_STEPS)
    return np.unique(np.append(starts, NO_STEP))
