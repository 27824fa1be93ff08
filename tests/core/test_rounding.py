"""A row's action does not depend on its batch, and small scores stay apart."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss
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
def test_tiny_scores_stay_apart(dtype, small, large, ties):
    doubt = np.repeat([small, large], [80, 20])
    X, y = np.column_stack([1 - doubt, doubt]).astype(dtype), (doubt == large).astype(int)
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1]), None, DEFER, ties=ties)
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
