"""Finding the action names and the columns of losses in a frame.

A frame that was read from a spreadsheet may also hold row numbers, notes, and empty rows
and columns. Those are left out. What may have been meant as a loss stays, so that the
reader of the cells reports it.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from .._core.typing import Frame, Label
from .containers import INDEX_HEADERS, column_at, column_names, read_column
from .labels import is_missing, is_text, loose_key, show, strip
from .numbers import is_blank

# pandas and polars give these names to a column that has no header.
_NO_HEADER = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_MAX_TITLE_ROWS = 5

# The words of a heading tell whether it stands over actions or over true labels.
_ACTION = {"action", "choice", "decision", "option", "pred", "predicted", "prediction"}
_TRUTH = {"actual", "gold", "observed", "real", "reality", "reference", "true", "truth"}
# These can also head the names of actions, where the actions are the classes.
_PERHAPS_TRUTH = {"label", "outcome", "target"}
_NEUTRAL = {"class", "condition", "ground", "name", "state", "taken", "value", "y"}
_VOCABULARY = _ACTION | _TRUTH | _PERHAPS_TRUTH | _NEUTRAL
_NOTES = {"comment", "note", "remark"}

_CORNER_DIVIDER = re.compile(r"[\\/|]| vs\.? ", re.IGNORECASE)
# This matches a mistyped number too: "0,5", "$5", "EUR 5", "5 %", "1O" or "inf".
_LIKE_A_NUMBER = re.compile(r"\W*(([A-Z]{3}\W*)?\d[\d\W]*\w{0,7}\W*|(?i:inf(inity)?))")


class RawTable(NamedTuple):
    """A loss table as the user wrote it, before it is matched with the classes."""

    names: list[Label] | None  # The names of the rows are None if the table has none.
    headers: list[Label]
    rows: list[list[Label]]


@dataclass(eq=False)
class _Column:
    header: Label
    key: Label  # This is the header's `loose_key`.
    cells: list[Label]


def open_frame(
    frame: Frame, classes: list[Label], *, all_classes: bool = True
) -> RawTable:
    """Split a frame into action names, labels and losses.

    With ``all_classes=False``, the table may have classes that ``classes`` lacks.
    """
    _check_header_line(frame, classes)
    columns, index = _without_blanks(frame)
    unknown = _columns_of_no_class(columns, classes)
    row_numbers = [column for column in unknown if column.key in INDEX_HEADERS]
    notes = list(filter(_is_headed_as_notes, unknown))
    candidates = [column for column in unknown if column not in row_numbers + notes]

    named_by = None
    if not any(map(is_text, index)):
        named_by = next((c for c in candidates if c.key in ("action", "actions")), None)
    # Sorting or filtering a frame leaves an index of numbers that never were names.
    if not index or (frame.index.name is None and all(type(i) is int for i in index)):
        named_by = named_by or _guess_names_column(candidates, columns, classes)
        if not index or list(frame.index) == list(range(len(frame))):
            index, named_by = [], named_by or next(iter(row_numbers), None)
    if not (named_by or index) and all_classes and candidates:
        _check_first_column(columns[0], candidates, classes)

    down, across = [axis.name for axis in getattr(frame, "axes", ())] or (None, None)
    has_sure_names = named_by or _names_actions(down) or any(map(is_text, index))
    notes += _columns_of_prose(candidates, keep_names=bool(index) and not has_sure_names)
    losses = [c for c in columns if c not in [named_by, *row_numbers, *notes]]
    n_rows = len(columns[0].cells) if columns else 0
    table = RawTable(
        names=named_by.cells if named_by else index or None,
        headers=[column.header for column in losses],
        rows=[[column.cells[i] for column in losses] for i in range(n_rows)],
    )
    _check_orientation(table, named_by.header if named_by else down, across)
    return table


def _check_header_line(frame: Frame, classes: list[Label]) -> None:
    """Name the cause if the file's reader took the wrong line, or did not split it."""
    headers = column_names(frame) or []
    index_names = frame.index.names if hasattr(frame, "iloc") else ()
    top = [
        str(strip(header))
        for header in (*index_names, *headers)
        if header is not None and not _NO_HEADER.fullmatch(str(header))
    ]
    is_sep_line = bool(top) and top[0].lower().startswith("sep=")
    has_gaps = len(top) <= 1 or any(_NO_HEADER.fullmatch(str(h)) for h in headers[1:])
    if is_sep_line or (has_gaps and _has_header_below(frame, top, classes)):
        line = "a 'sep=' line" if is_sep_line else "a title"
        raise ValueError(
            f"loss_matrix was read with {line} in place of its header: {show(top)}. Skip "
            "the lines above the header (skiprows= in pandas, skip_rows= in polars)."
        )
    if len(headers) <= 1 and top and re.search(r"[;\t]", top[-1]):
        raise ValueError(
            f"loss_matrix has the single column {top[-1]!r}. Give the file's reader "
            "its separator, and any decimal comma or mark between thousands. Without "
            "those, it reads 5.000 as 5."
        )


