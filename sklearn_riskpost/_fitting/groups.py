"""Dividing a summary among groups, which is far faster than summarizing each of them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from .._core.records import Record, any_one, join, merge
from .._core.summary import Summary
from .._core.terms import OF_STEPS
from .._core.typing import Array, Codes, Indices, Label
from .._inputs.dataset import Dataset
from .._inputs.labels import GroupBy, number_labels, read_groups, sort_key


class Grouping(NamedTuple):
    """Some groups, and the position among them of each row of a summary."""

    groups: list[Label]
    codes: Codes


def read_grouping(data: Dataset, group_by: GroupBy) -> Grouping:
    """Without ``group_by``, all the rows are in the group `None`."""
    if group_by is None:
        return Grouping([None], np.zeros(data.shape, np.int8))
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


def rows_by_group(groups: Array) -> dict[Label, Indices]:
    """Return the rows of each group, given each row's group. The groups are in order."""
    members = members_of(Grouping(*number_labels(groups.tolist())))
    return {group: members[group] for group in sorted(members, key=sort_key)}


def divide(
    summary: Summary, grouping: Grouping, is_bounded: bool
) -> dict[Label, Summary]:
    """Return the summary that each group's rows would have given on their own."""
    by_group = _divide(summary, grouping)
    return by_group if is_bounded else {g: _bound_seen(s) for g, s in by_group.items()}


def _divide(record: Record, grouping: Grouping) -> dict[Label, Record]:
    """Undo `merge`, field by field. What it joins is cut, and a setting stays whole."""
    (groups, codes), whole = grouping, cast(Any, record)
    members = cache(
        lambda of_steps: members_of(
            Grouping(groups, codes.repeat(whole.n_steps) if of_steps else codes)
        )
    )
    parts = {}
    for each in fields(whole):
        value, (_, merged_by, *marks) = getattr(whole, each.name), get_args(each.type)
        if value is not None and merged_by is merge:
            parts[each.name] = _divide(value, grouping)
        elif value is not None and merged_by is join:
            parts[each.name] = {
                g: value[at] for g, at in members(OF_STEPS in marks).items()
            }
        elif merged_by not in (merge, join, any_one, max):
            raise TypeError(f"The field {each.name} cannot be divided among groups.")
    return {
        group: replace(whole, **{name: parts[name][group] for name in parts})
        for group in groups
    }


def _bound_seen(summary: Summary) -> Summary:
    """Let the largest term of these rows stand in for an unknown bound."""
    baseline = summary.baseline and _bound_seen(summary.baseline)
    return replace(summary, bound=summary.terms.greatest_seen, baseline=baseline)
