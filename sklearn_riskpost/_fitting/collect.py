"""One pass over the calibration rows, which reduces them to what a threshold needs."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np

from .._checks import MAX_ROWS, sample_rows
from .._checks.at_fit import FirstBatch
from .._core.records import take
from .._core.summary import CrossFittedSummary, Summary, merge
from .._core.typing import Array, Codes, Flags, Indices, Label
from .._inputs.dataset import Dataset, PartitionedDataset, one_row_each
from .._inputs.labels import name_groups, read_groups
from .._inputs.parallel import run_batches
from .._scoring.base import ScoreFunction

# Where rows are skipped, the checks still get a tenth of them, and at least this many.
_LEAST_CHECKED = 256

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
    # The checks' messages, by topic. They wait until the caller's thread can warn.
    findings: Annotated[dict[str, str], _merge_dicts]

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


def _encode(function: ScoreFunction, data: Dataset) -> Array:
    return (
        function.placeholder_y(data.shape[0])
        if data.y is None
        else function.encode(data.y)
    )


def draw_from_units(score_function: ScoreFunction, data: Dataset, seed: int) -> Dataset:
    """Let each budget count one row of each unit: if it can, one with its label."""
    if (units := data.units()) is None:
        return data
    y = _encode(score_function, data)
    drawn = [
        one_row_each(units, seed, risk.counted_labels(y))
        for risk in (*score_function.risks, *score_function.caps)
    ]
    return replace(data, drawn=np.column_stack(drawn))


@dataclass(frozen=True)
class Collector:
    """Collects the statistics of rows. It holds none, since Dask sends it to workers."""

    score_function: ScoreFunction
    group_by: Label
    epsilon: float | None
    delta: float | None
    n_jobs: int | None

    def collect(self, data: Dataset, rows: Indices | None = None) -> Statistics:
        """Collect the statistics of ``rows``, or of all the rows."""
        if isinstance(data, PartitionedDataset):
            return merge(data.map_partitions(replace(self, n_jobs=None)._of_partition))
        if data.drawn is not None:
            is_drawn = np.asarray(data.drawn.any(axis=1))
            rows = np.flatnonzero(is_drawn) if rows is None else rows[is_drawn[rows]]
        batches = (data if rows is None else data.take(rows)).batches(
            self.score_function.width
        )
        tasks = ((batch, not (at.start or data.is_trial)) for at, batch in batches)
        return merge(run_batches(self._of_batch, tasks, self.n_jobs))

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
            key: CrossFittedSummary(
                summary.n_rows,
                summary,
                combined.get(key, summary),
                [each.get(key, summary) for each in by_fold],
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

    def _of_partition(self, data: Dataset) -> Statistics:
        return self.collect(self.score_function.read(data))

    def _of_batch(self, data: Dataset, run_checks: bool) -> Statistics:
        function, y = self.score_function, _encode(self.score_function, data)
        # The count of the labels that the model expects needs a sample of every batch.
        n_checked = min(max(len(y) // 10, _LEAST_CHECKED), MAX_ROWS)
        wanted = sample_rows(len(y), n_checked if run_checks else len(y) // 100)
        batch = function.apply(data, partial(self._rows_that_count, y), wanted)
        ladders = function.label_ladders(batch, y, data.weights)
        summaries, group_sizes = {}, Counter[Label]()
        members, groups = self._members(data)
        for group, rows in members.items():
            for budget, risk in function.tested.items():
                # The caps come after the budgets, and apply to the first ladder.
                ladder = ladders[budget if budget < len(ladders) else 0]
                drawn = (
                    rows if data.drawn is None else _drawn(rows, data.drawn[:, budget])
                )
                summaries[budget, group] = risk.summarize(ladder := take(ladder, drawn))
                group_sizes.setdefault(group, len(ladder.y))
        findings = {}
        if run_checks:
            first = FirstBatch(function, data, batch, y, groups)
            findings = first.check(self.group_by, self.epsilon, self.delta)
        return Statistics(
            summaries,
            group_sizes,
            batch.tolerance,
            *function.loss_range(batch, y if data.y is None else data.y),
            batch.spellings,
            function.count_unseen(y),
            findings,
        )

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

    def _members(
        self, data: Dataset
    ) -> tuple[dict[Label, slice | Indices], Array | None]:
        """Return the rows of each group and, for the checks, the group of each row."""
        if self.group_by is None:
            return {None: slice(None)}, None
        groups, codes = read_groups(data.X, self.group_by)
        rows = np.split(
            np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1]
        )
        names = name_groups(groups, codes) if callable(self.group_by) else None
        return dict(zip(groups, rows, strict=True)), names


def _drawn(rows: slice | Indices, is_drawn: Flags) -> Indices:
    return np.arange(len(is_drawn))[rows][is_drawn[rows]]
