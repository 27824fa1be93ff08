"""Pipelines, searches, scorers and metadata routing."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import GroupwisePolicy, ZeroOneLoss
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.model_selection import most_agreement_within, policy_scorers

from .models import NeverRefitted, sign_rule

LOSS = load_clinical_loss()
KINDS = ["bare", "frozen", "unfitted"]


def model_of(kind, task):
    if kind == "unfitted":
        return LogisticRegression()
    model = NeverRefitted().train(task.X_train, task.y_train)
    return FrozenEstimator(model) if kind == "frozen" else model


@pytest.mark.parametrize("baseline", KINDS)
@pytest.mark.parametrize("estimator", KINDS)
def test_every_tool_with_every_kind_of_model(task, make_policy, estimator, baseline):
    policy = make_policy(
        estimator=model_of(estimator, task),
        baseline=model_of(baseline, task),
        random_state=0,
    )
    pipeline = Pipeline([("first", "passthrough"), ("policy", policy)])
    cv = KFold(3)
    actions = np.concatenate(
        [
            clone(policy).fit(task.X[a], task.y[a]).predict(task.X[b])
            for a, b in cv.split(task.X)
        ]
    )
    score = -LOSS[actions - 1, task.y - 1].mean()
    common = {"cv": cv, "n_jobs": 2}

    assert_array_equal(cross_val_predict(pipeline, task.X, task.y, **common), actions)
    scores = cross_validate(pipeline, task.X, task.y, **common)["test_score"]
    assert scores.mean() == pytest.approx(score)
    grid = {"policy__epsilon": [0.12, 0.3], "policy__c": [7, 8]}
    for search in (
        GridSearchCV(pipeline, grid, error_score="raise", **common),
        RandomizedSearchCV(pipeline, grid, n_iter=4, error_score="raise", **common),
    ):
        results = search.fit(task.X, task.y).cv_results_
        ours = results["params"].index({"policy__epsilon": 0.12, "policy__c": 7})
        assert results["mean_test_score"][ours] == pytest.approx(score)
        n_rows = 150 if "unfitted" in (estimator, baseline) else 600
        assert search.best_estimator_[-1].n_calibration_ == n_rows


def test_the_two_right_ways_to_preprocess_agree(task, make_policy):
    fitted = make_pipeline(StandardScaler(), LogisticRegression()).fit(
        task.X_train, task.y_train
    )
    wrapped = make_policy(estimator=fitted).fit(task.X, task.y)
    frozen = make_pipeline(FrozenEstimator(fitted[0]), make_policy(estimator=fitted[1]))
    frozen = clone(frozen).fit(task.X, task.y)
    assert_array_equal(frozen.predict(task.X_new), wrapped.predict(task.X_new))
    for scorer in policy_scorers().values():
        assert scorer(frozen, task.X_new, task.y_new) == scorer(
            wrapped, task.X_new, task.y_new
        )


@pytest.mark.parametrize("kind", ["bare", "frozen"])
def test_parameters_of_a_fitted_model_cannot_be_set(task, make_policy, kind):
    policy = make_policy(estimator=model_of(kind, task), baseline=model_of(kind, task))
    for key in ("estimator__C", "baseline__C"):
        assert key not in policy.get_params()
        with pytest.raises(ValueError, match=f"Cannot set {key}.*already fitted"):
            policy.set_params(**{key: 5})
    with pytest.raises(ValueError, match="already fitted"):
        GroupwisePolicy(policy, 0).set_params(policy__estimator__C=5)
    assert policy.estimator.C == 1
    assert (
        policy.set_params(estimator=LogisticRegression(), estimator__C=5).estimator.C == 5
    )


def test_a_clone_shares_only_what_is_fitted(clean):
    clean.set_params(baseline=LogisticRegression(), fallback={1: 4})
    twin = clone(clean)
    assert twin.estimator is clean.estimator
    for name in ("baseline", "fallback", "loss_matrix"):
        assert getattr(twin, name) is not getattr(clean, name)
    assert not hasattr(twin, "threshold_")


def test_cross_val_predict_keeps_mixed_actions(task, make_policy):
    policy = make_policy(loss_matrix=ZeroOneLoss("defer"), c=1)
    assert set(cross_val_predict(policy, task.X, task.y)) == {1, 2, 3, 4, "defer"}


@pytest.mark.parametrize("c", [None, 4])
def test_scorers(task, clean, c):
    scorers = pickle.loads(pickle.dumps(policy_scorers(c)))
    actions = clean.predict(task.X_new)
    losses = LOSS[actions - 1, task.y_new - 1]
    assert {
        k: scorer(clean, task.X_new, task.y_new) for k, scorer in scorers.items()
    } == {
        "neg_violation_risk": -np.mean(losses >= (c or 7)),
        "agreement": np.mean(actions == task.model.predict(task.X_new)),
        "neg_mean_loss": -losses.mean(),
    }
    with pytest.raises(TypeError, match="got LogisticRegression"):
        scorers["agreement"](task.model, task.X, task.y)


def test_most_agreement_within(task, make_policy):
    search = GridSearchCV(
        make_policy(),
        {"epsilon": [0.05, 0.1, 0.15, 0.2]},
        scoring=policy_scorers(c=7),
        refit=most_agreement_within(0.125),
    )
    assert pickle.loads(pickle.dumps(search.fit(task.X, task.y))).best_params_ == {
        "epsilon": 0.1
    }
    with pytest.raises(ValueError, match=r"No candidate.*the least is 0\.0[45]"):
        search.set_params(refit=most_agreement_within(0.01)).fit(task.X, task.y)


def test_most_agreement_within_skips_failures_and_breaks_ties_by_risk():
    rule = most_agreement_within(0.1)
    risks, agreements = [np.nan, -0.09, -0.05], [np.nan, 1, 1]
    assert (
        rule({"mean_test_neg_violation_risk": risks, "mean_test_agreement": agreements})
        == 2
    )
    with pytest.raises(ValueError, match="every candidate failed"):
        rule({"mean_test_neg_violation_risk": [np.nan], "mean_test_agreement": [np.nan]})
    with pytest.raises(ValueError, match="needs scoring=policy_scorers"):
        rule({"mean_test_score": [1]})


@pytest.mark.parametrize("grouped", [False, True])
def test_metadata_reaches_an_unfitted_models_rows(task, make_policy, recording, grouped):
    with config_context(enable_metadata_routing=True):
        policy = make_policy(
            estimator=recording().set_fit_request(sample_weight="emphasis")
        )
        pipeline = make_pipeline(
            GroupwisePolicy(policy, sign_rule) if grouped else policy
        )
        params = {"emphasis": np.abs(task.X[:, 0])}
        cross_validate(pipeline, task.X, task.y, cv=2, params=params, error_score="raise")
    assert len(recording.fitted_on) == 2
    for X, weights in recording.fitted_on:
        assert_allclose(weights, np.abs(X[:, 0]))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_calibration_weights_are_refused(task, make_policy, kind, routing):
    policy, weights = make_policy(estimator=model_of(kind, task)), np.ones(600)
    with config_context(enable_metadata_routing=routing):
        with pytest.raises(ValueError, match="sample_weight is not supported"):
            policy.fit(task.X, task.y, sample_weight=weights)
        with pytest.raises(ValueError, match="sample_weight is not supported"):
            policy.fit(task.X, task.y).score(task.X, task.y, sample_weight=weights)
        with pytest.raises((TypeError, ValueError), match="typo"):
            policy.fit(task.X, task.y, typo=1)


def test_weights_requested_for_training_say_that_calibration_has_none(task, make_policy):
    with config_context(enable_metadata_routing=True):
        model = LogisticRegression().set_fit_request(sample_weight=True)
        with pytest.warns(UserWarning, match="weights only the training") as caught:
            make_policy(estimator=model).fit(task.X, task.y, sample_weight=np.ones(600))
    assert caught[0].filename == __file__
