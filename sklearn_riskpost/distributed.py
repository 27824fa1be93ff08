"""Calibrate and predict on Dask collections. Needs the extra ``dask``."""

import contextlib
import copy
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._core.records import merge
from ._core.typing import Array, Data, Frame, Label, Model, Params
from ._estimator.base import ModelWrapper
from ._estimator.policies import CalibratedPolicy, read_routes
from ._inputs.containers import column_names, count_rows
from ._inputs.dataset import Dataset, PartitionedDataset, with_rates
from ._inputs.features import TextForms, check_features, fitted_text_forms
from ._inputs.labels import show
from ._inputs.sampling import Sampling

try:
    import dask
    import dask.array as da
    import pandas as pd
    from dask.dataframe.utils import make_meta
    from dask.delayed import Delayed
    from dask.diagnostics import ProgressBar
    from distributed import get_client
    from distributed import progress as show_progress

    from ._inputs.dask_dtypes import (
        Collection,
        check_text,
        find_categories,
        original_text_forms,
        restore_text,
        set_categories,
    )
except ImportError as error:
    raise ImportError(
        "sklearn_riskpost.distributed needs Dask: install the extra `dask`."
    ) from error

__all__ = ["calibrate", "predict"]

Policy = TypeVar("Policy", bound=ModelWrapper)
Result = TypeVar("Result")


def calibrate(
    policy: Policy,
    X: Collection,
    y: Collection | Label = None,
    *,
    sampling_rate: Label = None,
    actual_cost: list[Label] | None = None,
    progress: bool = False,
) -> Policy:
    """Calibrate on partitioned rows, to the threshold that ``fit`` gives on them all.

    Each partition is reduced to a summary where it lies, and the summaries merge on the
    client. The work runs on the current `distributed.Client`, if there is one.

    Parameters
    ----------
    policy : RiskControlledPolicy, RiskControlledRouter or GroupwisePolicy
        Its models must be fitted. It is left unchanged.
    X : Dask DataFrame or Array
        The calibration rows.
    y : column name, list of column names, or Dask Series, DataFrame or Array
        The column of X that holds the labels, or those that hold the routes' losses; the
        model does not see them. A collection must be partitioned and ordered like X,
        which a shuffle or a merge can undo. With ``epsilon=None``, it may be `None`.
    sampling_rate : column name, default=None
        The column of X that holds each row's chance of being labelled. The model does not
        see it. Finding the least rate takes one more pass over it and the labels.
    actual_cost : list of column names, default=None
        For a router, the columns of X that hold what each route really cost: named after
        the routes, or else in their order. The models do not see them.
    progress : bool, default=False
        Whether to show Dask's progress bar.

    Returns
    -------
    estimator
        A fitted clone of ``policy``.
    """
    if not isinstance(policy, CalibratedPolicy):
        raise TypeError(f"Expected a policy or a router, got {type(policy).__name__}.")
    _check_collection(X, "X")
    forms = original_text_forms(X, {})
    if (categories := find_categories(X)) is not None:
        categories = _compute([categories], progress=False)[0]
        meta = set_categories(_without_rows(X), categories)
        X = X.map_partitions(set_categories, categories, meta=meta)
    columns = _Columns.find(X, y, sampling_rate, actual_cost)
    no_rows = columns.separate(
        _without_rows(X), _without_rows(y) if _is_collection(y) else None
    )
    check_text(no_rows.X, forms)
    if actual_cost and set(actual_cost) == set(routes := read_routes(policy, no_rows.y)):
        columns = replace(columns, bills=routes)
    rows = PartitionedDataset(
        restore_text(no_rows.X, forms),
        no_rows.y,
        sampling=columns.sampling or Sampling(),
        actual_cost=no_rows.actual_cost,
        map_partitions=partial(_map_partitions, X, y, columns, forms, progress),
    )
    # A subclass's own fit would expect real rows.
    return CalibratedPolicy.fit(clone(policy), rows, rows.y, actual_cost=rows.actual_cost)


