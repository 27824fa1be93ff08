"""A policy's budget: its cutoff, and the rows that its epsilon is a share of."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._core.losses import CodedLoss, Floats
from .._inputs.labels import LabelIndex, plain, show
from .._loss import BoundLoss
from .measures import AmongActions, AmongLabels, Measure


def check_among(among: Any) -> Any:
    """Return ``among`` as plain data that is not the user's."""
    if isinstance(among, str) and among in ("all", "answered"):
        return among
    if isinstance(among, Mapping) and set(among) in ({"label"}, {"action"}):
        ((kind, value),) = among.items()
        # A tuple may be one action, such as a prediction set; the table decides later.
        several = isinstance(value, Iterable) and not isinstance(
            value, str | tuple | frozenset
        )
        return {kind: list(map(plain, value)) if several else plain(value)}
    raise ValueError(
        'among must be "all", "answered", {"label": ...} or {"action": ...}, with one '
        f"value or a list, got {among!r}."
    )


def is_among_actions(among: Any) -> bool:
    return among == "answered" or "action" in among


class Budget:
    """Binds ``among`` to a loss at the cutoff ``c``.

    An action is ``harmless`` if no row that takes it can count as a violation.
    """

    def __init__(self, loss: BoundLoss, c: float, among: Any) -> None:
        self.loss, self.c, self.among = loss, c, among
        self.by_action = is_among_actions(among)
        self.harmless = loss.coded.safe
        self._weights = None
        if among == "answered":
            if self.harmless.all() or not self.harmless.any():
                raise ValueError(
                    'among="answered" needs an action that is never a violation, such as '
                    f'that of ZeroOneLoss("defer"), and one that can be, at c={c:g}. '
                    'Or name the actions that count, with among={"action": ...}.'
                )
        elif self.by_action:
            self.harmless = np.ones(len(loss.actions.labels), dtype=bool)
            self.harmless[_find(among["action"], loss.actions, "action")] = False
            if not self.harmless.any():
                raise ValueError(
                    "among lists every action, which leaves none to switch to. Use "
                    'among="all".'
                )
        elif among != "all":
            self._labels = _find(among["label"], loss.labels, "label")
            self.harmless = loss.coded.worst(self._labels) < c
            self._weights = np.isin(np.arange(len(loss.classes)), self._labels)[:, None]

    def risks(self, loss: CodedLoss, proba: Floats) -> Floats:
        """Return each action's chance of a violation that counts."""
        return loss.risks(proba if self._weights is None else proba * self._weights)

    def caution(self) -> str:
        """Name listed rows that cannot be violations, if others can."""
        coded, idle = self.loss.coded, ""
        if self.among == "all" or coded.safe.all():
            return ""
        if not self.by_action:
            codes = [code for code in self._labels if coded.worst([code]).max() < self.c]
            if codes:
                labels = [self.loss.labels.labels[code] for code in codes]
                idle = f"for the labels {show(labels)}"
        elif coded.safe[~self.harmless].all():
            idle = "of the actions that among lists"
        return idle and (
            f"c={self.c:g} is above every loss {idle}, so the budget does not protect "
            "those rows. A violation is loss >= c: give them a budget with a lower c."
        )

    def measure(self, safe: bool = False, seed: int = 0) -> Measure:
        if self.by_action:
            names = [self.loss.actions.labels[a] for a in np.flatnonzero(~self.harmless)]
            return AmongActions(self.c, False, ~self.harmless, names, seed)
        if self.among == "all":
            return Measure(self.c, safe)
        labels = self.loss.labels.labels
        listed = np.isin(
            np.arange(len(labels) + 1), self._labels
        )  # the last is any other
        return AmongLabels(self.c, safe, listed, [labels[code] for code in self._labels])


def _find(value: Any, index: LabelIndex, kind: str) -> list[int]:
    several = isinstance(value, tuple | frozenset) and index.find(value) is None
    names = list(value) if several or isinstance(value, list) else [value]
    codes = [index.find(name) if isinstance(name, Hashable) else None for name in names]
    if not names or None in codes:
        given = (
            f"the {kind} {names[codes.index(None)]!r}, which does not exist"
            if names
            else f"no {kind}"
        )
        raise ValueError(
            f"among names {given}. The {kind}s are {show(index.labels, limit=50)}."
        )
    return sorted({code for code in codes if code is not None})
