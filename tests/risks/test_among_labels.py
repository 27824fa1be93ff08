"""Budgets among the rows that have certain labels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_riskpost import (
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost.metrics import policy_report, violation_risk, violations
from sklearn_riskpost.model_selection import policy_scorers

from .. import reference
from ..models import on_the_rows_of_fit

TRIAGE = {
    "home": {"sick": 10, "well": 0},
    "refer": {"sick": 0, "well": 1},
    "operate": {"sick": 0, "well": 20},
}


def patients(n, seed=0):
    rng = np.random.default_rng(seed)
    p = rng.beta(0.5, 3, n)
    return np.c_[p, 1 - p], np.where(rng.random(n) < p, "sick", "well")


def triage(**params):
    model, among = PrecomputedClassifier(["sick", "well"]), {"label": "sick"}
    return RiskControlledPolicy(
        model, "home", TRIAGE, **{"c": 10, "among": among} | params
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("delta", [None, 0.3])
def test_equals_brute_force_on_those_rows(delta):
    rng, regimes = np.random.default_rng(0), set()
    for _ in range(300):
        n, n_actions, n_classes = rng.integers(5, 60), *rng.integers(2, 6, 2)
        loss, c, epsilon = rng.random((n_actions, n_classes)), rng.random(), rng.random()
        proba = rng.dirichlet(np.ones(n_classes), n)
        baseline, y = rng.integers(0, n_actions, n), rng.integers(0, n_classes, n)
        labels = np.unique([y[0], rng.integers(n_classes)])
        X = np.column_stack([proba, baseline])
        model = PrecomputedClassifier(range(n_classes), range(n_classes))
        params = {"epsilon": epsilon, "c": c, "delta": delta, "among": {"label": labels}}
        policy = RiskControlledPolicy(model, lambda X: X[:, -1], loss, **params)
        decision = policy.fit(X, y).decide(X)

        fallback, scores = reference.options(proba, baseline, loss, c, labels)
        scores, counted = scores.round(13), np.isin(y, labels)
        rows = [
            v[counted] for v in (scores, loss[baseline, y] >= c, loss[fallback, y] >= c)
        ]
        if not policy.exact_safe_:
            threshold, feasible = reference.one_step(*rows, epsilon, delta)
        elif delta:
            threshold, feasible = reference.first_crossing(*rows, epsilon, delta)
        else:
            threshold, feasible = reference.algorithm_1(*rows, epsilon)
        assert policy.exact_safe_ == (loss[:, labels] < c).all(axis=1).any()
        assert policy.feasible_ == feasible
        assert_allclose(decision.score, scores, atol=1e-12)
        assert_array_equal(decision.fallback_action, fallback)
        assert_array_equal(
            decision.action, np.where(scores >= threshold, fallback, baseline)
        )
        regimes.add((policy.exact_safe_, feasible))
    assert len(regimes) == 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("epsilon", [0.02, 0.1, 0.25, 0.5])
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_mean_leave_one_out_miss_rate_is_within_epsilon(epsilon, decimals):
    X, y = patients(200)
    X, sick = X.round(decimals), np.flatnonzero(y == "sick")
    missed = [
        triage(epsilon=epsilon).fit(np.delete(X, i, 0), np.delete(y, i)).predict(X[[i]])
        for i in sick
    ].count("home")
    assert missed <= epsilon * len(sick)
    assert decimals == 1 or missed == int(epsilon * len(sick))


def test_of_the_actions_that_cannot_miss_the_fallback_is_the_safest_on_all_labels():
    X, y = patients(2000)
    policy = triage().fit(X, y)
    assert set(policy.predict(X)) == {"home", "refer"}
    assert policy.guarantee_ == "expected"


def test_infeasibility_counts_the_rows_that_matter():
    X, y = patients(2000)
    sick = np.flatnonzero(y == "sick")
    policy = triage(epsilon=0.05, delta=0.05)
    with pytest.warns(InfeasibleRiskWarning, match="41 sick rows: 59 sick rows needed"):
        policy.fit(X[: sick[41]], y[: sick[41]])
    assert policy.fit(X[: sick[59]], y[: sick[59]]).feasible_
    with (
        pytest.warns(UserWarning, match="label 'sick' is absent"),
        pytest.warns(InfeasibleRiskWarning, match="has 0 sick rows"),
    ):
        assert set(policy.fit(X[y == "well"], y[y == "well"]).predict(X)) == {"refer"}


@on_the_rows_of_fit
def test_reports_scorers_and_metrics_measure_the_miss_rate():
    policy, (X, y) = triage().fit(*patients(2000)), patients(2000, seed=1)
    actions = policy.predict(X)
    missed = actions[y == "sick"] == "home"
    report = policy_report(policy, X, y)
    assert "at most 10 % among the rows whose label is 'sick'" in report.guarantee
    assert report.rows["post-processed"]["risk"] == missed.mean()
    assert policy_scorers()["neg_violation_risk"](policy, X, y) == -missed.mean()
    assert (
        policy_scorers(among="all")["neg_violation_risk"](policy, X, y)
        == -missed.sum() / 2000
    )
    assert_array_equal(violations(y, actions, TRIAGE, c=10, among=policy.among), missed)

    overall = triage(among="all").fit(X, y)
    assert "at most 10 % among all rows" in policy_report(overall, X, y).guarantee
    fixed = policy_scorers(among=policy.among)["neg_violation_risk"]
    assert fixed(overall, X, y) == -np.mean(overall.predict(X)[y == "sick"] == "home")
    with pytest.warns(UserWarning, match="no sick rows to score"):
        assert np.isnan(fixed(overall, X[y == "well"], y[y == "well"]))
    assert np.isnan(violation_risk([0, 0], [0, 0], among={"label": 1}))


@pytest.mark.parametrize("labels", [2, [2, 3], (2, 3), {2, 3}])
@pytest.mark.parametrize("abstain", [None, "defer"])
def test_zero_one_loss_without_its_table(task, make_policy, monkeypatch, labels, abstain):
    params = {"loss_matrix": ZeroOneLoss(abstain), "c": 1, "epsilon": 0.3}
    policy = make_policy(among={"label": labels}, **params)
    expected = policy.fit(task.X, task.y).predict(task.X_new)
    assert np.isfinite(policy.threshold_)
    monkeypatch.setattr("sklearn_riskpost._scoring.loss._MAX_TABULATED_CLASSES", 0)
    assert_array_equal(policy.fit(task.X, task.y).predict(task.X_new), expected)


@pytest.mark.parametrize(
    ("among", "message"),
    [
        ({"label": "ill"}, r"label 'ill', which does not exist.*\['sick', 'well'\]"),
        ({"action": ["home", "x"]}, r"action 'x'.*\['home', 'operate', 'refer'\]"),
        ({"label": []}, "names no label"),
        ({"action": list(TRIAGE)}, "lists every action"),
        ("sick", "among must be"),
        (None, "among must be"),
        ({"labels": "sick"}, "among must be"),
        ({"label": "sick", "action": "home"}, "among must be"),
    ],
)
def test_bad_values(among, message):
    with pytest.raises(ValueError, match=message):
        triage(among=among).fit(*patients(100))


def test_a_budget_that_nothing_can_violate_is_pointed_out():
    X, y = patients(500)
    for among in ({"label": "sick"}, {"label": ["sick", "well"]}, {"action": "home"}):
        with pytest.warns(
            UserWarning, match=r"c=15 is above every loss .*with a lower c"
        ):
            triage(c=15, among=among).fit(X, y)
    assert triage(c=10, among={"label": ["sick", "well"]}).fit(X, y).feasible_


def test_actions_of_ones_own_need_a_table():
    with pytest.raises(ValueError, match=r"gave 'home'.*pass loss_matrix="):
        triage().set_params(loss_matrix=None).fit(*patients(100))
