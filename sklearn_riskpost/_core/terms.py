"""Each row's term at every threshold, and the sums of those terms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from .records import join
from .typing import Array, FloatOrArray, Floats, Indices

# It marks a field that has an entry for each step, and not for each row.
OF_STEPS = "of steps"


class Sum(NamedTuple):
    """A sum over the rows when every step is taken, and what leaving out each adds."""

    at_top: float
    changes: Floats  # It is empty if no step changes the sum.


class Cells(NamedTuple):
    """The ranges of thresholds between neighbouring scores, in which nothing changes.

    A cell ends at its edge, and includes it. The last edge is infinity.
    """

    edges: Floats
    order: Indices  # The steps, by rising score.
    n_untaken: Indices  # How many of those steps each cell leaves out.

    @staticmethod
    def of(scores: Floats) -> "Cells":
        order = np.argsort(scores)
        edges = np.append(scores.take(order), math.inf)
        n_untaken = np.flatnonzero(np.append(True, edges[1:] > edges[:-1]))
        return Cells(edges.take(n_untaken), order, n_untaken)

    def running(self, total: Sum) -> Floats:
        """Return the sum in each cell."""
        if not len(total.changes):
            return np.full(len(self.edges), total.at_top)
        changes = total.changes.take(self.order)
        return np.append(total.at_top, changes).cumsum().take(self.n_untaken)


@dataclass(frozen=True)
class Terms:
    """The rows' terms at the top of their ladders, and the steps that change a term.

    A row does not count where its term is NaN. The rows keep their order, and the steps
    are listed row by row.
    """

    last: Annotated[Array, join]
    n_steps: Annotated[Array, join]
    weights: Annotated[Floats | None, join]
    scores: Annotated[Floats, join, OF_STEPS]
    before: Annotated[Array, join, OF_STEPS]
    after: Annotated[Array, join, OF_STEPS]

    @staticmethod
    def of(
        scores: Sequence[Floats], terms: Sequence[Array], weights: Floats | None = None
    ) -> "Terms":
        """Reduce ladders, given the scores of their steps and each option's terms."""
        last, moves = terms[-1], [_differ(*pair) for pair in pairwise(terms)]
        n_steps = sum(moves, np.zeros(len(last), np.min_scalar_type(len(moves))))
        if len(moves) == 1:
            moving = np.flatnonzero(moves[0])
            steps = [each.take(moving) for each in (scores[0], *terms)]
            return Terms(last, n_steps, weights, *steps)
        # Each step goes straight to its place, since transposing the ladders is slow.
        places = n_steps.cumsum(dtype=np.intp) - n_steps
        dtype = np.result_type(*{each.dtype for each in terms})
        steps = [np.empty(n_steps.sum(), each) for each in (float, dtype, dtype)]
        for move, *columns in zip(moves, scores, terms, terms[1:], strict=False):
            at = places.take(moving := np.flatnonzero(move))
            for listed, column in zip(steps, columns, strict=True):
                listed[at] = column.take(moving)
            places += move
        return Terms(last, n_steps, weights, *steps)

    @cached_property
    def rows(self) -> Indices:
        """The row of each step."""
        return np.arange(len(self.last)).repeat(self.n_steps)

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.scores)

    @cached_property
    def total(self) -> Sum:
        return self.sum(_zero_unless_counted, self.weights)

    @cached_property
    def weight(self) -> Sum:
        """The weight of the rows that count."""
        return self.count(self.weights)

    @property
    def greatest_seen(self) -> float:
        """The greatest term under any option, or minus infinity if no row counts."""
        ends = (np.fmax.reduce(x, initial=-math.inf) for x in (self.last, self.before))
        return float(max(ends))

    def count(self, weights: Array | None) -> Sum:
        """Sum a weight for each row over the rows that count."""
        if self.last.dtype.kind == "f" and np.isnan(self.last.sum() + self.before.sum()):
            return self.sum(is_counted, weights)
        return Sum(
            float(len(self.last) if weights is None else weights.sum()), np.empty(0)
        )

    def sum(self, function: Callable[[Array], Array], weights: Array | None) -> Sum:
        """Sum a function of the terms, with a weight for each row."""
        last = function(self.last)
        changes = np.subtract(function(self.before), function(self.after), dtype=float)
        if weights is None:
            at_top = (
                np.count_nonzero(last) if last.dtype == bool else last.sum(dtype=float)
            )
            return Sum(float(at_top), changes)
        return Sum((last * weights).sum(dtype=float), changes * weights.take(self.rows))

    def at(self, total: Sum, least_score: FloatOrArray) -> FloatOrArray:
        """Return a sum when the steps of ``least_score`` or more are taken."""
        if np.ndim(least_score):
            return self.cells.running(total)[self.cells.edges.searchsorted(least_score)]
        if least_score <= 0 or not len(total.changes):
            return float(total.at_top)
        if least_score == math.inf:
            return float(total.at_top + total.changes.sum())
        return float(total.at_top + (total.changes * (self.scores < least_score)).sum())

    def squares_about(self, centre: float, least_score: float) -> float:
        """Sum the squares of each counted row's weighted distance from a value."""

        def square(terms: Array) -> Floats:
            return _zero_unless_counted(np.subtract(terms, centre, dtype=float)) ** 2

        squares = self.sum(square, None if self.weights is None else self.weights**2)
        return max(self.at(squares, least_score), 0)


def is_counted(terms: Array) -> Array:
    return terms == terms


def _zero_unless_counted(terms: Array) -> Array:
    has_gaps = terms.dtype.kind == "f" and np.isnan(terms.sum())
    return np.where(is_counted(terms), terms, 0) if has_gaps else terms


def _differ(before: Array, after: Array) -> Array:
    differs = before != after
    if before.dtype.kind == "f":
        differs &= is_counted(before) | is_counted(after)
    return differs
