"""Metrics on plain arrays of actions."""

import math

import numpy as np

from .._checks.losses import actions_that_are_no_labels
from .._core.typing import AmongLike, Array, Codes, Column, Data, Flags, Label, LossLike
from .._core.validation import check_number
from .._exceptions import warn_of
from .._inputs.containers import check_rows, take_rows
from .._inputs.indexes import check_same_order
from .._inputs.labels import (
    LabelIndex,
    as_labels,
    check_discrete,
    check_distinct,
    distinct_labels,
    missing_labels,
)
from .._inputs.loss_table import is_labelled, table_labels
from .._loss import ZeroOneLoss
from .._risks.base import LadderEnds
from .._risks.rows import Decisions
from .._scoring.among import CountedLoss, check_among, is_among_actions
from .._scoring.loss import BoundLoss, read_loss


def violations(
    y_true: Column,
    y_pred: Column,
    loss_matrix: LossLike = None,
    *,
    c: float = 1.0,
    classes: Column = None,
    actions: Column = None,
    X: Data = None,
    among: AmongLike = "all",
) -> Flags:
    """Tell for each row whether its loss is ``c`` or more, as a monitor needs it.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The labels.
    y_pred : array-like of shape (n_samples,)
        The actions taken.
    loss_matrix : frame, dict of dicts, array-like or ZeroOneLoss, default=None
        As in `RiskControlledPolicy`.
    c : float, default=1.0
        The cutoff.
    classes : array-like, default=None
        The labels of an array's columns, such as ``policy.classes_``. `None` is the
        sorted labels of ``y_true``, which must then hold them all.
    actions : array-like, default=None
        The names of an array's rows, as in `RiskControlledPolicy`.
    X : array-like or frame of n_samples rows, default=None
        The rows, if cells of ``loss_matrix`` are functions of them.
    among : "all", "answered" or dict, default="all"
        As in `RiskControlledPolicy`. The other rows are left out of the result. Among
        actions, they need no label.

    Returns
    -------
    ndarray of bool of shape (n_counted,)
        Whether each row is a violation. It is empty if there are no rows.

    Examples
    --------
    >>> from sklearn_riskpost.metrics import violations
    >>> violations([0, 1, 1], [0, 0, 1], [[0, 9], [2, 0]], c=5)
    array([False,  True, False])
    """
    c, among = check_number(c, "c"), check_among(among)
    if math.prod(getattr(y_true, "shape", ())[1:]) > 1:
        raise ValueError(
            "y_true should be a 1d array of labels, but has several columns. For a "
            "router, a row is a violation if the loss of its chosen route is c or more."
        )
    labels, chosen = _read_pair(X, y_true, y_pred, "y_true")
    if not len(labels):
        return np.zeros(0, dtype=bool)
    known = np.ones(len(labels), dtype=bool)
    if is_among_actions(among):  # A declined loan has no outcome, and needs none.
        known = ~missing_labels(labels)
    loss, taken, y = _look_up(
        labels, chosen, loss_matrix, c, classes, actions, X, among, known
    )
    counted = CountedLoss(loss, c, among)
    if not counted.safe_actions[loss.encode_actions(chosen[~known], "y_pred", {})].all():
        raise ValueError("y_true contains a missing value in a row that counts.")
    risk = counted.make_risk(LadderEnds())
    flags, rows = risk.terms(taken, y), risk.counted(taken, y)
    return flags if rows is None else flags[rows]


def violation_risk(
    y_true: Column,
    y_pred: Column,
    loss_matrix: LossLike = None,
    *,
    c: float = 1.0,
    classes: Column = None,
    actions: Column = None,
    X: Data = None,
    among: AmongLike = "all",
) -> float:
    """Return the share of rows whose loss is ``c`` or more.

    Parameters
    ----------
    y_true, y_pred, loss_matrix, c, classes, actions, X, among : object
        As in `violations`.

    Returns
    -------
    float
        The violation risk; NaN if no row counts.

    Examples
    --------
    >>> from sklearn_riskpost.metrics import violation_risk
    >>> violation_risk([0, 1, 1, 0], [0, 0, 1, 1], [[0, 9], [2, 0]], c=5)
    0.25
    """
    flags = violations(
        y_true,
        y_pred,
        loss_matrix,
        c=c,
        classes=classes,
        actions=actions,
        X=X,
        among=among,
    )
    return float(flags.mean()) if len(flags) else math.nan


