"""One record for the rows and all that belongs to them, so that all is cut alike."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import TypeVar

import numpy as np

from .._core.records import take
from .._core.typing import Array, Codes, Column, Data, Flags, Floats, Indices, Label
from .._core.validation import generator
from .containers import batches, check_rows, count_rows, take_rows
from .indexes import check_same_order
from .labels import as_labels, check_present, number_labels
from .sampling import Sampling, find_unlabelled, with_stand_ins

Result = TypeVar("Result")

# The metadata of a field that describes all the rows, and so is never cut.
_WHOLE = {"is_whole": True}
_NOT_FLAGS = (
    "sampling_rate holds booleans. It is not whether a row was labelled, but the chance "
    "that it had of that, such as 0.02 for one row in fifty."
)


@dataclass(slots=True)
class Dataset:
    """Rows with their labels, groups, sampling rates and costs.

    Every field is cut with the rows, unless it is a single number or is marked as whole.
    scikit-learn's searches can index a dataset as they would index X.
    """

    X: Data
    y: Column = None  # For a router, each route's loss.
    groups: Column = None  # Each row's unit, such as its patient.
    rates: Floats | None = None  # Each row's chance of a label, if the user gave it.
    # With rates, the rows without a label. Their y is a stand-in, if there is a y.
    unlabelled: Flags | None = None
    sampling: Sampling = field(default=Sampling(), metadata=_WHOLE)
    actual_cost: Data = None  # What each route was paid, as rows by routes.
    # Which budgets count each row, as rows by budgets. Without groups, all of them do.
    drawn: Flags | None = None
    # What the models and rules returned, by name, if they were called already.
    outputs: Mapping[str, Array] = field(default_factory=dict)
    # The classes that a search trained its model for. A rare one may not be the model's.
    classes: list[Label] | None = field(default=None, metadata=_WHOLE)
    # The names of the models that the library itself trained, on other rows.
    unseen_by: frozenset[str] = field(default=frozenset(), metadata=_WHOLE)
    # Whether a search merely tries a candidate on these rows, and wants no warnings.
    is_trial: bool = False

    @property
    def shape(self) -> tuple[int]:
        return (count_rows(self.X),)

    @property
    def is_weighted(self) -> bool:
        # Equal rates are a plain sample, for which the tests are exact.
        return self.sampling.least_rate < self.sampling.greatest_rate

    @property
    def weights(self) -> Floats | None:
        """With unequal rates, the least rate divided by each row's own."""
        if self.rates is None or not self.is_weighted:
            return None
        return self.sampling.least_rate / np.where(self.rates > 0, self.rates, 1)

    @property
    def hidden(self) -> Flags | None:
        """Flag the rows whose outcome can never be seen, if the sample has any."""
        return np.asarray(self.rates == 0) if self.sampling.has_hidden else None

    def without_undrawn(self, rows: Indices | None = None) -> Indices | None:
        """Leave out the rows that an audit did not draw. `None` stands for all rows."""
        if self.unlabelled is None or not self.sampling.has_undrawn:
            return rows
        stays = ~self.unlabelled | (self.rates == 0)
        return np.flatnonzero(stays) if rows is None else rows[stays[rows]]

    def has_drawn(self, rows: Indices | None = None) -> bool:
        """Tell whether any of these rows is labelled or hidden."""
        return (kept := self.without_undrawn(rows)) is None or len(kept) > 0

    def check_can_calibrate(self) -> None:
        if self.sampling.is_all_true:
            raise ValueError(
                f"{_NOT_FLAGS} To mark the rows whose outcome can never be seen, pass "
                "those too, with the label None and the rate False."
            )
        if self.unlabelled is not None and len(self.unlabelled) and self.unlabelled.all():
            raise ValueError("No row has a label: every value of y is missing.")

    def __getitem__(self, key: Indices | tuple[Indices, ...]) -> "Dataset":
        # scikit-learn asks for [rows, ...].
        return self.take(key[0] if isinstance(key, tuple) else key)

    def take(self, rows: slice | Indices) -> "Dataset":
        return self._with_rows(rows, take_rows(self.X, rows))

    def batches(self, width: int) -> Iterator[tuple[slice, "Dataset"]]:
        """Yield the positions and rows of batches that hold ``width`` numbers a row."""
        for rows, X in batches(self.X, width):
            yield rows, self if X is self.X else self._with_rows(rows, X)

    def _with_rows(self, rows: slice | Indices, X: Data) -> "Dataset":
        columns = {
            each.name: _cut(getattr(self, each.name), rows)
            for each in fields(self)
            if each.name != "X" and each.metadata != _WHOLE
        }
        return replace(self, X=X, **columns)

    def units(self) -> Codes | None:
        """Number each row's unit, in order of appearance."""
        if self.groups is None:
            return None
        names, codes = number_labels(self.groups.tolist())
        for name in names:
            check_present(name, "groups")
        return codes


