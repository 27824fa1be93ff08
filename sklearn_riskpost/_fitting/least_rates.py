"""The least sampling rate of each group and budget, which undrawn rows reveal.

Labelled rows alone cannot be trusted with it, since a thin stratum may have got no label.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.summary import Summary
from .._core.typing import Flags, Label
from .._inputs.dataset import Dataset, PartitionedDataset
from .._inputs.labels import GroupBy
from .._risks.violations import RiskAmongActions
from .._scoring.base import ScoreFunction
from .groups import read_grouping

# By budget and group. A weight of 0 says that no row of the group could count.
GreatestWeights = dict[tuple[int, Label], float]


def greatest_weights(
    functions: Sequence[ScoreFunction], group_by: GroupBy, data: Dataset
) -> GreatestWeights:
    """Return the greatest weight of a row that could count under any of ``functions``.

    The result is empty if the least rate of the whole sample serves everywhere.
    """
    is_narrow = group_by is not None or isinstance(
        functions[0].risks[0], RiskAmongActions
    )
    if not (is_narrow and data.sampling.has_undrawn):
        return {}
    if isinstance(data, PartitionedDataset):
        parts = data.map_partitions(partial(greatest_weights, functions, group_by))
    else:
        parts = [
            _of_batch(function, group_by, batch)
            for function in functions
            for _, batch in replace(data, y=None, actual_cost=None).batches(
                function.width
            )
        ]
    greatest: GreatestWeights = {}
    for part in parts:
        greatest |= {key: max(w, greatest.get(key, 0.0)) for key, w in part.items()}
    return greatest


def _of_batch(
    function: ScoreFunction, group_by: GroupBy, data: Dataset
) -> GreatestWeights:
    groups, codes = read_grouping(data, group_by)
    found: GreatestWeights = {}
    weights = 1.0 if data.weights is None else data.weights
    for budget, risk in enumerate(function.risks_and_caps):
        could_count: Flags | bool = True
        if isinstance(risk, RiskAmongActions):
            # The model is asked only if the baseline needs it.
            batch = function.apply(
                data, lambda known: None if known is None else known < 0
            )
            could_count = risk.actions.flags.take(batch.baseline)
        greatest = np.zeros(len(groups))
        np.maximum.at(greatest, codes, np.multiply(weights, could_count))
        found.update({(budget, g): w for g, w in zip(groups, greatest, strict=True)})
    return found


def with_greatest_weight(summary: Summary, weight: float) -> Summary:
    baseline = summary.baseline and with_greatest_weight(summary.baseline, weight)
    return replace(summary, greatest_weight=weight, baseline=baseline)
