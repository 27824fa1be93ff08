"""The plain form in which users' containers are saved."""

from typing import Any

import numpy as np

_PAIRS, _FRAME = "sklearn_riskpost:pairs", "sklearn_riskpost:frame"


def pack(value: Any) -> Any:
    """Rewrite what skops loses: pandas frames, and dict keys other than strings."""
    if type(value) is dict:
        if all(type(key) is str for key in value):
            return {key: pack(item) for key, item in value.items()}
        return {_PAIRS: [(key, pack(item)) for key, item in value.items()]}
    if hasattr(type(value), "iloc") and hasattr(type(value), "columns"):
        columns = [np.asarray(column) for _, column in value.items()]
        axes = [(axis.tolist(), list(axis.names)) for axis in value.axes]
        return {_FRAME: (columns, axes)}
    return value


def unpack(value: Any) -> Any:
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
    return {key: unpack(item) for key, item in pairs}
