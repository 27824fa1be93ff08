"""Asking the models only about the rows whose score can matter.

Skipping never changes an action or breaks a call. A row that does not matter may be one
that a model cannot read, in any batch. A row that matters never may.
"""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from .._core.typing import Array, Data, Flags, Indices
from .._inputs.containers import take_rows
from .._inputs.models import read_proba

Models = Mapping[str, Callable[[Data], Array]]
Answers = tuple[dict[str, Array], Indices | None]

# Selecting rows takes time too, so the models see all of them if more than this matter.
_MAX_SELECTED = 0.7


def ask_models(
    models: Models,
    width: int,
    X: Data,
    matters: Flags | None,
    wanted: Indices | None = None,
) -> Answers:
    """Return each model's ``width`` probabilities a row, and the rows that it saw.

    A row that ``matters`` does not flag may get equal probabilities instead. The models
    also see the ``wanted`` rows, if they can read them.
    """
    if matters is None or matters.all():
        return _ask_all(models, X), None
    chosen = matters.copy()
    if wanted is not None:
        chosen[wanted] = True
    # Nothing tells beforehand whether X can be cut, or which rows a model can read.
    if np.count_nonzero(chosen) <= _MAX_SELECTED * len(chosen):
        with contextlib.suppress(Exception):
            answers = _ask_some(models, width, X, chosen, keep_type=True)
            _check_readable(answers[0], chosen & ~matters)
            return answers
    try:
        outputs = _ask_all(models, X)
        _check_readable(outputs, ~matters)
    except Exception:
        with contextlib.suppress(Exception):
            return _ask_some(models, width, X, matters, keep_type=False)
        raise
    return outputs, None


def _ask_all(models: Models, X: Data) -> dict[str, Array]:
    return {name: model(X) for name, model in models.items()}


def _ask_some(
    models: Models, width: int, X: Data, chosen: Flags, *, keep_type: bool
) -> Answers:
    rows, outputs = np.flatnonzero(chosen), {}
    selected = take_rows(X, rows) if len(rows) else X
    if keep_type and type(selected) is not type(X):
        raise TypeError("A model may read another type of container otherwise.")
    for name, model in models.items():
        proba = model(selected) if len(rows) else np.empty((0, width))
        outputs[name] = np.full(
            (len(chosen), width), 1 / width, np.result_type(proba, np.float16)
        )
        outputs[name][rows] = proba
    return outputs, rows


def _check_readable(outputs: dict[str, Array], flagged: Flags) -> None:
    """Raise if a model gave the flagged rows something else than probabilities."""
    for output in outputs.values() if flagged.any() else ():
        read_proba(output.compress(flagged, axis=0), 0.0)
