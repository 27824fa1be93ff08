"""One pass over the calibration rows, which reduces them to what a threshold needs."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np

from .._checks import MAX_ROWS, sample_rows
from .._checks.at_fit import FirstBatch
from .._checks.tallies import Tally
from .._core.records import join, merge, take
from .._core.states import USEFUL_STEPS
from .._core.summary import Folds, Summary
from .._core.typing import Array, Codes, Flags, Indices, Label
from .._inputs.dataset import Dataset, PartitionedDataset, one_row_each
from .._inputs.labels import name_groups, read_groups
from .._inputs.parallel import run_batches
from .._risks.rows import LabelledLadder
from .._scoring.base import ScoredBatch, ScoreFunction
from .least_rates import GreatestWeights, with_greatest_weight

# Where rows are skipped, the checks still get a tenth of them, and at least this many.
_LEAST_CHECKED = 256
# A summary has a fixed cost, so each group's rows are gathered from this many batches.
_BATCHES_GATHERED = 16

# A summary for each group and each budget, by its position among the risks and then the
# caps. Without groups, the group is None.
Summaries = dict[tuple[int, Label], Summary]


def _merge_summaries(parts: list[Summaries]) -> Summaries:
    by_key = defaultdict(list)
    for part in parts:
        for key, summary in part.items():
            by_key[key].append(summary)
    return {key: merge(summaries) for key, summaries in by_key.items()}


def _merge_dicts(parts: list[dict[Label, Label]]) -> dict[Label, Label]:
    """Join dicts. The first part that has a key gives its value."""
    return {key: value for part in parts[::-1] for key, value in part.items()}


@dataclass(frozen=True)
class Statistics:
    """What calibration keeps of its rows."""

    summaries: Annotated[Summaries, _merge_summaries]
    group_sizes: Annotated[Counter[Label], partial(sum, start=Counter())]
    tolerance: Annotated[float, max]
    least_loss: Annotated[float, min]
    greatest_loss: Annotated[float, max]
    spellings: Annotated[dict[int, Label], _merge_dicts]
    n_unseen_labels: Annotated[int, sum]
    n_hidden: Annotated[int, sum]
    # The baseline's actions on the hidden rows that a step with a positive score moves.
    hidden_moved: Annotated[Counter[Label], partial(sum, start=Counter())]
    # The checks' messages, by topic. They wait until the caller's thread can warn.
    findings: Annotated[dict[str, str], _merge_dicts]
    tally: Annotated[Tally, merge]

    @property
    def n_rows(self) -> int:
        return self.group_sizes.total()

    def end_risks(self, budget: int) -> tuple[float, float]:
        """Return the risk of the baseline and of the fallback, over all groups."""
        summaries = [each for key, each in self.summaries.items() if key[0] == budget]
        if not summaries:
            return math.nan, math.nan
        totals = np.sum([summary.end_totals() for summary in summaries], axis=0)
        baseline, fallback = totals / (sum(each.total_weight for each in summaries) or 1)
        return float(baseline), float(fallback)


def draw_from_units(score_function: ScoreFunction, data: Dataset, seed: int) -> Dataset:
    """Let each budget count one row of each unit: if it can, one with its label."""
    if (units := data.units()) is None:
        return data
    y = score_function.encode_rows(data)
    drawn = [
        one_row_each(units, seed, risk.counted_labels(y))
        for risk in (*score_function.risks, *score_function.caps)
    ]
    return replace(data, drawn=np.column_stack(drawn))


Members = dict[Label, slice | Indices]  # The rows of each group.


class _Scored(NamedTuple):
    """Scored rows, from which summaries are made."""

    ladders: list[LabelledLadder]
    drawn: Flags | None  # As in `Dataset`.


def _gather(parts: list[tuple[_Scored, Members]]) -> tuple[_Scored, Members]:
    """Join batches, and find each group's rows in the result."""
    by_group, start = defaultdict(list), 0
    for scored, members in parts:
        for group, rows in members.items():
            by_group[group].append(rows + start)  # type: ignore[operator]
        start += len(scored.ladders[0].y)
    joined = join([scored for scored, _ in parts])
    return joined, {group: np.concatenate(rows) for group, rows in by_group.items()}


