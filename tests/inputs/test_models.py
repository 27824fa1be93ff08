"""Models of other libraries, and the probabilities that models return."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC

from sklearn_riskpost import PrecomputedClassifier, RiskControlledRouter
from sklearn_riskpost._inputs.parallel import training_jobs

from ..models import Function, true_model

BOOSTERS = {
    "xgboost": ("XGBClassifier", {"n_jobs": 1}),
    "lightgbm": ("LGBMClassifier", {"verbose": -1, "n_jobs": 1}),
    "catboost": ("CatBoostClassifier", {"verbose": 0, "allow_writing_files": False}),
}


def booster(library, **more):
    name, params = BOOSTERS[library]
    return getattr(pytest.importorskip(library), name)(n_estimators=20, **params, **more)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("library", BOOSTERS)
def test_boosters(task, make_policy, library):
    model = booster(library)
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


@pytest.mark.filterwarnings("ignore:The baseline gave . on every calibration row")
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


@pytest.mark.filterwarnings("ignore:The baseline gave . on every calibration row")
def test_plain_objects_with_a_fit_method(task, clean, make_policy):
    model = Homemade()
    assert make_policy(estimator=model).fit(task.X, task.y).n_calibration_ == 150
    assert not vars(model)
    model.fit(task.X_train, task.y_train)
    assert make_policy(estimator=model).fit(task.X, task.y).threshold_ == clean.threshold_
    assert make_policy(baseline=HomemadeRule()).fit(task.X, task.y).n_calibration_ == 600


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_probabilities_that_come_with_training(task, logs, make_policy, wrap):
    def stack(final):
        return wrap(StackingClassifier([("bayes", GaussianNB())], final, cv=2))

    policy = make_policy(estimator=stack(None), random_state=0).fit(task.X, task.y)
    expected = policy.estimator_.predict(task.X)
    assert_array_equal(policy.decide(task.X).baseline_action, expected)
    router = RiskControlledRouter(stack(None), epsilon=0.3, random_state=0).fit(*logs)
    expected = router.estimators_["small"].predict_proba(logs[0])[:, 1]
    assert_array_equal(router.decide(logs[0]).baseline_risk, expected)
    with pytest.raises(ValueError, match="has no predict_proba"):
        router.set_params(estimator=stack(LinearSVC())).fit(*logs)


@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_an_unfitted_catboost_with_categories(task, make_policy, wrap):
    X = pd.DataFrame(
        {"a": task.X[:, 0], "side": np.where(task.X[:, 1] > 0, "up", "down")}
    )
    model = booster("catboost", cat_features=["side"])
    policy = clone(make_policy(estimator=wrap(model))).fit(X, task.y)
    assert not model.is_fitted()
    expected = policy.estimator_.predict(X).ravel()
    assert_array_equal(policy.decide(X).baseline_action, expected)


@pytest.mark.filterwarnings("ignore:A block of tied scores")
def test_a_catboost_pool(task, make_policy):
    model = booster("catboost", cat_features=["side"])
    X = pd.DataFrame(
        {"a": task.X[:, 0], "side": np.where(task.X[:, 1] > 0, "up", "down")}
    )
    pool = pytest.importorskip("catboost").Pool(X, task.y, cat_features=["side"])
    policy = make_policy(estimator=model)
    with pytest.raises(ValueError, match="Fit it first"):
        policy.fit(pool, task.y)
    model.fit(pool)
    expected = policy.fit(X, task.y).predict(X)
    with config_context(working_memory=0.02):
        assert_array_equal(policy.predict(pool), expected)
        assert_array_equal(policy.fit(pool, task.y).predict(pool), expected)
    with pytest.raises(TypeError, match="Pass the frame"):
        policy.set_params(ties="split").fit(pool, task.y)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_a_native_booster(task, make_policy, library):
    model, y = booster(library).fit(task.X_train, task.y_train - 1), task.y - 1
    native = model.get_booster() if library == "xgboost" else model.booster_
    with pytest.raises(ValueError, match=r"Booster.*PrecomputedClassifier"):
        make_policy(estimator=native).fit(task.X, y)
    advice = "Pass a function" if library == "xgboost" else "one value for each row"
    with pytest.raises(ValueError, match=advice):
        make_policy(estimator=model, baseline=native).fit(task.X, y)
    proba = getattr(native, "inplace_predict", native.predict)(task.X)
    advised = make_policy(estimator=PrecomputedClassifier(range(4), range(4)))
    expected = make_policy(estimator=model).fit(task.X, y).threshold_
    assert advised.fit(proba, y).threshold_ == expected


@pytest.mark.filterwarnings("ignore:A block of tied scores")
def test_precomputed_distances(task, make_policy):
    model = KNeighborsClassifier(25, metric="precomputed")
    for each in (
        model,
        make_pipeline(model),
        CalibratedClassifierCV(SVC(kernel="precomputed")),
    ):
        with pytest.raises(ValueError, match="Fit it first"):
            make_policy(estimator=each).fit(pairwise_distances(task.X), task.y)
    model.fit(pairwise_distances(task.X_train), task.y_train)
    X = pairwise_distances(task.X, task.X_train)
    direct = KNeighborsClassifier(25).fit(task.X_train, task.y_train)
    expected = make_policy(estimator=direct).fit(task.X, task.y).predict(task.X)
    assert_array_equal(make_policy(estimator=model).fit(X, task.y).predict(X), expected)


class NeedsSite(LogisticRegression):
    def predict_proba(self, X, *, site):
        return super().predict_proba(X)

    def predict(self, X, site):
        return super().predict(X)


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_a_model_that_needs_further_arguments(task, clean, make_policy, wrap):
    inner = NeedsSite().fit(task.X_train, task.y_train)
    with pytest.raises(ValueError, match=r"'site'.*PrecomputedClassifier"):
        make_policy(estimator=wrap(inner)).fit(task.X, task.y)
    with pytest.raises(ValueError, match=r"'site'.*Pass a function"):
        make_policy(baseline=wrap(inner)).fit(task.X, task.y)
    X = np.c_[task.X, inner.predict_proba(task.X, site=1)]
    advised = make_policy(
        estimator=PrecomputedClassifier(inner.classes_, [2, 3, 4, 5]),
        baseline=lambda X: inner.predict(X[:, :2], 1),
    )
    assert advised.fit(X, task.y).threshold_ == clean.threshold_


class OwnSVC(LinearSVC):
    pass


class PlainWrapper:
    def __init__(self, inner):
        self.inner, self.itself = inner, self

    def fit(self, X, y):
        return self.inner.fit(X, y)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: {"route": [model]},
        lambda model: make_pipeline(CalibratedClassifierCV(model)),
        lambda model: GridSearchCV(make_pipeline(None), [{"nonetype": [model]}]),
        PlainWrapper,
    ],
    ids=["alone", "containers", "nested", "candidate", "plain"],
)
@pytest.mark.parametrize(
    ("model", "n_jobs"),
    [
        (CalibratedClassifierCV(), None),
        (OwnSVC(), None),
        (GridSearchCV(LogisticRegression(), {"solver": np.array(["liblinear"])}), None),
        (GridSearchCV(LogisticRegression(), {"solver": ["lbfgs"]}), 2),
        (CalibratedClassifierCV(LogisticRegression()), 2),
    ],
)
def test_liblinear_is_found_wherever_it_hides(wrap, model, n_jobs):
    assert training_jobs([wrap(model)], 2) == n_jobs
