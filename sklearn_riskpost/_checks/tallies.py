"""The checks that need all the calibration rows, since a log is often sorted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Annotated

import numpy as np

from .._core.typing import Floats, Indices, Label, Params
from .._risks.rows import LabelledLadder
from .._scoring.base import ScoredBatch, ScoreFunction
from .actions import count_actions, only_one_action, unseen_actions
from .goal import Comparison, compare_with_rule, worse_than_rule
from .labels import count_labels, late_labels


@dataclass(frozen=True)
class Tally:
    """What those checks keep of the rows. It merges across batches as a summary does."""

    actions: Annotated[Floats, sum]
    labels: Annotated[Floats, sum]
    comparisons: Annotated[list[Comparison], lambda parts: list(chain(*parts))]
    loss_range: Annotated[Floats, lambda parts: np.sort(np.ravel(parts))[[0, -1]]]

    @classmethod
    def of(
        cls,
        function: ScoreFunction,
        batch: ScoredBatch,
        ladder: LabelledLadder,
        members: Mapping[Label, slice | Indices],
        has_labels: bool,
    ) -> "Tally":
        is_compared = has_labels and function.fills_cap
        return cls(
            count_actions(function, batch.baseline, ladder.weights),
            count_labels(function, batch, ladder.y, ladder.weights),
            compare_with_rule(function, ladder, members) if is_compared else [],
            # A router's limits are on shares and costs, which need no range of losses.
            np.array((0.0, 1.0) if batch.loss is None else batch.loss.range),
        )

    def check(
        self,
        function: ScoreFunction,
        thresholds: Mapping[Label, float],
        explained: Collection[str],
        earlier: Params,
    ) -> list[str | None]:
        """Return the messages. ``earlier`` is what `seen` gave for the fit before.

        ``explained`` names the models that the library trains, and earlier findings.
        """
        # A rule that is trained here, or that needs its batch, did not choose the rows.
        is_excused = "baseline" in explained or "batches of baseline" in explained
        gain = self.loss_range[1] - self.loss_range[0]
        return [
            None if is_excused else only_one_action(function, self.actions),
            late_labels(function, self.labels, earlier),
            worse_than_rule(function, self.comparisons, thresholds, gain),
        ]

    def seen(self, function: ScoreFunction) -> Params:
        """Return what later rows are compared with, as plain data for the record."""
        return {
            "n_rows": float(self.actions.sum()),
            "unseen_actions": unseen_actions(function, self.actions),
            "labels": self.labels.tolist(),
            "least_loss": float(self.loss_range[0]),
        }