@dataclass(frozen=True)
class Collector:
    """Collects the statistics of rows. It holds none, since Dask sends it to workers."""

    score_function: ScoreFunction
    group_by: Label
    epsilon: float | None
    delta: float | None
    n_jobs: int | None
    greatest_weights: GreatestWeights
    summarizes_all: bool = False  # Whether a budget without an epsilon is summarized too.

    def collect(self, data: Dataset, rows: Indices | None = None) -> Statistics:
        """Collect the statistics of ``rows``, or of all the rows."""
        if isinstance(data, PartitionedDataset):
            return merge(data.map_partitions(replace(self, n_jobs=None)._of_partition))
        if data.drawn is not None:
            is_drawn = np.asarray(data.drawn.any(axis=1))
            rows = np.flatnonzero(is_drawn) if rows is None else rows[is_drawn[rows]]
        if (rows := data.without_undrawn(rows)) is not None and not len(rows):
            raise ValueError("None of the rows that calibrate has a label.")
        batches = (data if rows is None else data.take(rows)).batches(
            self.score_function.width
        )
        tasks = ((batch, not (at.start or data.is_trial)) for at, batch in batches)
        if self.group_by is None:
            return merge(run_batches(self._of_batch, tasks, self.n_jobs))
        parts = []
        while done := run_batches(
            self._score, islice(tasks, _BATCHES_GATHERED), self.n_jobs
        ):
            gathered = _gather([(scored, members) for _, scored, members in done])
            parts.append(self._summarize(merge([each[0] for each in done]), *gathered))
        return merge(parts)

    def collect_folds(
        self, data: Dataset, folds: Sequence[tuple[ScoreFunction, Indices]]
    ) -> Statistics:
        """Collect from each fold's test rows with that fold's own score function."""
        collectors = [replace(self, score_function=function) for function, _ in folds]
        data = self._with_shared_outputs(data, folds[0][0])
        out_of_fold = merge(
            [
                each.collect(data, test)
                for each, (_, test) in zip(collectors, folds, strict=True)
            ]
        )
        tested = np.sort(np.concatenate([test for _, test in folds]))
        combined, *by_fold = (
            each.collect(replace(data, is_trial=True), tested).summaries
            for each in (self, *collectors)
        )
        summaries: Summaries = {
            key: replace(
                summary,
                folds=Folds(
                    combined.get(key, summary),
                    [each.get(key, summary) for each in by_fold],
                ),
            )
            for key, summary in out_of_fold.summaries.items()
        }
        return replace(out_of_fold, summaries=summaries)

    def _with_shared_outputs(self, data: Dataset, of_fold: ScoreFunction) -> Dataset:
        """Call the rules, losses and costs once, since every fold has the same."""
        own, other = (
            each.trained_models().models for each in (self.score_function, of_fold)
        )
        names = [
            name
            for name in of_fold.callables
            if name not in of_fold.model_names and own.get(name) is other.get(name)
        ]
        return of_fold.store_outputs(data, names, self.n_jobs)

    def _of_partition(self, data: Dataset) -> Statistics | None:
        return self.collect(self.score_function.read(data)) if data.has_drawn() else None

    def _of_batch(self, data: Dataset, run_checks: bool) -> Statistics:
        return self._summarize(*self._score(data, run_checks))

    def _score(
        self, data: Dataset, run_checks: bool
    ) -> tuple[Statistics, _Scored, Members]:
        """Score a batch. Its statistics still lack the summaries and the sizes."""
        function, y = self.score_function, self.score_function.encode_rows(data)
        # The count of the labels that the model expects needs a sample of every batch.
        n_checked = min(max(len(y) // 10, _LEAST_CHECKED), MAX_ROWS)
        wanted = sample_rows(len(y), n_checked if run_checks else len(y) // 100)
        batch = function.apply(data, partial(self._rows_that_count, y), wanted)
        ladders = function.label_ladders(batch, y, data.weights)
        members, groups = self._members(data)
        findings = {}
        if run_checks:
            first = FirstBatch(function, data, _known_only(batch), y, groups)
            findings = first.check(self.group_by, self.epsilon, self.delta)
        statistics = Statistics(
            {},
            Counter(),
            batch.tolerance,
            *function.loss_range(batch, y if data.y is None else data.y),
            batch.spellings,
            # A router's y holds losses, and no labels.
            int(np.count_nonzero(y >= function.n_probabilities)) if y.ndim == 1 else 0,
            0 if batch.hidden is None else int(batch.hidden.sum()),
            _hidden_moved(function, batch),
            findings,
            Tally.of(function, batch, ladders[0], members, data.y is not None),
        )
        return statistics, _Scored(ladders, data.drawn), members

    def _summarize(
        self, statistics: Statistics, scored: _Scored, members: Members
    ) -> Statistics:
        function, summaries, sizes = self.score_function, {}, Counter[Label]()
        risks = function.tested
        if self.summarizes_all:
            risks = dict(enumerate([*function.risks, *function.caps]))
        for budget, risk in risks.items():
            # The caps come after the budgets, and apply to the first ladder.
            ladder = scored.ladders[budget if budget < len(scored.ladders) else 0]
            for group, rows in members.items():
                if scored.drawn is not None:
                    rows = _drawn(rows, scored.drawn[:, budget])
                summary = risk.summarize(of_group := take(ladder, rows))
                weight = self.greatest_weights.get((budget, group), 1.0)
                summaries[budget, group] = with_greatest_weight(summary, weight)
                sizes.setdefault(group, len(of_group.y))
        return replace(statistics, summaries=summaries, group_sizes=sizes)

    def _rows_that_count(self, y: Array, baseline: Codes | None) -> Flags | None:
        """Flag the rows whose score can move a threshold."""
        function, counts = self.score_function, np.zeros(len(y), dtype=bool)
        for budget, risk in enumerate(function.risks):
            # A cap counts every row, whatever its label.
            by_label = None if function.caps else risk.counted_labels(y)
            by_action = (
                None if baseline is None else function.can_switch(baseline, budget)
            )
            if not (
                flags := [each for each in (by_label, by_action) if each is not None]
            ):
                return None
            counts |= np.logical_and.reduce(flags)
        return counts

    def _members(self, data: Dataset) -> tuple[Members, Array | None]:
        """Return the rows of each group and, for the checks, the group of each row."""
        if self.group_by is None:
            return {None: slice(None)}, None
        groups, codes = read_groups(data.X, self.group_by)
        # Small integers are sorted in linear time.
        order = np.argsort(codes.astype(np.min_scalar_type(len(groups))), kind="stable")
        rows = np.split(order, np.bincount(codes).cumsum()[:-1])
        names = name_groups(groups, codes) if callable(self.group_by) else None
        return dict(zip(groups, rows, strict=True)), names


def _drawn(rows: slice | Indices, is_drawn: Flags) -> Indices:
    return np.flatnonzero(is_drawn) if isinstance(rows, slice) else rows[is_drawn[rows]]


def _known_only(batch: ScoredBatch) -> ScoredBatch:
    """Keep the hidden rows from the checks that compare the models with the labels."""
    if batch.hidden is None:
        return batch
    asked = np.arange(len(batch.hidden)) if batch.asked is None else batch.asked
    known = asked[~batch.hidden[asked]]
    return replace(batch, asked=known) if len(known) else batch


def _hidden_moved(function: ScoreFunction, batch: ScoredBatch) -> Counter[Label]:
    if batch.hidden is None:
        return Counter()
    moved = batch.hidden & (batch.ladders[0].climb(USEFUL_STEPS) != batch.baseline)
    counts = np.bincount(batch.baseline[moved], minlength=len(function.actions))
    return +Counter(dict(zip(function.actions, counts.tolist(), strict=True)))
