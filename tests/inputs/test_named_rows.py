"""Rows that carry their column names are read by name, or refused."""

import sqlite3
from collections import deque, namedtuple
from collections.abc import Sequence
from contextlib import closing
from types import SimpleNamespace
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost._inputs.numbers import read_by_route
from sklearn_riskpost.metrics import mean_loss

from ..models import Function, logged, proba

X = pd.DataFrame(np.random.default_rng(0).random((500, 2)), columns=["a", "b"])
y = logged(X["a"].to_numpy() ** 2).astype(int)
TRAINED = LogisticRegression().fit(X + 0.01, y)
LOSSES = {0: {0: 0, 1: 1}, 1: {0: 0.5, 1: 0}}


class Row(Sequence):
    """Like SQLAlchemy's row: no tuple, with the attributes of a named one."""

    def __init__(self, fields, values):
        self._fields, self._values = tuple(fields), values

    def __len__(self):
        return len(self._values)

    def __getitem__(self, position):
        return self._values[position]


class SparkRow(tuple):
    __fields__ = ("b", "a")


class OdbcRow(tuple):
    cursor_description = (("b", float), ("a", float))


def from_sqlite(frame):
    with closing(sqlite3.connect(":memory:")) as connection:
        frame.to_sql("rows", connection, index=False)
        connection.row_factory = sqlite3.Row
        return connection.execute("SELECT * FROM rows").fetchall()


KINDS = {
    "namedtuple": lambda frame: list(frame.itertuples(index=False)),
    "series": lambda frame: [row for _, row in frame.iterrows()],
    "sqlite": from_sqlite,
    "sqlalchemy": lambda frame: [Row(frame, row) for row in frame.to_numpy().tolist()],
    "numpy": lambda frame: list(frame.to_records(index=False)),
    "deque": lambda frame: deque(frame.itertuples(index=False)),
}
each_kind = pytest.mark.parametrize("rows", KINDS.values(), ids=KINDS)


def policy(model=TRAINED, rule=0):
    return RiskControlledPolicy(model, rule, LOSSES, epsilon=0.1, random_state=0)


@pytest.mark.parametrize("rows", [*KINDS.values(), lambda X: X.to_records(index=False)])
def test_after_a_frame_they_are_read_by_name(rows):
    fitted = policy().fit(X, y)
    expected = fitted.predict(X)
    assert np.mean(expected != fitted.predict(X[["b", "a"]].to_numpy())) > 0.2
    for frame in (X, X[["b", "a"]], X.assign(id=7)[["id", "b", "a"]]):
        assert_array_equal(fitted.predict(rows(frame)), expected)
    with pytest.warns(UserWarning, match=r"read by position as \['a', 'b'\]"):
        aliased = fitted.predict(rows(X.set_axis(["a", "c"], axis=1)))
    assert_array_equal(aliased, expected)
    for names in (["c", "a"], ["B", "A"]):
        with pytest.raises(ValueError, match=r"needs each of \['a', 'b'\] once"):
            fitted.predict(rows(X.set_axis(names, axis=1)))
    assert_array_equal(fitted.predict(rows(X.rename(columns=str.upper))), expected)


@pytest.mark.parametrize("kind", [SparkRow, OdbcRow])
def test_other_ways_to_carry_names(kind):
    fitted, rows = policy().fit(X, y), list(map(kind, X[["b", "a"]].to_numpy()))
    assert_array_equal(fitted.predict(rows), fitted.predict(X))


@pytest.mark.parametrize(
    "make",
    [lambda cells: Element("row", cells), lambda cells: SimpleNamespace(keys=cells)],
)
def test_other_objects_with_keys_reach_the_model_in_any_order(make):
    rows = [make(dict.fromkeys("ab" if a > 0.5 else "ba", a)) for a in X["a"]]
    model = Function([0, 1], lambda rows: proba(np.full(len(rows), 0.5)))
    assert set(policy(model).set_params(epsilon=0.9).fit(rows, y).predict(rows)) == {0}


def test_a_router_takes_its_routes_from_such_rows():
    losses = pd.DataFrame({"small": y, "large": 0 * y})
    router = RiskControlledRouter(LogisticRegression(), "small", random_state=0)
    expected = router.fit(X, losses).predict(X)
    assert_array_equal(router.fit(X, from_sqlite(losses)).predict(X), expected)


def test_each_row_is_read_by_its_own_names():
    fitted, pack = policy().fit(X, y), KINDS["namedtuple"]
    mixed = [*X[:9].to_numpy().tolist(), *pack(X[9:50]), *pack(X[["b", "a"]][50:])]
    assert_array_equal(fitted.predict(mixed), fitted.predict(X))
    with pytest.raises(ValueError, match="columns in different orders"):
        policy().fit(mixed, y)


def test_names_that_stand_for_positions_are_read_by_position():
    frame = X.set_axis(["a b", "class"], axis=1)
    fitted = policy(LogisticRegression()).fit(frame, y)
    for rows in (KINDS["namedtuple"](frame), list(map(pd.Series, X.to_numpy()))):
        assert_array_equal(fitted.predict(rows), fitted.predict(frame))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@each_kind
def test_fit_refuses_another_order_than_the_model_was_trained_on(rows):
    with pytest.raises(ValueError, match=r"by position, but the rows of X have \['b'"):
        policy().fit(rows(X[["b", "a"]]), y)


