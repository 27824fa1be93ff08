"""Dividing a summary among groups, which is far faster than summarizing each of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._core.summary import Summary
from .._core.terms import Terms
from .._core.typing import Array, Codes, Indices, Label
from .._inputs.dataset import Dataset
from .._inputs.labels import GroupBy, read_groups


class Grouping(NamedTuple):
    """Some groups, and the position among them of each row of a summary."""

    groups: list[Label]
    codes: Codes


def read_grouping(data: Dataset, group_by: GroupBy) -> Grouping:
    """Without ``group_by``, all the rows are in the group `None`."""
    if group_by is None:
        return Grouping([None], np.broadcast_to(np.intp(0), data.shape))
    return Grouping(*read_groups(data.X, group_by))


def join_groupings(parts: Sequence[Grouping]) -> Grouping:
    positions: dict[Label, int] = {}
    codes = [
        np.array([positions.setdefault(g, len(positions)) for g in groups], np.intp).take(
            own
        )
        for groups, own in parts
    ]
    return Grouping(list(positions), np.concatenate(codes))


def members_of(grouping: Grouping) -> dict[Label, Indices]:
    """Return the rows of each group, in their order."""
    groups, codes = grouping
    # Small integers are sorted in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(groups))), kind="stable")
    ends = pairwise([0, *np.bincount(codes, minlength=len(groups)).cumsum().tolist()])
    return {group: order[a:b] for group, (a, b) in zip(groups, ends, strict=True)}


def divide(
    summary: Summary, grouping: Grouping, is_bounded: bool
) -> dict[Label, Summary]:
    """Return the summary that each group's rows would have given on their own."""
    terms, (groups, codes) = summary.terms, grouping
    steps_of = members_of(Grouping(groups, codes.repeat(terms.n_steps)))
    baselines = summary.baseline and divide(summary.baseline, grouping, is_bounded)
    summaries = {}
    for group, rows in members_of(grouping).items():
        steps = steps_of[group]
        own = Terms(
            last=terms.last[rows],
            n_steps=terms.n_steps[rows],
            weights=_some(terms.weights, rows),
            scores=terms.scores[steps],
            before=terms.before[steps],
            after=terms.after[steps],
        )
        summaries[group] = replace(
            summary,
            terms=own,
            bound=summary.bound if is_bounded else _largest(own),
            baseline=baselines[group] if baselines else None,
            may_not_count=_some(summary.may_not_count, rows),
        )
    return summaries


def _some(values: Array | None, rows: Indices) -> Array | None:
    return None if values is None else values[rows]


def _largest(terms: Terms) -> float:
    return float(np.append(terms.last, terms.before).max(initial=-math.inf))
