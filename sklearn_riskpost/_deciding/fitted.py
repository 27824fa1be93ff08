"""A score function and its thresholds, which together choose and evaluate actions."""

import copy
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._checks.actions import count_unseen_actions, new_actions
from .._core.records import Selection, join, take
from .._core.rounding import Margin, pick, select
from .._core.states import BASELINE_APART, NO_STEP, USEFUL_STEPS
from .._core.typing import Array, Codes, Data, Flags, FloatOrArray, Floats, Indices, Label
from .._exceptions import warn, warn_of
from .._fitting.calibrate import FitRecord
from .._fitting.collect import draw_from_units
from .._inputs.containers import count_rows
from .._inputs.dataset import Dataset
from .._inputs.hashing import row_draws
from .._inputs.labels import GroupBy, name_groups, read_groups, show
from .._inputs.parallel import run_batches
from .._risks.base import Estimate, Risk
from .._risks.rows import Decisions, LabelledLadder
from .._scoring.base import Ladder, ScoredBatch, ScoreFunction

Result = TypeVar("Result")


class BatchThresholds(NamedTuple):
    """For each budget, one threshold for the whole batch, or one for each row."""

    values: list[FloatOrArray]
    groups: Array | None = None
    unseen_groups: tuple[Label, ...] = ()
    draws: Floats | None = None  # If given, these take the place of the scores.


class FixedThresholds(NamedTuple):
    """One threshold for each budget."""

    values: list[float]

    def for_rows(self, X: Data) -> BatchThresholds:
        return BatchThresholds(self.values)


class GroupThresholds(NamedTuple):
    """One threshold for each group, and one for any group that calibration never saw."""

    group_by: GroupBy
    by_group: dict[Label, float]
    unseen: float

    def for_rows(self, X: Data) -> BatchThresholds:
        groups, codes = read_groups(X, self.group_by)
        values = np.array([self.by_group.get(group, self.unseen) for group in groups])
        unseen = tuple(group for group in groups if group not in self.by_group)
        return BatchThresholds([values[codes]], name_groups(groups, codes), unseen)


class RandomShare(NamedTuple):
    """Keeps the baseline on a random share of the rows, whatever their scores."""

    kept: float
    seed: int

    def for_rows(self, X: Data) -> BatchThresholds:
        return BatchThresholds([self.kept], draws=row_draws(X, self.seed))


Thresholds = FixedThresholds | GroupThresholds | RandomShare


class Evaluation(NamedTuple):
    """What a policy did on labelled rows, and what else it could have done."""

    decisions: Decisions
    ladders: list[LabelledLadder]  # One for each budget.
    groups: Array | None  # Each row's group, for a GroupwisePolicy.
    costs: Floats | None  # Rows by routes.
    is_billed: bool  # Whether the costs are what was paid, and not the listed prices.
    has_rates: bool  # Whether sampling rates were given, even if they are all equal.
    least_rate: float
    drawn: Flags | None = None  # As in `Dataset`: which budgets count each row.
    # The rows of X that these are, unless they are all: undrawn rows are left out.
    positions: Indices | None = None

    @property
    def has_hidden(self) -> bool:
        """Whether any outcome is never seen, so that a mean loss is an upper bound."""
        return self.decisions.hidden is not None and bool(self.decisions.hidden.any())

    @property
    def baseline(self) -> Decisions:
        return self.ladders[0].baseline

    @property
    def weights(self) -> Floats | None:
        return self.ladders[0].weights

    @property
    def y(self) -> Array:
        return self.ladders[0].y

    def independent(self, budget: int) -> Selection:
        """Select the rows that a budget measures: with groups, one of each unit.

        The caps are numbered after the risks.
        """
        return slice(None) if self.drawn is None else self.drawn[:, budget]

    def estimate(self, risk: Risk, decisions: Decisions, budget: int = 0) -> Estimate:
        rows = self.independent(budget)
        return risk.estimate(
            take(decisions, rows), self.y[rows], take(self.weights, rows)
        )

    def mean(self, values: Array) -> float:
        """Return the population's mean of a value that each row has."""
        return float(np.average(values, weights=self.weights))

    def switch_rate(self, decisions: Decisions) -> float:
        return self.mean(decisions.action != self.baseline.action)

    def spend(self, decisions: Decisions) -> float:
        assert self.costs is not None
        return self.mean(self.costs[np.arange(len(self.costs)), decisions.action])


