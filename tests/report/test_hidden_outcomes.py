"""Reports on logs in which the rule decides which outcomes are ever seen."""

import re

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import GroupwisePolicy, RiskControlledRouter
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.plotting import RiskCurveDisplay

from ..metrics.binary import binary_policy, draw

LOSSES = {"approve": {"well": 0, "sick": 10}, "decline": {"well": 3, "sick": 0}}


def rule(X):
    return np.where(X[:, 2] > 0.7, "decline", "approve")


def approved_only(n_rows, seed):
    X, y = draw(n_rows, seed)
    is_seen = rule(X) == "approve"
    return {"X": X, "y": np.where(is_seen, y, None), "sampling_rate": 1.0 * is_seen}


def lender(**params):
    return binary_policy(baseline=rule, loss_matrix=LOSSES, fallback="decline", **params)


def test_a_figure_that_rests_on_hidden_outcomes_is_shown_as_at_most():
    policy = lender(c=None, epsilon=2.4).fit(**approved_only(4000, 0))
    logs, (X, y) = approved_only(2000, 1), draw(2000, 1)
    report = policy_report(policy, **logs, by=X[:, 1] > 0.5)
    worst = np.where(rule(X) == "decline", "well", y)
    loss = np.mean([LOSSES[a][b] for a, b in zip(policy.predict(X), worst, strict=True)])
    assert report.rows["post-processed"]["risk"] == pytest.approx(loss)
    assert report.rows["post-processed"]["is_upper_bound"]
    assert f"was at most {loss:.3f}. The goal" in str(report)
    assert re.search(rf"policy +at most {loss:.3f}", str(report))
    assert re.search(r"True +at most \S+ .* at most ", str(report))
    assert f"For {np.sum(rule(X) == 'decline')} of the rows, the outcome" in str(report)
    assert "calibration assumed the worst" in report.to_html()


@pytest.mark.parametrize("is_grouped", [False, True])
def test_an_upper_bound_above_the_goal_is_no_miss(is_grouped):
    policy = lender(c=None, epsilon=1.6)
    if is_grouped:
        policy = GroupwisePolicy(policy, lambda X: X[:, 0] * 1000 % 1 > 0.5)
    policy.fit(*draw(4000, 0))
    logs = approved_only(4000, 1)
    report = policy_report(policy, **logs, by=logs["X"][:, 2] > 0.5)
    assert report.rows["post-processed"]["risk"] > 1.8
    assert "depends on outcomes that are never seen" in str(report).split("\n")[0]
    assert not re.search("missed|above (the|its) goal", str(report))
    ax = RiskCurveDisplay.from_estimator(policy, **logs).ax_
    assert ax.get_ylabel().endswith("at most")


def test_a_figure_that_no_hidden_outcome_can_change_is_exact():
    policy = lender(among={"action": "approve"}).fit(**approved_only(4000, 0))
    report = policy_report(policy, **approved_only(2000, 1))
    full = policy_report(policy, *draw(2000, 1))
    assert str(report).split("\n")[0] == str(full).split("\n")[0]
    assert not report.rows["post-processed"]["is_upper_bound"]
    assert report.overrides == full.overrides


def test_rows_that_an_audit_did_not_draw_leave_the_subgroups_in_place():
    policy, (X, y) = binary_policy().fit(*draw(2000, 0)), draw(3000, 1)
    rates, by = np.where(X[:, 1] > 0.5, 1, 0.3), X[:, 2] > 0.5
    drawn = np.random.default_rng(0).random(3000) < rates
    whole = policy_report(policy, X, np.where(drawn, y, None), sampling_rate=rates, by=by)
    cut = policy_report(
        policy, X[drawn], y[drawn], sampling_rate=rates[drawn], by=by[drawn]
    )
    assert whole.subgroups == cut.subgroups


def test_routes_are_not_ranked_by_their_upper_bounds(logs):
    X, losses = logs
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, cost=cost)
    router.fit(X[::2], losses[::2])
    X, is_seen = X[1::2], X[1::2, 1] < 0.9
    y = losses[1::2].astype(float).where(np.tile(is_seen, (3, 1)).T)
    report = policy_report(router, X, y, sampling_rate=1.0 * is_seen)
    assert "best random mix" not in report.rows
    assert re.search(r"always large +at most", str(report))


@pytest.mark.filterwarnings("ignore:The baseline gave")
def test_an_action_of_the_rule_that_calibration_never_saw_is_noted():
    X, y = draw(4000, 0)
    is_seen = rule(X) == "approve"
    policy = lender().fit(X[is_seen], y[is_seen])
    with pytest.warns(UserWarning, match="never did in calibration") as caught:
        report = policy_report(policy, *draw(900, 1))
    assert [str(each.message) for each in caught] == report.notes


def test_a_report_on_the_approved_rows_alone_asks_for_the_rates():
    policy, (X, y) = lender().fit(**approved_only(4000, 0)), draw(900, 1)
    is_seen = rule(X) == "approve"
    assert "pass sampling_rate" in policy_report(policy, X[is_seen], y[is_seen]).notes[0]
