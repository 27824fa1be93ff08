"""Mistakes that `fit` can see, and its silence on sound input."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import softmax
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from sklearn_riskpost import GroupwisePolicy, RiskControlledRouter, ZeroOneLoss
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.model_selection import policy_scorers

from .models import Function, true_model

DEFER = {"loss_matrix": ZeroOneLoss("defer"), "c": 1}


def standardising(X):
    return softmax(np.c_[X, -X] / X.std() - np.c_[X, -X].mean(axis=0), axis=1)


@pytest.mark.parametrize(
    ("role", "source"),
    [
        ("estimator", Function([1, 2, 3, 4], standardising)),
        ("baseline", lambda X: np.where(X[:, 0] > np.median(X[:, 0]), 1, 2)),
        ("baseline", lambda X: np.where(X[:, 0] > np.quantile(X[:, 0], 0.95), 1, 2)),
        ("baseline", lambda X: np.ones(600)),
        ("fallback", lambda X: np.where(X[:, 0] > X[:, 0].mean(), 1, 4)),
    ],
)
def test_an_answer_that_depends_on_the_batch(task, make_policy, role, source):
    with pytest.warns(UserWarning, match=f"The {role} .*that row alone") as caught:
        make_pipeline(make_policy(**{role: source}, epsilon=0.9)).fit(task.X, task.y)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("labels", [False, None])
def test_bins_of_the_batch_and_fixed_ones(task, make_policy, labels):
    def fit(bins):
        policy = make_policy(epsilon=0.9)
        GroupwisePolicy(policy, lambda X: pd.cut(X[:, 0], bins, labels=labels)).fit(
            task.X, task.y
        )

    with pytest.warns(UserWarning, match="The group_by gives a row another answer"):
        fit(3)
    fit([-9, -1, 1, 9])


def test_a_cost_that_depends_on_the_batch(logs):
    def cost(X):
        return np.outer(X[:, 0] / X[:, 0].mean(), [1, 2, 3])

    with pytest.warns(UserWarning, match="The cost gives a row another answer"):
        RiskControlledRouter(LogisticRegression(), epsilon=0.9, cost=cost).fit(*logs)


@pytest.mark.parametrize("chance", [0.02, 0.5])
def test_a_random_rule_or_model_is_no_fault(task, make_policy, chance):
    rng = np.random.default_rng(0)
    noisy = Function(
        [1, 2, 3, 4], lambda X: true_model().predict_proba(rng.normal(X, chance))
    )
    policy = make_policy(
        estimator=noisy, baseline=lambda X: 1 + (rng.random(len(X)) < chance)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(20):
            policy.fit(task.X, task.y)
    assert not caught


@pytest.mark.parametrize("threshold", [0.2, 0.8])
def test_a_model_with_a_threshold_of_its_own(task, make_policy, threshold):
    model = FixedThresholdClassifier(LogisticRegression(), threshold=threshold)
    model.fit(task.X_train, task.y_train == 3)
    policy = make_policy(estimator=model, epsilon=0.9, **DEFER)
    with pytest.warns(UserWarning, match="threshold of its own.*pass baseline=model"):
        policy.fit(task.X, task.y == 3)
    with pytest.warns(UserWarning, match=r"a function that maps model\.predict"):
        policy.set_params(baseline={False: False, True: "defer"}).fit(task.X, task.y == 3)
    policy.set_params(baseline=model).fit(task.X, task.y == 3)
    assert_array_equal(policy.predict(task.X_new), model.predict(task.X_new))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "model", [SVC(probability=True, random_state=0), KNeighborsClassifier(4)]
)
def test_close_calls_are_no_threshold(task, make_policy, model):
    model.fit(task.X_train, task.y_train > 2)
    assert (
        make_policy(estimator=model, epsilon=0.9, **DEFER)
        .fit(task.X, task.y > 2)
        .feasible_
    )


def test_a_large_share_of_unknown_labels_unless_the_table_lists_them(task, make_policy):
    y = np.where(np.arange(600) < 100, -9, task.y)
    with pytest.warns(UserWarning, match="100 of the 600 labels in y are not among"):
        make_policy(**DEFER).fit(task.X, y)
    table = {a: {v: float(a != v) for v in (1, 2, 3, 4, -9)} for a in (1, 2, 3, 4)}
    table["defer"] = dict.fromkeys(table[1], 0.5)
    assert make_policy(loss_matrix=table, c=1).fit(task.X, y).feasible_


def test_a_sampler_before_the_policy_and_inside_it(task, make_policy):
    from imblearn.over_sampling import RandomOverSampler
    from imblearn.pipeline import make_pipeline

    sampler = RandomOverSampler(random_state=0)
    before = make_pipeline(sampler, make_policy()).fit(task.X, task.y)
    with pytest.warns(UserWarning, match="resamples.*inside the policy's estimator"):
        report = policy_report(before, task.X_new, task.y_new)
    assert report == policy_report(before[-1], task.X_new, task.y_new)
    with pytest.warns(UserWarning, match="resamples"):
        assert 0 < policy_scorers()["agreement"](before, task.X_new, task.y_new) < 1
    inside = make_policy(estimator=make_pipeline(sampler, LogisticRegression()))
    assert inside.fit(task.X, task.y).n_calibration_ == 150


@pytest.mark.parametrize("routing", [False, True])
def test_parameters_for_a_fitted_model(task, make_policy, routing):
    with (
        config_context(enable_metadata_routing=routing),
        pytest.raises(
            ValueError, match=r"no model is trained here.*PrecomputedClassifier"
        ),
    ):
        make_policy().fit(task.X, task.y, base_margin=np.zeros(600))
