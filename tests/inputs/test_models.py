"""Models of other libraries, and the probabilities that models return."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.svm import LinearSVC

from sklearn_riskpost import PrecomputedClassifier

from ..models import Function, true_model

BOOSTERS = {
    "xgboost": ("XGBClassifier", {"n_jobs": 1}),
    "lightgbm": ("LGBMClassifier", {"verbose": -1, "n_jobs": 1}),
    "catboost": ("CatBoostClassifier", {"verbose": 0, "allow_writing_files": False}),
}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("library", BOOSTERS)
def test_boosters(task, make_policy, library):
    name, params = BOOSTERS[library]
    model = getattr(pytest.importorskip(library), name)(n_estimators=20, **params)
    y = task.y - 1  # XGBoost needs labels from 0
    assert make_policy(estimator=model).fit(task.X, y).n_calibration_ == 150

    model.fit(task.X_train, task.y_train - 1)
    policy = clone(make_policy(estimator=model, baseline=model)).fit(task.X, y)
    assert policy.estimator_ is model
    outside = make_policy(estimator=PrecomputedClassifier(range(4)))
    outside.fit(model.predict_proba(task.X), y)
    assert policy.threshold_ == outside.threshold_
    expected = outside.predict(model.predict_proba(task.X_new))
    assert_array_equal(policy.predict(task.X_new), expected)


@pytest.mark.parametrize("wrap", [lambda model: model, FrozenEstimator])
def test_a_plain_object_in_a_search(task, make_policy, wrap):
    policy = make_policy(estimator=wrap(true_model()))
    search = GridSearchCV(policy, {"epsilon": [0.1, 0.2]}, error_score="raise")
    assert search.fit(task.X, task.y).best_estimator_.estimator_ is policy.estimator


def distorted(task, change):
    return Function([1, 2, 3, 4], lambda X: change(task.model.predict_proba(X)))


@pytest.mark.parametrize(
    "change",
    [lambda p: p.astype(np.float32), lambda p: 0.96 * p, pd.DataFrame, np.ndarray.tolist],
)
def test_probabilities_in_other_forms(task, clean, make_policy, change):
    policy = make_policy(estimator=distorted(task, change)).fit(task.X, task.y)
    assert_array_equal(policy.predict(task.X_new), clean.predict(task.X_new))


@pytest.mark.filterwarnings("ignore:A block of tied scores")
def test_rounded_probabilities_and_a_zero_just_below_zero(task, make_policy):
    model = distorted(task, lambda p: np.floor(50 * p) / 50 - 1e-17)
    decision = make_policy(estimator=model).fit(task.X, task.y).decide(task.X_new)
    assert decision.baseline_risk.min() == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: np.where(p > 0.9, np.nan, p), "NaN"),
        (lambda p: p - [0.1, -0.1, 0, 0], "negative"),
        (np.log, "logits"),
        (lambda p: np.log(p) + 30, "logits"),
        (lambda p: 100 * p, "percentages"),
        (lambda p: 0 * p, "sum to 0"),
        (lambda p: p[:, :3], r"shape \(600, 3\).*4 classes"),
        (lambda p: p[:, 0], r"shape \(600,\)"),
        (lambda p: p[1:], r"shape \(599, 4\)"),
    ],
)
def test_bad_probabilities(task, make_policy, change, message):
    with pytest.raises(ValueError, match=message):
        make_policy(estimator=distorted(task, change)).fit(task.X, task.y)


def test_unusable_models(task, make_policy):
    for model in (LinearSVC(), LinearSVC().fit(task.X, task.y)):
        with pytest.raises(ValueError, match="CalibratedClassifierCV"):
            make_policy(estimator=model).fit(task.X, task.y)
    with pytest.raises(ValueError, match="no classes_"):
        make_policy(estimator=FrozenEstimator(LogisticRegression())).fit(task.X, task.y)


def test_precomputed_columns_named_after_the_classes():
    model = PrecomputedClassifier(["b", "a"])
    assert model.predict(pd.DataFrame({"a": [0.9], "b": [0.1]})).tolist() == ["a"]
    assert model.predict(pd.DataFrame({"p": [0.9], "q": [0.1]})).tolist() == ["b"]
    with pytest.raises(ValueError, match="2 classes"):
        model.predict([[0.1, 0.2, 0.7]])
    with pytest.raises(ValueError, match=r"no column 'r'.*\['p'\]"):
        model.set_params(columns=["p", "r"]).predict(pd.DataFrame({"p": [1.0]}))


def test_named_probabilities_are_never_misread(task, clean, make_policy):
    model = distorted(task, lambda p: pd.DataFrame(p, columns=[1, 2, 3, 4])[[3, 1, 4, 2]])
    assert make_policy(estimator=model).fit(task.X, task.y).threshold_ == clean.threshold_
    for names in (["dog", "cats"], ["p_dog", "p_cat"]):
        with pytest.raises(ValueError, match="seem out of order"):
            PrecomputedClassifier(["cat", "dog"]).predict(
                pd.DataFrame([[1, 0]], columns=names)
            )
    with pytest.raises(ValueError, match="a list, in order"):
        PrecomputedClassifier([0, 1], {1: "p", 0: "q"}).predict([[1, 0]])


def test_a_rule_that_only_looks_unfitted_is_not_retrained_in_silence(task, make_policy):
    class Rule(BaseEstimator):
        def fit(self, X, y):
            self.answer = y[0]
            return self

        def predict(self, X):
            return np.full(len(X), self.answer)

    rule = Rule().fit(None, [2])
    with pytest.warns(UserWarning, match=r"\['answer'\].*FrozenEstimator"):
        make_policy(baseline=rule).fit(task.X, task.y)
    policy = make_policy(baseline=FrozenEstimator(rule)).fit(task.X, task.y)
    assert set(policy.decide(task.X).baseline_action) == {2}


class Homemade:
    """Has `fit`, but none of scikit-learn's other protocols."""

    def fit(self, X, y):
        self.inner = LogisticRegression().fit(X, y)
        self.classes_ = self.inner.classes_

    def predict_proba(self, X):
        return self.inner.predict_proba(X)


class HomemadeRule:
    def fit(self, X, y):
        raise AssertionError("A rule was retrained.")

    def predict(self, X):
        return np.ones(len(X))


def test_plain_objects_with_a_fit_method(task, clean, make_policy):
    model = Homemade()
    assert make_policy(estimator=model).fit(task.X, task.y).n_calibration_ == 150
    assert not vars(model)
    model.fit(task.X_train, task.y_train)
    assert make_policy(estimator=model).fit(task.X, task.y).threshold_ == clean.threshold_
    assert make_policy(baseline=HomemadeRule()).fit(task.X, task.y).n_calibration_ == 600