@dataclass(slots=True, kw_only=True)
class PartitionedDataset(Dataset):
    """Rows that lie on a cluster. X and y have the columns, but no rows."""

    # It applies a function to each partition, and returns the results that are not None.
    map_partitions: Callable[[Callable[[Dataset], Result | None]], list[Result]] = field(
        metadata=_WHOLE
    )


def _cut(column: Data, rows: slice | Indices) -> Data:
    # A user's list is a column, and not a record of several.
    is_record = column is None or isinstance(column, Real | dict)
    return take(column, rows) if is_record else take_rows(column, rows)


def make_dataset(
    X: Data,
    y: Column,
    groups: Column = None,
    sampling_rate: Column = None,
    actual_cost: Data = None,
) -> Dataset:
    """Check the arguments that describe how the rows were collected."""
    check_same_order(
        X=X, y=y, groups=groups, sampling_rate=sampling_rate, actual_cost=actual_cost
    )
    data = Dataset(X, y, actual_cost=actual_cost)
    if isinstance(actual_cost, str | Mapping | Real):
        raise ValueError(
            "actual_cost must hold what each route cost on each row, as rows by routes, "
            f"got a {type(actual_cost).__name__}. A price list is the router's cost."
        )
    if actual_cost is not None and (n_costs := count_rows(actual_cost)) != count_rows(X):
        raise ValueError(f"actual_cost has {n_costs} rows for {count_rows(X)} rows of X.")
    if groups is not None and sampling_rate is not None:
        raise ValueError(
            "groups and sampling_rate do not go together: a unit's labelled rows do not "
            "tell how its other rows were sampled. Keep one random row of each unit "
            "before the audit draws from them, and pass sampling_rate alone."
        )
    if groups is not None:
        data.groups = _read_for_each_row(groups, "groups", "unit", count_rows(X))
    return data if sampling_rate is None else with_rates(data, sampling_rate)


def with_rates(data: Dataset, sampling_rate: Column) -> Dataset:
    """Add the rates to a dataset, and find its rows without a label."""
    values = _rate_of_each(sampling_rate, data.shape[0])
    rates = _as_chances(values, may_be_zero=True)
    unlabelled = None if data.y is None else find_unlabelled(data.y)
    if len(rates):
        check_rows(data.X, unlabelled)
    sampling = Sampling.of(rates, unlabelled, are_flags=values.dtype == bool)
    data = replace(data, rates=rates, unlabelled=unlabelled, sampling=sampling)
    if unlabelled is not None and unlabelled.any():
        data.y = with_stand_ins(data.y, unlabelled)
    if unlabelled is not None and sampling.has_undrawn and data.actual_cost is not None:
        # No route has run on a row that was not drawn.
        data.actual_cost = with_stand_ins(data.actual_cost, unlabelled & (rates > 0))
    return data


def read_sampling_rate(sampling_rate: Column, n_rows: int) -> Floats:
    """Return the rates of rows that all have a label."""
    if (values := _rate_of_each(sampling_rate, n_rows)).dtype == bool:
        raise ValueError(_NOT_FLAGS)
    return _as_chances(values, may_be_zero=False)


def _rate_of_each(sampling_rate: Column, n_rows: int) -> Array:
    if isinstance(sampling_rate, Real):
        return np.full(n_rows, sampling_rate)
    return _read_for_each_row(sampling_rate, "sampling_rate", "rate", n_rows)


def _as_chances(values: Array, may_be_zero: bool) -> Floats:
    try:
        rates = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"sampling_rate must hold a number for each row: {error}"
        ) from error
    if np.isnan(rates).any():
        raise ValueError(
            "sampling_rate has a missing value. Every row needs its chance of being "
            "labelled, which is 1 if the row was sure to be."
        )
    too_low = rates < 0 if may_be_zero else rates <= 0
    if len(outside := rates[too_low | (rates > 1)]):
        raise ValueError(
            "sampling_rate is the chance that a row was labelled, and must be in "
            f"{'[' if may_be_zero else '('}0, 1], got {outside[0]}. Did you pass "
            "weights? A rate is 1 / weight."
        )
    return rates


def _read_for_each_row(column: Column, name: str, noun: str, n_rows: int) -> Array:
    if isinstance(column, str):
        raise ValueError(
            f"{name} must hold each row's {noun}, such as X[{column!r}], not a name."
        )
    values = as_labels(column, name)
    if len(values) != n_rows:
        raise ValueError(f"{name} has {len(values)} values for {n_rows} rows.")
    return values


def one_row_each(units: Codes, seed: int, preferred: Flags | None = None) -> Flags:
    """Draw one row of each unit at random, among its ``preferred`` rows if it has any."""
    order = generator(seed, "units").permutation(len(units))
    if preferred is not None:
        order = order[np.argsort(~preferred[order], kind="stable")]
    drawn = np.zeros(len(units), dtype=bool)
    drawn[order[np.unique(units[order], return_index=True)[1]]] = True
    return drawn
