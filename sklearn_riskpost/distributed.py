"""Calibrate and predict on Dask collections. Needs the extra ``dask``."""

import contextlib
import copy
import uuid
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._base import ModelWrapper
from ._fitting.tally import Partitioned, Tally, tally_in_memory
from ._inputs.features import check_features
from ._inputs.rows import count_rows
from ._mixin import SwitchMixin
from ._scoring.base import Scorer
from .baselines import OraclePolicy

try:
    import dask
    import dask.array as da
    import pandas as pd
    from dask.diagnostics import ProgressBar
    from distributed import get_client
    from distributed import progress as show_progress
except ImportError as error:
    raise ImportError(
        "sklearn_riskpost.distributed needs Dask: install the extra `dask`."
    ) from error

__all__ = ["calibrate", "predict"]

Policy = TypeVar("Policy", bound=ModelWrapper)


def calibrate(policy: Policy, X: Any, y: Any, *, progress: bool = False) -> Policy:
    """Calibrate on partitioned rows, to the threshold that ``fit`` gives on them all.

    Each partition is reduced to a summary where it lies, and the summaries merge on the
    client. The work runs on the current `distributed.Client`, if there is one.

    Parameters
    ----------
    policy : RiskControlledPolicy, RiskControlledRouter or GroupwisePolicy
        Its models must be fitted. It is left unchanged.
    X : Dask DataFrame or Array
        The calibration rows.
    y : Dask Series, DataFrame or Array
        As in ``fit``, and partitioned like X. Rows are matched by position.
    progress : bool, default=False
        Whether to show Dask's progress bar.

    Returns
    -------
    estimator
        A fitted clone of ``policy``.
    """
    if not isinstance(policy, SwitchMixin) or isinstance(policy, OraclePolicy):
        raise TypeError(f"Expected a policy or a router, got {type(policy).__name__}.")
    _check_collection(X, "X")
    _check_collection(y, "y")
    rows = Partitioned(_template(X), partial(_tally, X, y, progress))
    return clone(policy).fit(rows, _template(y))


def predict(policy: Any, X: Any) -> Any:
    """Return the actions lazily, partition by partition.

    Parameters
    ----------
    policy : fitted policy or router
        Later changes to it do not affect the result.
    X : Dask DataFrame or Array
        The rows.

    Returns
    -------
    Dask Series or Array
        The actions: a Series named "action" with the index of a DataFrame, or an Array.
        Actions of mixed types need ``.astype(str)`` before they are written to Parquet.
    """
    if not isinstance(policy, ModelWrapper):
        raise TypeError(f"Expected a policy or a router, got {type(policy).__name__}.")
    _check_collection(X, "X")
    check_is_fitted(policy)
    check_features(policy, _template(X))
    # A shallow copy is enough: `fit` replaces attributes and changes none in place.
    shared, empty = _share(copy.copy(policy)), policy.actions_[:0]
    if isinstance(X, da.Array):
        return da.concatenate(
            [
                da.from_delayed(
                    dask.delayed(_predict_block)(shared, part), (n,), meta=empty
                )
                for part, n in zip(_partitions(X), X.chunks[0], strict=True)
            ]
        )
    meta = _as_series(empty, X._meta.index)
    return X.map_partitions(_predict_frame, shared, meta=meta)


def _check_collection(data: Any, name: str) -> None:
    if not (isinstance(data, da.Array) or hasattr(data, "map_partitions")):
        raise TypeError(
            f"{name} must be a Dask collection, got {type(data).__name__}. For data in "
            "memory, use the policy's own methods."
        )


def _template(data: Any) -> Any:
    """Return something with no rows and the columns of ``data``."""
    return np.empty((0, *data.shape[1:])) if isinstance(data, da.Array) else data._meta


def _partitions(data: Any) -> list[Any]:
    if isinstance(data, da.Array):
        whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        return list(whole_rows.to_delayed(optimize_graph=False).ravel())
    # The optimiser joins small partitions, and would join those of X and y differently.
    return data.to_delayed(optimize_graph=False)


def _share(value: Any) -> Any:
    """Make one graph node, which each worker fetches once and can fetch anew."""
    return dask.delayed(value, name=f"policy-{uuid.uuid4().hex}", traverse=False)


def _compute(tasks: list[Any], progress: bool) -> list[Any]:
    try:
        client = get_client()
    except ValueError:
        with ProgressBar() if progress else contextlib.nullcontext():
            return list(dask.compute(*tasks))
    futures = client.compute(tasks)
    if progress:
        show_progress(futures)
    return client.gather(futures)


def _tally(X: Any, y: Any, progress: bool, scorer: Scorer, group_by: Any) -> Tally:
    # Unknown sizes are NaN, and so unequal.
    if isinstance(X, da.Array) and isinstance(y, da.Array) and X.shape[0] == y.shape[0]:
        y = y.rechunk({0: X.chunks[0]})
    X_parts, y_parts = _partitions(X), _partitions(y)
    if len(X_parts) != len(y_parts):
        raise ValueError(
            f"X has {len(X_parts)} partitions and y has {len(y_parts)}. They must be "
            "partitioned alike, as columns of one Dask DataFrame are."
        )
    shared = _share((scorer, group_by))
    tasks = [
        dask.delayed(_tally_partition)(shared, *part)
        for part in zip(X_parts, y_parts, strict=True)
    ]
    tallies = [tally for tally in _compute(tasks, progress) if tally is not None]
    if not tallies:
        raise ValueError("X has no rows (0 samples); at least 1 is required.")
    return Tally.merge(tallies)


def _tally_partition(shared: tuple[Scorer, Any], X: Any, y: Any) -> Tally | None:
    if not count_rows(X) and not count_rows(y):
        return None
    scorer, group_by = shared
    return tally_in_memory(scorer, X, scorer.read_outcomes(y), group_by)


def _predict_block(policy: Any, X: Any) -> NDArray[Any]:
    return policy.predict(X) if count_rows(X) else policy.actions_[:0]


def _predict_frame(X: Any, policy: Any) -> Any:
    return _as_series(_predict_block(policy, X), X.index)


def _as_series(actions: NDArray[Any], index: Any) -> Any:
    # An explicit dtype, so that every partition has the same whatever it holds.
    dtype = "string" if actions.dtype.kind == "U" else actions.dtype
    return pd.Series(actions, index=index, dtype=dtype, name="action")
