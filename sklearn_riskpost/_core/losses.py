"""Losses over integer codes, and the estimated risk of each action.

Probabilities come as classes by rows. Label codes from ``n_classes`` upwards are
labels that the model never saw.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .rounding import first_true, near_least
from .typing import Array, Codes, Floats


def finite(losses: Floats) -> Floats:
    """Replace infinite losses by huge ones, so that probability 0 cancels them."""
    return np.clip(losses, -1e150, 1e150)


def _product(table: Floats, proba: Floats) -> Floats:
    """Return ``table @ proba``, in pieces too small for BLAS to start its threads.

    Those threads go on spinning afterwards, which slows the model's next batch.
    """
    n_rows, step = proba.shape[1], max(256, 2**18 // table.size)
    if n_rows <= step:
        return table @ proba
    result = np.empty((len(table), n_rows))
    for start in range(0, n_rows, step):
        rows = slice(start, start + step)
        np.matmul(table, proba[:, rows], out=result[:, rows])
    return result


class CodedLoss(ABC):
    """A loss at one cutoff, given each action's worst loss and an order for ties."""

    def __init__(self, least: float, worst: Floats, order: Codes, c: float) -> None:
        self.range = (least, float(worst.max()))
        self.safe = worst < c
        self.order = order

    def worst(self, labels: list[int] | None) -> Floats:
        """Return each action's greatest loss under these labels."""
        return self.columns(labels).max(axis=1)

    def lookup_worst(self, actions: Codes, labels: list[int] | None) -> Floats:
        """Return the greatest loss that each row's action has under these labels."""
        return self.worst(labels).take(actions)

    @abstractmethod
    def columns(self, labels: list[int] | None) -> Floats:
        """Return actions by those labels, or by enough labels to stand for them all."""

    @abstractmethod
    def lookup(self, actions: Codes, labels: Codes) -> Floats:
        """Return the loss of each action under its label."""

    @abstractmethod
    def risks(self, proba: Floats) -> Floats:
        """Return the probability of a violation, actions by rows."""

    @abstractmethod
    def expected_losses(self, proba: Floats) -> Floats:
        """Return the mean loss, actions by rows."""

    def safest(
        self, candidates: Codes, proba: Floats, risks: Sequence[Floats], tolerance: float
    ) -> tuple[Codes, Floats]:
        """Return the candidate of least risk, and that risk, by the first of ``risks``.

        Ties go by the other entries of ``risks``, and then by expected loss.
        """
        n_rows = proba.shape[1]
        if len(candidates) == 1:
            return candidates.repeat(n_rows), risks[0][candidates[0]]
        first = risks[0]
        least = (first if len(candidates) == len(first) else first[candidates]).min(
            axis=0
        )
        tied = (first <= least + tolerance * np.abs(least)).take(candidates, axis=0)
        if np.count_nonzero(tied) > n_rows:
            for values in (*risks[1:], self.expected_losses(proba)):
                tied = near_least(np.where(tied, values[candidates], np.inf), tolerance)
        return candidates.take(first_true(tied)), least


class TableLoss(CodedLoss):
    """A table of actions by labels."""

    def __init__(self, table: Floats, n_classes: int, c: float) -> None:
        # Ties go by the losses themselves, so that names and row order cannot matter.
        order = np.lexsort(table.T[::-1])
        super().__init__(float(table.min()), table.max(axis=1), order, c)
        self._table = np.ascontiguousarray(table)
        self._violates = (table[:, :n_classes] >= c).astype(np.float64)
        self._finite = finite(table[:, :n_classes])

    def columns(self, labels: list[int] | None) -> Floats:
        return self._table if labels is None else self._table[:, labels]

    def lookup(self, actions: Codes, labels: Codes) -> Floats:
        cells = actions * self._table.shape[1]
        cells += labels
        return self._table.take(cells)

    def risks(self, proba: Floats) -> Floats:
        return _product(self._violates, proba)

    def expected_losses(self, proba: Floats) -> Floats:
        return _product(self._finite, proba)


class VaryingLoss(TableLoss):
    """A table in which some cells have a loss for each row of one batch."""

    def __init__(
        self,
        table: Floats,
        n_classes: int,
        c: float,
        cells: dict[tuple[int, int], Floats],
    ) -> None:
        super().__init__(table, n_classes, c)
        self._cells, self._c = cells, c
        self._of_classes = {cell: v for cell, v in cells.items() if cell[1] < n_classes}
        for cell in self._of_classes:
            self._violates[cell] = self._finite[cell] = 0
        constant = np.ones(table.shape, dtype=bool)
        constant[tuple(zip(*cells, strict=True))] = False
        losses = np.concatenate([table[constant], *cells.values()])
        self.range = (float(losses.min()), float(losses.max()))

    def lookup(self, actions: Codes, labels: Codes) -> Floats:
        losses = super().lookup(actions, labels)
        for (action, label), values in self._cells.items():
            np.copyto(losses, values, where=(actions == action) & (labels == label))
        return losses

    def lookup_worst(self, actions: Codes, labels: list[int] | None) -> Floats:
        under_each = (
            self.lookup(actions, np.full(len(actions), label))
            for label in labels or range(self._table.shape[1])
        )
        return reduce(np.maximum, under_each)

    def risks(self, proba: Floats) -> Floats:
        risks = super().risks(proba)
        for (action, label), values in self._of_classes.items():
            risks[action] += proba[label] * (values >= self._c)
        return risks

    def expected_losses(self, proba: Floats) -> Floats:
        expected = super().expected_losses(proba)
        for (action, label), values in self._of_classes.items():
            expected[action] += proba[label] * finite(values)
        return expected


class MismatchLoss(CodedLoss):
    """0-1 loss without a table. Action ``n_classes`` abstains, if it has a cost."""

    def __init__(self, n_classes: int, abstain_cost: float | None, c: float) -> None:
        self._n_classes, self._c = n_classes, c
        self._abstain_costs = np.array([] if abstain_cost is None else [abstain_cost])
        self._worst = np.append(np.ones(n_classes), self._abstain_costs)
        least = min(0.0, float(self._worst.min()))
        super().__init__(least, self._worst, np.arange(len(self._worst)), c)

    def columns(self, labels: list[int] | None) -> Floats:
        actions = np.arange(len(self._worst))
        return np.column_stack(
            [
                self.lookup(actions, np.full(len(actions), each))
                for each in (labels or [0, 1])[:2]
            ]
        )

    def lookup(self, actions: Codes, labels: Codes) -> Floats:
        right = (actions == labels) & (actions < self._n_classes)
        return np.where(right, 0.0, self._worst.take(actions))

    def risks(self, proba: Floats) -> Floats:
        risks = self._spread(proba, self._abstain_costs >= self._c)
        if self._c <= 0:
            risks[: self._n_classes] = proba.sum(axis=0)
        elif self._c > 1:
            risks[: self._n_classes] = 0
        return risks

    def expected_losses(self, proba: Floats) -> Floats:
        return self._spread(proba, finite(self._abstain_costs))

    def _spread(self, proba: Floats, abstain_weights: Array) -> Floats:
        """Return each class's chance of being wrong, and then the abstain row."""
        # Summing small and large entries apart keeps a 1e-20 that 1 - p would lose.
        result = np.empty((len(self._worst), proba.shape[1]))
        wrong = result[: self._n_classes]
        large = np.multiply(proba, proba > 0.5, out=wrong).sum(axis=0)
        small = np.subtract(proba, wrong, out=wrong).sum(axis=0)
        np.subtract(large, proba, out=wrong)
        wrong += small
        result[self._n_classes :] = abstain_weights[:, None] * (large + small)
        return result
