"""The policy's losses in a table, and what they make a violation."""

import numpy as np

from .._core.typing import Array, Flags
from .._deciding.fitted import FittedPolicy
from .._risks.base import Risk
from .._risks.rows import Decisions
from .._risks.wording import either, show_number
from .._scoring.classes import PolicyScoreFunction
from .._scoring.loss import as_table
from .contents import Section, only_text
from .wording import LOSS_UNIT, marked

_MAX_SHOWN = 20


def loss_cells(function: PolicyScoreFunction, risk: Risk) -> tuple[Flags, Array]:
    """Return, as actions by labels, the cells that count and the terms that they add.

    No cell adds anything by itself if the terms also depend on another action.
    """
    table = as_table(function.loss)[:, : len(function.loss["labels"])]
    actions, labels = (codes.ravel() for codes in np.indices(table.shape))
    decisions = Decisions(actions, table.ravel(), baseline=actions)
    counted = risk.counted(decisions, labels)
    counted = np.full(table.size, True) if counted is None else counted
    terms = np.where(risk.reads_own_action_only, risk.terms(decisions, labels), False)
    return counted.reshape(table.shape), terms.reshape(table.shape)


def name_violation(policy: FittedPolicy, risk: Risk) -> str:
    """Say what a violation is by its action and its label, where few words can."""
    function, by_loss = policy.score_function, marked(risk).violation
    if not (by_loss and isinstance(function, PolicyScoreFunction)):
        return by_loss
    actions, labels = policy.actions.tolist(), function.loss["labels"]
    if len(labels) > _MAX_SHOWN:
        return by_loss
    counted, violates = loss_cells(function, risk)
    if any(violates[action, label] for action, label, _ in function.loss["functions"]):
        return by_loss
    is_wrong = np.array([[a in labels and a != y for y in labels] for a in actions])
    if violates.any() and (violates == (counted & is_wrong)).all():
        return "got the wrong class"
    if (violates != np.outer(violates.any(axis=1), violates.any(axis=0))).any():
        return by_loss
    clauses = [
        f"{verb} {either([names[at] for at in np.flatnonzero(violates.any(axis))])}"
        for axis, verb, names in ((1, "got", actions), (0, "had the label", labels))
        if violates.any() and (violates.any(axis) != counted.any(axis)).any()
    ]
    return " and ".join(clauses) or by_loss


def describe_losses(policy: FittedPolicy) -> Section:
    """Return the loss table, in which the cells that can count as violations are bold."""
    function = policy.score_function
    meaning = " ".join(
        f"A decision counts against the goal if it {words}."
        for words in dict.fromkeys(marked(risk).violation for risk in function.risks)
        if words
    )
    if len(function.risks) > 1:
        meaning = "Each goal says which losses it counts."
    if not isinstance(function, PolicyScoreFunction):
        return only_text(f"The loss of each route was observed, case by case. {meaning}")
    spec = function.loss
    if spec["table"] is None:
        text = "The right class has a loss of 0, and any other a loss of 1."
        if (cost := spec["abstain_cost"]) is not None:
            text += f" The action {spec['actions'][-1]!r} always has a loss of {cost:g}."
        return only_text(f"{text} {meaning}")
    if len(spec["labels"]) > _MAX_SHOWN:
        return only_text(f"The table has too many labels to show. {meaning}")
    table = [["Action, by true label", *map(str, spec["labels"])]]
    for action, losses in zip(policy.actions.tolist(), spec["table"], strict=True):
        table.append([str(action), *(show_number(loss) + LOSS_UNIT for loss in losses)])
    for action, label, _ in spec["functions"]:
        table[action + 1][label + 1] = "varies by case"
    bold = [
        (action + 1, label + 1)
        for risk in function.risks
        if risk.words.violation
        for action, label in np.argwhere(loss_cells(function, risk)[1]).tolist()
    ]
    if bold:
        meaning += " That can happen in the cells in bold."
    return Section(table=table, bold=bold, text=meaning)
