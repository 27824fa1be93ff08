"""Reading a table of losses in any of its forms, and lining it up with the classes."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.typing import Column, Data, Floats, Label, LossLike
from .containers import column_names
from .labels import LabelIndex, check_distinct, is_text, loose_key, show, sort_key, strip
from .loss_frame import RawTable, open_frame
from .named_rows import row_names
from .numbers import read_cell

# pandas and polars rename the second of two equal headers in these ways.
_RENAMED_DUPLICATE = re.compile(r"(.*)(?:\.\d+|_duplicated_\d+)")

LossFunction = Callable[[Data], Column]


class LossTable(NamedTuple):
    """Losses of ``actions`` by ``labels``, which start with the classes, in order."""

    actions: list[Label]
    labels: list[Label]
    values: Floats  # A value is infinite where a function gives the loss.
    # Each function comes after the positions of its action and its label.
    functions: tuple[tuple[int, int, LossFunction], ...] = ()


def is_labelled(table: LossLike) -> bool:
    return isinstance(table, Mapping) or column_names(table) is not None


def read_array(
    table: LossLike, classes: list[Label], actions: list[Label] | None
) -> LossTable:
    """Read a table without names, whose columns are in the order of the classes."""
    cells = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
    if cells.ndim != 2 or not cells.size:
        raise ValueError(
            "loss_matrix must be a table of actions by classes (a 2-D array, a frame or "
            f"a dict of dicts) or a ZeroOneLoss, got {type(table).__name__} of shape "
            f"{cells.shape}."
        )
    n_actions, n_columns = cells.shape
    if n_columns != len(classes):
        hint = " It looks transposed." if n_actions == len(classes) else ""
        raise ValueError(
            f"loss_matrix has {n_columns} columns, but needs one for each of the "
            f"{len(classes)} classes {show(classes)}.{hint}"
        )
    # The rows of a list may name their columns, as named tuples and Series do.
    names = row_names(table) or []
    found = [*map(LabelIndex(names, loose=True).find, classes)]
    if any(position not in (None, j) for j, position in enumerate(found)):
        raise ValueError(
            f"The rows of loss_matrix have the columns {show(names)}, but a list is read "
            f"in the order of the classes {show(classes)}. Pass a frame or a dict of "
            "dicts, which are read by name."
        )
    if actions is None:
        square = n_actions == n_columns
        actions = classes if square else _numbered_actions(n_actions, classes)
    _check_action_count(actions, n_actions)
    return LossTable(actions, classes, _read_cells(np.asarray(cells), actions, classes))


def read_labelled(
    table: LossLike, classes: list[Label], actions: list[Label] | None
) -> LossTable:
    """Read a frame or a dict of dicts, whose rows and columns may be in any order."""
    is_mapping = isinstance(table, Mapping)
    names, headers, cells = (_open_mapping if is_mapping else open_frame)(table, classes)
    if not cells:
        raise ValueError("loss_matrix has no actions.")
    if names is None:
        # If the classes are text, pandas' row numbers cannot be mistaken for classes.
        numbered = hasattr(table, "iloc") and is_text(classes[0])
        names = actions or _numbered_actions(len(cells), classes, numbered=numbered)
        _check_action_count(names, len(cells))
    labels = _match_labels(headers, classes, names)
    names = _match_actions(names, classes, actions)
    for name in {*names, *labels} - {*classes, *(actions or ())}:
        if loose_key(name) in ("total", "totals"):
            raise ValueError(
                f"loss_matrix has a row or column {name!r}. Drop the totals."
            )
    functions = _take_functions(cells, names, labels) if is_mapping else {}
    values = _read_cells(cells, names, labels)

    # The result has a fixed order, so that the order of the user's table cannot matter.
    ordered_actions = actions or sorted(names, key=sort_key)
    ordered_labels = classes + sorted(set(labels) - set(classes), key=sort_key)
    values = values[[names.index(action) for action in ordered_actions]]
    values = values[:, [labels.index(label) for label in ordered_labels]]
    placed = sorted(
        (ordered_actions.index(action), ordered_labels.index(label), function)
        for (action, label), function in functions.items()
    )
    return LossTable(ordered_actions, ordered_labels, values, tuple(placed))


def table_labels(table: LossLike, seen: list[Label]) -> list[Label]:
    """Return the labels of a labelled table, spelled like those ``seen``."""
    seen = seen or ["no label"]  # The readers judge the headers by the type of a label.
    if isinstance(table, Mapping):
        headers = _open_mapping(table, seen).headers
    else:
        headers = open_frame(table, seen, all_classes=False).headers
    labels = _respell(headers, seen, "label")
    if not isinstance(seen[0], str):
        labels = list(map(loose_key, labels))
    return sorted(labels, key=sort_key)


def check_no_action_among_columns(table: LossTable, classes: list[Label]) -> None:
    """Refuse the transpose of a table whose actions are the classes and "abstain".

    That transpose still has a column for every class, so no other check notices it.
    """
    if set(table.actions) != set(classes):
        return
    worst = table.values[:, : len(classes)].max(axis=0)
    for position in range(len(classes), len(table.labels)):
        label, column = table.labels[position], table.values[:, position]
        # Abstaining costs less than a mistake, and often the same whatever the label.
        is_constant = column.min() == column.max()
        is_cheap = column.max() < (worst.max() if is_constant else worst.min())
        out_of_place = is_text(label) and not is_text(classes[0])
        if out_of_place or is_cheap:
            raise ValueError(
                f"loss_matrix looks transposed: its rows are the classes, and its column "
                f"{label!r} looks like an action. Rows must be actions. If {label!r} is "
                f"a label, confirm the rows with actions={show(table.actions)}."
            )


def cell_name(action: Label, label: Label) -> str:
    return f"loss of action {action!r} for label {label!r}"


def _open_mapping(
    table: Mapping[Label, Mapping[Label, object]], classes: list[Label]
) -> RawTable:
    if not all(hasattr(row, "items") for row in table.values()):
        raise ValueError("A loss_matrix that is a dict must be {action: {label: loss}}.")
    rows = []
    for row in table.values():
        keys, cells = zip(*row.items(), strict=True) if len(row) else ((), ())
        rows.append(dict(zip(_respell(keys, classes, "label"), cells, strict=True)))
    headers = list(dict.fromkeys(label for row in rows for label in row))
    losses = [[row.get(label) for label in headers] for row in rows]
    return RawTable(list(table), headers, losses)


def _numbered_actions(
    n_actions: int, classes: list[Label], *, numbered: bool = False
) -> list[Label]:
    """Name the actions 0, 1, ..., unless the numbers could be taken for other classes."""
    classes_are_positions = classes == list(range(len(classes))) and not isinstance(
        classes[0], bool
    )
    if not (numbered or classes_are_positions):
        raise ValueError(
            f"The {n_actions} rows of loss_matrix have no names, and the classes "
            f"{show(classes)} do not imply any. Pass actions=[...], or label the rows."
        )
    return list(range(n_actions))


def _check_action_count(actions: list[Label], n_rows: int) -> None:
    if len(actions) != n_rows:
        raise ValueError(
            f"loss_matrix has {n_rows} rows, but there are {len(actions)} actions: "
            f"{show(actions)}."
        )


def _match_labels(
    headers: list[Label], classes: list[Label], names: list[Label]
) -> list[Label]:
    labels = _respell(headers, classes, "label")
    known = set(classes)
    for header, label in zip(headers, labels, strict=True):
        renamed = isinstance(header, str) and _RENAMED_DUPLICATE.fullmatch(header)
        if renamed and renamed[1] in headers and label not in known:
            raise ValueError(
                f"loss_matrix has the label {renamed[1]!r} twice: the file's reader "
                f"renamed the second to {header!r}."
            )
    if missing := known - set(labels):
        transposed = set(map(loose_key, classes)) <= set(map(loose_key, names))
        transposed &= len(missing) == len(classes) or len(labels) >= len(classes)
        hint = " It may be transposed: rows must be actions." if transposed else ""
        raise ValueError(
            f"loss_matrix has no column for the classes "
            f"{show(sorted(missing, key=sort_key))}. Its columns are {show(headers)}, "
            f"and the model's classes are {show(classes)}.{hint}"
        )
    return labels


def _match_actions(
    names: list[Label], classes: list[Label], actions: list[Label] | None
) -> list[Label]:
    if actions is not None:
        respelled = _respell(names, actions, "action")
        if set(respelled) != set(actions):
            raise ValueError(
                f"The rows of loss_matrix are {show(names)}, but actions is "
                f"{show(actions)}."
            )
        return respelled
    # "1" is the class 1, but "Treat" is the class "treat" only if every class has a row.
    complete = set(map(loose_key, classes)) <= set(map(loose_key, names))
    known = [label for label in classes if complete or not isinstance(label, str)]
    return _respell(names, known, "action")


def _respell(names: Sequence[Label], known: list[Label], kind: str) -> list[Label]:
    """Respell each name as the one known label that it stands for, if there is one."""
    given = check_distinct(names, f"loss_matrix, among its {kind}s,")
    exact = {label: label for label in known}
    alike = defaultdict(list)
    for label in known:
        alike[loose_key(label)].append(label)
    result: dict[tuple[bool, Label], Label] = {}
    for name in given:
        matches = [exact[name]] if name in exact else alike[loose_key(name)]
        if len(matches) > 1:
            raise ValueError(
                f"The {kind} {name!r} of loss_matrix could be any of {show(matches)}. "
                f"The table has {show(given)}; expected are {show(known)}."
            )
        label = matches[0] if matches else strip(name)
        key = (True, label) if matches else (False, loose_key(label))
        if key in result:
            raise ValueError(
                f"loss_matrix has the {kind} {label!r} twice, in different spellings. "
                f"The table has {show(given)}; expected are {show(known)}."
            )
        result[key] = label
    return list(result.values())


def _take_functions(
    cells: Data, actions: list[Label], labels: list[Label]
) -> dict[tuple[Label, Label], LossFunction]:
    """Return the cells that are functions of X, and put infinity in their place."""
    functions = {}
    for action, row in zip(actions, cells, strict=True):
        for position, (label, cell) in enumerate(zip(labels, row, strict=True)):
            if callable(cell):
                functions[action, label], row[position] = cell, np.inf
            elif np.ndim(cell) or (
                isinstance(cell, str)
                and cell.isidentifier()
                and "inf" not in cell.lower()
            ):
                raise ValueError(
                    f"The {cell_name(action, label)} is not a number. For a loss that "
                    "depends on the row, pass a function of X, such as "
                    "operator.itemgetter('amount') for a column."
                )
    return functions


def _read_cells(cells: Data, actions: list[Label], labels: list[Label]) -> Floats:
    numeric = isinstance(cells, np.ndarray) and cells.dtype.char in "?lqd"
    if numeric and not np.isnan(cells).any():
        return np.array(cells, dtype=np.float64)
    return np.array(
        [
            [
                read_cell(cell, f"The {cell_name(action, label)}")
                for label, cell in zip(labels, row, strict=True)
            ]
            for action, row in zip(actions, cells, strict=True)
        ]
    )
