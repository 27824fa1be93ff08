"""What the scorers of the policy and the router have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.losses import Codes, Floats
from .._core.rounding import Margin, break_ties
from .._inputs.hashing import row_draws
from .._inputs.labels import label_array
from .._inputs.probabilities import input_tolerance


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


class Losses(NamedTuple):
    """The realised loss of each option, and how many labels were not classes."""

    baseline: NDArray[Any]
    fallback: NDArray[Any]
    n_unseen: int = 0


@dataclass(kw_only=True, eq=False)
class Scorer(ABC):
    """The fixed part of a policy, before any threshold.

    The arguments are what a saved policy holds. They are plain types and the user's own
    objects; everything derived is rebuilt in ``__post_init__``.
    """

    kind: ClassVar[str]

    c: float
    tie_seed: int | None = None  # None keeps tied scores together
    tolerance: float = 0.0  # that of the calibration rows, once they have been seen

    actions: list[Any] = field(init=False)
    classes: list[Any] = field(init=False, default_factory=list)
    exact_safe: bool = field(init=False)
    width: int = field(init=False)  # numbers held for each row while it is assessed
    advice: str = field(init=False, default="")  # for when no threshold passes

    @property
    def priced(self) -> bool:
        return False

    @abstractmethod
    def _assess(self, X: Any, tolerance: float) -> Assessment: ...

    @abstractmethod
    def read_outcomes(self, y: Any) -> NDArray[Any]:
        """Return ``y`` as an array with one entry for each row."""

    @abstractmethod
    def losses(self, assessment: Assessment, outcomes: NDArray[Any]) -> Losses: ...

    @abstractmethod
    def loss_range(self, outcomes: NDArray[Any]) -> tuple[float, float]: ...

    @abstractmethod
    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        """Return the public attributes that describe the models and X."""

    def assess(self, X: Any) -> Assessment:
        # Calibration fixes the tolerance, so that a later container cannot change it.
        assessment = self._assess(X, self.tolerance or input_tolerance(X))
        if self.tie_seed is not None:
            assessment.score = break_ties(
                assessment.score,
                row_draws(X, self.tie_seed),
                self.tolerance or assessment.tolerance,
            )
        return assessment

    def margin(self, tolerance: float) -> Margin:
        rounded = self.tie_seed is not None and tolerance <= self.tolerance
        return Margin(0.0 if rounded else tolerance, self.priced)

    def cut(self, threshold: Any, tolerance: float) -> Any:
        """Return the least score that reaches ``threshold``. Saved curves name this."""
        return self.margin(tolerance)(threshold)

    def spelled_actions(self, spellings: dict[int, Any]) -> NDArray[Any]:
        """Return the actions as the rules spell them, since users compare with those."""
        return label_array([spellings.get(*entry) for entry in enumerate(self.actions)])

    def state(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}


def violates(losses: NDArray[Any], c: float) -> NDArray[np.bool_]:
    # In the losses' own precision, where float32(0.7) reaches a cutoff of 0.7.
    return losses >= losses.dtype.type(c)
