"""The risk that a budget bounds: which rows count, and how they are summed up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.intervals import exact_interval
from .._core.losses import Codes
from .._core.summary import Summary
from .._core.threshold import ViolationSummary, crossings
from .._core.unsafe import UnsafeSummary

Flags = NDArray[np.bool_]


def violates(losses: NDArray[Any], c: float) -> Flags:
    # In the losses' own precision, where float32(0.7) reaches a cutoff of 0.7.
    return losses >= losses.dtype.type(c)


class Taken(NamedTuple):
    """An action for each labelled row, and its loss."""

    action: Codes
    loss: NDArray[Any]

    def of(self, rows: Any) -> "Taken":
        return Taken(self.action[rows], self.loss[rows])


class Outcome(NamedTuple):
    """One budget's ladder on labelled rows. ``truth`` is labels or routes' losses."""

    scores: Sequence[NDArray[np.float64]]
    options: Sequence[Taken]
    baseline: Taken
    truth: NDArray[Any]

    def of(self, rows: Any) -> "Outcome":
        scores, options = (
            [s[rows] for s in self.scores],
            [o.of(rows) for o in self.options],
        )
        return Outcome(scores, options, self.baseline.of(rows), self.truth[rows])


class Estimate(NamedTuple):
    """A measured risk, its 95 % interval, and how many rows it is a share of."""

    risk: float
    low: float
    high: float
    n_rows: int


@dataclass(frozen=True)
class Measure:
    """The share of violations among all rows."""

    c: float
    safe: bool  # whether the top of the ladder is sure to meet any budget

    def terms(
        self, taken: Taken, truth: NDArray[Any]
    ) -> tuple[NDArray[Any], Flags | None]:
        """Return what each row adds to the count, and which rows count; `None` is all."""
        return violates(taken.loss, self.c), None

    def summarise(self, outcome: Outcome) -> Summary:
        flags, counted = zip(
            *(self.terms(o, outcome.truth) for o in outcome.options), strict=True
        )
        n_rows = (
            len(outcome.truth) if counted[0] is None else np.count_nonzero(counted[0])
        )
        kind = ViolationSummary if self.safe else UnsafeSummary
        n_top = int(np.count_nonzero(flags[-1]))
        return kind(int(n_rows), n_top, *crossings(outcome.scores, flags))

    def count(self, taken: Taken, truth: NDArray[Any]) -> tuple[int, int]:
        terms, counted = self.terms(taken, truth)
        return int(terms.sum()), len(terms) if counted is None else int(counted.sum())

    def estimate(self, taken: Taken, truth: NDArray[Any]) -> Estimate:
        count, n_rows = self.count(taken, truth)
        low, high = exact_interval(count, n_rows, 0.05)
        return Estimate(
            count / n_rows if n_rows else np.nan, float(low), float(high), n_rows
        )

    def claim(self, bound: str) -> str:
        return f"the chance of a loss of {self.c:g} or more is {bound} among {self.rows}"

    @property
    def rows(self) -> str:
        """The rows that epsilon is a share of."""
        return "all rows"

    @property
    def noun(self) -> str:
        """What to call the rows that calibrate."""
        return "rows"

    def last_resort(self, threshold: float) -> str:
        """Say what rows do at a threshold that was not certified."""
        if self.safe:
            return "all take the fallback, which is never a violation"
        if math.isinf(threshold):
            return "all keep the baseline, with no guarantee"
        if threshold:
            return "take the fallback where the model finds it safer, with no guarantee"
        return "all take the fallback, with no guarantee"
