"""Where a policy overrides its rule, in a form that another system can copy.

The limits are found by asking the policy itself. Each then moves just clear of the block
of tied probabilities that may lie on it, so that float32 cannot carry the block across.
"""

import math
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from operator import itemgetter

import numpy as np

from .._core.rounding import DOUBLE_TOLERANCE, SINGLE_TOLERANCE
from .._core.states import BASELINE_APART, NO_STEP, USEFUL_STEPS
from .._core.typing import Floats, Indices, Params
from .._deciding.fitted import (
    Evaluation,
    FittedPolicy,
    GroupThresholds,
    RandomShare,
)
from .._fitting.groups import rows_by_group
from .._inputs.dataset import Dataset
from .._scoring.classes import PolicyScoreFunction
from .contents import Section, as_table, only_text
from .losses import loss_cells
from .wording import MONEY, ROWS, show_value

ANY_OTHER_GROUP = "any other"
_MAX_LINES = 60
_MAX_ERROR_OF_SUM = 0.002  # This admits half precision, and rounding to three decimals.
_STATES = {
    USEFUL_STEPS: "any amount above 0",
    NO_STEP: "never reached",
    BASELINE_APART: "keep the rule",
}
# The points of the first grid, and the parts into which each change of action is cut.
_N_FIRST_POINTS, _N_PARTS = 257, 32


