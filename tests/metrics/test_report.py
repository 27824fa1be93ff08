import re
from collections import Counter

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import policy_report

from ..models import sign_rule


def test_the_table(task, clean):
    report, decision = (
        policy_report(clean, task.X_new, task.y_new),
        clean.decide(task.X_new),
    )
    frame = report.to_frame()
    for name, taken in [
        ("baseline", decision.baseline_action),
        ("post-processed", decision.action),
        ("fallback", decision.fallback_action),
    ]:
        losses = load_clinical_loss()[taken - 1, task.y_new - 1]
        exact = binomtest(int((losses >= 7).sum()), 600)
        switches = np.mean(taken != decision.baseline_action)
        expected = [exact.statistic, *exact.proportion_ci(), switches, losses.mean()]
        assert frame.loc[name].tolist() == pytest.approx(expected)
    mixing = frame.loc["random mixing"]
    assert mixing.risk_low < 0.12 < mixing.risk_high
    assert mixing.switch_rate > frame.switch_rate["post-processed"]
    pairs = zip(decision.baseline_action, decision.action, strict=True)
    assert report.changes == Counter(pair for pair in pairs if pair[0] != pair[1])
    assert f"{frame.risk['baseline']:.4f}" in str(report)
    assert "1 -> 4" in str(report)


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize(
    ("params", "words"),
    [
        (
            {},
            "On average over calibration samples, the chance of a loss of 7 or more",
        ),
        ({"delta": 0.05}, "With 95 % confidence"),
        ({"c": 4, "epsilon": 0.25}, "at most 25 % plus an excess"),
        ({"c": 4, "epsilon": 0.01}, "There is no guarantee"),
    ],
)
def test_the_sentence_describes_the_fit(task, make_policy, params, words):
    policy = (
        make_policy(**params).fit(task.X, task.y).set_params(epsilon=0.5, c=1, delta=0.3)
    )
    assert words in policy_report(policy, task.X_new, task.y_new).guarantee


def test_labels_are_escaped_in_html(task, make_policy):
    policy = make_policy(loss_matrix=ZeroOneLoss("<script>"), c=1).fit(task.X, task.y)
    html = policy_report(policy, task.X_new, task.y_new)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_a_pipeline_of_groups_and_a_router(task, make_policy, logs):
    grouped = GroupwisePolicy(make_policy(estimator=LogisticRegression()), sign_rule)
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2)
    for estimator, X, y in [(grouped, task.X, task.y), (router, *logs)]:
        pipeline = make_pipeline(StandardScaler(), estimator).fit(X, y)
        report = policy_report(pipeline, X, y)
        assert report.rows["post-processed"]["mean_loss"] == -pipeline.score(X, y)
        assert ("in every calibrated group" in report.guarantee) == (estimator is grouped)


def test_a_search_or_a_frozen_policy(task, clean):
    expected = policy_report(clean, task.X_new, task.y_new)
    search = GridSearchCV(clean, {"c": [7]}).fit(task.X, task.y)
    for outer in (search, FrozenEstimator(clean)):
        assert policy_report(outer, task.X_new, task.y_new) == expected


def test_a_row_for_each_group_and_the_totals(task, make_policy):
    grouped = GroupwisePolicy(make_policy(), sign_rule).fit(task.X, task.y)
    report, actions = (
        policy_report(grouped, task.X_new, task.y_new),
        grouped.predict(task.X_new),
    )
    violates = load_clinical_loss()[actions - 1, task.y_new - 1] >= 7
    for group in (1, 2):
        part, rows = report.parts[f"group {group}"], sign_rule(task.X_new) == group
        assert (part["risk"], part["n_samples"]) == (violates[rows].mean(), rows.sum())
        assert part["n_calibration"] == grouped.group_sizes_[group]
        assert re.search(rf"group {group} .* {part['risk']:.4f}", str(report))
    assert {a: n["post-processed"] for a, n in report.totals.items()} == Counter(actions)
    assert not report.notes


def test_a_row_for_each_budget(task, make_policy):
    joint = JointPolicy(make_policy(), [{}, {"among": {"label": 2}}]).fit(task.X, task.y)
    report, actions = (
        policy_report(joint, task.X_new, task.y_new),
        joint.predict(task.X_new),
    )
    violates = load_clinical_loss()[actions - 1, task.y_new - 1] >= 7
    risks = [part["risk"] for part in report.parts.values()]
    assert risks == [violates.mean(), violates[task.y_new == 2].mean()]
    assert "budget 1: loss >= 7 among the rows whose label is 2" in str(report)


def test_a_risk_plainly_above_the_budget_is_noted(task, clean):
    (note,) = policy_report(clean, task.X_new, np.roll(task.y_new, 1)).notes
    assert "above the budget by more than chance explains" in note


def test_a_router_beside_single_routes_and_their_best_mix(logs):
    X, losses = logs
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.13, cost=cost, minimize="spend"
    )
    report, decision = policy_report(router.fit(X, losses), X, losses), router.decide(X)
    ours, risks = report.rows["post-processed"], losses.mean()
    assert ours["spend"] == pytest.approx(decision.cost.mean())
    assert report.totals["large"]["post-processed"] == np.sum(decision.action == "large")
    for name in cost:
        row = report.rows[f"always {name}"]
        assert (row["risk"], row["spend"]) == (risks[name], cost[name])
    large = (risks["medium"] - ours["risk"]) / (risks["medium"] - risks["large"])
    assert report.rows["best random mix"]["spend"] == pytest.approx(3 + 17 * large)
    assert not report.notes


@pytest.mark.parametrize(("epsilon", "dearer"), [(0.3, False), (0.09, True)])
def test_a_cascade_that_costs_more_than_the_large_model_alone(logs, epsilon, dearer):
    X, losses = logs[0], logs[1][["small", "large"]]
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=epsilon, cost={"small": 4, "large": 4 + 10}
    )
    report = policy_report(router.fit(X, losses), X, losses)
    assert (report.rows["post-processed"]["spend"] > 10) == dearer
    assert (
        bool(re.search(r"more than the large model alone: \S+ against 10", str(report)))
        == dearer
    )


def test_a_threshold_set_by_hand_has_no_guarantee(task, clean):
    clean.threshold_ = np.inf
    assert "There is no guarantee" in policy_report(clean, task.X, task.y).guarantee
    assert "meets the budget" not in "".join(clean.explain(task.X))


def test_close_prices_are_not_taken_for_a_cascade(logs):
    X, losses = logs[0], logs[1][["small", "large"]]
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, cost={"small": 6, "large": 9}
    )
    assert not policy_report(router.fit(X, losses), X, losses).notes
