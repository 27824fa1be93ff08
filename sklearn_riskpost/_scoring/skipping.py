"""Asking the models only about the rows whose score can matter."""

from collections.abc import Callable, Mapping

import numpy as np

from .._core.typing import Array, Data, Flags, Indices
from .._inputs.containers import take_rows

# Selecting rows takes time too, so the models see all of them if more than this matter.
_MAX_SELECTED = 0.7


def ask_models(
    models: Mapping[str, Callable[[Data], Array]],
    width: int,
    X: Data,
    matters: Flags | None,
) -> tuple[dict[str, Array], Indices | None]:
    """Return each model's ``width`` probabilities a row, and the rows that it saw.

    A row that ``matters`` does not flag may get equal probabilities instead.
    """
    if matters is None or np.count_nonzero(matters) > _MAX_SELECTED * len(matters):
        return {name: model(X) for name, model in models.items()}, None
    rows, outputs = np.flatnonzero(matters), {}
    selected = take_rows(X, rows) if len(rows) else None
    for name, model in models.items():
        proba = model(selected) if len(rows) else np.empty((0, width))
        outputs[name] = np.full(
            (len(matters), width), 1 / width, np.result_type(proba, np.float16)
        )
        outputs[name][rows] = proba
    return outputs, rows
