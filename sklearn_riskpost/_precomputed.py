"""A classifier for probabilities that were computed elsewhere."""

import re
from collections.abc import Mapping, Set

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags

from ._core.rounding import SINGLE_TOLERANCE
from ._core.typing import Array, Column, Data
from ._inputs.containers import column_names, get_column, read_column, read_table
from ._inputs.labels import check_distinct, label_array, loose_key, plain
from ._inputs.models import SCORE_ADVICE, order_by_name
from ._saving.state import Versioned

# Such a prefix comes before the class in a column's name, as in "p_cat".
_PREFIX = re.compile(r"^(p|prob|proba|probability)_", re.IGNORECASE)


class PrecomputedClassifier(Versioned, ClassifierMixin, BaseEstimator):
    """An always-fitted classifier whose probabilities are columns of X.

    Parameters
    ----------
    classes : array-like of shape (n_classes,)
        The classes, in the order of ``columns``.
    columns : list, default=None
        The name or position of each class's column. `None` takes all of X: by name if
        the columns are named after the classes, and else in order. For two classes, one
        column suffices: it is the probability of the second class.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier
    >>> model = PrecomputedClassifier(["cat", "dog"], columns=[1, 2])
    >>> model.predict_proba([[7.0, 0.2, 0.8]])
    array([[0.2, 0.8]])
    >>> PrecomputedClassifier(["cat", "dog"], columns=[1]).predict_proba([[7.0, 0.75]])
    array([[0.25, 0.75]])
    """

    def __init__(self, classes: Column, columns: Column = None) -> None:
        self.classes = classes
        self.columns = columns

    @property
    def classes_(self) -> Array:
        return label_array(check_distinct(self.classes, "classes"))

    def fit(self, X: Data, y: Column = None) -> "PrecomputedClassifier":
        """Do nothing: there is nothing to learn.

        Parameters
        ----------
        X : object
            Ignored.
        y : object, default=None
            Ignored.

        Returns
        -------
        self
            This estimator.
        """
        return self

    def predict_proba(self, X: Data) -> Array:
        """Return the columns of X that hold the probabilities.

        Parameters
        ----------
        X : array-like or frame of n_samples rows
            Rows with the probabilities among their columns.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        if self.columns is None:
            order = order_by_name(X, list(self.classes))
            proba = read_table(X) if order is None else read_table(X)[:, order]
        elif isinstance(self.columns, Mapping | Set | str):
            raise ValueError(f"columns must be a list, in order, got {self.columns!r}.")
        else:
            proba = np.column_stack([read_column(get_column(X, k)) for k in self.columns])
        if len(self.classes) == 2 and proba.shape[1:] in ((), (1,)):
            return self._with_complement(proba.ravel(), X)
        if proba.ndim != 2 or proba.shape[1] != len(self.classes):
            raise ValueError(
                f"The probabilities have shape {proba.shape}, but there are "
                f"{len(self.classes)} classes. Give one of `columns` for each class."
            )
        return proba if proba.dtype.kind == "f" else proba.astype(np.float64)

    def _with_complement(self, column: Array, X: Data) -> Array:
        """Return the probabilities of two classes, given those of the second."""
        first, second = map(plain, self.classes)
        names = column_names(X) or [getattr(X, "name", None)]
        (name,) = names if self.columns is None else self.columns
        if isinstance(name, str) and loose_key(_PREFIX.sub("", name)) == loose_key(first):
            raise ValueError(
                f"A single column is the probability of the second class, {second!r}, "
                f"but {name!r} is named after the first. Pass classes={[second, first]}, "
                "or rename the column."
            )
        chance = column if column.dtype.kind == "f" else column.astype(np.float64)
        if len(outside := chance[np.abs(chance - 0.5) > 0.5 + SINGLE_TOLERANCE]):
            raise ValueError(
                f"A single column is the probability of {second!r}, but holds "
                f"{outside[0]:g}. {SCORE_ADVICE}"
            )
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Data) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like or frame of n_samples rows
            Rows with the probabilities among their columns.

        Returns
        -------
        ndarray of shape (n_samples,)
            The classes.
        """
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags
