"""The risk that a budget bounds: which rows count, and how they are summed up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.gap import GapSummary
from .._core.intervals import difference_interval, exact_interval
from .._core.losses import Codes
from .._core.ratio import RatioSummary
from .._core.summary import Summary
from .._core.threshold import ViolationSummary, crossings
from .._core.unsafe import UnsafeSummary
from .._inputs.labels import is_text, show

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

    # Whether ladders start at the cheapest route, and not at the baseline.
    apart: bool = field(default=False, kw_only=True)
    # Whether the paper's theorem bounds the excess of an approximate guarantee.
    proved: bool = field(default=True, kw_only=True)

    # Whether the count alone decides, over rows that do not depend on the threshold.
    is_count: ClassVar[bool] = True
    provisos: ClassVar[str] = (
        "the fallback alone is within that budget, switching helps at every score, and "
        "scores are not tied"
    )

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
        fields = (
            int(n_rows),
            int(np.count_nonzero(flags[-1])),
            *crossings(outcome.scores, flags),
        )
        if self.safe:
            return ViolationSummary(*fields)
        apart = self.count(outcome.baseline, outcome.truth)[0] if self.apart else None
        return UnsafeSummary(*fields, apart)

    def count(self, taken: Taken, truth: NDArray[Any]) -> tuple[int, int]:
        terms, counted = self.terms(taken, truth)
        return int(terms.sum()), len(terms) if counted is None else int(counted.sum())

    def estimate(self, taken: Taken, truth: NDArray[Any]) -> Estimate:
        count, n_rows = self.count(taken, truth)
        low, high = exact_interval(count, n_rows, 0.05)
        return Estimate(
            count / n_rows if n_rows else np.nan, float(low), float(high), n_rows
        )

    @property
    def mixes(self) -> bool:
        """Whether mixing the baseline and the fallback at random is a way to meet it."""
        return self.is_count and not self.apart

    def claim(self, epsilon: float, excess: str) -> str:
        return (
            f"the chance of a loss of {self.c:g} or more is at most {100 * epsilon:g} "
            f"%{excess} among {self.rows}"
        )

    @property
    def label(self) -> str:
        """A heading for the risk."""
        return f"Risk among {self.rows}"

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
        if threshold == math.inf and self.apart:
            return "all take their cheapest route, with no guarantee"
        if math.isinf(threshold):
            return "all keep the baseline, with no guarantee"
        if threshold:
            return "take the fallback where the model finds it safer, with no guarantee"
        return "all take the fallback, with no guarantee"


@dataclass(frozen=True, eq=False)
class AmongLabels(Measure):
    """The share of violations among the rows that have certain labels."""

    listed: Flags  # for each label code
    names: list[Any]

    def terms(
        self, taken: Taken, truth: NDArray[Any]
    ) -> tuple[NDArray[Any], Flags | None]:
        counted = self.listed.take(truth)
        return violates(taken.loss, self.c) & counted, counted

    @property
    def rows(self) -> str:
        return f"the rows whose label is {_either(self.names)}"

    def last_resort(self, threshold: float) -> str:
        return super().last_resort(threshold) + " for the labels that count" * self.safe

    @property
    def noun(self) -> str:
        if len(self.names) == 1 and is_text(self.names[0]):
            return f"{self.names[0]} rows"
        return f"rows labelled {_either(self.names)}"


@dataclass(frozen=True, eq=False)
class AmongActions(Measure):
    """The share of violations among the rows that end with certain actions."""

    listed: Flags  # for each action code
    names: list[Any]
    seed: int

    is_count = False
    provisos = "many rows keep that action, and their risk rises with the score"

    def terms(
        self, taken: Taken, truth: NDArray[Any]
    ) -> tuple[NDArray[Any], Flags | None]:
        counted = self.listed.take(taken.action)
        return violates(taken.loss, self.c) & counted, counted

    def summarise(self, outcome: Outcome) -> Summary:
        flags, counted = self.terms(outcome.baseline, outcome.truth)
        scores = outcome.scores[0][counted]
        return RatioSummary(len(scores), scores, flags[counted], (self.seed,))

    @property
    def rows(self) -> str:
        return f"the rows whose final action is {_either(self.names)}"

    @property
    def noun(self) -> str:
        return f"rows with the action {_either(self.names)}"

    def last_resort(self, threshold: float) -> str:
        return f"all take the fallback, so that none gets {_either(self.names)}"


@dataclass(frozen=True, eq=False)
class Gap(Measure):
    """The share of violations less that of one route, on the same rows."""

    reference: int
    name: Any

    is_count = False
    provisos = "switching helps at every score, and scores are not tied"

    def terms(
        self, taken: Taken, truth: NDArray[Any]
    ) -> tuple[NDArray[Any], Flags | None]:
        ours, theirs = (
            violates(taken.loss, self.c),
            violates(truth[:, self.reference], self.c),
        )
        return np.subtract(ours, theirs, dtype=np.int8), None

    def summarise(self, outcome: Outcome) -> Summary:
        gaps = [self.terms(option, outcome.truth)[0] for option in outcome.options]
        wins = crossings(outcome.scores, [gap < 0 for gap in gaps])
        return GapSummary(len(outcome.truth), 0, *crossings(outcome.scores, gaps), *wins)

    def estimate(self, taken: Taken, truth: NDArray[Any]) -> Estimate:
        gap, _ = self.terms(taken, truth)
        low, high = difference_interval((gap > 0).sum(), (gap < 0).sum(), len(gap), 0.05)
        return Estimate(float(gap.mean()), float(low), float(high), len(gap))

    def claim(self, epsilon: float, excess: str) -> str:
        return (
            f"the chance of a loss of {self.c:g} or more exceeds that of {self.name!r} "
            f"by at most {100 * epsilon:g} percentage points{excess} among {self.rows}"
        )

    @property
    def label(self) -> str:
        return f"Risk less that of {self.name!r}"

    def last_resort(self, threshold: float) -> str:
        return f"all take {self.name!r}, where the gap is 0"


def _either(names: list[Any]) -> str:
    return " or ".join(map(repr, names)) if len(names) <= 3 else f"one of {show(names)}"
