"""Testing thresholds in sequence, from several starts. docs/proofs.md has the proof."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from .gaffke import p_value, payments, surely_passes, tally
from .terms import Sum, Terms
from .typing import Flags, Floats, Indices

_COUNTS_AT_ONCE, _CELLS_AT_ONCE, _FIRST_STRIDE = 256, 8192, 16
# A sum of squares that rounding has lowered would make a test too lenient.
_ROUNDING = 1e-12


class Starts(NamedTuple):
    """Where the walks begin, in their order, and each one's share of delta."""

    thresholds: Floats
    shares: Floats
    tested: Flags | None = None  # The rows that had no part in choosing the starts.


class ThresholdTest(ABC):
    """Tests whether the mean of the terms is within a limit, in any cell."""

    @abstractmethod
    def first_failure(self, cells: Indices, level: float) -> int | None:
        """Return the first cell to fail, of a rising or a falling run of cells."""


def walk(
    test: ThresholdTest, edges: Floats, starts: Starts, delta: float, is_upward: bool
) -> list[tuple[float, float]]:
    """Return the least and the greatest threshold of each stretch that is certified."""
    stretches, level, step = [], 0.0, 1 if is_upward else -1
    stops = [*starts.thresholds[1:], math.inf if is_upward else 0.0]
    for start, stop, share in zip(starts.thresholds, stops, starts.shares, strict=True):
        level += share * delta
        first, last = edges.searchsorted([start, stop])
        failure = test.first_failure(np.arange(first, last + step, step), level)
        if failure is not None:
            # A walk passes its level on only if it reaches the next start.
            level = 0.0
            stop = (
                edges[failure - 1]
                if is_upward
                else np.nextafter(edges[failure], math.inf)
            )
        if failure != first:
            stretches.append((min(start, stop), max(start, stop)))
    return sorted(stretches)


class BinomialTest(ThresholdTest):
    """The exact test of a count of violations among the rows that count."""

    def __init__(self, terms: Terms, limit: float, tested: Flags | None) -> None:
        sums = terms.sum(lambda x: x > 0, tested), terms.count(tested)
        self.counts, self.sizes = (terms.cells.running(each) for each in sums)
        self.limit = limit

    def first_failure(self, cells: Indices, level: float) -> int | None:
        counts, sizes = self.counts.take(cells), self.sizes.take(cells)
        # Chernoff's or Hoeffding's bound on the p-value spares most of the exact tests.
        enough = np.sqrt(-2 * math.log(level) * min(self.limit, 0.25) * sizes)
        doubtful = np.flatnonzero(self.limit * sizes - counts <= enough)
        for first in range(0, len(doubtful), _COUNTS_AT_ONCE):
            at = doubtful[first : first + _COUNTS_AT_ONCE]
            fails = bdtr(counts[at], sizes[at].astype(int), self.limit) > level
            if fails.any():
                return int(cells[at[fails.argmax()]])
        return None


class GaffkeTest(ThresholdTest):
    """The test of any other mean. A row that is not tested pays 0."""

    def __init__(
        self, terms: Terms, limit: float, bound: float, tested: Flags | None
    ) -> None:
        weights = terms.weights
        if tested is not None:
            weights = tested.astype(float) if weights is None else weights * tested
        of_steps = None if weights is None else weights.take(terms.rows)
        self.last = payments(terms.last, weights, limit, bound)
        before, after = (
            payments(each, of_steps, limit, bound) for each in (terms.before, terms.after)
        )
        self.cells = cells = terms.cells
        self.rows, self.changes = terms.rows, before - after
        self.totals = cells.running(Sum(self.last.sum(), self.changes))
        squares = Sum(np.square(self.last).sum(), self.changes * (before + after))
        self.squares = cells.running(squares)
        self.squares += _ROUNDING * self.squares.max()

    def paid_in(self, cell: int) -> Floats:
        """Return what each row pays in a cell."""
        steps = self.cells.order[: self.cells.n_untaken[cell]]
        changes = np.bincount(self.rows[steps], self.changes[steps], len(self.last))
        return np.maximum(self.last + changes, -1)

    def first_failure(self, cells: Indices, level: float) -> int | None:
        totals = self.totals.take(cells)
        # Payments that sum to 0 or less have a p-value of at least 1 / e.
        if totals[0] <= 0 and level < 1 / math.e:
            return int(cells[0])
        doubtful = cells[~surely_passes(totals, self.squares.take(cells), level)]
        for first in range(0, len(doubtful), _CELLS_AT_ONCE):
            failure = self._search(doubtful[first : first + _CELLS_AT_ONCE], level)
            if failure is not None:
                return failure
        return None

    def _search(self, cells: Indices, level: float) -> int | None:
        """Test long runs of cells at once, and shorter ones where those fail."""
        positions = self.cells.n_untaken[cells]
        steps = self.cells.order[positions.min() : positions.max()]
        positions -= positions.min()
        # The rows that do not move in these cells are counted only once.
        moving, rows = np.unique(self.rows[steps], return_inverse=True)
        paid, changes = self.paid_in(cells.min()), self.changes[steps]
        paid_by_moving, paid[moving] = paid[moving], 0
        still, counts = tally(paid)

        def passes(run: Indices) -> bool:
            # The p-value falls as any payment rises, so each row pays its least.
            low, high = run.min(), run.max()
            worst = np.append(changes[:low], np.minimum(changes[low:high], 0))
            least = paid_by_moving + np.bincount(rows[:high], worst, len(moving))
            values, sizes = tally(np.maximum(least, -1))
            return p_value(np.append(still, values), np.append(counts, sizes)) <= level

        at, stride = 0, _FIRST_STRIDE
        while at < len(cells):
            if passes(run := positions[at : at + stride]):
                at, stride = at + stride, 2 * stride
            elif len(run) == 1:
                return int(cells[at])
            else:
                stride = math.ceil(len(run) / 4)
        return None
