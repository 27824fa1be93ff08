"""Reading ``among``: the rows that a policy's epsilon is a share of."""

import math
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from .._core.losses import CodedLoss
from .._core.typing import AmongLike, Flags, Floats, Label
from .._inputs.labels import LabelIndex, plain, show
from .._risks.base import LadderEnds, Listed, Risk
from .._risks.means import MeanLoss
from .._risks.violations import RiskAmongActions, RiskAmongAll
from .loss import BoundLoss


def check_among(among: AmongLike) -> AmongLike:
    """Return a copy of ``among`` in plain types."""
    if isinstance(among, str) and among in ("all", "answered"):
        return among
    if isinstance(among, Mapping) and set(among) in ({"label"}, {"action"}):
        ((kind, value),) = among.items()
        # A tuple may be one action, such as a prediction set. The table decides later.
        if isinstance(value, Iterable) and not isinstance(value, str | tuple | frozenset):
            return {kind: list(map(plain, value))}
        return {kind: plain(value)}
    raise ValueError(
        'among must be "all", "answered", {"label": ...} or {"action": ...}, with one '
        f"value or a list, got {among!r}."
    )


def is_among_actions(among: AmongLike) -> bool:
    return among == "answered" or "action" in among


class CountedLoss:
    """The part of a loss table that counts for one budget.

    ``safe_actions`` flags the actions with which no row can count as a violation. For a
    mean loss, where ``c`` is `None`, those have the least loss under every label.
    """

    def __init__(self, loss: BoundLoss, c: float | None, among: AmongLike) -> None:
        self.loss, self.c, self.among = loss, c, among
        self.is_among_actions = is_among_actions(among)
        self.safe_actions = loss.coded.safe
        self.labels: list[int] | None = None  # None stands for all labels.
        if among == "answered":
            self._check_can_abstain()
        elif self.is_among_actions:
            self.safe_actions = self._unlisted_actions(among["action"])
        elif among != "all":
            self.labels = find_codes(among["label"], loss.labels, "among names", "label")
            self._class_counts = np.isin(np.arange(len(loss.classes)), self.labels)
        if c is None:
            # A function is infinite in the table, and so could lie on either side.
            table = loss.coded.columns(self.labels)
            self.safe_actions = (table == table.min(axis=0)).all(axis=1) & np.isfinite(
                table
            ).all()
        elif self.labels is not None:
            self.safe_actions = loss.coded.worst(self.labels) < c

    def _check_can_abstain(self) -> None:
        if self.safe_actions.all() or not self.safe_actions.any():
            raise ValueError(
                'among="answered" needs an action that is never a violation, such as '
                f'that of ZeroOneLoss("defer"), and one that can be, at c={self.c:g}.'
                f"{self.loss.describe_functions()} Or name the actions that count, with "
                'among={"action": ...}.'
            )

    def _unlisted_actions(self, listed: Label) -> Flags:
        actions, advice = self.loss.actions, self.loss.table_advice
        unlisted = np.ones(len(actions.labels), dtype=bool)
        unlisted[find_codes(listed, actions, "among names", "action", advice)] = False
        if not unlisted.any():
            raise ValueError(
                "among lists every action, which leaves none to switch to. Use "
                'among="all".'
            )
        return unlisted

    def estimated_risks(self, loss: CodedLoss, proba: Floats) -> Floats:
        """Return each action's chance of a violation that counts, or its mean loss."""
        if self.labels is not None:
            proba = proba * self._class_counts[:, None]
        return loss.expected_losses(proba) if self.c is None else loss.risks(proba)

    def make_risk(self, ends: LadderEnds, max_loss: float | None = None) -> Risk:
        labels = None
        if self.labels is not None:
            names = self.loss.labels.labels
            # The last code stands for any label that the model never saw.
            flags = np.isin(np.arange(len(names) + 1), self.labels)
            labels = Listed(flags, [names[code] for code in self.labels])
        if self.c is None:
            return self._make_mean_loss(ends, max_loss, labels)
        if not self.is_among_actions:
            return RiskAmongAll(
                ends=ends,
                c=self.c,
                labels=labels,
                harmful_loss=self.c,
                greatest_at_top=0.0 if ends.last_is_safe else math.inf,
            )
        flags = ~self.safe_actions
        names = [self.loss.actions.labels[code] for code in np.flatnonzero(flags)]
        return RiskAmongActions(ends=ends, c=self.c, actions=Listed(flags, names))

    def _make_mean_loss(
        self, ends: LadderEnds, max_loss: float | None, labels: Listed | None
    ) -> Risk:
        table = self.loss.coded.columns(self.labels)
        is_constant = np.isfinite(table).all()
        return MeanLoss(
            ends=ends,
            least=float(table.min()) if is_constant else -math.inf,
            greatest=min(float(table.max()), math.inf if max_loss is None else max_loss),
            greatest_at_top=float(table.min(axis=0).max())
            if ends.last_is_safe
            else math.inf,
            labels=labels,
        )

    def unprotected_rows(self) -> str | None:
        """Warn of listed labels or actions that cannot be violations, if others can."""
        coded = self.loss.coded
        if self.c is None or coded.safe.all():
            return None
        idle = [
            self.loss.labels.labels[code]
            for code in self.labels or ()
            if coded.worst([code]).max() < self.c
        ]
        if idle:
            which = f"for the labels {show(idle)}"
        elif self.is_among_actions and coded.safe[~self.safe_actions].all():
            which = "of the actions that among lists"
        else:
            return None
        return (
            f"c={self.c:g} is above every loss {which}, so the budget does not protect "
            "those rows. A violation is loss >= c: give them a budget with a lower c."
        )


def find_codes(
    value: Label, index: LabelIndex, source: str, kind: str, advice: str = ""
) -> list[int]:
    """Return the codes of one label or action, or of several."""
    several = isinstance(value, tuple | frozenset) and index.find(value) is None
    names = list(value) if several or isinstance(value, list) else [value]
    known = f"The {kind}s are {show(index.labels, limit=50)}.{advice}"
    if not names:
        raise ValueError(f"{source} no {kind}. {known}")
    codes = set()
    for name in names:
        if not isinstance(name, Hashable) or (code := index.find(name)) is None:
            raise ValueError(
                f"{source} the {kind} {name!r}, which does not exist. {known}"
            )
        codes.add(code)
    return sorted(codes)