def why_no_table(policy: FittedPolicy) -> str:
    """Say why ranges of one probability cannot give the actions, if they cannot."""
    function = policy.score_function
    if not isinstance(function, PolicyScoreFunction):
        return "each route has a model of its own"
    reasons = {
        "a draw decides": isinstance(policy.thresholds, RandomShare),
        "the model does not have exactly two classes": function.n_probabilities != 2,
        "the losses vary by case": function.loss["functions"],
        "the action to switch to varies by case": "fallback" in function.callables,
        "a draw splits tied scores": function.tie_seed is not None,
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def describe_overrides(
    policy: FittedPolicy, evaluation: Evaluation, proba: Floats | None
) -> tuple[list[Params] | None, Section]:
    """Return the table as data, and for a reader. ``proba`` is that of measured rows."""
    function = policy.score_function
    if proba is None or not isinstance(function, PolicyScoreFunction):
        return None, _describe_score(policy, evaluation, why_no_table(policy))
    if np.abs(proba.sum(axis=1) - 1).max() > _MAX_ERROR_OF_SUM:
        reason = "the model's two probabilities do not add up to 1"
        return None, _describe_score(policy, evaluation, reason)
    # A reader gets the probability of the class under which an action can do most harm.
    first, second = loss_cells(function, function.risks[0])[1][:, :2].max(axis=0)
    at_risk = int(second >= first)
    tables = {column: _Prober(policy, column).table(proba) for column in {at_risk, 1}}
    if (lines := tables[at_risk]) is None:
        reason = "a limit would lie too close to 1"
        return None, _describe_score(policy, evaluation, reason)
    if not lines:
        text = "The policy keeps the rule's action, whatever the model says."
        return tables[1], only_text(text)
    if len(lines) > _MAX_LINES:
        return tables[1], only_text(
            f"The table has {len(lines):,} lines, too many to show."
        )
    chance = f"P({function.bound_loss.classes[at_risk]!r})"
    has_ends = any(line["high"] < math.inf for line in lines)
    records = (
        ({"Group": str(line["group"])} if "group" in line else {})
        | {"Where the rule says": str(line["baseline"])}
        | {f"and {chance} is at least": _in_full(line["low"])}
        | ({"and below": _in_full(line["high"])} if has_ends else {})
        | {"the action is": str(line["action"])}
        for line in lines
    )
    source = "the model's probability"
    if function.fold_models:
        source = "the median probability of the folds' models, not that of estimator_"
    text = (
        f"All other {ROWS} keep the rule's action. {chance} is {source}. Copy every "
        "digit of a limit, since tied probabilities can lie just beside it."
    )
    return tables[1], Section(table=as_table(records), bold=[], text=text)


def _in_full(limit: float) -> str:
    return "-" if limit == math.inf else repr(limit).removesuffix(".0")


def _describe_score(policy: FittedPolicy, evaluation: Evaluation, reason: str) -> Section:
    """Say in words which rows switch, where no table of probabilities can."""
    function, thresholds = policy.score_function, policy.thresholds
    if isinstance(thresholds, RandomShare):
        kept = show_value(thresholds.kept, "%")
        return only_text(f"A random {kept} of the {ROWS} keep the rule's action.")
    if isinstance(thresholds, GroupThresholds):
        named = [(f"group {group!r}", t) for group, t in thresholds.by_group.items()]
        named.append((f"{ANY_OTHER_GROUP} group", thresholds.unseen))
    else:
        named = [(f"goal {at}", t) for at, t in enumerate(thresholds.values, 1)]
    scores = [each for ladder in evaluation.ladders for each in ladder.scores]
    margin = function.margin(function.tolerance)
    money = MONEY if function.c is None else ""

    def show(threshold: float) -> str:
        if not USEFUL_STEPS < threshold < NO_STEP:
            return _STATES.get(threshold, "0")
        edge = float(margin(threshold))
        below = max((each * (each < edge)).max() for each in scores)
        return _in_full(_clear_limit(edge, float(below))) + money

    first = function.risks[0].ends.first
    text = f"The {ROWS} start at {first or 'the action of the rule'}."
    if first and isinstance(function, PolicyScoreFunction):
        text += " An action of the rule that is always safe stays."
    per_cost = ", for each unit of extra cost," if function.is_priced else ""
    gain = f"the estimated {function.quantity} that the switch removes{per_cost}"
    table = []
    if len(named) > 1:
        text += f" They switch if {gain} reaches a threshold that applies to them."
        if len(named) < _MAX_LINES:
            table = [["", "threshold"], *([name, show(t)] for name, t in named)]
    elif named[0][1] == BASELINE_APART:
        text = "The policy keeps the rule's action, whatever the models say."
    elif named[0][1] == NO_STEP:
        text += " None of them switch from there."
    else:
        text += f" They switch if {gain} is at least {show(named[0][1])}."
    text += f" No table of probabilities gives the actions, because {reason}."
    return Section(table=table, bold=[], text=text)


def _clear_limit(edge: float, neighbour: float) -> float:
    """Return the shortest number a little way from an edge towards the next value seen.

    It does not reach that value. Short of that, it leaves room for one step of float32.
    Where values lie far apart, as tied ones do, it leaves room for sums in float32 too.
    """
    gap = abs(neighbour - edge)
    one_step = float(np.spacing(np.float32(min(edge, 1e38))))
    room = min(max(min(gap / 1e4, SINGLE_TOLERANCE * max(edge, 1)), one_step), gap / 3)
    middle = edge + math.copysign(1.5 * room, neighbour - edge)
    roundings = (float(f"{middle:.{n_digits}g}") for n_digits in range(1, 18))
    return next(each for each in roundings if abs(each - middle) <= room / 2)


class _Prober:
    """Asks a policy what it does at any probability of one class.

    A case is one group together with one action of the rule, if the rule reads the rows.
    A pair is the code of the rule's action and that of the policy's, as one number.
    """

    def __init__(self, policy: FittedPolicy, column: int) -> None:
        thresholds, self._column = policy.thresholds, column
        self._groups: list[Params] = [{}]
        if isinstance(thresholds, GroupThresholds):
            self._groups = [{"group": g} for g in [*thresholds.by_group, ANY_OTHER_GROUP]]
            by_number = dict(
                enumerate([*thresholds.by_group.values(), thresholds.unseen])
            )
            thresholds = thresholds._replace(group_by=0, by_group=by_number)
        # Without its record, the policy does not warn that the probes are unusual rows.
        self._policy = replace(policy, thresholds=thresholds, record=None, n_jobs=None)
        self._tolerance = policy.score_function.tolerance or DOUBLE_TOLERANCE
        self._reads_rows = "baseline" in policy.score_function.callables
        self._n_rules = len(policy.actions) if self._reads_rows else 1

    def table(self, proba: Floats) -> list[Params] | None:
        """Return the overrides, if this class's probability can tell the rows apart."""
        cases, edges = self._run_starts()
        pairs = self._ask(cases, edges)
        # Close to 1, a probability has lost the digits that the other class still has.
        near, other = 100 * self._tolerance, proba[:, 1 - self._column]
        if (edges > 1 - near).any() and ((other > 0) & (other < near)).any():
            return None
        # With less tolerance an edge moves towards its block, and so gives its side away.
        is_above = (self._ask(cases, edges, 1e-4) != pairs) | (edges == 1)
        seen = np.unique(np.append(proba[:, self._column], [0.0, 1.0]))
        limits = [
            edge and _clear_limit(edge, float(seen[seen.searchsorted(edge) - above]))
            for edge, above in zip(edges.tolist(), is_above, strict=True)
        ]
        names, lines = self._policy.actions.tolist(), []
        for case, runs in rows_by_group(cases).items():
            # A limit that has moved past the next one leaves an empty range.
            ends = [*accumulate((limits[run] for run in runs), max), math.inf]
            ranges = [
                (divmod(pair, len(names)), low, high)
                for pair, (low, high) in zip(pairs[runs], pairwise(ends), strict=True)
                if low < high
            ]
            for (before, after), (*same,) in groupby(ranges, itemgetter(0)):
                if before != after:
                    lines.append(
                        {
                            **self._groups[case // self._n_rules],
                            "baseline": names[before],
                            "low": same[0][1],
                            "high": same[-1][2],
                            "action": names[after],
                        }
                    )
        return lines

    def _run_starts(self) -> tuple[Indices, Floats]:
        """Return the case and the least probability of each run of one pair, in order."""
        every_case = cases = np.arange(len(self._groups) * self._n_rules)
        # Even steps through the bit patterns reach an edge close to 0 as fast as any.
        bits = np.tile(np.linspace(0, 1, _N_FIRST_POINTS), (len(cases), 1)).view(np.int64)
        while True:
            pairs = self._ask(cases.repeat(bits.shape[1]), bits.view(np.float64).ravel())
            row, at = np.nonzero(np.diff(pairs.reshape(bits.shape)))
            cases, low, high = cases[row], bits[row, at, None], bits[row, at + 1, None]
            if (high - low <= 1).all():
                break
            steps = np.arange(_N_PARTS + 1) * ((high - low) // _N_PARTS + 1)
            bits = np.minimum(low + steps, high)
        cases = np.append(every_case, cases)
        edges = np.append(np.zeros(len(every_case)), high.view(np.float64))
        order = np.lexsort((edges, cases))
        return cases[order], edges[order]

    def _ask(self, cases: Indices, points: Floats, scale: float = 1.0) -> Indices:
        policy, (groups, rules) = self._policy, np.divmod(cases, self._n_rules)
        function = replace(policy.score_function, tolerance=scale * self._tolerance)
        columns = [1 - points, points] if self._column else [points, 1 - points]
        outputs = {"estimator": np.column_stack(columns)}
        if self._reads_rows:
            outputs["baseline"] = policy.actions[rules]
        # With codes for its actions, the policy answers in codes.
        codes = np.arange(len(policy.actions))
        decision = replace(policy, score_function=function, actions=codes).decide(
            Dataset(groups[:, None], outputs=outputs)
        )
        return decision["baseline_action"] * len(codes) + decision["action"]
