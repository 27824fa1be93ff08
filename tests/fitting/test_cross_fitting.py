"""With `cv`, the folds set the threshold and their median decides."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    ShuffleSplit,
    cross_validate,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    InfeasibleRiskWarning,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)

from ..models import (
    is_rare,
    quiet,
)

DEFER = ZeroOneLoss(-1)


def binary(n, rng):
    X = rng.normal(size=(n, 3))
    chance = expit(X @ [1.2, 0.8, 0.5] - 0.7)
    return X, (rng.random(n) < chance).astype(int), chance


@quiet
@pytest.mark.parametrize(
    ("model", "epsilon"),
    [
        (LogisticRegression(C=0.001), 0.8),
        (DecisionTreeClassifier(min_samples_leaf=20), 0.8),
        (DecisionTreeClassifier(), 0.6),
        (KNeighborsClassifier(5), 0.3),
    ],
    ids=["shrunk", "leaves of 20", "full tree", "neighbours"],
)
def test_cv_keeps_its_budget_where_the_folds_disagree(model, epsilon):
    rng, wrong = np.random.default_rng(0), []
    new, _, chance = binary(3000, rng)
    policy = RiskControlledPolicy(
        model, 0, epsilon=epsilon, delta=0.1, among={"label": 1}, cv=5
    )
    for _ in range(20):
        missed = policy.fit(*binary(800, rng)[:2]).predict(new) == 0
        wrong.append(chance[missed].sum() / chance.sum() > epsilon)
    assert is_rare(wrong, 0.2)


@pytest.mark.parametrize(
    "cv",
    [
        ShuffleSplit(1, test_size=0.5, random_state=0),
        [(np.arange(300), np.arange(300, 600))],
    ],
)
def test_a_cv_of_one_split_deploys_the_model_that_it_calibrated(task, make_policy, cv):
    ((train, test),) = cv.split(task.X) if hasattr(cv, "split") else cv
    policy = make_policy(estimator=LogisticRegression(), cv=cv, delta=0.1).fit(
        task.X, task.y
    )
    model = LogisticRegression().fit(task.X[np.sort(train)], task.y[np.sort(train)])
    by_hand = make_policy(estimator=model, delta=0.1).fit(task.X[test], task.y[test])
    assert (policy.guarantee_, policy.n_calibration_) == ("high_probability", 300)
    assert_array_equal(policy.estimator_.coef_, model.coef_)
    assert policy.threshold_ == pytest.approx(by_hand.threshold_)


def test_a_cross_fitted_router_keeps_its_models_for_programs_to_read(logs):
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, cv=3).fit(*logs)
    whole = LogisticRegression().fit(logs[0], logs[1]["large"])
    assert_array_equal(router.estimators_["large"].coef_, whole.coef_)
    assert_array_equal(
        pickle.loads(pickle.dumps(router)).predict(logs[0]), router.predict(logs[0])
    )


def test_cv_is_advised_only_where_more_rows_would_help(task, make_policy):
    policy = make_policy(estimator=LogisticRegression(), c=4, delta=0.05, random_state=0)
    with pytest.warns(InfeasibleRiskWarning, match="pass cv=5"):
        policy.set_params(epsilon=0.2).fit(task.X, task.y)
    assert policy.set_params(cv=5).fit(task.X, task.y).feasible_
    with pytest.warns(InfeasibleRiskWarning) as caught:
        policy.set_params(epsilon=0.05, cv=None).fit(task.X, task.y)
    assert "cv" not in str(caught[0].message)


def test_cv_decides_by_the_median_of_its_folds():
    X, y, _ = binary(300, np.random.default_rng(0))
    model = DecisionTreeClassifier(min_samples_leaf=20, random_state=0)
    policy = RiskControlledPolicy(model, 0, epsilon=0.3, among={"label": 1}, cv=5).fit(
        X, y
    )
    folds = cross_validate(model, X, y, cv=5, return_estimator=True)["estimator"]
    median = np.median([fold.predict_proba(X)[:, 1] for fold in folds], axis=0)
    assert policy.decide(X).baseline_risk == pytest.approx(median)


@quiet
def test_cv_defers_less_than_one_split_though_its_trees_disagree():
    (X, y), deferred = load_digits(return_X_y=True), {None: [], 5: []}
    model = DecisionTreeClassifier(min_samples_leaf=5, random_state=0)
    for seed in range(12):
        rows, new = np.split(np.random.default_rng(seed).permutation(len(y)), [400])
        for cv, shares in deferred.items():
            policy = RiskControlledPolicy(
                model, None, DEFER, ties="split", cv=cv, random_state=seed
            )
            shares.append(np.mean(policy.fit(X[rows], y[rows]).predict(X[new]) == -1))
    assert np.mean(deferred[5]) < np.mean(deferred[None])


@quiet
def test_with_hidden_outcomes_cv_switches_no_more_than_a_split():
    X, y, _ = binary(8000, np.random.default_rng(0))
    is_seen, switched = X[:, 0] < 1, {}
    for cv in (None, 5):
        policy = RiskControlledPolicy(
            LogisticRegression(),
            0,
            DEFER,
            epsilon=0.2,
            among={"label": 1},
            cv=cv,
            random_state=0,
        )
        policy.fit(X, np.where(is_seen, y, None), sampling_rate=1.0 * is_seen)
        switched[cv] = policy.decide(X).switched.mean()
    assert switched[5] < switched[None] + 0.04
