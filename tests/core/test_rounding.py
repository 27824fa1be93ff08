"""A row's action does not depend on its batch, and small scores stay apart."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import make_synthetic_task

from ..models import Function, true_model

pytestmark = pytest.mark.filterwarnings("ignore:A block of tied scores")
DEFER = ZeroOneLoss("defer")


def wobbling(dtype, sign):
    """A model whose last bits move when a row comes alone."""

    def predict_proba(X):
        proba = true_model().predict_proba(X).astype(dtype)
        towards = np.array([sign, -sign, sign, -sign], dtype) * 2
        return np.nextafter(proba, towards) if len(X) == 1 else proba

    return Function([1, 2, 3, 4], predict_proba)


@pytest.mark.parametrize("ties", ["together", "split"])
@pytest.mark.parametrize("c", [4, 7])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_on_the_threshold_act_alike_alone(make_policy, dtype, c, ties):
    for seed in range(20):
        X, y = make_synthetic_task(300, random_state=seed)
        X, model = X.round(), wobbling(dtype, (-1) ** seed)
        policy = make_policy(estimator=model, c=c, epsilon=0.25, ties=ties).fit(X, y)
        rows = np.unique(X, axis=0)
        alone = [policy.predict(row[None])[0] for row in rows]
        assert_array_equal(alone, policy.predict(rows))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_real_model_with_discrete_features(dtype):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows = rng.integers(0, 3, (30, 40)).astype(dtype)
        which = rng.integers(0, 30, 900)
        X, y = (
            rows[which],
            np.where(rng.random(900) < 0.3, rng.integers(0, 3, 900), which % 3),
        )
        model = LogisticRegression(max_iter=500).fit(X[:400], y[:400])
        policy = RiskControlledPolicy(model, None, DEFER).fit(X[400:], y[400:])
        alone = [policy.predict(row[None])[0] for row in rows]
        assert alone == policy.predict(X)[np.unique(which, return_index=True)[1]].tolist()


@pytest.mark.parametrize("ties", ["together", "split"])
@pytest.mark.parametrize(
    ("dtype", "small", "large"),
    [(np.float32, 1e-9, 1e-7), (np.float64, 1e-9, 1e-7), (np.float64, 1e-60, 2e-60)],
)
@pytest.mark.parametrize("n_classes", [2, 40])
def test_tiny_scores_stay_apart(dtype, small, large, ties, n_classes):
    doubt = np.repeat([small, large], [80, 20])
    X, y = np.column_stack([1 - doubt, doubt]).astype(dtype), (doubt == large).astype(int)
    X = np.pad(X, ((0, 0), (0, n_classes - 2)))
    policy = RiskControlledPolicy(
        PrecomputedClassifier(range(n_classes)), None, DEFER, ties=ties
    )
    assert_array_equal(policy.fit(X, y).decide(X).switched, doubt == large)


def test_ties_within_rounding_error_go_to_the_baseline():
    loss = [[0, 1, 1, 0], [0, 0, 0, 1]]
    X = np.tile([0.4, 0.1, 0.2, 0.3], (20, 1))  # 0.1 + 0.2 > 0.3 in floating point
    policy = RiskControlledPolicy(PrecomputedClassifier(range(4)), 0, loss, epsilon=0.5)
    decision = policy.fit(X, np.zeros(20, int)).decide(X)
    assert set(decision.score) == set(decision.fallback_action) == {0}


def test_the_reported_score_explains_the_action(make_policy):
    X, y = make_synthetic_task(300, random_state=0)
    for sign in (1, -1):
        policy = make_policy(estimator=wobbling(np.float32, sign)).fit(X, y)
        for row in X:
            decision = policy.decide(row[None])
            assert decision.switched == (decision.score >= policy.threshold_)


def test_any_order_batch_or_thread(task, clean):
    expected = clean.predict(task.X_new)
    order = np.random.default_rng(0).permutation(len(expected))
    assert_array_equal(clean.predict(task.X_new[order]), expected[order])
    with config_context(working_memory=0.002):
        assert_array_equal(clean.predict(task.X_new), expected)
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(clean.predict, task.X_new[:, None]))
    assert_array_equal(np.concatenate(alone), expected)


@pytest.mark.parametrize("calibrated_on", [np.float32, np.float64])
def test_split_ties_do_not_depend_on_the_precision_of_x(task, make_policy, calibrated_on):
    tree = DecisionTreeClassifier(random_state=0).fit(task.X_train, task.y_train)
    policy = make_policy(estimator=tree, ties="split").fit(
        task.X.astype(calibrated_on), task.y
    )
    narrow = task.X_new.astype(np.float32)
    expected = policy.decide(narrow.astype(np.float64))
    assert expected.switched.mean() < 0.6
    for same in (narrow, pickle.loads(pickle.dumps(narrow)), pd.DataFrame(narrow)):
        assert_array_equal(policy.predict(same), expected.action)


@pytest.mark.parametrize("frame", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_float32_noise_in_float64_probabilities(make_policy, frame):
    for sign in (1, -1):
        inner = wobbling(np.float32, sign).predict_proba
        model = Function([1, 2, 3, 4], lambda X, inner=inner: inner(X).astype(np.float64))
        X, y = make_synthetic_task(300, random_state=0)
        X = X.round().astype(np.float32)
        policy = make_policy(estimator=model).fit(frame(X), y)
        alone = [policy.predict(frame(row[None]))[0] for row in X]
        assert_array_equal(alone, policy.predict(frame(X)))


def test_calibration_counts_what_the_margin_switches():
    """Two blocks differ in their last bit; switching helps one and harms the other."""
    p = np.repeat([np.nextafter(0.9, 0), 0.9, 0.0], [20, 20, 60])
    X, y = np.c_[1 - p, p], np.repeat([0, 1, 0], [20, 20, 60])
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1]), 0, epsilon=0.05)
    with pytest.warns(InfeasibleRiskWarning, match=r"can be met is 0\.208"):
        policy.fit(X, y)


def test_float32_scores_near_1_stay_apart():
    p = np.repeat([1 - 3e-6, 1 - 1e-7], [80, 20])
    X, y = np.c_[1 - p, p].astype(np.float32), np.repeat([0, 1], [80, 20])
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1]), 0, DEFER)
    assert_array_equal(policy.fit(X, y).decide(X).switched, y)
