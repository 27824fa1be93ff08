import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.model_selection import most_agreement_within, policy_scorers

from .models import Function, sign_rule


def sites(X):
    return {
        "a": X[:, 0],
        "b": X[:, 1],
        "site": np.where(X[:, 0] > 0, "east", "west"),
        "night": X[:, 1] > 0,
    }


@pytest.fixture
def on_frames(task, make_policy):
    def predict_proba(X):
        return task.model.predict_proba(np.c_[X["a"], X["b"]])

    return make_policy(estimator=Function([1, 2, 3, 4], predict_proba))


@pytest.mark.parametrize("delta", [None, 0.2])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_equals_a_policy_for_each_group(task, on_frames, frame, delta):
    X = frame(sites(task.X))
    grouped = GroupwisePolicy(on_frames.set_params(delta=delta), ["site", "night"])
    with config_context(working_memory=0.02):
        actions = grouped.fit(X, task.y).predict(X)
    assert len(grouped.thresholds_) == 4
    assert not hasattr(on_frames, "threshold_")
    for (site, night), threshold in grouped.thresholds_.items():
        rows = np.asarray((X["site"] == site) & (X["night"] == night))
        own, X_own = (
            clone(on_frames).set_params(delta=delta and delta / 4),
            sites(task.X[rows]),
        )
        own.fit(frame(X_own), task.y[rows])
        assert threshold == pytest.approx(own.threshold_, rel=1e-12)
        assert grouped.group_sizes_[site, night] == rows.sum()
        assert_array_equal(actions[rows], own.predict(frame(X_own)))


def test_every_form_of_group_by(task, on_frames):
    X = pd.DataFrame(sites(task.X), index=np.arange(600)[::-1])
    forms = [
        "site",
        ["site"],
        X.columns[2:3],
        2,
        lambda X: X["a"] > 0,
        lambda X: X[["site"]],
    ]
    first, *rest = (
        GroupwisePolicy(on_frames, by).fit(X, task.y).predict(X) for by in forms
    )
    for actions in rest:
        assert_array_equal(actions, first)


def test_the_model_trains_and_runs_once(task, make_policy, recording):
    GroupwisePolicy(make_policy(estimator=recording()), sign_rule).fit(task.X, task.y)
    assert len(recording.fitted_on) == 1
    assert list(map(len, recording.asked_about)) == [150, 16]  # a few are asked again


def test_delta_covers_all_groups_together():
    """The score s is uniform on [0, 0.5] and is the chance of an error: risk = t ** 2."""
    rng, model = np.random.default_rng(0), PrecomputedClassifier([0, 1], [0, 1])
    policy = RiskControlledPolicy(
        model, None, ZeroOneLoss("defer"), epsilon=0.1, delta=0.2
    )
    wrong = []
    for _ in range(400):
        s = rng.uniform(0, 0.5, 2000)
        X, y = np.c_[1 - s, s, rng.integers(0, 4, 2000)], rng.random(2000) < s
        wrong.append(
            max(GroupwisePolicy(policy, 2).fit(X, y).thresholds_.values()) ** 2 > 0.1
        )
    assert 0.1 < np.mean(wrong) < 0.2 + 0.04  # two standard errors


def test_small_unseen_and_missing_groups(task, on_frames):
    X = pd.DataFrame(sites(task.X))
    X.loc[:2, "site"], X.loc[3:99, "site"] = "island", None
    with pytest.warns(InfeasibleRiskWarning, match="Group 'island'.* 3 .*8 rows needed"):
        grouped = GroupwisePolicy(on_frames, "site").fit(X, task.y)
    assert (grouped.infeasible_groups_, grouped.feasible_) == (["island"], False)
    assert (grouped.group_sizes_[None], grouped.guarantee_) == (97, "expected")
    assert set(grouped.predict(X[:3])) == {4}
    with pytest.warns(UserWarning, match=r"\['moon'\] were not seen"):
        assert set(grouped.predict(X.assign(site="moon"))) == {4}

    with pytest.warns(InfeasibleRiskWarning):
        grouped.set_params(policy__c=4, policy__epsilon=0.24).fit(X, task.y)
    assert (grouped.guarantees_["east"], grouped.guarantee_) == ("approximate", "none")
    with pytest.raises(InfeasibleRiskError, match="island"):
        grouped.set_params(policy__on_infeasible="raise").fit(X, task.y)


def test_tied_blocks_are_reported_by_group(task, make_policy):
    with pytest.warns(UserWarning, match='in the group 1.*ties="split"'):
        GroupwisePolicy(make_policy(), sign_rule).fit(np.sign(task.X) * [1, 0], task.y)


def test_in_a_search(task, on_frames):
    search = GridSearchCV(
        GroupwisePolicy(on_frames, "site"),
        {"policy__epsilon": [0.05, 0.1, 0.2]},
        scoring=policy_scorers(),
        refit=most_agreement_within(0.13),
    )
    search.fit(pd.DataFrame(sites(task.X)), task.y)
    assert search.best_params_ == {"policy__epsilon": 0.1}


def test_around_a_router(logs):
    X, losses = logs
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, calibration_size=0.7)
    grouped = GroupwisePolicy(router.set_params(random_state=0), lambda X: X[:, 0] > 0.5)
    grouped.fit(X, losses)
    for rows in (X[:, 0] > 0.5, X[:, 0] <= 0.5):
        assert -grouped.score(X[rows], losses[rows]) == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    ("group_by", "message"),
    [
        ("site", "no column 'site'"),
        (7, "no column 7"),
        ([], "group_by must be"),
        ([0, 1] * 300, "cannot hold each row's group"),
        (None, "group_by must be"),
        (lambda X: [0], "1 groups for 600 rows"),
    ],
)
def test_bad_group_by(task, make_policy, group_by, message):
    with pytest.raises(ValueError, match=message):
        GroupwisePolicy(make_policy(), group_by).fit(task.X, task.y)


def test_only_a_policy_or_router_can_be_wrapped(task):
    with pytest.raises(ValueError, match="got LogisticRegression"):
        GroupwisePolicy(task.model, 0).fit(task.X, task.y)


def test_dates_are_groups_in_any_unit(task, on_frames):
    X = pd.DataFrame(sites(task.X)).assign(day=np.resize(np.array([0, 1], "M8[D]"), 600))
    grouped = GroupwisePolicy(on_frames, "day").fit(X.astype({"day": "M8[ns]"}), task.y)
    assert 0.1 < grouped.decide(X.astype({"day": "M8[ms]"})).switched.mean() < 0.5
