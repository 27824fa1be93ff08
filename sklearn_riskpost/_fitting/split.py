"""Which rows train the unfitted models, and which rows calibrate."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, check_cv, train_test_split
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core.typing import Array, Codes, Indices, RandomStateLike, Splitter
from .._inputs.containers import check_rows
from .._inputs.dataset import Dataset, PartitionedDataset
from .._inputs.labels import LabelIndex, distinct_labels
from .settings import Settings


class Fold(NamedTuple):
    """The rows that train a model, and the rows that it then scores."""

    train: Indices
    test: Indices

    def in_order(self) -> "Fold":
        """Put the rows back in their order, for a model that splits its own by time."""
        return Fold(np.sort(self.train), np.sort(self.test))


def read_dataset(data: Dataset, y: Array | None) -> Dataset:
    """Return the dataset with ``y`` as an array of the right length."""
    if isinstance(data, PartitionedDataset):
        return data
    check_rows(data.X, y)
    return replace(data, y=y)


def split_rows(settings: Settings, data: Dataset, unfitted: list[str]) -> list[Fold]:
    """Return no fold if all rows calibrate, one for a split, and several for ``cv``."""
    if not unfitted:
        if settings.cv is not None:
            raise ValueError(
                "cv trains models anew, but these are fitted. Pass the model unfitted, "
                "or leave cv=None and calibrate on rows that it never saw."
            )
        return []
    if isinstance(data, PartitionedDataset):
        raise ValueError(
            f"Distributed calibration trains nothing, but the {unfitted[0]} is "
            "unfitted. Fit it first, on other rows."
        )
    rows, units = np.arange(len(data.y)), data.units()
    if settings.cv is None:
        return [
            hold_out(
                rows, units, settings.calibration_size, settings.random_state
            ).in_order()
        ]
    folds = make_folds(settings.cv, data)
    _check_folds(
        folds, rows if units is None else units, "row" if units is None else "unit"
    )
    return folds


def hold_out(
    rows: Indices, units: Codes | None, size: int | float, random_state: RandomStateLike
) -> Fold:
    """Hold out ``size`` of the rows, or of their units, at random."""
    items = rows if units is None else np.unique(units[rows])
    if np.ceil(size * len(items) if isinstance(size, float) else size) >= len(items):
        raise ValueError(
            f"With {len(items)} {'sample(s)' if units is None else 'units'}, "
            f"calibration_size={size} leaves no rows to train on."
        )
    # A stratified split would make the calibration rows unlike new ones.
    rest, held = train_test_split(items, test_size=size, random_state=random_state)
    if units is None:
        return Fold(rest, held)
    is_held = np.isin(units[rows], held)
    return Fold(rows[~is_held], rows[is_held])


def needs_groups(cv: Splitter) -> bool:
    """Tell whether a splitter, such as GroupKFold, requests groups."""
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def make_folds(cv: Splitter, data: Dataset) -> list[Fold]:
    X, y, groups = data.X, data.y, data.groups
    if y.ndim == 1 and y.dtype == object:
        # scikit-learn cannot sort labels of mixed types, so it gets their codes.
        labels = distinct_labels(y, "y")
        y = LabelIndex(labels).encode(y, labels.index)
    if y.ndim == 1 and data.unlabelled is not None and data.unlabelled.any():
        # The rows without a label are a stratum of their own.
        y = np.where(data.unlabelled, -1, np.unique(y, return_inverse=True)[1])
    if groups is not None and isinstance(cv, Integral):
        cv = GroupKFold(cv)
    splitter = check_cv(cv, y, classifier=y.ndim == 1)
    if groups is None and needs_groups(splitter):
        raise ValueError(
            f"cv is a {type(splitter).__name__}, which needs each row's unit. Pass "
            "fit(X, y, groups=...). Inside a search or cross_validate, groups reach the "
            "policy only with sklearn.set_config(enable_metadata_routing=True)."
        )
    if type(splitter).__module__.startswith("sklearn."):
        # These splitters only count the rows of X, and refuse some containers.
        X = np.empty((len(y), 0))
        groups = data.units() if needs_groups(splitter) else None
    rows = np.arange(len(y))
    return [
        Fold(rows[train], rows[test]).in_order()
        for train, test in splitter.split(X, y, groups)
    ]


def _check_folds(folds: list[Fold], owners: Codes, noun: str) -> None:
    tested = np.concatenate([[], *(fold.test for fold in folds)])
    if not len(tested) or len(np.unique(tested)) < len(tested):
        raise ValueError(
            "cv must give test parts that do not overlap, since a row may count only "
            "once. Pass a number of folds, or a splitter such as KFold."
        )
    if any(np.isin(owners[test], owners[train]).any() for train, test in folds):
        raise ValueError(
            f"cv puts a {noun} on both sides of a split. Pass a number of folds, or "
            "with groups a splitter such as GroupKFold."
        )
