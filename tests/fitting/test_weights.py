"""An unfitted model learns the population's probabilities from a down-sampled log."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    AdaBoostClassifier,
    HistGradientBoostingClassifier,
    VotingClassifier,
)
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from sklearn_riskpost import RiskControlledPolicy, RiskControlledRouter
from sklearn_riskpost.model_selection import PolicySearchCV

LOSSES = {"allow": {0: 0, 1: 20}, "review": {0: 1, 1: 2}}


def population(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 1))
    return X, (rng.random(n) < expit(X[:, 0] - 3.5)).astype(int)


def down_sampled():
    X, y = population(30_000, 0)
    rate = np.where(y, 1, 0.1)
    kept = np.random.default_rng(1).random(len(y)) < rate
    return X[kept], y[kept], rate[kept]


def policy(model, **params):
    defaults = {"c": None, "epsilon": 1.5, "random_state": 0}
    return RiskControlledPolicy(model, "allow", LOSSES, **defaults | params)


def assert_unbiased(model):
    """Without weights, the mean probability is 0.26 in place of 0.044."""
    X, y = population(20_000, 2)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), abs=0.008)


def scaled(model):
    return make_pipeline(make_column_transformer((StandardScaler(), [0])), model)


def searched(model, grid, scoring="neg_log_loss", **params):
    return GridSearchCV(model, grid, scoring=scoring, cv=2, **params)


MODELS = {
    "plain": LogisticRegression(),
    "trees": HistGradientBoostingClassifier(max_iter=40, max_depth=2),
    "pipeline": scaled(make_pipeline(LogisticRegression())),
    "search": searched(LogisticRegression(), {"C": [1, 10]}),
    "search of a pipeline": searched(
        scaled(LogisticRegression()), {"logisticregression__C": [1, 10]}
    ),
    "search of steps": searched(
        Pipeline([("last", LogisticRegression())]),
        {"last": [LogisticRegression(C=1), LogisticRegression(C=10)]},
        scoring=["neg_log_loss", "roc_auc"],
        refit="neg_log_loss",
    ),
    "calibrator": CalibratedClassifierCV(LinearSVC(), cv=2),
    "calibrated pipeline": CalibratedClassifierCV(scaled(LinearSVC()), cv=2),
    "calibrated without weights": CalibratedClassifierCV(
        LinearDiscriminantAnalysis(), cv=2
    ),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_weights_reach_the_model(name, routing):
    X, y, rate = down_sampled()
    with config_context(enable_metadata_routing=routing):
        assert_unbiased(policy(MODELS[name]).fit(X, y, sampling_rate=rate).estimator_)


def test_the_weights_have_a_mean_of_one():
    X, y, rate = down_sampled()
    rows, model = np.arange(len(y)), LogisticRegression(C=0.001)
    fitted = policy(model, cv=[(rows[::2], rows[1::2])]).fit(X, y, sampling_rate=rate)
    weights = 1 / rate[::2]
    expected = clone(model).fit(X[::2], y[::2], sample_weight=weights / weights.mean())
    assert fitted.estimator_.coef_ == pytest.approx(expected.coef_)


def test_folds_searches_and_routes_are_weighted_too():
    X, y, rate = down_sampled()
    model = LogisticRegression()
    assert_unbiased(policy(model, cv=2).fit(X, y, sampling_rate=rate).estimator_)
    search = PolicySearchCV(policy(model), {"epsilon": [2]}, cv=2, random_state=0)
    assert_unbiased(search.fit(X, y, sampling_rate=rate).best_estimator_.estimator_)
    router = RiskControlledRouter(model, epsilon=0.03, random_state=0)
    assert_unbiased(router.fit(X, np.c_[y, 0 * y], sampling_rate=rate).estimators_[0])


class Noting(LogisticRegression):
    def fit(self, X, y, sample_weight=None, note=None):
        self.note_ = note
        return super().fit(X, y, sample_weight)


def test_the_weights_go_beside_other_routed_metadata_and_leave_the_users_model_alone():
    X, y, rate = down_sampled()
    with config_context(enable_metadata_routing=True):
        inner = Noting().set_fit_request(note=True)
        model = searched(scaled(inner), {"noting__C": [1]})
        fitted = policy(model).fit(X, y, sampling_rate=rate, note="kept").estimator_
    assert_unbiased(fitted)
    assert fitted.best_estimator_[-1].note_ == "kept"
    assert inner.get_metadata_routing().fit.requests["sample_weight"] is None


def test_the_users_own_weights_are_not_applied_twice():
    X, y, rate = down_sampled()
    with config_context(enable_metadata_routing=True):
        model = scaled(LogisticRegression().set_fit_request(sample_weight="mine"))
        fitted = policy(model).fit(X, y, sampling_rate=rate, mine=1 / rate)
    assert_unbiased(fitted.estimator_)


def test_a_model_without_weights_is_named_unless_only_its_order_matters():
    X, y, rate = down_sampled()
    with config_context(enable_metadata_routing=True):
        declining = LogisticRegression().set_fit_request(sample_weight=False)
    lacking = LinearDiscriminantAnalysis()
    voting = VotingClassifier(
        [("a", LogisticRegression()), ("b", lacking)], voting="soft"
    )
    # Only trying shows that AdaBoost refuses routed weights.
    boosted = CalibratedClassifierCV(scaled(AdaBoostClassifier(n_estimators=3)), cv=2)
    for model in (scaled(lacking), declining, voting, boosted):
        with pytest.warns(UserWarning, match="trained without the sampling rates"):
            policy(model).fit(X, y, sampling_rate=rate)
        policy(model, c=20, epsilon=0.02).fit(X, y, sampling_rate=rate)
        policy(model, epsilon=3).fit(X, y, sampling_rate=0.1)


def test_rates_that_are_equal_on_the_labelled_rows_need_no_weights():
    X, y = population(6000, 0)
    rate = np.where(X[:, 0] > 2, 0, 0.5)
    seen = np.where(np.random.default_rng(1).random(6000) < rate, y, None)
    fitted = policy(LinearDiscriminantAnalysis()).fit(X, seen, sampling_rate=rate)
    assert fitted.feasible_  # A warning would be an error here.