def _has_header_below(frame: Frame, top: list[str], classes: list[Label]) -> bool:
    """Tell whether the top line names no class, while one of the first rows names all."""
    if any(_lists_classes(top, [label]) for label in classes):
        return False
    columns = [read_column(column_at(frame, j)) for j in range(frame.shape[1])]
    if hasattr(frame, "iloc") and not hasattr(frame.index, "step"):
        columns += map(frame.index.get_level_values, range(frame.index.nlevels))
    rows = list(zip(*columns, strict=True))[:_MAX_TITLE_ROWS]
    return any(_lists_classes(list(row), classes) for row in rows)


def _lists_classes(row: list[Label], classes: list[Label]) -> bool:
    """Tell whether a row is a header, even one that was split at the wrong places."""
    cells = [part for cell in row for part in re.split(r"[;,\t]", str(cell))]
    return set(map(loose_key, classes)) <= {loose_key(c.strip('"')) for c in cells}


def _without_blanks(frame: Frame) -> tuple[list[_Column], list[Label]]:
    """Return the columns and the index, less a spreadsheet's empty rows and columns."""
    headers = column_names(frame) or []
    columns = [list(read_column(column_at(frame, j))) for j in range(len(headers))]
    index = list(frame.index) if hasattr(frame, "iloc") else []
    # A row or column with a name of its own stays, so that its gaps are reported.
    has_names = any(map(is_text, index)) or (index and frame.index.name is not None)
    named_in_cells = any(is_text(cell) for column in columns for cell in column)
    rows = [
        i
        for i in range(frame.shape[0])
        if not all(is_blank(column[i]) for column in columns)
        or not (is_blank(index[i]) if has_names else named_in_cells)
    ]
    kept = [
        _Column(header, loose_key(header), [cells[i] for i in rows])
        for header, cells in zip(headers, columns, strict=True)
        if not (_NO_HEADER.fullmatch(str(header)) and all(map(is_blank, cells)))
    ]
    return kept, [index[i] for i in rows] if index else []


def _columns_of_no_class(columns: list[_Column], classes: list[Label]) -> list[_Column]:
    # If a later column is the class 1, a first header "true" is the table's corner.
    has_class_one = True in [column.key for column in columns[1:]]
    if has_class_one and str(strip(columns[0].header)).lower() == "true":
        columns[0].key = "true"
    class_keys = set(map(loose_key, classes))
    return [column for column in columns if column.key not in class_keys]


def _is_headed_as_notes(column: _Column) -> bool:
    """Tell a column such as "Notes" from the losses for a label of that name."""
    n_numbers = sum(not (is_missing(cell) or is_text(cell)) for cell in column.cells)
    is_mostly_text = n_numbers <= len(column.cells) / 2
    return is_mostly_text and set() < _words(column.header) <= _NOTES


