"""Later calls are held to the columns of fit."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss

from ..models import Function

RNG = np.random.default_rng(0)
P = RNG.random(400)
Y = (RNG.random(400) < P).astype(int)
ROWS = np.c_[P, 1 - P]
DAY = datetime.datetime(2020, 5, 17, 8)
MIXED = {
    "count": [1, 2, 3],
    "gaps": [1, None, 3],
    "flag": [True, False, True],
    "single": np.array([0.7, 0.1, 0.2], np.float32),
    "double": [0.7, None, 0.2],
    "text": ["a", None, "c"],
    "grade": ["low", "high", "low"],
    "when": [DAY, None, DAY],
}
FRAMES = {
    "pandas": pd.DataFrame(MIXED).astype(
        {"gaps": "Int64", "grade": pd.CategoricalDtype(["low", "mid", "high"], True)}
    ),
    "polars": pl.DataFrame(MIXED).cast({"grade": pl.Enum(["low", "mid", "high"])}),
    "arrow": pa.table(MIXED),
}


def defer(model):
    return RiskControlledPolicy(model, None, ZeroOneLoss(-1))


def watched(X):
    """Return a policy fitted on X, and the list of what its model is given."""
    seen = []
    model = Function([0, 1], lambda rows: seen.append(rows) or [[1, 0]] * len(rows))
    return defer(model).set_params(epsilon=1).fit(X, [0] * len(X)), seen


@pytest.mark.parametrize("bare", [np.asarray, np.ndarray.tolist, lambda X: X.astype("O")])
@pytest.mark.parametrize(
    ("X", "columns"),
    [
        (pd.DataFrame(ROWS, columns=["1", "0"]), None),
        (pd.DataFrame(ROWS, columns=[1, 0]), [0, 1]),
        (pd.DataFrame(ROWS, columns=[("p", 1), ("p", 0)]), [("p", 0), ("p", 1)]),
        (pl.DataFrame({"q": P, "p": 1 - P}), ["p", "q"]),
        (pa.table({"1": P, "0": 1 - P}), None),
    ],
    ids=["classes", "integers", "tuples", "polars", "arrow"],
)
def test_bare_rows_act_as_the_frame(X, columns, bare):
    expected = defer(PrecomputedClassifier([0, 1])).fit(ROWS[:, ::-1], Y)
    data = skops.io.dumps(defer(PrecomputedClassifier([0, 1], columns)).fit(X, Y))
    policy = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    assert_array_equal(policy.predict(bare(ROWS)), expected.predict(ROWS[:, ::-1]))


@pytest.mark.parametrize("library", FRAMES)
@pytest.mark.parametrize("numeric", [False, True])
@pytest.mark.parametrize("as_list", [False, True])
def test_bare_rows_get_the_types_of_fit(library, numeric, as_list):
    names = list(MIXED)[: 5 if numeric else None]
    rows = np.array([list(MIXED[name]) for name in names], dtype=object).T
    rows = rows.astype(float) if numeric else rows
    X = FRAMES[library][names] if library == "pandas" else FRAMES[library].select(names)
    policy, seen = watched(X)
    policy.predict(rows.tolist() if as_list else rows)
    if library == "pandas":
        pd.testing.assert_frame_equal(seen[-1], X)
    else:
        assert seen[-1].schema == X.schema
        assert seen[-1].equals(X)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_no_value_is_changed_to_fit_a_type(frame):
    policy, seen = watched(frame({"count": [1], "flag": [True], "id": [1]}))
    policy.predict([[1.5, 2, 2**60 + 1], [1, 1, 1]])
    first = [np.asarray(seen[-1][name]).tolist()[0] for name in ("count", "flag", "id")]
    assert first == [1.5, 2, 2**60 + 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, "medium"]], "'grade'.*'medium' is not among its categories"),
        ([[1, 0]], "0 is not among its categories"),
        ([["one", "low"]], "column 0 cannot stand for 'count'"),
        ([[1, "low"], [1]], "X has 1 features"),
    ],
)
def test_bare_rows_that_do_not_fit(rows, message):
    policy, _ = watched(FRAMES["pandas"][["count", "grade"]])
    with pytest.raises(ValueError, match=message):
        policy.predict(rows)


@pytest.mark.parametrize(
    "names",
    [
        [0, 1],
        [7, "a"],
        [("a", 1), ("a", 2)],
        pd.date_range("2020", periods=2),
        [np.nan, 1],
    ],
)
def test_labels_of_any_type_are_checked(names):
    X = pd.DataFrame(ROWS, columns=names)
    policy, _ = watched(X)
    assert not policy.predict(X.copy()).any()
    assert not policy.predict(ROWS).any()
    with pytest.raises(ValueError, match="feature names should match"):
        policy.predict(X.iloc[:, ::-1])


def test_what_cannot_be_a_frame_is_passed_on():
    policy, seen = watched(pd.DataFrame({"text": ["a"]}))
    for X in (["a"], [{"text": "a"}], pd.Series(["a"])):
        policy.predict(X)
        assert seen[-1] is X
    with pytest.raises(ValueError, match="whose names matter"):
        watched(pd.DataFrame(ROWS, columns=[1, 0]))[0].predict(sparse.csr_array(ROWS))


def test_a_refit_on_an_array_forgets_the_frame():
    policy, seen = watched(pd.DataFrame(ROWS))
    policy.fit(ROWS, Y).predict(ROWS)
    assert seen[-1] is ROWS


def test_a_policy_saved_without_a_layout():
    def saved(names):
        X = pd.DataFrame(ROWS[:, ::-1], columns=["0", "1"])[names]
        policy = defer(PrecomputedClassifier([0, 1])).fit(X, Y)
        del policy._layout_
        return pickle.loads(pickle.dumps(policy)), X

    policy, X = saved(["0", "1"])
    assert_array_equal(policy.predict(X.to_numpy()), policy.predict(X))
    with pytest.raises(ValueError, match="feature names should match"):
        policy.predict(X[["1", "0"]])
    policy, X = saved(["1", "0"])
    with pytest.raises(ValueError, match="whose names matter"):
        policy.predict(X.to_numpy())
