import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_riskpost import (
    GroupwisePolicy,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)

from ..models import Function, sign_rule, true_model


@pytest.mark.parametrize("cv", [None, 3])
def test_the_results_are_the_same_to_the_bit(logs, cv):
    cost = {"small": 1, "medium": 2, "large": 9}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, cost=cost, cv=cv, random_state=0
    )
    with config_context(working_memory=0.05):
        one, two = (
            router.set_params(n_jobs=n).fit(*logs).decide(logs[0]) for n in (1, 2)
        )
    for name in one:
        assert_array_equal(one[name], two[name])


def test_batches_meet_on_two_threads_with_the_callers_configuration(task, make_policy):
    meeting, seen = threading.Barrier(2, timeout=60), []

    def predict_proba(X):
        if len(X) == 300:
            meeting.wait()
        seen.append(get_config()["assume_finite"])
        return true_model().predict_proba(X)

    policy = make_policy(estimator=Function([1, 2, 3, 4], predict_proba), n_jobs=2)
    with config_context(working_memory=300.5 * 4 * 64 / 2**20, assume_finite=True):
        GroupwisePolicy(policy, sign_rule).fit(task.X, task.y).predict(task.X)
    assert seen == [True] * 5


@pytest.mark.parametrize(
    ("solver", "on_threads"), [("lbfgs", True), ("liblinear", False)]
)
def test_models_are_trained_on_threads_unless_their_seed_is_global(
    logs, solver, on_threads
):
    threads = set()

    class Watched(LogisticRegression):
        def fit(self, X, y):
            threads.add(threading.current_thread())
            return super().fit(X, y)

    RiskControlledRouter(Watched(solver=solver), epsilon=0.2, n_jobs=2).fit(*logs)
    assert (threading.main_thread() not in threads) == on_threads


def test_unseen_groups_are_named_once_at_the_users_line(task, make_policy):
    grouped = GroupwisePolicy(make_policy(n_jobs=2), lambda X: np.abs(X[:, 0]) > 50).fit(
        task.X, task.y
    )
    with (
        config_context(working_memory=0.01),
        pytest.warns(UserWarning, match="not seen") as caught,
    ):
        grouped.predict(task.X + 100)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, user_api="blas"):
        yield


@pytest.mark.parametrize("n_classes", [2, 4])
def test_many_rows_get_the_same_actions_and_blas_gets_its_threads_back(
    n_classes, two_blas_threads
):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150_003, 20))
    y = (X[:, :n_classes] + rng.normal(size=(len(X), n_classes))).argmax(axis=1)
    policy = RiskControlledPolicy(
        LogisticRegression().fit(X[:500], y[:500]), None, ZeroOneLoss(-1)
    )
    before = threadpool_info()
    one, two = (policy.set_params(n_jobs=n).fit(X, y).decide(X) for n in (None, 2))
    assert threadpool_info() == before
    assert_array_equal(one.action, two.action)
    # An old OpenBLAS rounds the model's own product by its threads and the batch's size.
    assert_allclose(one.score, two.score, rtol=1e-12)
    assert_allclose(one.threshold, two.threshold, rtol=1e-12)