def mean_loss(
    y_true: Column,
    y_pred: Column,
    loss_matrix: LossLike = None,
    *,
    classes: Column = None,
    actions: Column = None,
    X: Data = None,
) -> float:
    """Return the mean loss of the actions taken.

    Parameters
    ----------
    y_true, y_pred, loss_matrix, classes, actions, X : object
        As in `violations`.

    Returns
    -------
    float
        The mean loss; NaN if there are no rows.

    Examples
    --------
    >>> from sklearn_riskpost.metrics import mean_loss
    >>> mean_loss([0, 1, 1, 0], [0, 0, 1, 1], [[0, 9], [2, 0]])
    2.75
    """
    labels, chosen = _read_pair(X, y_true, y_pred, "y_true")
    if not len(labels):
        return math.nan
    _, taken, _ = _look_up(labels, chosen, loss_matrix, math.inf, classes, actions, X)
    return float(taken.loss.mean())


def switch_rate(y_baseline: Column, y_pred: Column) -> float:
    """Return the share of rows whose action is not the baseline's.

    Parameters
    ----------
    y_baseline : array-like of shape (n_samples,)
        The baseline's actions.
    y_pred : array-like of shape (n_samples,)
        The actions taken.

    Returns
    -------
    float
        The switch rate, which is one minus the agreement; NaN if there are no rows.

    Examples
    --------
    >>> from sklearn_riskpost.metrics import switch_rate
    >>> switch_rate([0, 1, 1, 0], [0, 1, "defer", 0])
    0.25
    """
    before, after = _read_pair(None, y_baseline, y_pred, "y_baseline")
    if not len(before):
        return math.nan
    # A file turns the action 1 into "1" when "defer" shares its column.
    known = LabelIndex(distinct_labels(before, "y_baseline"), loose=True)

    def respelled(action: Label) -> int:
        return -1 if (code := known.find(action)) is None else code

    return float(
        np.mean(known.encode(before, respelled) != known.encode(after, respelled))
    )


def _read_pair(X: Data, first: Column, y_pred: Column, name: str) -> tuple[Array, Array]:
    check_same_order(**{"X": X, name: first, "y_pred": y_pred})
    pair = as_labels(first, name), as_labels(y_pred, "y_pred")
    if len(pair[0]) != len(pair[1]):
        raise ValueError(
            f"{name} and y_pred must have the same length, got {len(pair[0])} and "
            f"{len(pair[1])}."
        )
    distinct_labels(pair[1], "y_pred")  # This refuses a missing value.
    return pair


def _look_up(
    labels: Array,
    taken: Array,
    loss_matrix: LossLike,
    c: float,
    classes: Column,
    actions: Column,
    X: Data,
    among: AmongLike = "all",
    known: Flags | None = None,
) -> tuple[BoundLoss, Decisions, Codes]:
    """Return the loss, and the decisions and encoded labels of the ``known`` rows."""
    rows = slice(None) if known is None or known.all() else np.flatnonzero(known)
    seen = distinct_labels(labels[rows], "y_true")
    if classes is None:
        classes = _infer_classes(seen, taken, loss_matrix, among)
    spec = read_loss(loss_matrix, check_distinct(classes, "classes"), actions)
    loss = BoundLoss(spec, c)
    if loss.callables:
        if X is None:
            raise ValueError(
                f"The {next(iter(loss.callables))} is a function of the rows. Pass X=."
            )
        check_rows(X, labels)
        X = X if isinstance(rows, slice) else take_rows(X, rows)
    coded = loss.on({name: call(X) for name, call in loss.callables.items()})
    codes = loss.encode_actions(taken[rows], "y_pred", {})
    y = loss.encode_labels(labels[rows])
    return loss, Decisions(codes, coded.lookup(codes, y), baseline=codes), y


def _infer_classes(
    classes: list[Label], taken: Array, table: LossLike, among: AmongLike
) -> list[Label]:
    """Complete the labels that occur in ``y_true``."""
    if table is None or isinstance(table, ZeroOneLoss):
        # Any other action is a class that y_true lacks, unless it only looks different.
        known = LabelIndex([*classes, getattr(table, "abstain", None)], loose=True)
        named = distinct_labels(taken, "y_pred")
        # These rows may lack a label or an action that `among` names.
        for value in among.values() if isinstance(among, dict) else ():
            named += value if isinstance(value, list) else [value]
        others = [a for a in dict.fromkeys(named) if known.find(a) is None]
        for action in others:
            check_discrete(action, "y_pred")
        warn_of(actions_that_are_no_labels(taken, classes, others) if classes else None)
        # Rows that all abstain show no class, but the loss needs one.
        return classes + others or ["no label"]
    if is_labelled(table):
        return table_labels(table, classes)
    if np.shape(table)[1:] != (len(classes),):
        raise ValueError(
            f"loss_matrix has shape {np.shape(table)}, but y_true holds {len(classes)} "
            "labels. Name its columns with classes=, such as policy.classes_."
        )
    return classes
