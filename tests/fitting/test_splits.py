"""Cross-fitting, dependent rows, and leaks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_digits, make_blobs
from sklearn.ensemble import (
    AdaBoostClassifier,
    ExtraTreesClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
    cross_validate,
    train_test_split,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.metrics import policy_report

from ..models import on_the_rows_of_fit, sign_rule


def deferring(model, **params):
    return RiskControlledPolicy(
        model, None, ZeroOneLoss(-1), **{"random_state": 0} | params
    )


@pytest.mark.parametrize(
    "cv", [4, KFold(3, shuffle=True, random_state=0), list(KFold(2).split(range(600)))]
)
def test_cv_calibrates_out_of_fold_scores_and_decides_with_the_median_of_the_folds(
    task, make_policy, cv
):
    policy = make_policy(estimator=LogisticRegression(), cv=cv).fit(task.X, task.y)
    proba = cross_val_predict(
        LogisticRegression(), task.X, task.y, cv=cv, method="predict_proba"
    )
    expected = make_policy(estimator=PrecomputedClassifier([1, 2, 3, 4])).fit(
        proba, task.y
    )
    assert 0.95 < policy.threshold_ / expected.threshold_ <= 1 + 1e-9
    models = cross_validate(
        LogisticRegression(), task.X, task.y, cv=cv, return_estimator=True
    )["estimator"]
    each = [model.predict_proba(task.X_new) for model in models]
    median = np.median(each, axis=0)
    expected.threshold_ = policy.threshold_
    assert np.mean(policy.predict(task.X_new) == expected.predict(median)) > 0.98
    assert_allclose(
        policy.decide(task.X_new).score, expected.decide(median).score, atol=0.04
    )
    assert_array_equal(
        policy.estimator_.coef_, LogisticRegression().fit(task.X, task.y).coef_
    )
    assert (policy.n_calibration_, policy.guarantee_) == (600, "cross_fitted")
    assert (
        "no finite-sample theorem"
        in policy_report(policy, task.X_new, task.y_new).guarantee
    )


def test_cv_with_delta_is_no_certificate_and_test_parts_need_not_cover_all(logs):
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, delta=0.1, cv=TimeSeriesSplit(3)
    )
    assert (router.fit(*logs).guarantee_, router.n_calibration_) == ("cross_fitted", 3000)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"cv": ShuffleSplit(3, random_state=0)}, "do not overlap"),
        ({"cv": RepeatedKFold(n_repeats=2, random_state=0)}, "do not overlap"),
        ({"cv": [(np.arange(400), np.arange(300, 600))]}, "a row on both sides"),
        ({"cv": 3, "estimator": PrecomputedClassifier([1, 2])}, "these are fitted"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_parameters(task, make_policy, params, message):
    with pytest.raises(ValueError, match=message):
        make_policy(**{"estimator": LogisticRegression()} | params).fit(task.X, task.y)


UNITS = np.arange(600) % 150


@pytest.mark.parametrize("cv", [None, 3, GroupKFold(2)])
@on_the_rows_of_fit
def test_no_unit_is_on_both_sides_and_each_counts_once(task, make_policy, recording, cv):
    X = np.c_[task.X, UNITS / 1000]
    policy = make_policy(estimator=recording(), cv=cv, epsilon=0.3).fit(
        X, task.y, groups=UNITS
    )
    trained = [set(rows[:, 2]) for rows, _ in recording.fitted_on][cv is not None :]
    scored = [rows[:, 2] for rows in recording.asked_about if len(rows) > 16][
        : len(trained)
    ]
    for train, test in zip(trained, scored, strict=True):
        assert not train & set(test)
        assert len(train) + len(test) == 150
    assert policy.n_calibration_ == (150 if cv else 38)
    assert "a random row of a new unit" in policy_report(policy, X, task.y).guarantee


def test_units_may_have_any_names(task, make_policy):
    forms = UNITS, [f"p{u}" for u in UNITS], pd.Series(-UNITS, index=np.arange(600)[::-1])
    policy = make_policy(estimator=LogisticRegression(), random_state=0, epsilon=0.1)
    assert (
        len({policy.fit(task.X, task.y, groups=each).threshold_ for each in forms}) == 1
    )


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize(
    ("groups", "cv", "message"),
    [
        (UNITS, KFold(3), "a unit on both sides.*GroupKFold"),
        (UNITS[1:], None, "599 values for 600 rows"),
        ([None, *UNITS[1:]], None, "groups contains a missing"),
        ("patient", None, "not a name"),
        (0 * UNITS, None, "With 1 units"),
    ],
)
def test_bad_groups(task, make_policy, groups, cv, message):
    with pytest.raises(ValueError, match=message):
        make_policy(estimator=LogisticRegression(), cv=cv).fit(
            task.X, task.y, groups=groups
        )


def test_wrong_certificates_on_clusters():
    """A unit's rows share its luck, and unlucky units have fewer rows.

    At threshold t, a random row of a new unit has the risk t ** 2. Two standard errors.
    """
    rng, policy = (
        np.random.default_rng(0),
        deferring(PrecomputedClassifier([0, 1]), delta=0.1),
    )
    wrong = []
    for _ in range(400):
        luck = rng.random(150)
        units = np.repeat(np.arange(150), 1 + (10 * luck).astype(int))
        s = rng.uniform(0, 0.5, len(units))
        X, y = np.c_[1 - s, s], luck[units] < s
        wrong.append(
            [policy.fit(X, y, groups=g).threshold_ ** 2 > 0.1 for g in (units, None)]
        )
    by_unit, by_row = np.mean(wrong, axis=0)
    assert 0.03 < by_unit <= 0.1 + 0.03
    assert by_row > 0.3


@pytest.mark.parametrize("wrap", [lambda p: p, lambda p: GroupwisePolicy(p, sign_rule)])
def test_groups_follow_metadata_routing(task, make_policy, wrap):
    model = GridSearchCV(
        LogisticRegression(), {"C": [1]}, cv=GroupKFold(2)
    )  # needs groups
    policy = wrap(make_policy(estimator=model, epsilon=0.5, calibration_size=0.4))
    with config_context(enable_metadata_routing=True):
        policy.set_fit_request(groups=True)
        results = cross_validate(
            make_pipeline(policy),
            task.X,
            task.y,
            cv=GroupKFold(3),
            params={"groups": UNITS},
            return_estimator=True,
            error_score="raise",
        )
    assert [each[-1].n_calibration_ for each in results["estimator"]] == [40] * 3


def forest():
    return RandomForestClassifier(50, random_state=0)


def leaks(policy, *rows, **params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy.fit(*rows, **params)
    return [str(w.message) for w in caught if "voids the guarantee" in str(w.message)]


def test_a_forest_on_its_own_training_rows(logs):
    X, y = make_synthetic_task(1500, random_state=0)
    (message,) = leaks(deferring(forest().fit(X, y), delta=0.05), X, y)
    assert "probably trained on these rows" in message
    assert not leaks(deferring(forest(), delta=0.05), X, y)
    models = {route: forest().fit(logs[0], logs[1][route]) for route in logs[1]}
    assert "estimator['small']" in leaks(RiskControlledRouter(models), *logs)[0]


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize(("n_copied", "times"), [(600, 2), (600, 3), (150, 2)])
def test_copied_rows(task, n_copied, times, cv):
    rows = np.r_[np.tile(np.arange(n_copied), times - 1), np.arange(600)]
    policy, X, y = deferring(LogisticRegression(), cv=cv), task.X[rows], task.y[rows]
    (message,) = leaks(policy, X, y)
    assert "exact copies" in message
    assert not leaks(policy, X, y, groups=rows)


@pytest.mark.parametrize("n_values", [2, 10, 30, 100, 300, 2000])
@pytest.mark.parametrize("skew", [0, 1])
def test_discrete_rows_repeat_by_nature(n_values, skew):
    rng, weights = np.random.default_rng(0), 1 / np.arange(1, n_values + 1) ** skew
    for n in (100, 600, 3000):
        X = rng.choice(n_values, (n, 2), p=weights / weights.sum())
        assert not leaks(
            deferring(LogisticRegression()), X / n_values, X[:, 0] > 0.1 * n_values
        )


CLEAN = {
    "digits": load_digits(return_X_y=True),
    "cancer": load_breast_cancer(return_X_y=True),
    "synthetic": make_synthetic_task(3000, random_state=0),
    "separable": make_blobs(3000, centers=2, center_box=(-30, 30), random_state=0),
}


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize(
    "model",
    [
        forest(),
        HistGradientBoostingClassifier(max_iter=5),
        AdaBoostClassifier(n_estimators=10),
        make_pipeline(StandardScaler(), LogisticRegression(C=1e-4)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_no_alarm_on_clean_rows(name, model):
    X_train, X, y_train, y = train_test_split(*CLEAN[name], test_size=0.6, random_state=0)
    assert not leaks(deferring(clone(model).fit(X_train, y_train)), X, y)


def test_a_splitters_groups_are_units_only_on_request(task, make_policy):
    def n_calibration(policy):
        search = GridSearchCV(policy, {"epsilon": [0.12]}, cv=GroupKFold(3))
        return search.fit(task.X, task.y, groups=UNITS).best_estimator_.n_calibration_

    with config_context(enable_metadata_routing=True):
        with pytest.warns(UserWarning, match="set_fit_request"):
            assert n_calibration(make_policy()) == 600
        assert n_calibration(make_policy().set_fit_request(groups=False)) == 600
        assert n_calibration(make_policy().set_fit_request(groups=True)) == 150
        unfitted = make_policy(estimator=LogisticRegression(), epsilon=0.3)
        assert unfitted.fit(task.X, task.y, groups=UNITS).n_calibration_ == 38


@pytest.mark.parametrize(
    "model",
    [
        DecisionTreeClassifier(random_state=0),
        RandomForestClassifier(10, random_state=0),
        make_pipeline(StandardScaler(), ExtraTreesClassifier(10, random_state=0)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_trees_are_recognised_by_their_leaves(task, model):
    policy = deferring(model.fit(task.X[:300], task.y[:300]))
    assert leaks(policy, task.X[:300][::-1], task.y[:300][::-1])
    assert not leaks(policy, task.X[300:], task.y[300:])


@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("ties", ["together", "split"])
def test_cv_does_not_run_a_threshold_through_the_deployed_models_tied_block(ties):
    """Keeping the risky half whole has a risk of 0.16. Two standard errors."""
    rng, wrong, new = np.random.default_rng(0), [], np.linspace(0, 1, 4000)[:, None]
    stump = DecisionTreeClassifier(max_depth=1)
    policy = RiskControlledPolicy(
        stump, 0, ZeroOneLoss(-1), epsilon=0.12, delta=0.05, cv=5, ties=ties
    )
    for _ in range(60):
        X = rng.random((1000, 1))
        policy.fit(X, (rng.random(1000) < np.where(X[:, 0] > 0.5, 0.3, 0.02)).astype(int))
        wrong.append(
            np.mean((policy.predict(new) == 0) * np.where(new[:, 0] > 0.5, 0.3, 0.02))
            > 0.12
        )
    assert np.mean(wrong) <= 0.05 + 0.056


def test_too_few_rows_say_where_the_others_went(task):
    policy, X, y = deferring(LogisticRegression(), epsilon=0.05), task.X[:60], task.y[:60]
    with pytest.warns(UserWarning, match="raise calibration_size, or pass cv=5"):
        policy.fit(X, y)
    assert policy.set_params(cv=5).fit(X, y).feasible_
    with pytest.warns(
        UserWarning, match=r"3 in all, so it takes more units.*GroupwisePolicy"
    ):
        deferring(task.model).fit(X, y, groups=np.arange(60) % 3)
