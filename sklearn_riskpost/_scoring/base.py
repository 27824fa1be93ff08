"""What the scorers of the policy and the router have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._core.losses import Codes, Floats
from .._core.rounding import break_ties, margin
from .._inputs.hashing import row_draws
from .._inputs.labels import label_array


@dataclass(slots=True)
class Assessment:
    """The two options for each row of a batch, as action codes."""

    baseline: Codes
    fallback: Codes
    baseline_risk: Floats
    fallback_risk: Floats
    score: Floats
    tolerance: float  # the rounding error of this batch's probabilities
    spellings: dict[int, Any]  # actions that a rule spells unlike the loss table


@dataclass(kw_only=True, eq=False)
class Scorer(ABC):
    """The fixed part of a policy, before any threshold.

    The fields are what a saved policy holds. They are plain types and the user's own
    objects; everything derived is rebuilt in ``__post_init__``.
    """

    kind: ClassVar[str]

    c: float
    tie_seed: int | None = None  # None keeps tied scores together
    tolerance: float = 0.0  # that of the calibration rows, once they have been seen

    def __post_init__(self) -> None:
        self.actions: list[Any] = []
        self.width = 0  # numbers held for each row while it is assessed
        self.exact_safe = False

    @abstractmethod
    def _assess(self, X: Any) -> Assessment: ...

    @abstractmethod
    def read_outcomes(self, y: Any) -> NDArray[Any]:
        """Return ``y`` as an array with one entry for each row."""

    @abstractmethod
    def losses(
        self, assessment: Assessment, outcomes: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the realised loss of the baseline and of the fallback."""

    @abstractmethod
    def loss_range(self, outcomes: NDArray[Any]) -> tuple[float, float]: ...

    @abstractmethod
    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        """Return the public attributes that describe the models and X."""

    def assess(self, X: Any) -> Assessment:
        assessment = self._assess(X)
        if self.tie_seed is not None:
            assessment.score = break_ties(
                assessment.score,
                row_draws(X, self.tie_seed),
                self.tolerance or assessment.tolerance,
            )
        return assessment

    def cut(self, threshold: Any, tolerance: float) -> Any:
        """Return the least score that counts as reaching ``threshold``."""
        if self.tie_seed is not None and tolerance <= self.tolerance:
            return threshold  # split scores were rounded already
        return threshold * (1 - self._margin(threshold, max(tolerance, self.tolerance)))

    def _margin(self, threshold: Any, tolerance: float) -> Any:
        return margin(threshold, tolerance)

    def spelled_actions(self, spellings: dict[int, Any]) -> NDArray[Any]:
        """Return the actions as the rules spell them, since users compare with those."""
        return label_array([spellings.get(*entry) for entry in enumerate(self.actions)])

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def violates(losses: NDArray[Any], c: float) -> NDArray[np.bool_]:
    # In the losses' own precision, where float32(0.7) reaches a cutoff of 0.7.
    return losses >= losses.dtype.type(c)
