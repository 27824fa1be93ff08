"""The rule without delta: a threshold passes if its mean does, with one more row."""

import math

import numpy as np

from .terms import Cells, Sum, Terms
from .typing import Flags, Floats

# Fewer steps than this are sorted whole. A bin spans about 1 % of its scores.
_FEW_STEPS, _BITS_IN_A_BIN = 10_000, 46


def conformal_cells(terms: Terms, limit: float, bound: float) -> tuple[Floats, Flags]:
    """Return the edges of cells, and whether each passes. Like cells may be joined."""
    scores, sums = terms.scores, [terms.total, terms.weight]
    if len(scores) <= _FEW_STEPS:
        cells = terms.cells
    else:
        total, weight = sums
        excess = Sum(
            total.at_top + bound - limit * (weight.at_top + 1),
            total.changes - limit * weight.changes
            if len(weight.changes)
            else total.changes,
        )
        low, high = _deciding_range(scores, excess)
        inside = np.flatnonzero((low <= scores) & (scores < high))
        cells = Cells.of(scores[inside])
        sums = [
            Sum(terms.at(each, low), each.changes[inside if len(each.changes) else ...])
            for each in sums
        ]
    totals, weights = map(cells.running, sums)
    return cells.edges, (totals + bound) / (weights + 1) <= limit


def _deciding_range(scores: Floats, excess: Sum) -> tuple[float, float]:
    """Return two scores outside of which no step changes the sign of a sum.

    A histogram finds them in linear time, where a sort of all the scores is slow.
    """
    # The leading bits of a positive float rise with its value.
    bins = np.abs(scores).view(np.int64) >> _BITS_IN_A_BIN
    used = np.flatnonzero(np.bincount(bins))
    net, gross = (
        np.bincount(bins, f(excess.changes))[used] for f in (np.asarray, np.abs)
    )
    middle = excess.at_top + net.cumsum() - net / 2
    reach = gross / 2 + 1e-9 * (abs(excess.at_top) + gross.sum())
    # A bin has 2 if all its thresholds pass, 0 if none does, and 1 if that is open.
    state = (middle - reach <= 0).astype(np.intp) + (middle + reach <= 0)
    turns = np.flatnonzero((state == 1) | (np.diff(state, append=state[-1]) != 0))
    first, last = (turns[0], turns[-1]) if len(turns) else (len(used), len(used))
    edges = np.append((used << _BITS_IN_A_BIN).view(np.float64), math.inf)
    # Two further bins on each side hold the margin, and the next score beyond it.
    return edges[max(first - 2, 0)], edges[min(last + 3, len(used))]