def predict(policy: Model, X: Collection) -> Collection:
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
    policy = getattr(policy, "best_estimator_", policy)
    if not isinstance(policy, ModelWrapper):
        raise TypeError(f"Expected a policy or a router, got {type(policy).__name__}.")
    _check_collection(X, "X")
    check_is_fitted(policy)
    check_features(policy, _without_rows(X))
    forms = original_text_forms(X, fitted_text_forms(policy))
    check_text(_without_rows(X), forms)
    if (categories := find_categories(X)) is not None:
        X = X.map_partitions(set_categories, categories, meta=_without_rows(X))
    # A shallow copy is enough: `fit` replaces attributes and changes none in place.
    shared = _as_shared_node(_Job(copy.copy(policy).predict, forms, get_config()))
    empty = policy.actions_[:0]
    if isinstance(X, da.Array):
        return da.concatenate(
            [
                da.from_delayed(
                    dask.delayed(_predict_block)(shared, part, empty), (n,), meta=empty
                )
                for part, n in zip(_partitions(X), X.chunks[0], strict=True)
            ]
        )
    meta = _as_series(empty, _without_rows(X).index)
    return X.map_partitions(_predict_frame, shared, empty=empty, meta=meta)


@dataclass(frozen=True)
class _Job:
    """A function to run on each partition, with the client's scikit-learn settings."""

    function: Callable[..., Data]
    forms: TextForms
    config: Params

    def run(self, X: Data, *others: Data) -> Data:
        with config_context(**self.config):
            return self.function(restore_text(X, self.forms), *others)


def _is_collection(data: object) -> bool:
    return isinstance(data, da.Array) or hasattr(data, "map_partitions")


def _check_collection(data: object, name: str) -> None:
    if not _is_collection(data):
        raise TypeError(
            f"{name} must be a Dask collection, got {type(data).__name__}. For data in "
            "memory, use the policy's own methods."
        )


@dataclass(frozen=True)
class _Columns:
    """The columns of X that hold the labels, the sampling rates and the bills."""

    labels: Label  # One name, a list of names, or None.
    rates: Label
    bills: list[Label] | None
    sampling: Sampling | None = None  # That of all the partitions, once it is known.

    @classmethod
    def find(
        cls, X: Collection, y: Collection | Label, rates: Label, bills: list[Label] | None
    ) -> "_Columns":
        labels = None if _is_collection(y) else y
        if not all(isinstance(key, Hashable) for key in _as_list(labels)):
            _check_collection(y, "y")
        if _is_collection(rates) or not isinstance(rates, Hashable):
            raise TypeError("On Dask, sampling_rate must be the name of a column of X.")
        if not isinstance(bills, list | None):
            raise TypeError("On Dask, actual_cost must be a list of columns of X.")
        names = column_names(_without_rows(X)) or []
        for keys, needed in [
            (labels, "y must be a Dask collection or name columns"),
            (rates, "sampling_rate must name a column"),
            (bills, "actual_cost must name columns"),
        ]:
            if lacking := [key for key in _as_list(keys) if key not in names]:
                raise ValueError(
                    f"{needed} of X, which has {show(names)} and lacks {show(lacking)}."
                )
        columns = cls(labels, rates, bills)
        if rates is None:
            return columns
        # Dask's own minimum would compare text, which it makes of a column of objects.
        needed = X[[*_as_list(labels), rates]]
        first_pass = cls(labels, rates, None)
        parts = _map_partitions(needed, y, first_pass, {}, False, attrgetter("sampling"))
        return replace(columns, sampling=merge(parts))

    def separate(self, X: Data, y: Data) -> Dataset:
        """Move these columns, if there are any, out of X."""
        y = y if self.labels is None else X[self.labels]
        rates = None if self.rates is None else X[self.rates]
        bills = None if self.bills is None else X[self.bills].to_numpy()
        if dropped := _as_list(self.labels) + _as_list(self.rates) + _as_list(self.bills):
            X = X.drop(columns=dropped)
        data = Dataset(X, y, actual_cost=bills)
        if rates is not None and len(X):
            data = with_rates(data, rates)
        return replace(data, sampling=self.sampling or data.sampling)


def _as_list(names: Label) -> list[Label]:
    return [] if names is None else names if isinstance(names, list) else [names]


def _without_rows(data: Collection) -> Data:
    """Return an array or a frame that has the columns of ``data``, but no rows."""
    return (
        np.empty((0, *data.shape[1:])) if isinstance(data, da.Array) else make_meta(data)
    )


