"""The saved state: its version, and its plain form."""

from typing import Any

import numpy as np

# Raise this when a saved field changes its name or meaning, and migrate older states in
# `Versioned.__setstate__`. The files in tests/saved must keep loading.
FORMAT_VERSION = 1

_PAIRS, _FRAME = "sklearn_riskpost:pairs", "sklearn_riskpost:frame"


class Versioned:
    """Pickles the instance's attributes together with the format version."""

    def _state(self) -> dict[str, Any]:
        return dict(vars(self))

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def __getstate__(self) -> dict[str, Any]:
        return {**_pack(self._state()), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", None)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, but "
                f"this release of sklearn-riskpost reads up to version {FORMAT_VERSION}. "
                "Upgrade sklearn-riskpost to load what a newer release saved."
            )
        self._restore(_unpack(state))


def _pack(value: Any) -> Any:
    """Rewrite what skops loses: pandas frames, and dict keys other than strings."""
    if type(value) is dict:
        if all(type(key) is str for key in value):
            return {key: _pack(item) for key, item in value.items()}
        return {_PAIRS: [(key, _pack(item)) for key, item in value.items()]}
    if hasattr(type(value), "iloc") and hasattr(type(value), "columns"):
        columns = [np.asarray(column) for _, column in value.items()]
        axes = [(axis.tolist(), list(axis.names)) for axis in value.axes]
        return {_FRAME: (columns, axes)}
    return value


def _unpack(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if _FRAME in value:
        import pandas as pd

        columns, axes = value[_FRAME]
        frame = pd.DataFrame(dict(enumerate(columns)))
        frame.index, frame.columns = (
            pd.Index(labels, tupleize_cols=len(names) > 1).set_names(names)
            for labels, names in axes
        )
        return frame
    pairs = value[_PAIRS] if _PAIRS in value else value.items()
    return {key: _unpack(item) for key, item in pairs}
