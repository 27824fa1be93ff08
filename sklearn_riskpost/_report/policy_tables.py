"""The policy itself in tables: its losses, and what its threshold means."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress
from typing import TypeAlias, TypedDict

import numpy as np

from .._core.typing import Array, Flags, Floats, Label
from .._deciding.fitted import FittedPolicy, FixedThresholds, GroupThresholds, RandomShare
from .._inputs.dataset import Dataset
from .._risks.base import Risk
from .._risks.rows import Decisions
from .._risks.wording import either
from .._scoring.base import ScoreFunction
from .._scoring.classes import PolicyScoreFunction
from .._scoring.loss import as_table
from .wording import show_value

Table: TypeAlias = list[list[str]]  # Rows of text, of which the first is the header.

_MAX_SHOWN = 20
# Eleven searches among 64 points narrow a limit down to neighbouring floats.
_N_POINTS, _N_SEARCHES, _LIMIT_FORMAT = 64, 11, ".15g"


class Section(TypedDict):
    """A table, which may be empty, and the text that explains it."""

    table: Table
    bold: list[tuple[int, int]]  # Cells, by row and column.
    text: str


def _only_text(text: str) -> Section:
    return Section(table=[], bold=[], text=text)


def _loss_cells(function: PolicyScoreFunction, risk: Risk) -> tuple[Flags, Array]:
    """Return, as actions by labels, the cells that count and the terms that they add."""
    table = as_table(function.loss)[:, : len(function.loss["labels"])]
    actions, labels = (codes.ravel() for codes in np.indices(table.shape))
    decisions = Decisions(actions, table.ravel())
    counted = risk.counted(decisions, labels)
    counted = np.full(table.size, True) if counted is None else counted
    terms = risk.terms(decisions, labels)
    return counted.reshape(table.shape), terms.reshape(table.shape)


def name_violation(policy: FittedPolicy, risk: Risk) -> str:
    """Say what a violation is by its action and its label, where few words can."""
    function = policy.score_function
    if not (risk.words.violation and isinstance(function, PolicyScoreFunction)):
        return risk.words.violation
    actions, labels = policy.actions.tolist(), function.loss["labels"]
    if len(labels) > _MAX_SHOWN:
        return risk.words.violation
    counted, violates = _loss_cells(function, risk)
    if any(violates[action, label] for action, label, _ in function.loss["functions"]):
        return risk.words.violation
    is_wrong = np.array([[a in labels and a != y for y in labels] for a in actions])
    if violates.any() and (violates == (counted & is_wrong)).all():
        return "got the wrong class"
    if (violates != np.outer(violates.any(axis=1), violates.any(axis=0))).any():
        return risk.words.violation
    clauses = [
        f"{verb} {either([names[at] for at in np.flatnonzero(violates.any(axis))])}"
        for axis, verb, names in ((1, "got", actions), (0, "had the label", labels))
        if violates.any() and (violates.any(axis) != counted.any(axis)).any()
    ]
    return " and ".join(clauses) or risk.words.violation


def describe_losses(policy: FittedPolicy) -> Section:
    """Return the loss table, in which the cells that can count as violations are bold."""
    function = policy.score_function
    meaning = " ".join(
        f"A row is a violation if it {words}."
        for words in dict.fromkeys(risk.words.violation for risk in function.risks)
        if words
    )
    if len(function.risks) > 1:
        meaning = "Each budget says which losses it counts."
    if not isinstance(function, PolicyScoreFunction):
        return _only_text(f"Each route's loss is the one observed on each row. {meaning}")
    spec = function.loss
    if spec["table"] is None:
        text = "The right class has a loss of 0, and any other a loss of 1."
        if (cost := spec["abstain_cost"]) is not None:
            text += f" The action {spec['actions'][-1]!r} always has a loss of {cost:g}."
        return _only_text(f"{text} {meaning}")
    if len(spec["labels"]) > _MAX_SHOWN:
        return _only_text(f"The table has too many labels to show. {meaning}")
    table = [["Action, by true label", *map(str, spec["labels"])]]
    for action, losses in zip(policy.actions.tolist(), spec["table"], strict=True):
        table.append([str(action), *(f"{loss:g}" for loss in losses)])
    for action, label, _ in spec["functions"]:
        table[action + 1][label + 1] = "depends on the row"
    bold = [
        (action + 1, label + 1)
        for risk in function.risks
        if risk.words.violation
        for action, label in np.argwhere(_loss_cells(function, risk)[1]).tolist()
    ]
    if bold:
        meaning += " The cells in bold can count against the goal."
    return Section(table=table, bold=bold, text=meaning)


def describe_threshold(policy: FittedPolicy) -> Section:
    """Say where the policy overrides the rule: in a table, if one can be exact."""
    function, thresholds = policy.score_function, policy.thresholds
    if isinstance(thresholds, RandomShare):
        kept = show_value(thresholds.kept, "%")
        return _only_text(f"A random {kept} of the {{rows}} keep the rule's action.")
    if isinstance(thresholds, GroupThresholds):
        by_group = {repr(group): [t] for group, t in thresholds.by_group.items()}
        by_group["any other"] = [thresholds.unseen]
    else:
        by_group = {"": thresholds.values}
    if reason := _why_no_table(function, len(by_group)):
        return _only_text(
            f"{_describe_score(function, by_group)} No small table of probabilities "
            f"gives the actions, because {reason}."
        )
    assert isinstance(function, PolicyScoreFunction)
    column = _class_at_risk(function)
    chance = f"P({function.bound_loss.classes[column]!r})"
    header = ["Where the rule says", f"and {chance} is at least", "and below"]
    table = [["Group", *header, "the action is"]]
    for group, values in by_group.items():
        fixed = replace(policy, thresholds=FixedThresholds(values), n_jobs=None)
        table += [[group, *row] for row in _overrides(fixed, column)]
    if len(table) == 1:
        return _only_text("The policy keeps the rule's action, whatever the model says.")
    # The columns for the group and for the upper limit are shown only if they are needed.
    is_used = len(by_group) > 1, True, True, any(row[3] != "-" for row in table[1:]), True
    source = "the model's probability"
    if function.fold_models:
        source = "the median probability of the folds' models, not that of estimator_"
    return Section(
        table=[list(compress(row, is_used)) for row in table],
        bold=[],
        text=f"All other {{rows}} keep the rule's action. {chance} is {source}. Copy "
        "every digit of a limit, since tied probabilities can lie just beside it.",
    )


def _why_no_table(function: ScoreFunction, n_groups: int) -> str:
    if not isinstance(function, PolicyScoreFunction):
        return "each route has a model of its own"
    reasons = {
        "the model does not have exactly two classes": function.n_probabilities != 2,
        "the losses depend on the row": function.loss["functions"],
        "the fallback depends on the row": "fallback" in function.callables,
        "a draw splits tied scores": function.tie_seed is not None,
        "there are too many groups": n_groups > _MAX_SHOWN,
        "there are too many actions": len(function.actions) > _MAX_SHOWN,
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def _describe_score(function: ScoreFunction, by_group: dict[str, list[float]]) -> str:
    risk, (threshold, *others) = function.risks[0], chain(*by_group.values())
    if threshold == -math.inf and not others:
        return "The policy keeps the rule's action, whatever the models say."
    start = f"A row starts at {risk.ends.first or 'the action of the rule'}."
    if function.fills_cap and isinstance(function, PolicyScoreFunction):
        start = (
            f"An action of the rule that is always safe stays. Otherwise, a{start[1:]}"
        )
    if threshold == math.inf and not others:
        return f"{start} It stays there, since the threshold is infinite."
    least = f"the threshold, {threshold:.4g}"
    if others:
        least = f"the threshold of {'its group' if len(by_group) > 1 else 'any budget'}"
    per_cost = ", for each unit of extra cost," if function.is_priced else ""
    return (
        f"{start} It switches if the estimated {function.quantity} that the switch "
        f"removes{per_cost} is at least {least}."
    )


def _class_at_risk(function: PolicyScoreFunction) -> int:
    """Return the class under which an action can do the most harm."""
    first, second = _loss_cells(function, function.risks[0])[1][:, :2].max(axis=0)
    return int(second >= first)


def _overrides(policy: FittedPolicy, column: int) -> Iterator[list[str]]:
    """Yield each range of the probability in which the action is not the rule's."""
    reads_rows = "baseline" in policy.score_function.callables
    for code in range(len(policy.actions)) if reads_rows else [None]:
        points = np.linspace(0, 1, _N_POINTS + 1)
        for _ in range(_N_SEARCHES):
            ends = _run_starts(_actions_at(policy, code, column, points))[1:]
            points = _points_between(points[ends - 1], points[ends])
        pairs = _actions_at(policy, code, column, points)
        starts = _run_starts(pairs)
        limits = [format(limit, _LIMIT_FORMAT) for limit in points[starts]]
        for start, low, high in zip(starts, limits, [*limits[1:], "-"], strict=True):
            before, after = pairs[start]
            if before != after:
                yield [str(before), low, high, str(after)]