def _partitions(data: Collection) -> list[Delayed]:
    if isinstance(data, da.Array):
        whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        return list(whole_rows.to_delayed(optimize_graph=False).ravel())
    # The optimiser joins small partitions, and would join those of X and y differently.
    return data.to_delayed(optimize_graph=False)


def _as_shared_node(value: object) -> Delayed:
    """Make one graph node, which each worker fetches once and can fetch anew."""
    return dask.delayed(value, name=f"policy-{uuid.uuid4().hex}", traverse=False)


def _compute(tasks: list[Delayed], progress: bool) -> list[Any]:
    """Run the tasks on the current client or, without one, on Dask's own scheduler."""
    try:
        client = get_client()
    except ValueError:
        with ProgressBar() if progress else contextlib.nullcontext():
            return list(dask.compute(*tasks))
    futures = client.compute(tasks)
    if progress:
        show_progress(futures)
    return client.gather(futures)


def _map_partitions(
    X: Collection,
    y: Collection | Label,
    columns: _Columns,
    forms: TextForms,
    progress: bool,
    function: Callable[[Dataset], Result],
) -> list[Result]:
    """Return the function's result for each partition that has rows."""
    shared = _as_shared_node(
        _Job(partial(_on_dataset, function, columns), forms, get_config())
    )
    tasks = [
        dask.delayed(_on_partition)(shared, *pair) for pair in _paired_partitions(X, y)
    ]
    results = [each for each in _compute(tasks, progress) if each is not None]
    if not results:
        raise ValueError("X has no rows (0 samples); at least 1 is required.")
    return results


def _on_dataset(
    function: Callable[[Dataset], object], columns: _Columns, X: Data, y: Data
) -> object:
    return function(columns.separate(X, y))


def _paired_partitions(
    X: Collection, y: Collection | Label
) -> list[tuple[Delayed, Delayed | None]]:
    """Return each partition of X with that of y, if y is a collection."""
    if not _is_collection(y):
        return [(part, None) for part in _partitions(X)]
    # Arrays of unknown size cannot be rechunked. Their sizes are NaN, and so unequal.
    if isinstance(X, da.Array) and isinstance(y, da.Array) and X.shape[0] == y.shape[0]:
        y = y.rechunk({0: X.chunks[0]})
    X_parts, y_parts = _partitions(X), _partitions(y)
    if len(X_parts) != len(y_parts):
        raise ValueError(
            f"X has {len(X_parts)} partitions and y has {len(y_parts)}. They must be "
            "partitioned alike, as columns of one Dask DataFrame are."
        )
    return list(zip(X_parts, y_parts, strict=True))


def _on_partition(job: _Job, X: Data, y: Data) -> object:
    if not count_rows(X) and (y is None or not count_rows(y)):
        return None
    if hasattr(X, "iloc") and hasattr(y, "iloc") and len(X) == len(y):
        _check_order(X.index, y.index)
    return job.run(X, y)


def _check_order(first: pd.Index, second: pd.Index) -> None:
    """Refuse partitions of X and y whose indexes suggest different orders."""
    if first.equals(second):
        return
    # After reset_index, the indexes differ although the rows may be in order. But if
    # both hold the same numbers, one of them has been shuffled.
    renumbered = any(
        index.dtype.kind in "iu"
        and index.equals(pd.RangeIndex(index[0], index[0] + len(index)))
        for index in (first, second)
    )
    if not renumbered or set(first) == set(second):
        raise ValueError(
            "A partition of X and its partition of y have different indexes, so their "
            "rows may be in different orders. Keep the labels in a column of X, and "
            "pass its name as y."
        )


def _predict_block(job: _Job, X: Data, empty: Array) -> Array:
    return job.run(X) if count_rows(X) else empty


def _predict_frame(X: Frame, job: _Job, empty: Array) -> pd.Series:
    return _as_series(_predict_block(job, X, empty), X.index)


def _as_series(actions: Array, index: pd.Index) -> pd.Series:
    # The dtype is explicit, so that it does not depend on what a partition holds.
    dtype = "string" if actions.dtype.kind == "U" else actions.dtype
    return pd.Series(actions, index=index, dtype=dtype, name="action")
