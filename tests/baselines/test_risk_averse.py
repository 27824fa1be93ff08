import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import softmax
from sklearn import config_context
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import InfeasibleRiskWarning, PrecomputedClassifier, ZeroOneLoss
from sklearn_riskpost.baselines import RiskAversePolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task

LOSS = load_clinical_loss()


def literal(proba, y, loss, alpha):
    """Try every beta at which two pairs could swap; return the least, and its sets."""
    utility = loss.max() - loss
    pairs = [(v, row >= v) for row in utility for v in row]
    crossings = {
        (v - w) / (p @ t - p @ s)
        for p in proba
        for (v, s), (w, t) in itertools.permutations(pairs, 2)
        if v > w and p @ t - p @ s > 1e-9
    }
    for beta in sorted({0, *crossings}):
        past = beta * (1 + 1e-9) + 1e-9
        sets = np.array(
            [max(pairs, key=lambda q: q[0] + past * (p @ q[1]))[1] for p in proba]
        )
        if sets[range(len(y)), y].sum() / (len(y) + 1) >= 1 - alpha:
            return beta, sets
    raise AssertionError


def test_equals_the_literal_method():
    rng, betas = np.random.default_rng(0), set()
    for _ in range(40):
        loss, alpha = rng.random((3, 3)), rng.uniform(0.1, 0.7)
        proba, y = rng.dirichlet(np.ones(3), 12), rng.integers(0, 3, 12)
        policy = RiskAversePolicy(PrecomputedClassifier(range(3)), loss, alpha=alpha)
        beta, sets = literal(proba, y, loss, alpha)
        assert policy.fit(proba, y).beta_ == pytest.approx(beta)
        assert_array_equal(policy.predict_set(proba), sets)
        max_min = [loss[:, labels].max(axis=1).argmin() for labels in sets]
        assert_array_equal(policy.predict(proba), max_min)
        assert policy.score(proba, y) == pytest.approx(-loss[max_min, y].mean())
        betas.add(beta)
    assert len(betas) > 30


@pytest.mark.parametrize("alpha", [0.02, 0.1])
def test_coverage_on_new_rows(alpha):
    X, y = make_synthetic_task(40_000, random_state=0)
    policy = RiskAversePolicy(LogisticRegression(), LOSS, alpha=alpha, random_state=0)
    with config_context(working_memory=1):
        sets = policy.fit(X[:20_000], y[:20_000]).predict_set(X[20_000:])
    covered = sets[range(20_000), y[20_000:] - 1].mean()
    assert covered == pytest.approx(1 - alpha, abs=3 * math.sqrt(alpha / 4000))


def test_too_few_rows_give_full_sets(task):
    with pytest.warns(InfeasibleRiskWarning, match="needs 6 covered rows of 5"):
        policy = RiskAversePolicy(task.model, LOSS, alpha=0.01).fit(
            task.X[:5], task.y[:5]
        )
    assert policy.predict_set(task.X).all()
    assert set(policy.predict(task.X)) == {4}


def test_zero_one_loss_equals_its_table(task):
    table = np.vstack([1 - np.eye(4), np.full(4, 0.5)])
    ours = RiskAversePolicy(task.model, ZeroOneLoss("defer")).fit(task.X, task.y)
    same = RiskAversePolicy(task.model, table, actions=[1, 2, 3, 4, "defer"]).fit(
        task.X, task.y
    )
    assert_array_equal(ours.predict(task.X_new), same.predict(task.X_new))
    assert_array_equal(ours.predict_set(task.X_new), same.predict_set(task.X_new))


def test_as_the_baseline_of_a_policy(task, make_policy):
    rule = RiskAversePolicy(task.model, LOSS, alpha=0.2).fit(task.X_train, task.y_train)
    policy = make_policy(baseline=rule, epsilon=0.05).fit(task.X, task.y)
    assert_array_equal(
        policy.decide(task.X_new).baseline_action, rule.predict(task.X_new)
    )


def test_confident_float32_probabilities_still_act_by_max_min():
    rng = np.random.default_rng(0)
    for _ in range(30):
        loss, y = rng.integers(0, 10, (4, 4)), rng.integers(0, 4, 200)
        proba = softmax(8 * rng.normal(size=(200, 4)), axis=1).astype(np.float32)
        policy = RiskAversePolicy(PrecomputedClassifier(range(4)), loss).fit(proba, y)
        worst = (loss * policy.predict_set(proba)[:, None]).max(axis=2)
        assert_array_equal(worst[range(200), policy.predict(proba)], worst.min(axis=1))
