"""The saved state: its version, and the plain form that users' containers take in it."""

import io
from types import ModuleType
from typing import Any

import numpy as np
from narwhals.stable.v2 import dependencies

from .._core.typing import Column, Frame, Label, Params
from .migration import add_new_parameters, migrate

# Raise this when a saved field changes its name or meaning, and migrate older states in
# `migration.py`. The files in tests/saved must keep loading.
FORMAT_VERSION = 4

# A packed value is a dict with one of these keys. Saved files hold them, so they stay.
_PAIRS, _FRAME, _SERIES, _INDEX, _ARRAY, _ARROW, _POLARS = (
    f"sklearn_riskpost:{kind}"
    for kind in ("pairs", "frame", "series", "index", "array", "arrow", "polars")
)


def save_state(state: Params) -> Params:
    return {**_pack(state), "_format_version": FORMAT_VERSION}


def load_state(owner: object, saved: Params) -> Params:
    state = dict(saved)
    # Curves and reports of version 1 carry no number.
    if (version := state.pop("_format_version", 1)) > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was saved in format version {version}, but "
            f"this release of sklearn-riskpost reads up to version {FORMAT_VERSION}. "
            "Upgrade sklearn-riskpost to load what a newer release saved."
        )
    return add_new_parameters(owner, migrate(owner, _unpack(state), version))


class Versioned:
    """Pickles the instance's attributes together with the format version."""

    def __getstate__(self) -> Params:
        return save_state(vars(self))

    def __setstate__(self, saved: Params) -> None:
        self.__dict__.update(load_state(self, saved))


def _pack(value: Any) -> Any:
    """Rewrite what skops loses: frames, their parts, and dict keys other than strings."""
    if type(value) is dict:
        if all(type(key) is str for key in value):
            return {key: _pack(item) for key, item in value.items()}
        return {_PAIRS: [(key, _pack(item)) for key, item in value.items()]}
    if hasattr(type(value), "iloc") and hasattr(type(value), "columns"):
        columns = [np.asarray(column) for _, column in value.items()]
        return {_FRAME: (columns, list(map(_pack_index, value.axes)))}
    if pd := dependencies.get_pandas():
        if isinstance(value, pd.Series):
            return {_SERIES: (np.asarray(value), _pack_index(value.index), value.name)}
        if isinstance(value, pd.Index):
            return {_INDEX: _pack_index(value)}
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return {_ARRAY: value.tolist()}
    if (pl := dependencies.get_polars()) and isinstance(value, pl.DataFrame | pl.Series):
        data = pl.DataFrame(value).write_ipc(None).getvalue()
        return {_POLARS: (data, type(value).__name__)}
    if pa := dependencies.get_pyarrow():
        if isinstance(value, pa.Table | pa.RecordBatch):
            return {_ARROW: (_pack_arrow(pa, value), "Table")}
        if isinstance(value, pa.Array | pa.ChunkedArray):
            return {_ARROW: (_pack_arrow(pa, pa.table({"": value})), "Array")}
    return value


def _pack_index(index: Column) -> tuple[list[Label], list[Label]]:
    return index.tolist(), list(index.names)


def _pack_arrow(pa: ModuleType, table: Frame) -> bytes:
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write(table)
    return stream.getvalue()


def _unpack(value: Any) -> Any:
    """Rebuild what `_pack` rewrote."""
    if type(value) is not dict:
        return value
    if _POLARS in value:
        import polars as pl

        data, kind = value[_POLARS]
        frame = pl.read_ipc(io.BytesIO(data))
        return frame.to_series() if kind == "Series" else frame
    if _ARROW in value:
        import pyarrow as pa

        data, kind = value[_ARROW]
        table = pa.ipc.open_stream(data).read_all()
        return table.column(0) if kind == "Array" else table
    if value.keys() & {_FRAME, _SERIES, _INDEX, _ARRAY}:
        return _unpack_pandas(*value.keys(), *value.values())
    pairs = value[_PAIRS] if _PAIRS in value else value.items()
    return {key: _unpack(item) for key, item in pairs}


def _unpack_pandas(kind: str, parts: Any) -> Any:
    import pandas as pd

    def index(labels: list[Label], names: list[Label]) -> Column:
        return pd.Index(labels, tupleize_cols=len(names) > 1).set_names(names)

    if kind == _ARRAY:
        return pd.array(parts)
    if kind == _INDEX:
        return index(*parts)
    if kind == _SERIES:
        values, axis, name = parts
        return pd.Series(values, index(*axis), name=name)
    columns, axes = parts
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.index, frame.columns = (index(*axis) for axis in axes)
    return frame