def _guess_names_column(
    candidates: list[_Column], columns: list[_Column], classes: list[Label]
) -> _Column | None:
    """Return the column that most likely names the actions, if any may."""
    with_text = [column for column in candidates if any(map(is_text, column.cells))]
    # If the classes are numbers, a word over a column of numbers cannot be a label.
    under_word = [
        column
        for column in candidates
        if isinstance(column.key, str)
        and column not in with_text
        and not is_text(classes[0])
    ]
    likeliest_first = [
        *(column for column in with_text + under_word if _names_actions(column.header)),
        *(c for c in with_text if c is columns[0] or all(map(is_text, c.cells))),
        *under_word,
    ]
    return next(iter(likeliest_first), None)


def _check_first_column(
    first: _Column, candidates: list[_Column], classes: list[Label]
) -> None:
    """Refuse a first column that could hold either action names or a label's losses."""
    if first in candidates:
        raise ValueError(
            f"The first column of loss_matrix, {first.header!r}, is not among the "
            f"classes {show(classes)}. If it names the actions, call it 'action'. If it "
            "is a label, put a column of action names before it."
        )


def _columns_of_prose(candidates: list[_Column], *, keep_names: bool) -> list[_Column]:
    """Return the columns that hold notes under some other header.

    With ``keep_names``, a column that could just as well name the actions is not among
    them. That column is then reported, instead of being dropped silently.
    """
    return [
        column
        for column in candidates
        if _is_prose(column.cells)
        and not _names_actions(column.header)
        and not (keep_names and all(map(is_text, column.cells)))
    ]


def _is_prose(cells: list[Label]) -> bool:
    """Tell whether a column has words, and nothing that may be meant as a number."""
    filled = [strip(cell) for cell in cells if not is_missing(cell)]
    return all(
        is_text(cell) and not _LIKE_A_NUMBER.fullmatch(cell) for cell in filled
    ) and any(letter.isalpha() for cell in filled for letter in cell)


def _check_orientation(table: RawTable, down: Label, across: Label) -> None:
    """Refuse a table whose axes are named the other way round, if that matters."""
    labels = set(map(loose_key, table.headers))
    square = table.names is None or set(map(loose_key, table.names)) == labels
    transposed = _says_truth_is_on_rows(down, across, rows_are_classes=square)
    if transposed and not _is_symmetric(table):
        names = [name for name in (down, across) if name is not None]
        raise ValueError(
            f"loss_matrix looks transposed: by its headings {show(names)}, the rows are "
            "the true labels. Rows must be actions, so transpose it. If they are actions "
            "already, head the rows 'action'."
        )


def _is_symmetric(table: RawTable) -> bool:
    names = range(len(table.rows)) if table.names is None else table.names
    cells = {
        (loose_key(name), loose_key(header)): loose_key(str(cell))
        for name, row in zip(names, table.rows, strict=True)
        for header, cell in zip(table.headers, row, strict=True)
    }
    return all(cells.get(place[::-1]) == cell for place, cell in cells.items())


def _says_truth_is_on_rows(
    rows: Label, columns: Label, *, rows_are_classes: bool
) -> bool:
    """Judge by the headings of the axes. A heading like "true/predicted" names both."""
    for name in (rows, columns):
        if isinstance(name, str) and len(both := _CORNER_DIVIDER.split(name)) == 2:
            if not rows_are_classes and _meaning(both[0]) is not _TRUTH:
                return False  # "label/action" may head rows that are both.
            rows, columns = both
    down, across = _meaning(rows), _meaning(columns)
    if down is _ACTION or across is _TRUTH or down is across:
        return False
    return down is _TRUTH or across is _ACTION or (bool(down) and rows_are_classes)


def _names_actions(header: Label) -> bool:
    return _meaning(header) is _ACTION


def _meaning(name: Label) -> set[str] | None:
    """Return the set of words that gives a heading its meaning, if all are known."""
    words = _words(name)
    kinds = (_ACTION, _TRUTH, _PERHAPS_TRUTH) if words <= _VOCABULARY else ()
    return next((kind for kind in kinds if words & kind), None)


def _words(name: Label) -> set[str]:
    """Return the words of a heading, in lower case and in the singular."""
    if not isinstance(name, str):
        return set()
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return {re.sub(r"(?<=ss)es$|(?<!s)s$", "", word.lower()) for word in words}