@pytest.mark.parametrize("kind", ["namedtuple", "series", "sqlite", "sqlalchemy"])
def test_fit_remembers_their_names(kind):
    rows = KINDS[kind]
    fitted = policy(LogisticRegression()).fit(rows(X), y)
    expected = policy(LogisticRegression()).fit(X, y).predict(X)
    assert_array_equal(fitted.predict(rows(X)), expected)
    for swapped in (rows(X[["b", "a"]]), X[["b", "a"]]):
        with pytest.raises(ValueError, match=r"Expected \['a', 'b'\], got \['b', 'a'\]"):
            fitted.predict(swapped)


def test_a_rule_still_gets_the_rows_that_fit_was_given():
    rows = KINDS["namedtuple"](X)
    fitted = policy(LogisticRegression(), lambda X: [int(row.b > 0.9) for row in X])
    assert_array_equal(fitted.fit(rows, y).decide(rows).baseline_action, X["b"] > 0.9)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_dicts_in_fit_lead_to_a_frame():
    records = X[["b", "a"]].to_dict("records")
    with pytest.raises(ValueError, match=r"pandas.DataFrame\(records\)"):
        policy().fit(records, y)


@pytest.mark.parametrize("kind", ["namedtuple", "series", "sqlite", "sqlalchemy"])
def test_probabilities_and_losses_in_such_rows(kind):
    frame = pd.DataFrame({"b": [0.25, 1.0], "a": [0.75, 0.0]})
    rows, expected = KINDS[kind](frame), frame[["a", "b"]].to_numpy()
    for columns in (None, ["a", "b"], [1, 0], ["b"]):
        model = PrecomputedClassifier(["a", "b"], columns)
        assert_array_equal(model.predict_proba(rows), expected)
    assert_array_equal(read_by_route(rows, ["a", "b"], "y"), expected)
    with pytest.raises(ValueError, match="Pass a frame or a dict of dicts"):
        mean_loss(["a", "b"], ["a", "a"], rows)


@pytest.mark.parametrize(
    "row",
    [X.iloc[0], X.to_numpy()[0], [0.5, 0.5], namedtuple("Row", "b a id")(0.5, 0.5, "x")],
    ids=["series", "array", "list", "namedtuple"],
)
def test_a_single_row_is_named_as_the_fault(row):
    fitted = policy(rule=lambda X: np.where(X["b"] > 0.9, 1, 0)).fit(X, y)
    with pytest.raises(ValueError, match=r"X is a single row.*pass \[row\]"):
        fitted.predict(row)
    assert len(fitted.predict([row])) == 1


def test_a_single_row_is_refused_even_if_no_model_would_see_it():
    fitted = policy(LogisticRegression()).set_params(epsilon=0.9).fit(X.to_numpy(), y)
    with pytest.raises(ValueError, match="X is a single row"):
        fitted.predict(X.to_numpy()[0])


@pytest.mark.parametrize("fit_on", [lambda frame: frame, from_sqlite])
@pytest.mark.parametrize(
    "names", [["NET_PAY", "t.age"], ["net pay", "coalesce(age, 0)"], ["f0", "f1"]]
)
def test_other_spellings_are_accepted_in_their_own_places(fit_on, names):
    frame = X.set_axis(["net pay", "age"], axis=1)
    fitted = policy(LogisticRegression()).fit(fit_on(frame), y)
    respelled = X.set_axis(names, axis=1)
    assert_array_equal(
        fitted.predict(from_sqlite(respelled)), fitted.predict(fit_on(frame))
    )
    for wrong in (respelled[names[::-1]], X.set_axis(["age", "wage"], axis=1)):
        with pytest.raises(ValueError, match=r"\['net pay', 'age'\]"):
            fitted.predict(from_sqlite(wrong))


def test_names_that_differ_only_in_signs_are_told_apart():
    fitted = policy(LogisticRegression()).fit(X.set_axis(["A+", "A-"], axis=1), y)
    with pytest.raises(ValueError, match="needs each of"):
        fitted.predict(from_sqlite(X.set_axis(["a-", "a+"], axis=1)))


@pytest.mark.parametrize("names", [["b_to_a", "b"], ["b_to_a", "a_b"]])
def test_a_name_that_mentions_two_columns_is_no_spelling_of_either(names):
    fitted = policy(LogisticRegression()).fit(X, y)
    with pytest.warns(UserWarning, match="are read by position"):
        fitted.predict(from_sqlite(X.set_axis(names, axis=1)))


def test_a_name_may_contain_a_shorter_name():
    fitted = policy(LogisticRegression()).fit(X.set_axis(["age", "age 2"], axis=1), y)
    assert len(fitted.predict(from_sqlite(X.set_axis(["AGE", "AGE_2"], axis=1)))) == 500
    with pytest.raises(ValueError, match="needs each of"):
        fitted.predict(from_sqlite(X.set_axis(["AGE_2", "AGE"], axis=1)))


def test_a_table_name_that_completes_another_column_name_is_no_error():
    frame = X.set_axis(["amount", "loan_amount"], axis=1)
    fitted = policy(LogisticRegression()).fit(frame, y)
    with pytest.warns(UserWarning, match="are read by position"):
        actions = fitted.predict(from_sqlite(frame.add_prefix("loan.")))
    assert_array_equal(actions, fitted.predict(frame))
