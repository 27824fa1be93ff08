"""What the words around a table of losses say about it."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from .labels import is_missing, is_text, loose_key, strip

_ACTION = {"action", "choice", "decision", "option", "pred", "predicted", "prediction"}
_TRUTH = {"actual", "gold", "observed", "real", "reality", "reference", "true", "truth"}
# These can also head the names of actions, where the actions are the classes.
_PERHAPS_TRUTH = {"label", "outcome", "target"}
_NEUTRAL = {"class", "condition", "ground", "name", "state", "taken", "value", "y"}
_VOCABULARY = _ACTION | _TRUTH | _PERHAPS_TRUTH | _NEUTRAL
_REMARKS = {"comment", "note", "remark"}

_CORNER_DIVIDER = re.compile(r"[\\/|]| vs\.? ", re.IGNORECASE)
# A number, however it was mistyped: "0,5", "$5", "EUR 5", "5 %", "1O" or "inf".
_LIKE_A_NUMBER = re.compile(r"\W*(([A-Z]{3}\W*)?\d[\d\W]*\w{0,7}\W*|(?i:inf(inity)?))")


def _words(name: Any) -> set[str]:
    if not isinstance(name, str):
        return set()
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return {re.sub(r"(?<=ss)es$|(?<!s)s$", "", word.lower()) for word in words}


def _meaning(name: Any) -> set[str] | None:
    """Return the kind of word that decides a name, if all its words are known."""
    words = _words(name)
    kinds = (_ACTION, _TRUTH, _PERHAPS_TRUTH) if words <= _VOCABULARY else ()
    return next((kind for kind in kinds if words & kind), None)


def names_actions(header: Any) -> bool:
    return _meaning(header) is _ACTION


def says_truth_is_on_rows(rows: Any, columns: Any, *, rows_are_classes: bool) -> bool:
    """Read the names of the two axes. One such as "true/predicted" names both."""
    for name in (rows, columns):
        if isinstance(name, str) and len(both := _CORNER_DIVIDER.split(name)) == 2:
            if not rows_are_classes and _meaning(both[0]) is not _TRUTH:
                return False  # "label/action" heads rows that are either
            rows, columns = both
    down, across = _meaning(rows), _meaning(columns)
    if down is _ACTION or across is _TRUTH or down is across:
        return False
    return down is _TRUTH or across is _ACTION or (bool(down) and rows_are_classes)


def are_notes(header: Any, cells: Sequence[Any]) -> bool:
    """Tell a column such as "Notes" from the losses for a label of that name."""
    n_numbers = sum(not (is_missing(cell) or is_text(cell)) for cell in cells)
    return set() < _words(header) <= _REMARKS and n_numbers <= len(cells) / 2


def holds_remarks(cells: Iterable[Any]) -> bool:
    """Tell whether a column has words, and nothing that may be meant as a number."""
    filled = [strip(cell) for cell in cells if not is_missing(cell)]
    return all(
        is_text(cell) and not _LIKE_A_NUMBER.fullmatch(cell) for cell in filled
    ) and any(letter.isalpha() for cell in filled for letter in cell)


def lists_classes(row: Sequence[Any], classes: list[Any]) -> bool:
    """Tell whether a row is a header, even one that was split at the wrong places."""
    cells = [part for cell in row for part in re.split(r"[;,\t]", str(cell))]
    return set(map(loose_key, classes)) <= {loose_key(c.strip('"')) for c in cells}
