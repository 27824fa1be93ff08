"""Finding the action names and the columns of losses in a frame."""

import re
from typing import Any, NamedTuple

from .columns import column_at, column_names, read_column
from .labels import is_missing, is_text, loose_key, show
from .rows import INDEX_HEADERS

# What pandas and polars call a column that has no header.
_NO_HEADER = re.compile(r"Unnamed: \d+|_duplicated_\d+|")


class OpenTable(NamedTuple):
    names: list[Any] | None  # None if nothing names the rows
    headers: list[Any]
    rows: list[Any]


def open_frame(frame: Any, classes: list[Any], *, all_classes: bool = True) -> OpenTable:
    """Split a frame up. Without ``all_classes``, ``classes`` are only some of them."""
    headers, columns, index = _without_blanks(frame)
    if len(headers) == 1 and len(re.split(r"[;\t]", str(headers[0]))) > 1:
        raise ValueError(
            f"loss_matrix has the single column {headers[0]!r}. Give the file's reader "
            "its separator."
        )
    keys, known = list(map(loose_key, headers)), set(map(loose_key, classes))
    spare = [j for j, key in enumerate(keys) if key not in known]
    exported = [j for j in spare if keys[j] in INDEX_HEADERS]
    spare = [j for j in spare if j not in exported]

    holders = []
    if not any(map(is_text, index)):
        holders = [j for j in spare if keys[j] in ("action", "actions")]
    # Sorting or filtering a frame leaves an index of numbers that never were names.
    if not index or (frame.index.name is None and all(type(i) is int for i in index)):
        holders += [j for j in spare if all(map(is_text, columns[j]))]
        holders += [j for j in spare[:1] if j == 0 and any(map(is_text, columns[j]))]
        holders += [j for j in spare if is_text(headers[j]) and not is_text(classes[0])]
        if not index or list(frame.index) == list(range(len(frame))):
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
        rows=[
            [columns[j][i] for j in losses]
            for i in range(len(columns[0]) if columns else 0)
        ],
    )


def _without_blanks(frame: Any) -> tuple[list[Any], list[list[Any]], list[Any]]:
    """Return headers, columns and index, less a spreadsheet's empty rows and columns."""
    headers = column_names(frame) or []
    columns = [list(read_column(column_at(frame, j))) for j in range(len(headers))]
    index = list(frame.index) if hasattr(frame, "iloc") else []
    # A row or column with a name of its own stays, so that its gaps are reported.
    has_names = any(map(is_text, index)) or (index and frame.index.name is not None)
    named_in_cells = any(is_text(cell) for column in columns for cell in column)
    rows = [
        i
        for i in range(frame.shape[0])
        if not all(is_missing(column[i]) for column in columns)
        or not (is_missing(index[i]) if has_names else named_in_cells)
    ]
    kept = [
        j
        for j, header in enumerate(headers)
        if not (_NO_HEADER.fullmatch(str(header)) and all(map(is_missing, columns[j])))
    ]
    return (
        [headers[j] for j in kept],
        [[columns[j][i] for i in rows] for j in kept],
        [index[i] for i in rows] if index else [],
    )
