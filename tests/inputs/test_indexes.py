"""An index that contradicts the positions is noticed, and the advice works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_riskpost import GroupwisePolicy, RiskControlledPolicy, RiskControlledRouter
from sklearn_riskpost._inputs.indexes import check_same_order

from ..models import Function, logged, proba

N = 12
ROWS, SHUFFLE = np.arange(N), np.random.default_rng(0).permutation(N)
INDEXES = {
    "numbers": pd.Index(ROWS + 100),
    "text": pd.Index([f"row {i}" for i in ROWS]),
    "dates": pd.date_range("2024-01-01", periods=N, tz="UTC"),
    "a gap": pd.Index([np.nan, *ROWS[1:]]),
    "categories": pd.CategoricalIndex(ROWS),
    "levels": pd.MultiIndex.from_arrays([ROWS // 3, ROWS % 3]),
}


def advised(message, **names):
    """Return the value of each expression that the message says to pass."""
    return [eval(code, names) for code in re.findall(r"pass (y\..*?)\.(?: |$)", message)]


def with_keys(values):
    return pd.concat({"key": values})


@pytest.mark.parametrize("deeper", [None, "X", "y"])
@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("index", INDEXES)
def test_another_order_is_refused_with_two_ways_out(index, kind, deeper):
    X, y = pd.DataFrame(ROWS, INDEXES[index]), kind(ROWS, INDEXES[index])
    X, y = with_keys(X) if deeper == "X" else X, with_keys(y) if deeper == "y" else y
    check_same_order(X=X, y=y)
    with pytest.raises(ValueError, match="y has the index of X in another") as caught:
        check_same_order(X=X, y=(y := y.iloc[SHUFFLE]))
    by_index, by_position = advised(str(caught.value), X=X, y=y)
    for mended, values in [(by_index, ROWS), (by_position, SHUFFLE)]:
        check_same_order(X=X, y=mended)
        assert_array_equal(np.ravel(mended), values)


def test_duplicates_cannot_be_looked_up():
    X = pd.DataFrame(ROWS, index=ROWS % 4)
    with pytest.raises(ValueError, match="from one frame") as caught:
        check_same_order(X=X, y=(y := X[0].sort_index()))
    (by_position,) = advised(str(caught.value), X=X, y=y)
    check_same_order(X=X, y=by_position)


def test_beside_a_new_index_the_positions_may_be_right():
    new, shuffled = pd.Series(ROWS), pd.Series(ROWS).iloc[SHUFFLE]
    for X, y in [(new, shuffled), (shuffled, new)]:
        with pytest.warns(UserWarning, match="another order") as caught:
            check_same_order(X=X, y=y, groups=X)
        (warning,) = caught
        by_index, by_position = advised(str(warning.message), X=X, y=y)
        assert_array_equal(by_index, X)
        check_same_order(X=X, y=by_index, groups=by_position)


@pytest.mark.parametrize(
    "other",
    [ROWS, ROWS + 101, ROWS % 2 + 100, ROWS[1:] + 100, *list(INDEXES.values())[1:]],
)
@pytest.mark.parametrize("flip", [1, -1])
def test_other_labels_say_nothing_about_the_order(other, flip):
    pair = [pd.Series(0, index=each) for each in (SHUFFLE + 100, other)][::flip]
    with warnings.catch_warnings(record=True) as caught:
        check_same_order(X=pair[0], y=pair[1], groups=list(ROWS), sampling_rate=None)
    assert not caught


def test_two_arguments_are_compared_even_if_x_has_other_labels():
    y = pd.Series(ROWS, INDEXES["text"])
    with pytest.raises(ValueError, match="groups has the index of y"):
        check_same_order(X=pd.DataFrame(ROWS), y=y, groups=y[::-1])


FRAME = pd.DataFrame(np.random.default_rng(0).random((600, 2)), columns=["p", "other"])
LABELS = logged(FRAME["p"].to_numpy()).astype(int)


def build(role, finish):
    """Return a policy in which one function passes its result through ``finish``."""
    functions = {
        "model": lambda X: pd.DataFrame(proba(X["p"]), X.index),
        "baseline": lambda X: (X["other"] > 0.8).astype(int),
        "loss": lambda X: 1 + X["other"],
        "group_by": lambda X: X["other"] > 0.5,
    }
    plain = functions[role]
    functions[role] = lambda X: finish(plain(X), X)
    policy = RiskControlledPolicy(
        Function([0, 1], functions["model"]),
        functions["baseline"],
        {0: {0: 0, 1: functions["loss"]}, 1: {0: 0.5, 1: 0}},
        epsilon=0.2,
    )
    return GroupwisePolicy(policy, functions["group_by"])


@pytest.mark.parametrize(
    "reorder",
    [
        lambda result, X: result.iloc[np.argsort(X["p"].to_numpy())],
        lambda result, X: pd.concat(dict(list(result.groupby(X["p"] > 0.5)))),
    ],
    ids=["sorted", "grouped"],
)
@pytest.mark.parametrize("role", ["model", "baseline", "loss", "group_by"])
def test_a_function_must_keep_the_order_of_the_rows(role, reorder):
    with pytest.raises(ValueError, match="index of X in another order") as caught:
        build(role, reorder).fit(FRAME, LABELS)
    code = re.search(r"as (result.*) does", str(caught.value))[1]
    mended = build(role, lambda r, X: eval(code, {"result": reorder(r, X), "X": X}))
    expected = build(role, lambda result, X: result).fit(FRAME, LABELS).predict(FRAME)
    assert_array_equal(mended.fit(FRAME, LABELS).predict(FRAME), expected)

    renumbered = build(role, lambda result, X: result.reset_index(drop=True))
    shuffled = FRAME.sample(frac=1, random_state=0)
    actions = renumbered.fit(FRAME, LABELS).predict(shuffled)
    assert_array_equal(actions, expected[shuffled.index])


@pytest.mark.parametrize("pack", [pd.DataFrame, dict])
def test_a_cost_function_must_keep_the_order_of_the_rows(pack):
    def cost(X):
        return pack({0: X["p"].sort_values(), 1: X["p"].sort_values() + 1})

    model = Function([0, 1], lambda X: proba(X["p"]))
    router = RiskControlledRouter({0: model, 1: model}, 0, cost=cost)
    with pytest.raises(ValueError, match="cost has the index of X in another order"):
        router.fit(FRAME, np.c_[LABELS, LABELS])


@pytest.mark.parametrize("call", ["fit", "recalibrate", "score"])
def test_the_labels_of_a_policy_must_be_in_the_order_of_the_rows(call):
    X = FRAME.set_axis(FRAME.index + 1)
    policy = build("model", lambda result, X: result).fit(X, LABELS)
    with pytest.raises(ValueError, match="y has the index of X in another order"):
        getattr(policy, call)(X, pd.Series(LABELS, X.index)[::-1])
