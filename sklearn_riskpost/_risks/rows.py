"""The records of labelled rows from which a risk reads its terms."""

from collections.abc import Sequence
from typing import NamedTuple

from .._core.typing import Array, Codes, Floats


class Decisions(NamedTuple):
    """An action for each labelled row, its loss, and the baseline's action."""

    action: Codes
    loss: Array
    baseline: Codes | None = None  # Only actions that come without a policy lack this.
    cost: Floats | None = None  # Only a router with a cap on its spend has this.


class LabelledLadder(NamedTuple):
    """Each row's options with their losses, and the scores of the steps between them."""

    scores: Sequence[Floats]
    options: Sequence[Decisions]
    baseline: Decisions
    y: Array  # The labels' codes or, for a router, each route's loss.
    weights: Floats | None = None  # As in `Dataset`.