def _with_equal_steps(parts: list[Evaluation]) -> list[Evaluation]:
    """Add idle steps to the shorter ladders, so that batches can be joined."""
    n_steps = max(len(part.ladders[0].scores) for part in parts)

    def pad(ladder: LabelledLadder) -> LabelledLadder:
        n_idle, top = n_steps - len(ladder.scores), ladder.options[-1]
        return ladder._replace(
            scores=[*ladder.scores, *[np.zeros(len(top.action))] * n_idle],
            options=[*ladder.options, *[top] * n_idle],
        )

    return [part._replace(ladders=list(map(pad, part.ladders))) for part in parts]


@dataclass(slots=True)
class FittedPolicy:
    """All that a fitted estimator needs in order to act. Metrics and plots use it too."""

    score_function: ScoreFunction
    thresholds: Thresholds
    actions: Array
    record: FitRecord | None  # An oracle has none.
    n_jobs: int | None

    def predict(self, data: Dataset) -> Array:
        n_rows = count_rows(data.X)
        # For a single row, the loop over batches would take a large part of the time.
        if n_rows == 1 and type(self.thresholds) is FixedThresholds:
            return self.actions.take(_choose(*self._score(data, actions_only=True)))
        actions = np.empty(n_rows, dtype=self.actions.dtype)

        def fill(rows: slice, batch: ScoredBatch, thresholds: BatchThresholds) -> None:
            actions[rows] = self.actions.take(_choose(batch, thresholds))

        self._for_each_batch(fill, data, actions_only=True)
        return actions

    def decide(self, data: Dataset) -> dict[str, Array]:
        return join(self._for_each_batch(self._decide, data))

    def evaluate(self, data: Dataset, other_risks: Sequence[Risk] = ()) -> Evaluation:
        """Run the policy on labelled rows, in one pass of the model.

        With hidden rows, any risk but the policy's own must be among ``other_risks``.
        """
        function = copy.copy(self.score_function)
        function.risks = [*function.risks, *other_risks]
        if data.y is None and data.unlabelled is None:
            raise ValueError("The evaluation requires y to be passed, but y is None.")
        if (positions := data.without_undrawn()) is not None:
            if not len(positions):
                raise ValueError("No row has a label: every value of y is missing.")
            data = data.take(positions)
        data = function.read(data)
        y, weights = function.encode_rows(data), data.weights

        def evaluate(
            rows: slice, batch: ScoredBatch, thresholds: BatchThresholds
        ) -> Evaluation:
            decisions = function.decisions(batch, _choose(batch, thresholds), y[rows])
            batch.ladders = [each.compact() for each in batch.ladders]
            batch.ladders = _snap_to_thresholds(batch, thresholds)
            ladders = function.label_ladders(batch, y[rows], None)
            # A router's y and its price list are wide, and so are not copied by a join.
            ladders = [each._replace(y=y[:0]) for each in ladders]
            return Evaluation(
                decisions,
                ladders,
                thresholds.groups,
                costs=None if batch.costs is None else batch.costs.T,
                is_billed=data.actual_cost is not None,
                has_rates=data.rates is not None,
                least_rate=data.sampling.least_rate,
            )

        whole: Evaluation = join(_with_equal_steps(self._for_each_batch(evaluate, data)))
        if (costs := whole.costs) is not None and len(costs) < len(y):
            costs = np.broadcast_to(costs[:1], y.shape)
        drawn = None
        if data.groups is not None:
            # The seed differs from one data set to the next, but not from call to call.
            seed = function.seed + zlib.crc32(whole.decisions.loss.tobytes())
            drawn = draw_from_units(self.score_function, data, seed).drawn
        ladders = [each._replace(y=y, weights=weights) for each in whole.ladders]
        return whole._replace(
            ladders=ladders, costs=costs, drawn=drawn, positions=positions
        )

    def only_risk(self, tool: str) -> Risk:
        """Return the policy's one risk, for a public function that cannot show more."""
        first, *others = self.score_function.risks
        if others:
            raise ValueError(
                f"{tool} describes one budget, and a JointPolicy has several. Fit its "
                "policy with one of them, or use policy_report or a Display, which "
                "show them all."
            )
        return first

    def _score(
        self, data: Dataset, actions_only: bool
    ) -> tuple[ScoredBatch, BatchThresholds]:
        thresholds = self.thresholds.for_rows(data.X)
        matters = partial(self._rows_that_can_switch, thresholds)
        batch = self.score_function.apply(data, matters if actions_only else None)
        if thresholds.draws is not None:
            ((options, _, risks),) = batch.ladders
            batch.ladders = [
                Ladder((options[0], options[-1]), (thresholds.draws,), risks)
            ]
            batch.margin = Margin()
        return batch, thresholds

    def _rows_that_can_switch(
        self, thresholds: BatchThresholds, baseline: Codes | None
    ) -> Flags | None:
        """Flag the rows whose action depends on the model. `None` stands for all rows."""
        if baseline is None:
            return None
        function, flags = self.score_function, np.zeros(len(baseline), dtype=bool)
        for budget, threshold in enumerate(thresholds.values):
            # If a ladder does not start at the baseline, the model may choose its start.
            keeps_baseline = (
                BASELINE_APART if function.risks[budget].ends.first else NO_STEP
            )
            is_open = function.can_switch(baseline, budget) & (
                threshold != keeps_baseline
            )
            if is_open is True:
                return None
            flags |= is_open
        return flags

    def _for_each_batch(
        self,
        work: Callable[[slice, ScoredBatch, BatchThresholds], Result],
        data: Dataset,
        actions_only: bool = False,
    ) -> list[Result]:
        seen = self.record["seen"] if self.record else {}

        def run(rows: slice, part: Dataset) -> tuple[Result, Sequence[object], Floats]:
            batch, thresholds = self._score(part, actions_only)
            counts = count_unseen_actions(seen, batch.baseline, part.weights)
            return work(rows, batch, thresholds), thresholds.unseen_groups, counts

        done = run_batches(run, data.batches(self.score_function.width), self.n_jobs)
        warn_of(new_actions(self.score_function, seen, [counts for *_, counts in done]))
        if unseen := {group: None for _, groups, _ in done for group in groups}:
            assert self.record is not None
            risk = self.score_function.risks[0]
            warn(
                f"The groups {show(unseen)} were not seen in calibration. Their rows "
                f"{risk.words.describe_last_resort(self.record['last_resort'])}."
            )
        return [result for result, *_ in done]

    def _decide(
        self, rows: slice, batch: ScoredBatch, thresholds: BatchThresholds
    ) -> dict[str, Array]:
        baseline, action = batch.baseline, _choose(batch, thresholds)
        steps = [
            _deciding_step(ladder, threshold, baseline)
            for ladder, threshold in zip(
                _snap_to_thresholds(batch, thresholds), thresholds.values, strict=True
            )
        ]
        # Show a budget that asks for a switch, or else the one that comes closest.
        budget = np.argmax([step.pop("priority") for step in steps], axis=0)
        shown = {key: pick(np.array([s[key] for s in steps]), budget) for key in steps[0]}
        decision = {
            "action": self.actions[action],
            "baseline_action": self.actions[baseline],
            "fallback_action": self.actions[shown.pop("fallback")],
            "switched": action != baseline,
            **shown,
            "budget": budget,
            "action_risk": pick(batch.ladders[0].estimated_risks, action),
        }
        if batch.costs is not None:
            decision["cost"] = batch.cost_of(action)
        if thresholds.groups is not None:
            decision["group"] = thresholds.groups
        return decision


