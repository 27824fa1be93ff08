"""Labels in y, and actions from a baseline."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import DataConversionWarning
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss

from ..models import true_model

DEFER = ZeroOneLoss("defer")


def shuffled_series(values):
    return pd.Series(values, index=np.random.default_rng(0).permutation(len(values)))


@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.parametrize(
    "container",
    [np.array, list, shuffled_series, pd.Categorical, pl.Series],
    ids=lambda container: container.__name__,
)
@pytest.mark.parametrize(
    "names", [(1, 2), (-1, 1), (False, True), ("no", "yes"), (1.0, 2.0), (5, 10**12)]
)
def test_any_labels_in_any_container_act_the_same(task, names, container, fitted):
    def run(names, container):
        y_train, y = ([names[v % 2] for v in each] for each in (task.y_train, task.y))
        model = LogisticRegression()
        if fitted:
            model.fit(task.X_train, y_train)
        policy = RiskControlledPolicy(model, None, DEFER, random_state=0)
        return policy.fit(task.X, container(y)).threshold_, policy.predict(task.X_new)

    (threshold, actions), expected = run(names, container), run((0, 1), np.array)
    assert threshold == expected[0]
    renamed = [a if a == "defer" else names[a] for a in expected[1]]
    assert [(type(a), a) for a in actions.tolist()] == [(type(a), a) for a in renamed]


@pytest.mark.parametrize("container", [np.array, np.ndarray.tolist, pd.DataFrame])
def test_y_as_a_column(task, clean, make_policy, container):
    with pytest.warns(DataConversionWarning):
        policy = make_policy().fit(task.X, container(task.y[:, None]))
    assert policy.threshold_ == clean.threshold_


@pytest.mark.parametrize("n_classes", [3, 40])
def test_string_labels_in_any_order_and_number(n_classes):
    rng = np.random.default_rng(0)
    X, y = rng.dirichlet(np.ones(n_classes), 2000), rng.integers(0, n_classes, 2000)
    names = np.array([f"{'x' * (i % 4)}{i}" for i in rng.permutation(n_classes)])

    def run(classes):
        model = PrecomputedClassifier(classes)
        return RiskControlledPolicy(model, None, DEFER).fit(X, classes[y]).threshold_

    assert run(names) == run(names.astype(object)) == run(np.arange(n_classes))


def test_a_class_absent_from_calibration(task, make_policy):
    with pytest.warns(UserWarning, match="The label 2 is absent"):
        policy = make_policy().fit(task.X[task.y != 2], task.y[task.y != 2])
    assert 2 in policy.predict(task.X_new)


@pytest.mark.parametrize("unseen", [0, 5, 99, -7])
def test_a_label_that_the_model_never_saw(task, make_policy, unseen):
    y = np.where(np.arange(600) < 30, unseen, task.y)
    with pytest.raises(ValueError, match=f"y has the label {unseen},"):
        make_policy().fit(task.X, y)
    table = {a: {v: float(a != v) for v in (1, 2, 3, 4, unseen)} for a in range(1, 5)}
    table["defer"] = dict.fromkeys(table[1], 0.5)
    for loss in (DEFER, table):
        actions = make_policy(loss_matrix=loss, c=1).fit(task.X, y).predict(task.X)
        assert np.sum((actions != y) & (actions != "defer")) == 71  # 72 / 601 <= 0.12


@pytest.mark.parametrize("unfitted", [False, True])
@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_label(task, make_policy, missing, unfitted):
    model = LogisticRegression() if unfitted else task.model
    with pytest.raises(ValueError, match="y contains a missing"):
        make_policy(estimator=model, loss_matrix=DEFER).fit(
            task.X, [missing, *task.y[1:]]
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X, y[1:]), "inconsistent numbers of samples: 600 and 599"),
        (lambda X, y: (X[:0], y[:0]), "no rows"),
        (lambda X, y: (X, None), "y is None"),
        (lambda X, y: (X, np.c_[y, y]), "1d array"),
        (lambda X, y: (X, y.astype(str)), "another type"),
        (lambda X, y: (X, y + 0.5), "continuous"),
        (lambda X, y: (X, y + 10), "600 of the 600 labels in y are not among"),
        (lambda X, y: (X, np.ma.masked_equal(y, 1)), "masked"),
        (lambda X, y: (X, ["defer", *y[1:]]), "also a label in y"),
    ],
)
def test_bad_targets(task, make_policy, change, message):
    with pytest.raises(ValueError, match=message):
        make_policy(loss_matrix=DEFER, c=1).fit(*change(task.X, task.y))


def test_abstain_must_not_be_a_class(task, make_policy):
    policy = make_policy(estimator=true_model([-1, 1, 2, 3]), loss_matrix=ZeroOneLoss(-1))
    with pytest.raises(ValueError, match="abstain action -1 is also one of the classes"):
        policy.fit(task.X, task.y)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: a.astype(float),
        lambda a: a.astype(str),
        lambda a: a.astype(np.uint8),
        lambda a: a[:, None],
        lambda a: a[:, None].tolist(),
        shuffled_series,
        pd.Categorical,
        pl.Series,
        list,
    ],
)
def test_a_baselines_output_in_any_form(task, clean, make_policy, wrap):
    policy = make_policy(baseline=lambda X: wrap(task.model.predict(X))).fit(
        task.X, task.y
    )
    assert policy.threshold_ == clean.threshold_
    assert_array_equal(policy.predict(task.X_new), clean.predict(task.X_new), strict=True)


@pytest.mark.parametrize("role", ["baseline", "fallback"])
@pytest.mark.parametrize(
    ("output", "message"),
    [
        ([1, 9], "gave 9, which is not among the actions"),
        ([1, 1.5], "gave 1.5"),
        ([1, "refer"], "gave 'refer'"),
        ([1, None], r"missing value \(None\)"),
        (np.array([1, np.nan]), r"missing value \(nan\)"),
        ([1, 1, 1], "output has 3 actions for 2 rows"),
        (1, "one value for each row, got 1"),
    ],
)
def test_a_rules_bad_output(task, make_policy, role, output, message):
    def rule(X):
        return output if len(X) == 2 else np.where(X[:, 0] > 0, 4, 1)

    policy = make_policy(**{role: rule}).fit(task.X, task.y)
    with pytest.raises(ValueError, match=f"The {role}.*{message}"):
        policy.predict(task.X[:2])
    with pytest.raises(ValueError, match=f"The {role}.*{message}"):
        policy.fit(task.X[:2], task.y[:2])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"baseline": DEFER}, "looks like a loss"),
        ({"baseline": {1: {1: 0}}}, "looks like a loss"),
        ({"baseline": "wait"}, "gave 'wait'"),
        ({"baseline": {1: 1, 2: 2}}, r"no action for the classes \[3, 4\]"),
        ({"baseline": np.ones(600)}, "itemgetter"),
        ({"baseline": pd.Series([1, 2])}, "itemgetter"),
        ({"baseline": pl.Series([1, 2])}, "itemgetter"),
        ({"actions": list("abcd")}, r"classes \[1, 2, 3, 4\] are not among the actions"),
    ],
)
def test_a_bad_baseline(task, make_policy, params, message):
    with pytest.raises(ValueError, match=message):
        make_policy(**params).fit(task.X, task.y)


@pytest.mark.filterwarnings("ignore:The label . is absent")
def test_labels_that_are_probably_a_mix_up(task, make_policy):
    with pytest.warns(UserWarning, match="not among the model's classes"):
        make_policy(loss_matrix=DEFER, c=1, epsilon=1).fit(task.X, task.y + 3)
    policy = make_policy(estimator=true_model("abcd"), loss_matrix=DEFER, c=1)
    with pytest.raises(ValueError, match=r"' A', where .* another type or spelling"):
        policy.fit(task.X[:3], ["a", "b", " A"])
