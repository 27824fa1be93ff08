"""The checks that need all the calibration rows, since a log is often sorted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Annotated

import numpy as np

from .._core.typing import Floats, Indices, Label, Params
from .._core.validation import as_written
from .._inputs.dataset import Dataset
from .._risks.rows import LabelledLadder
from .._scoring.base import ScoredBatch, ScoreFunction
from .._scoring.classes import PolicyScoreFunction
from . import count_codes, losses
from .actions import only_one_action, unseen_actions
from .goal import Comparison, compare_with_rule, worse_than_rule
from .labels import count_labels, late_labels


@dataclass(frozen=True)
class Tally:
    """What those checks keep of the rows. It merges across batches as a summary does."""

    actions: Annotated[Floats, sum]  # Only a rule that reads the rows gets counts.
    labels: Annotated[Floats, sum]
    comparisons: Annotated[list[Comparison], lambda parts: list(chain(*parts))]
    n_unseen_labels: Annotated[int, sum]
    least_loss: Annotated[float, min]
    greatest_loss: Annotated[float, max]

    @classmethod
    def of(
        cls,
        function: ScoreFunction,
        data: Dataset,
        batch: ScoredBatch,
        ladder: LabelledLadder,
        members: Mapping[Label, slice | Indices],
    ) -> "Tally":
        y, weights = ladder.y, ladder.weights
        n_actions = len(function.actions) * ("baseline" in function.callables)
        is_untested = data.y is not None and 0 not in function.tested
        if batch.loss is None:  # A router's y holds losses, and no labels.
            given = y if data.y is None else data.y
            n_unseen, loss_range = 0, (as_written(given.min()), as_written(given.max()))
        else:
            n_unseen = int(np.count_nonzero(y >= function.n_probabilities))
            loss_range = batch.loss.range
        return cls(
            count_codes(batch.baseline, weights, n_actions),
            count_labels(function, batch, y, weights),
            compare_with_rule(function, ladder, members) if is_untested else [],
            n_unseen,
            *loss_range,
        )

    def check_losses(self, function: ScoreFunction, n_rows: int) -> list[str | None]:
        """Return the messages on the labels and the cutoffs, which need no threshold."""
        messages, cutoffs = [], {function.c}
        if isinstance(function, PolicyScoreFunction):
            unseen = self.n_unseen_labels, n_rows, function.bound_loss.classes
            losses.require_known_label(*unseen)
            has_table = function.loss["table"] is not None
            messages.append(losses.unseen_labels(*unseen, has_table))
            cutoffs = {budget["c"] for budget in function.budgets}
        return messages + [
            losses.trivial_cutoff(c, self.least_loss, self.greatest_loss)
            for c in cutoffs
            if c is not None
        ]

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
        gain = self.greatest_loss - self.least_loss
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
            "least_loss": self.least_loss,
        }
