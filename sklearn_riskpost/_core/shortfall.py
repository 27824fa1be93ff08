"""Measures of why a limit was not certified, or was left unused. They only advise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .binomial import min_calibration_size
from .choice import Limit
from .gaffke import p_value, tally
from .states import NO_STEP, USEFUL_STEPS
from .walk import GaffkeTest

# A warning about ties needs more tied rows than this, and this much of the room unused.
_FEW_TIED, _UNUSED_SHARE = 4, 0.25
_MOST_TIMES = 1e6


class Shortfall(NamedTuple):
    """What the calibration rows show at the threshold that is the best on them."""

    mean: float
    times_as_many: float  # The rows that would pass; infinite if the mean is too high.
    times_without_bound: float  # The same, had the test not to allow for unseen terms.


def shortfall(test: Limit) -> Shortfall | None:
    """Return `None` if no row counts, or if no term can be above the limit."""
    summary, terms = test.summary, test.summary.at_worst(test.limit).terms
    weights = terms.cells.running(terms.weight)
    if not (test.limit < summary.bound and weights.max() > 0):
        return None
    paying = GaffkeTest(terms, test.limit, summary.bound, None)
    # Among actions, a threshold that keeps very few rows can look good by luck alone.
    fewest = (
        min_calibration_size(test.limit, test.level) if summary.shape == "ratio" else 0
    )
    has_rows = weights >= np.clip(fewest, 1e-9 * weights.max(), weights.max())
    best = int(np.where(has_rows, paying.totals, -math.inf).argmax())
    mean = float(terms.cells.running(terms.total)[best] / weights[best])
    if (gain := paying.totals[best]) <= 1e-9 * math.sqrt(paying.squares[best]):
        return Shortfall(mean, math.inf, math.inf)
    if test.level is None:
        return Shortfall(mean, 1 / gain, 0.0)
    paid, counts = tally(paying.paid_in(best))
    # A start of a walk may have only a part of delta.
    level = min(test.level, 0.3) / (1 if summary.shape == "monotone" else 4)
    # With one standard error to spare, most new samples of that size pass.
    level = ndtr(ndtri(level) - 1)

    def excess(times: float) -> float:
        return p_value(paid, counts * times) - level

    excess_now = excess(1)
    times = 1.0 if excess_now <= 0 else _MOST_TIMES
    if excess_now > 0 > excess(_MOST_TIMES):
        times = math.exp(brentq(lambda x: excess(math.exp(x)), 0, math.log(times)))
    # This is what the normal approximation asks for, from the spread of the terms alone.
    return Shortfall(mean, times, ndtri(level) ** 2 * paying.squares[best] / gain**2)


def mean_if_ties_block(test: Limit, threshold: float, is_cap: bool) -> float | None:
    """Return the mean at a threshold, if tied scores leave much of the limit unused."""
    summary = test.summary.at_worst(test.limit)
    terms = summary.terms
    block, scores = threshold, terms.scores if is_cap else summary.critical_scores
    if is_cap:
        block = scores.max(where=scores < summary.margin(threshold), initial=0)
    lacks_block = block < USEFUL_STEPS if is_cap else block == NO_STEP
    if lacks_block or summary.margin.count_on(block, scores) <= _FEW_TIED:
        return None
    # A cap would take the block, and a budget would leave it.
    beyond = summary.margin(block) if is_cap else 2 * block - summary.margin(block)
    beyond = beyond if is_cap else np.nextafter(beyond, math.inf)
    weight = summary.weight(threshold)
    used, least = summary.totals(threshold), terms.cells.running(terms.total).min()
    allowed = test.limit * (weight + 1) - summary.bound
    with_block = terms.at(terms.total, beyond)
    if test.level is not None:
        # The test holds back about this much, where the total reaches the limit.
        ends = [
            terms.squares_about(test.limit, t)
            for t in (summary.margin(threshold), beyond)
        ]
        allowed += ndtri(test.level) * math.sqrt(
            np.interp(allowed, [used, with_block], ends)
        )
    allowed = min(allowed, with_block)
    unused, room = allowed - used, allowed - least
    # The unit is the largest step, as it is one violation in a count.
    unit = np.abs(terms.total.changes).max()
    enough = max(min(_FEW_TIED * unit, room), _UNUSED_SHARE * room, unit)
    return summary.mean(threshold) if unused >= enough else None
