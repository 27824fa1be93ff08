"""Finding the action names and the columns of losses in a frame."""

from typing import Any, NamedTuple

import numpy as np

from .labels import is_text, loose_key, show
from .rows import INDEX_HEADERS, column_at, column_names


class OpenTable(NamedTuple):
    names: list[Any] | None  # None if nothing names the rows
    headers: list[Any]
    rows: list[Any]


def open_frame(frame: Any, classes: list[Any], *, all_classes: bool = True) -> OpenTable:
    """Split a frame up. Without ``all_classes``, ``classes`` are only some of them."""
    headers = column_names(frame) or []
    columns = [list(np.asarray(column_at(frame, j))) for j in range(len(headers))]
    keys, known = list(map(loose_key, headers)), set(map(loose_key, classes))
    spare = [j for j, key in enumerate(keys) if key not in known]
    exported = [j for j in spare if keys[j] in INDEX_HEADERS]
    spare = [j for j in spare if j not in exported]

    index = list(frame.index) if hasattr(frame, "iloc") else []
    holders = []
    if not any(map(is_text, index)):
        holders = [j for j in spare if keys[j] in ("action", "actions")]
    # Sorting or filtering a frame leaves an index of numbers that never were names.
    if not index or (frame.index.name is None and all(type(i) is int for i in index)):
        holders += [j for j in spare if all(map(is_text, columns[j]))]
        holders += [j for j in spare[:1] if j == 0 and any(map(is_text, columns[j]))]
        holders += [j for j in spare if is_text(headers[j]) and not is_text(classes[0])]
        if index == list(range(len(index))):
            index, holders = [], holders + exported

    if not (holders or index) and all_classes and spare[:1] == [0]:
        raise ValueError(
            f"The first column of loss_matrix, {headers[0]!r}, is not among the classes "
            f"{show(classes)}. If it names the actions, call it 'action'. If it is a "
            "label, put a column of action names before it."
        )
    losses = [j for j in range(len(headers)) if j not in holders[:1] + exported]
    return OpenTable(
        names=columns[holders[0]] if holders else index or None,
        headers=[headers[j] for j in losses],
        rows=[[columns[j][i] for j in losses] for i in range(frame.shape[0])],
    )
