"""`recalibrate` sets the thresholds again, and keeps the trained models."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.model_selection import PolicySearchCV

from ..models import sign_rule

SAVED = Path(__file__).parents[1] / "saved"
JUNE = make_synthetic_task(900, random_state=6)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda p: p,
        lambda p: GroupwisePolicy(p, sign_rule),
        lambda p: JointPolicy(p, [{}, {"among": {"label": 3}}]),
    ],
)
def test_it_equals_a_fit_with_the_trained_model(task, make_policy, recording, wrap):
    policy = wrap(make_policy(estimator=recording())).fit(task.X, task.y)
    model = policy.estimator_
    assert policy.recalibrate(*JUNE) is policy
    expected = wrap(make_policy(estimator=model)).fit(*JUNE)
    assert (len(recording.fitted_on), policy.estimator_, policy.n_calibration_) == (
        1,
        model,
        900,
    )
    assert_array_equal(policy.decide(task.X).threshold, expected.decide(task.X).threshold)


def test_after_cv_the_same_models_get_the_exact_guarantee(task, make_policy, recording):
    policy = make_policy(
        estimator=recording(), baseline=recording(), cv=3, delta=0.1
    ).fit(task.X, task.y)
    n_trained, before = len(recording.fitted_on), policy.decide(task.X_new)
    after = policy.recalibrate(*JUNE).decide(task.X_new)
    assert (policy.guarantee_, len(recording.fitted_on)) == (
        "high_probability",
        n_trained,
    )
    assert_array_equal(after.baseline_risk, before.baseline_risk)
    assert after.threshold[0] != before.threshold[0]


def test_it_takes_todays_parameters_and_the_arguments_of_fit(task, make_policy):
    policy = (
        make_policy(random_state=0)
        .fit(task.X, task.y)
        .set_params(epsilon=0.05, baseline=sign_rule)
    )
    for arguments in ({"groups": np.arange(900) // 3}, {"sampling_rate": 1 / JUNE[1]}):
        expected = clone(policy).fit(*JUNE, **arguments).threshold_
        assert policy.recalibrate(*JUNE, **arguments).threshold_ == expected


def test_a_router_reads_the_new_losses_by_name(logs):
    X, losses = logs
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, random_state=0).fit(
        X[:2000], losses[:2000]
    )
    expected = (
        clone(router)
        .set_params(estimator=router.estimators_)
        .fit(X[2000:], losses[2000:])
    )
    router.recalibrate(X[2000:], losses.iloc[2000:, ::-1])
    assert_array_equal(router.predict(X), expected.predict(X))


def test_the_columns_stay_those_of_fit(task, make_policy):
    frame = pd.DataFrame(task.X, columns=["a", "b"])
    policy = make_policy(estimator=LogisticRegression()).fit(frame, task.y)
    expected = policy.recalibrate(
        pd.DataFrame(JUNE[0], columns=["a", "b"]), JUNE[1]
    ).threshold_
    for rows in (JUNE[0], [{"b": b, "a": a, "id": 0} for a, b in JUNE[0]]):
        assert policy.recalibrate(rows, JUNE[1]).threshold_ == pytest.approx(expected)
        assert policy.feature_names_in_.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ((JUNE[0], JUNE[1][1:]), ValueError),
        ((JUNE[0][:, :1], JUNE[1]), ValueError),
        ((JUNE[0], JUNE[1] + 7), ValueError),
        ((JUNE[0][:3], JUNE[1][:3]), InfeasibleRiskWarning),
    ],
)
def test_a_failure_leaves_the_earlier_fit_whole(clean, rows, error):
    before = pickle.dumps(clean)
    with pytest.raises(error):
        clean.recalibrate(*rows)
    assert pickle.dumps(clean) == before


def test_it_needs_a_fit_and_trains_no_new_rule(make_policy, clean):
    with pytest.raises(NotFittedError):
        make_policy().recalibrate(*JUNE)
    with pytest.raises(ValueError, match="Call fit to train it"):
        clean.set_params(baseline=LogisticRegression()).recalibrate(*JUNE)


def test_a_trained_rule_does_not_stand_in_for_another_kind(task, make_policy):
    policy = make_policy(baseline=LogisticRegression()).fit(task.X, task.y)
    policy.set_params(baseline=DecisionTreeClassifier(max_depth=3))
    with pytest.raises(ValueError, match="Call fit to train it"):
        policy.recalibrate(*JUNE)
    assert policy.fit(task.X, task.y).recalibrate(*JUNE).n_calibration_ == 900


def test_a_new_fitted_model_is_not_ignored_in_silence(task, clean, logs):
    new = LogisticRegression().fit(task.X, task.y)
    with pytest.warns(UserWarning, match="Call fit to use the new model"):
        assert clean.set_params(estimator=new).recalibrate(*JUNE).estimator_ is task.model
    assert clean.fit(*JUNE).recalibrate(*JUNE).estimator_ is new

    X, losses = logs
    models = {
        name: LogisticRegression().fit(X[:500], losses[name][:500]) for name in losses
    }
    router = RiskControlledRouter(models, epsilon=0.2).fit(X[500:], losses[500:])
    router.set_params(estimator=models | {"small": models["large"]})
    with pytest.warns(UserWarning, match="another fitted model"):
        router.recalibrate(X[500:], losses[500:])


def test_a_loaded_policy_knows_its_own_model(clean):
    saved = skops.io.dumps(clean)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    assert loaded.recalibrate(*JUNE).threshold_ == clean.recalibrate(*JUNE).threshold_


def test_after_an_audit_it_asks_whether_the_new_rows_are_one_too(task, make_policy):
    policy = make_policy().fit(task.X, task.y, sampling_rate=1 / task.y)
    before = pickle.dumps(policy)
    with pytest.raises(UserWarning, match="plain random sample, pass sampling_rate=1"):
        policy.recalibrate(*JUNE)
    assert pickle.dumps(policy) == before
    expected = make_policy().fit(*JUNE).threshold_
    assert policy.recalibrate(*JUNE, sampling_rate=1).threshold_ == expected
    assert policy.recalibrate(*JUNE).threshold_ == expected


def test_a_cross_fitted_router_keeps_the_models_of_its_folds(logs, recording):
    X, losses = logs
    router = RiskControlledRouter(recording(), epsilon=0.2, delta=0.1, cv=3)
    before = router.fit(X[:2000], losses[:2000]).decide(X).score
    recording.fitted_on.clear()
    assert_array_equal(
        router.recalibrate(X[2000:], losses[2000:]).decide(X).score, before
    )
    assert (router.guarantee_, recording.fitted_on) == ("high_probability", [])


def test_it_needs_no_request_under_metadata_routing(task, make_policy):
    rate = np.resize([1, 0.5], len(JUNE[1]))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(with_std=False), make_policy())
        X = pipeline.fit(task.X, task.y)[:-1].transform(JUNE[0])
        policy = pipeline[-1].recalibrate(X, JUNE[1], sampling_rate=rate)
        assert "recalibrate" not in str(policy.get_metadata_routing())
    expected = make_policy().fit(X, JUNE[1], sampling_rate=rate)
    assert_array_equal(pipeline.predict(JUNE[0]), expected.predict(X))


def test_only_rows_that_trained_the_model_get_a_warning(task, make_policy, clean):
    unfitted = make_policy(estimator=LogisticRegression())
    winner = (
        PolicySearchCV(unfitted, {"epsilon": [0.12]}).fit(task.X, task.y).best_estimator_
    )
    for policy in (winner, unfitted.fit(task.X, task.y).recalibrate(*JUNE)):
        with pytest.warns(UserWarning, match="the fit that trained"):
            policy.recalibrate(task.X, task.y)
    assert clean.recalibrate(task.X, task.y).feasible_


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize(
    "name", ["policy", "policy_labelled", "groupwise", "router", "router_three_routes"]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_saved_policy_of_any_format_recalibrates_as_a_new_one(version, name):
    loaded, (X, y) = pickle.loads((SAVED / version / f"{name}.pickle").read_bytes()), JUNE
    if "router" in name:
        y = np.c_[y == 1, y == 3, y == 2][:, : len(loaded.actions_)]
    assert_array_equal(
        loaded.recalibrate(X, y).predict(X), clone(loaded).fit(X, y).predict(X)
    )
    assert loaded.n_calibration_ == 900
