"""Rows that belong together, such as those of one patient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.draws import generator
from .labels import as_labels, check_present

Rows = NDArray[np.intp]


def read_units(groups: Any, n_rows: int) -> Rows | None:
    """Number each row's unit, in order of appearance."""
    if groups is None:
        return None
    if isinstance(groups, str):
        raise ValueError(
            f"groups must hold each row's unit, such as X[{groups!r}], not a name."
        )
    names = as_labels(groups, "groups").tolist()
    if len(names) != n_rows:
        raise ValueError(f"groups has {len(names)} values for {n_rows} rows of X.")
    codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
    for name in codes:
        check_present(name, "groups")
    return np.fromiter(map(codes.__getitem__, names), np.intp, n_rows)


def one_row_each(units: Rows, seed: int) -> NDArray[np.bool_]:
    """Flag one row of each unit, drawn uniformly."""
    shuffled = generator(seed, "units").permutation(len(units))
    drawn = np.zeros(len(units), dtype=bool)
    drawn[shuffled[np.unique(units[shuffled], return_index=True)[1]]] = True
    return drawn