def _actions_at(
    policy: FittedPolicy, baseline: int | None, column: int, points: Floats
) -> list[tuple[Label, Label]]:
    """Ask the policy itself for the rule's action and its own, at each probability."""
    proba = np.column_stack([1 - points, points] if column else [points, 1 - points])
    outputs = {"estimator": proba}
    if baseline is not None:
        outputs["baseline"] = policy.actions[np.full(len(points), baseline)]
    decision = policy.decide(Dataset(proba, outputs=outputs))
    before, after = decision["baseline_action"].tolist(), decision["action"].tolist()
    return list(zip(before, after, strict=True))


def _run_starts(pairs: list[tuple[Label, Label]]) -> Array:
    """Return the position at which each run of equal pairs starts."""
    return np.array([i for i, pair in enumerate(pairs) if not i or pair != pairs[i - 1]])


def _points_between(lows: Floats, highs: Floats) -> Floats:
    """Return 0, 1, and points in each range, rounded to the digits that are shown."""
    # Even steps through the bit patterns reach a limit close to 0 as fast as any other.
    low, high = lows.view(np.int64), highs.view(np.int64)
    steps = np.arange(_N_POINTS + 1)[:, None] * ((high - low) // _N_POINTS + 1)
    points = np.minimum(low + steps, high).view(np.float64).ravel().tolist()
    return np.unique(
        [0.0, 1.0, *(float(format(point, _LIMIT_FORMAT)) for point in points)]
    )
