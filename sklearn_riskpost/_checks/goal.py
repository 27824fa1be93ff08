"""A policy that does worse than its rule, which no test shows for ``epsilon=None``."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.records import take
from .._core.typing import Array, Floats, Indices, Label
from .._core.validation import generator
from .._risks.rows import LabelledLadder
from .._scoring.base import ScoreFunction
from . import MAX_ROWS, advisory

# The excess must be this many standard errors, and this many of the largest gains on top.
# A small sample may lack the rare rows on which the policy wins back its small costs.
_N_ERRORS, _N_GAINS = 3, 4


class Comparison(NamedTuple):
    """A weighted sample of one group's rows in one batch, measured against the rule."""

    group: Label
    scores: Floats  # Steps by rows.
    excess: Floats  # Options by rows: the term less that of the baseline.
    # The weight of all the rows that count, and then the baseline's excess over each cap.
    totals: Floats


def compare_with_rule(
    function: ScoreFunction,
    ladder: LabelledLadder,
    members: Mapping[Label, slice | Indices],
) -> list[Comparison]:
    """Keep what is needed to compare the policy with its rule at any threshold."""
    risk, y, rule = function.risks[0], ladder.y, ladder.baseline
    of_rule = risk.terms(rule, y)
    excess = np.array([risk.terms(each, y) for each in ladder.options], float)
    with np.errstate(invalid="ignore"):
        excess -= of_rule
    if (weights := ladder.weights) is not None:
        excess *= weights
    sizes = np.abs(excess).max(axis=0)
    sizes[~np.isfinite(sizes)] = 0
    if rule.hidden is not None:
        # No verdict is possible if the policy changes a row whose outcome is never seen.
        is_changed = np.array([each.action != rule.action for each in ladder.options])
        excess[is_changed & rule.hidden] = np.nan
    # A row is likelier to be kept the more it can matter, and stands for those left out.
    chance = sizes * (MAX_ROWS / (sizes.sum() or 1)) + MAX_ROWS / len(y)
    is_kept = _draws(len(y)) < chance
    counted = risk.counted_labels(y)
    counted = np.ones(len(y), dtype=bool) if counted is None else counted
    columns: list[Array] = [
        counted,
        *(cap.terms(rule, y) - cap.limit for cap in function.caps),
    ]
    columns = columns if weights is None else [weights * each for each in columns]
    positions = np.arange(len(y))
    return [
        Comparison(
            group,
            np.array(
                take(ladder.scores, kept := positions[rows].compress(is_kept[rows]))
            ),
            excess.take(kept, axis=1) / np.minimum(chance[kept], 1),
            np.array([each[rows].sum() for each in columns]),
        )
        for group, rows in members.items()
    ]


@lru_cache(maxsize=2)
def _draws(n_rows: int) -> Floats:
    return generator(0, "check").random(n_rows)


@advisory
def worse_than_rule(
    function: ScoreFunction,
    comparisons: list[Comparison],
    thresholds: Mapping[Label, float],
    greatest_gain: float,
) -> str | None:
    """Tell whether the rule keeps the caps, and yet is clearly better on the goal."""
    risk, margin = function.risks[0], function.margin(function.tolerance)
    gain = 1 if risk.is_share else greatest_gain
    totals = {group: np.zeros(3 + len(function.caps)) for group in thresholds}
    for each in comparisons:
        n_steps = (each.scores >= margin(thresholds[each.group])).sum(axis=0)
        excess = each.excess[n_steps, np.arange(len(n_steps))]
        totals[each.group] += [excess.sum(), excess @ excess, *each.totals]
    for group, (total, squares, weight, *over_caps) in totals.items():
        is_worse = total > _N_ERRORS * math.sqrt(squares) + _N_GAINS * gain
        if is_worse and max(over_caps) <= 0:
            where = "" if group is None else f" of the group {group!r}"
            return (
                f"On the calibration rows{where}, the policy's {risk.words.name} is "
                f"clearly above the baseline's, by about {total / weight:.3g}, though "
                "the baseline keeps every cap. With epsilon=None the policy trusts the "
                "model's probabilities, which class weights or resampling distort. Keep "
                "the baseline, or train the model without them. If the baseline knows "
                "something that the model does not, make its action one of the model's "
                "features."
            )
    return None
