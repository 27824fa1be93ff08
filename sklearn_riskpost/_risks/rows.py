"""The records of labelled rows from which a risk reads its terms."""

from collections.abc import Sequence
from typing import NamedTuple

from .._core.typing import Array, Codes, Flags, Floats


class Decisions(NamedTuple):
    """An action for each labelled row, its loss, and the baseline's action."""

    action: Codes
    loss: Array
    baseline: Codes
    cost: Floats | None = None  # Only a router with a cap on its spend has this.
    # The rows whose outcome is never seen. Their loss is the worst of any label.
    hidden: Flags | None = None
    # With such rows: the losses if only some labels are possible, by those labels' codes.
    loss_among: dict[tuple[int, ...], Floats] | None = None


class LabelledLadder(NamedTuple):
    """Each row's options with their losses, and the scores of the steps between them."""

    scores: Sequence[Floats]
    options: Sequence[Decisions]
    baseline: Decisions
    y: Array  # The labels' codes, and -1 if hidden. For a router, each route's loss.
    weights: Floats | None = None  # As in `Dataset`.
