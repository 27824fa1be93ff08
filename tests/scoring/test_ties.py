import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import RiskControlledPolicy, RiskControlledRouter, ZeroOneLoss
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task

from ..models import Function


@pytest.fixture(scope="module")
def tree(task):
    return DecisionTreeClassifier(random_state=0).fit(task.X_train, task.y_train)


@pytest.mark.parametrize("delta", [None, 0.2])
def test_split_keeps_the_guarantee_and_uses_the_budget(tree, make_policy, delta):
    X_all, _, truth = make_synthetic_task(20_000, return_proba=True, random_state=99)
    risk_of = truth @ (load_clinical_loss() >= 7).T
    policy = make_policy(estimator=tree, epsilon=0.18, delta=delta, ties="split")
    risks, switches = np.zeros((2, 300))
    for seed in range(300):
        policy.set_params(random_state=seed).fit(
            *make_synthetic_task(200, random_state=seed)
        )
        decision = policy.decide(X_all)
        risks[seed] = risk_of[np.arange(len(X_all)), decision.action - 1].mean()
        switches[seed] = decision.switched.mean()
    if delta is None:  # the mean is 36 / 201; its standard error is 0.002
        assert risks.mean() == pytest.approx(36 / 201, abs=0.006)
    else:  # the standard error is 0.023
        assert delta - 0.1 < np.mean(risks > 0.18) < delta + 0.07
    assert switches.mean() < 0.45  # together, it is above 0.7


@pytest.mark.filterwarnings("ignore:X has feature names")
def test_the_container_and_the_batch_do_not_matter(task, tree, make_policy):
    policy = make_policy(estimator=tree, ties="split").fit(task.X, task.y)
    X = task.X_new * (np.abs(task.X_new) > 0.3)
    expected = policy.predict(X)
    assert 0.2 < policy.decide(X).switched.mean() < 0.6
    for same in (X.tolist(), pd.DataFrame(X), pl.DataFrame(X), sparse.csc_matrix(X)):
        assert_array_equal(policy.predict(same), expected)
    assert_array_equal([policy.predict(row[None])[0] for row in X], expected)


def test_the_seed_chooses_the_rows(task, tree, make_policy):
    def actions(seed):
        policy = make_policy(estimator=tree, ties="split", random_state=seed)
        return policy.fit(task.X, task.y).predict(task.X_new).tolist()

    assert actions(1) == actions(1) != actions(2)
    assert actions(None) == actions(None)


def test_split_changes_nothing_without_ties(task, clean, make_policy):
    policy = make_policy(ties="split").fit(task.X, task.y)
    assert_array_equal(policy.predict(task.X_new), clean.predict(task.X_new))


def test_texts_are_split():
    rng = np.random.default_rng(0)
    y = rng.integers(0, 2, 1000)
    words = np.where(rng.random(1000) < 0.7, y, 1 - y)
    texts = [f"{['bad', 'good'][w]} film number{i}" for i, w in enumerate(words)]
    model = make_pipeline(CountVectorizer(vocabulary=["good"]), DecisionTreeClassifier())
    policy = RiskControlledPolicy(
        model, None, ZeroOneLoss("defer"), epsilon=0.2, ties="split"
    )
    decision = policy.set_params(random_state=0).fit(texts, y).decide(texts)
    assert 0.15 < decision.switched.mean() < 0.5
    assert_array_equal(policy.predict(pd.Series(texts[::-1])), decision.action[::-1])


def test_the_router_splits_too(logs):
    X, losses = logs
    flat = {
        route: Function([0, 1], lambda X, p=p: np.tile([1 - p, p], (len(X), 1)))
        for route, p in losses.mean().items()
    }
    with pytest.warns(UserWarning, match='ties="split"'):
        router = RiskControlledRouter(flat, epsilon=0.3).fit(X, losses)
    assert router.decide(X).switched.all()
    router.set_params(ties="split").fit(X, losses)
    # From a risk of 0.45 to 0.3, at 0.38 for each switch.
    assert router.decide(X).switched.mean() == pytest.approx(0.15 / 0.38, abs=0.05)
    assert -router.score(X, losses) == pytest.approx(0.3, abs=0.001)


def test_identical_rows_cannot_be_split(task, make_policy):
    X = np.ones_like(task.X)
    with pytest.warns(UserWarning, match="identical rows, which cannot be split"):
        policy = make_policy(ties="split").fit(X, task.y)
    assert len(set(policy.predict(X))) == 1