def _choose(batch: ScoredBatch, thresholds: BatchThresholds) -> Codes:
    """Return each row's action. Of several budgets, any one can ask for the switch."""
    ladders, values, margin = batch.ladders, thresholds.values, batch.margin
    action = ladders[0].climb(margin(values[0]))
    if ladders[0].options[0] is not batch.baseline:
        action = np.where(values[0] == BASELINE_APART, batch.baseline, action)
    for budget in range(1, len(ladders)):
        asked = ladders[budget].climb(margin(values[budget]))
        action = select(asked != batch.baseline, asked, action)
    return action


def _snap_to_thresholds(batch: ScoredBatch, thresholds: BatchThresholds) -> list[Ladder]:
    """Return the ladders, with each score in the margin raised to the threshold."""
    ladders = []
    for ladder, value in zip(batch.ladders, thresholds.values, strict=True):
        least = batch.margin(value)
        scores = [np.where(s >= least, np.maximum(s, value), s) for s in ladder.scores]
        ladders.append(ladder._replace(scores=scores))
    return ladders


def _deciding_step(
    ladder: Ladder, threshold: FloatOrArray, baseline: Codes
) -> dict[str, Array]:
    """Describe the last step that each row takes or, if it takes none, its first."""
    score, *later = ladder.scores
    for each in later:
        score = np.where(each >= threshold, each, score)
    fallback = ladder.climb(score)
    nearness = np.minimum(score, threshold) / np.clip(threshold, USEFUL_STEPS, 1e300)
    # A step that is taken ranks above all others, and one that changes nothing is last.
    priority = np.where(score >= threshold, 2, nearness)
    return {
        "fallback": fallback,
        "score": score,
        "threshold": np.broadcast_to(np.asarray(threshold, dtype=np.float64), len(score)),
        "baseline_risk": pick(ladder.estimated_risks, baseline),
        "fallback_risk": pick(ladder.estimated_risks, fallback),
        "priority": np.where(fallback == baseline, -1, priority),
    }
