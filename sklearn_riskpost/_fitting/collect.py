"""One pass over the calibration rows, which reduces them to what a threshold needs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks import MAX_ROWS, sample_rows
from .._checks.at_fit import FirstBatch
from .._checks.labels import STRIDE
from .._checks.tallies import Tally
from .._core.records import merge, take
from .._core.states import USEFUL_STEPS
from .._core.summary import Folds
from .._core.typing import Array, Codes, Flags, Indices, Label
from .._inputs.dataset import Dataset, PartitionedDataset, one_row_each
from .._inputs.labels import name_groups
from .._inputs.parallel import run_batches
from .._risks.base import Risk
from .._risks.rows import LabelledLadder
from .._scoring.base import ScoredBatch, ScoreFunction
from .groups import Grouping, divide, join_groupings, members_of, read_grouping
from .least_rates import GreatestWeights, with_greatest_weight
from .statistics import Statistics, Summaries

# Where rows are skipped, the checks still get a tenth of them, and at least this many.
_LEAST_CHECKED = 256


def draw_from_units(score_function: ScoreFunction, data: Dataset, seed: int) -> Dataset:
    """Let each budget count one row of each unit: if it can, one with its label."""
    if (units := data.units()) is None:
        return data
    y = score_function.encode_rows(data)
    drawn = [
        one_row_each(units, seed, risk.counted_labels(y))
        for risk in score_function.risks_and_caps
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
        parts, groupings = zip(
            *run_batches(self._of_batch, tasks, self.n_jobs), strict=True
        )
        statistics, summaries = merge(parts), {}
        # A group in which the audit drew no row gets an empty summary, and so fails.
        given = Grouping([g for _, g in self.greatest_weights], np.empty(0, np.intp))
        for budget, risk in self._risks.items():
            by_group = {None: statistics.summaries[budget, None]}
            if self.group_by is not None:
                grouping = join_groupings([*(each[budget] for each in groupings), given])
                by_group = divide(by_group[None], grouping, risk.allows_delta)
            for group, summary in by_group.items():
                weight = self.greatest_weights.get(
                    (budget, group), min(summary.n_rows, 1)
                )
                summaries[budget, group] = with_greatest_weight(summary, weight)
        return replace(statistics, summaries=summaries)

    @property
    def _risks(self) -> dict[int, Risk]:
        function = self.score_function
        every = dict(enumerate(function.risks_and_caps))
        return every if self.summarizes_all else function.tested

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

    def _of_batch(
        self, data: Dataset, run_checks: bool
    ) -> tuple[Statistics, dict[int, Grouping]]:
        function, y = self.score_function, self.score_function.encode_rows(data)
        # The count of the labels that the model expects needs a sample of every batch.
        n_checked = min(max(len(y) // 10, _LEAST_CHECKED), MAX_ROWS)
        wanted = (
            sample_rows(len(y), n_checked) if run_checks else np.arange(0, len(y), STRIDE)
        )
        batch = function.apply(data, partial(self._rows_that_count, y), wanted)
        ladders = function.label_ladders(batch, y, data.weights)
        # That call has refused an infinite loss, which no bound could mend.
        if self.delta:
            _require_bounds(function)
        grouping = read_grouping(data, self.group_by)
        summaries, groupings, sizes = self._summarize(ladders, data.drawn, grouping)
        findings = {}
        if run_checks:
            names = name_groups(*grouping) if callable(self.group_by) else None
            first = FirstBatch(function, data, _known_only(batch), y, names)
            findings = first.check(self.group_by, self.epsilon, self.delta)
        members: Mapping[Label, slice | Indices] = {None: slice(None)}
        if self.group_by is not None:
            members = members_of(grouping)
        statistics = Statistics(
            summaries,
            sizes,
            batch.tolerance,
            batch.spellings,
            0 if batch.hidden is None else int(batch.hidden.sum()),
            _hidden_moved(function, batch),
            findings,
            Tally.of(function, data, batch, ladders[0], members),
        )
        return statistics, groupings

    def _summarize(
        self, ladders: list[LabelledLadder], drawn: Flags | None, grouping: Grouping
    ) -> tuple[Summaries, dict[int, Grouping], Counter[Label]]:
        """Summarize all groups together, and note whose rows each summary holds."""
        groups, codes = grouping
        summaries: Summaries = {}
        groupings, sizes = {}, Counter[Label]()
        for budget, risk in self._risks.items():
            # The caps come after the budgets, and apply to the first ladder.
            ladder, own = ladders[budget if budget < len(ladders) else 0], codes
            if drawn is not None:
                ladder, own = take((ladder, own), drawn[:, budget])
            summaries[budget, None] = risk.summarize(ladder)
            counts = [len(own)]
            if self.group_by is not None:
                counts = np.bincount(own, minlength=len(groups)).tolist()
                in_scope = risk.in_scope(ladder)
                groupings[budget] = Grouping(
                    groups, own if in_scope is None else own[in_scope]
                )
            sizes = sizes or Counter(dict(zip(groups, counts, strict=True)))
        return summaries, groupings, sizes

    def _rows_that_count(self, y: Array, baseline: Codes | None) -> Flags | None:
        """Flag the rows whose score can move a threshold."""
        function, counts = self.score_function, np.zeros(len(y), dtype=bool)
        for budget, risk in enumerate(function.risks):
            # A cap counts every row, whatever its label.
            by_label = None if function.caps else risk.counted_labels(y)
            by_action = function.can_switch(baseline, budget)
            if by_label is None and by_action is True:
                return None
            counts |= by_action if by_label is None else by_action & by_label
        return counts


def _require_bounds(function: ScoreFunction) -> None:
    """Refuse delta for terms without a known bound. The largest seen is no bound."""
    for risk in function.tested.values():
        if not risk.allows_delta:
            name = risk.bound_parameter
            raise ValueError(
                f"To test the {risk.words.name}, delta needs the largest possible "
                f"{name.removeprefix('max_') or 'value of a row'}. Neither a function "
                "nor the rows seen so far can tell that. "
                + (f"Pass it as {name}, or drop delta." if name else "Drop delta.")
            )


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
