"""What every summary of calibration rows offers, whatever its kind of budget."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .rounding import Margin

if TYPE_CHECKING:
    from .threshold import Calibration

Self = TypeVar("Self", bound="Summary")


class Usage(NamedTuple):
    """The violations at a threshold, those allowed, and those of the fallback."""

    used: int
    allowed: int
    floor: int
    n_tied: int  # violations that switching removes with a score on the threshold


@dataclass(frozen=True)
class Summary(ABC):
    """All that a threshold depends on. Summaries of separate rows merge exactly.

    ``cut`` gives the least score that a deployed threshold will switch.
    """

    n_rows: int
    cut: Margin = field(default=Margin(), kw_only=True)

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Add up the counts, and join the arrays in the order of the parts."""
        merged: dict[str, Any] = {}
        for name, value in vars(parts[0]).items():
            if isinstance(value, int | np.ndarray):
                values = [getattr(part, name) for part in parts]
                merged[name] = (sum if isinstance(value, int) else np.concatenate)(values)
        return replace(parts[0], **merged)

    @abstractmethod
    def calibrate(self, epsilon: float, delta: float | None) -> "Calibration":
        """Return the threshold to deploy."""

    @abstractmethod
    def end_counts(self) -> tuple[int, int]:
        """Return the count under the baseline alone, and under the fallback alone."""

    @abstractmethod
    def usage(self, threshold: float, epsilon: float, delta: float | None) -> Usage: ...

    def last_resorts(self) -> dict[float, int]:
        """Return the count of each threshold that may be deployed if none passes."""
        return {0.0: 0}
