"""X reaches the model and the baseline as it came."""

import array
from collections import UserList, deque

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from sklearn_riskpost._inputs.containers import take_rows

from ..models import Function, true_model


def columns(X):
    return {"a": X[:, 0], "b": X[:, 1], "side": np.where(X[:, 0] > 0, "right", "left")}


def from_frame(frame):
    return np.column_stack([np.asarray(frame["a"]), np.asarray(frame["b"])])


# How to put the two features into each container, and how to read them back.
FORMS = {
    "texts": (
        lambda X: [f"{a!r} {b!r}" for a, b in X.tolist()],
        lambda texts: np.array([text.split() for text in texts], dtype=float),
    ),
    "csr": (sparse.csr_array, lambda X: X.toarray()),
    "coo": (sparse.coo_matrix, lambda X: X.toarray()),
    "3-d": (lambda X: X[:, :, None], lambda X: X[:, :, 0]),
    "nan": (lambda X: np.c_[X, np.full(len(X), np.nan)], lambda X: X[:, :2]),
    "pandas": (
        lambda X: pd.DataFrame(columns(X), index=np.arange(len(X))[::-1]).astype(
            {"side": "category"}
        ),
        from_frame,
    ),
    "polars": (
        lambda X: pl.DataFrame(columns(X)).cast({"side": pl.Categorical}),
        from_frame,
    ),
    "arrow": (lambda X: pa.table(columns(X)), from_frame),
}


@pytest.mark.parametrize("working_memory", [1024, 0.02])
@pytest.mark.parametrize("form", FORMS)
def test_x_is_passed_on_in_its_own_type(task, clean, make_policy, form, working_memory):
    pack, unpack = FORMS[form]
    X, seen = pack(task.X), []

    def watched(method):
        return lambda rows: seen.append(rows) or method(unpack(rows))

    model = Function([1, 2, 3, 4], watched(task.model.predict_proba))
    policy = make_policy(estimator=model, baseline=watched(task.model.predict))
    with config_context(working_memory=working_memory):
        actions = policy.fit(X, task.y).predict(X)
    assert_array_equal(actions, clean.predict(task.X))
    assert {type(rows) for rows in seen} == {type(X)}
    assert (seen[0] is seen[-1] is X) == (working_memory == 1024)


@pytest.mark.parametrize("form", FORMS)
def test_any_x_splits_for_an_unfitted_model(task, make_policy, form):
    pack, unpack = FORMS[form]
    model = make_pipeline(FunctionTransformer(unpack), LogisticRegression())
    policy = make_policy(estimator=model, random_state=0).fit(pack(task.X), task.y)
    plain = make_policy(estimator=LogisticRegression(), random_state=0).fit(
        task.X, task.y
    )
    assert_array_equal(policy.predict(pack(task.X_new)), plain.predict(task.X_new))


@pytest.mark.parametrize("form", ["pandas", "polars"])
def test_a_real_pipeline_on_categories(task, make_policy, form):
    if form == "polars":  # older releases cannot read today's polars frames themselves
        pytest.importorskip("sklearn", minversion="1.9")
    encode = make_column_transformer((OneHotEncoder(), ["side"]), remainder="passthrough")
    model = make_pipeline(encode, HistGradientBoostingClassifier(max_iter=10))
    X = FORMS[form][0](task.X)
    policy = make_policy(estimator=model, random_state=0).fit(X, task.y)
    assert_array_equal(policy.decide(X).baseline_action, policy.estimator_.predict(X))


def test_other_columns_than_in_calibration_are_refused(task, make_policy):
    X = pd.DataFrame(task.X, columns=["a", "b"])
    policy = make_policy(estimator=true_model()).fit(X, task.y)
    with pytest.raises(ValueError, match=r"Expected \['a', 'b'\], got \['b', 'a'\]"):
        policy.predict(X[["b", "a"]])
    with pytest.raises(ValueError, match="X has 4 features"):
        policy.predict(np.c_[task.X, task.X])


@pytest.mark.parametrize("X", ["one text", {"a": [1.0]}, 3.0, None])
def test_x_must_hold_rows(clean, X):
    with pytest.raises(TypeError, match="X must hold rows"):
        clean.predict(X)


class ArrayOnly:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values)


class IndexedBy:
    """Takes only one type of key."""

    def __init__(self, values, key_type):
        self.values, self.key_type = values, key_type

    def __len__(self):
        return len(self.values)

    def __getitem__(self, key):
        if not isinstance(key, self.key_type):
            raise TypeError(key)
        return self.values[key]


CONTAINERS = {
    "tuple": tuple,
    "range": lambda v: range(v[0], v[-1] + 1),
    "deque": deque,
    "user-list": UserList,
    "array-module": lambda v: array.array("i", v),
    "dict-values": lambda v: dict(enumerate(v)).values(),
    "matrix": lambda v: np.c_[v].view(np.matrix),
    "masked": np.ma.array,
    "series": lambda v: pd.Series(v, index=range(len(v))[::-1]),
    "index": pd.Index,
    "categorical": pd.Categorical,
    "extension": pd.array,
    "polars": pl.Series,
    "polars-frame": lambda v: pl.DataFrame({"v": v}),
    "arrow": pa.array,
    "arrow-chunks": lambda v: pa.chunked_array([v[:2], v[2:]]),
    "arrow-table": lambda v: pa.table({"v": v}),
    "arrow-batch": lambda v: pa.record_batch({"v": v}),
    "array-only": ArrayOnly,
    "integers-only": lambda v: IndexedBy(v, int),
    "slices-only": lambda v: IndexedBy(v, slice),
} | {
    name: lambda v, name=name: getattr(sparse, name)(np.c_[v])
    for form in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    for name in (f"{form}_matrix", f"{form}_array")
}


@pytest.mark.parametrize("form", CONTAINERS)
def test_rows_are_taken_by_position_from_any_container(form):
    values = np.arange(10, 16)
    for rows in (np.array([4, 0, 4, 2]), np.array([3]), slice(1, 4), slice(4, 99)):
        taken = take_rows(CONTAINERS[form](values.tolist()), rows)
        taken = taken.toarray() if sparse.issparse(taken) else np.asarray(taken)
        assert_array_equal(taken.ravel(), values[rows])


@pytest.mark.parametrize("pack", [pa.table, pa.record_batch, lambda cells: cells["text"]])
def test_rows_are_taken_from_arrows_string_views(pack):
    def rows(texts):
        return pack({"text": pa.array(texts, pa.string_view())})

    assert take_rows(rows(["a", None, "c"]), np.array([2, 1])).equals(rows(["c", None]))


def test_a_container_that_cannot_be_indexed_is_named():
    with pytest.raises(TypeError, match="by position from a IndexedBy"):
        take_rows(IndexedBy([1, 2], str), np.array([0]))


def test_rates_in_another_order_than_the_frame_are_refused(task, make_policy):
    X, policy = (
        pd.DataFrame(task.X),
        make_policy(
            estimator=Function([1, 2, 3, 4], lambda X: task.model.predict_proba(X.values))
        ),
    )
    rates = pd.Series(np.where(task.X[:, 0] > 0, 1, 0.5))
    expected = policy.fit(X, task.y, sampling_rate=rates).threshold_
    with pytest.raises(ValueError, match=r"another order.*sampling_rate.loc\[X.index\]"):
        policy.fit(X, task.y, sampling_rate=rates[::-1])
    policy.fit(X, task.y, sampling_rate=rates[::-1].loc[X.index])
    assert policy.threshold_ == expected
