import pickle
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
    InfeasibleRiskWarning,
    JointPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import policy_report, risk_curve

from ..models import sign_rule
from .binary import LOSSES, binary_policy, draw, rule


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
    assert f"{100 * frame.risk['baseline']:.1f} %" in str(report)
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
        ({"c": 4, "epsilon": 0.25}, "calibration sample. This is approximate"),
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
        pipeline = make_pipeline(StandardScaler(), estimator).fit(X[::2], y[::2])
        X, y = X[1::2], y[1::2]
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
        assert re.search(rf"group {group} .* {100 * part['risk']:#.3g} %", str(report))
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
    assert list(report.parts) == ["budget 0", "budget 1"]
    assert re.search(r"Goal 2 is that .* 7 or more .* whose label is 2\.", str(report))


def test_a_risk_plainly_above_the_budget_is_noted(task, clean):
    (note,) = policy_report(clean, task.X_new, np.roll(task.y_new, 1)).notes
    assert "above the goal by more than chance explains" in note


def test_a_router_beside_single_routes_and_their_best_mix(logs):
    X, losses = logs
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.13, cost=cost, minimize="spend"
    )
    router.fit(X[::2], losses[::2])
    X, losses = X[1::2], losses[1::2]
    report, decision = policy_report(router, X, losses), router.decide(X)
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
    report = policy_report(router.fit(X[::2], losses[::2]), X[1::2], losses[1::2])
    assert (report.rows["post-processed"]["spend"] > 10) == dearer
    assert (
        bool(re.search(r"more than the large model alone: \S+ against 10", str(report)))
        == dearer
    )


def test_a_threshold_set_by_hand_has_no_guarantee(task, clean):
    clean.threshold_ = np.inf
    assert (
        "There is no guarantee" in policy_report(clean, task.X_new, task.y_new).guarantee
    )
    assert "meets the budget" not in "".join(clean.explain(task.X))


def test_close_prices_are_not_taken_for_a_cascade(logs):
    X, losses = logs[0], logs[1][["small", "large"]]
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, cost={"small": 6, "large": 9}
    )
    router.fit(X[::2], losses[::2])
    assert not policy_report(router, X[1::2], losses[1::2]).notes


def test_it_opens_with_the_result_in_counts():
    policy = binary_policy(epsilon=0.3, among={"label": "sick"}, max_share={"test": 0.4})
    X, y = draw(900, 1)
    report, actions = policy_report(policy.fit(*draw(2000, 0)), X, y), policy.predict(X)
    goal, cap, changed, new, *_ = str(report).split("\n\n")
    for who, each in [("rule", rule(X)), ("policy", actions)]:
        missed = each[y == "sick"] == "discharge"
        assert (
            f"Under the {who}, {missed.sum()} of the {len(missed)} rows labelled 'sick' "
            f"got 'discharge' ({100 * missed.mean():.1f} %)"
        ) in goal
        assert f"{who}, {np.sum(each == 'test')} of the 900 rows got 'test'" in cap
    assert ("It was met" in goal) == (missed.mean() <= 0.3)
    assert report.rows["post-processed"]["share"] == np.mean(actions == "test")
    assert f"changed {np.sum(actions != rule(X))} of the 900 decisions" in changed
    assert "only if the measured rows are new" in new


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize(
    ("params", "sentence", "note"),
    [
        (
            {"max_share": {"test": 0.5}, "delta": 0.1},
            r"With 90 % confidence, the chance .*, and at most 50 % of the rows get 'te",
            "",
        ),
        (
            {"max_share": {"test": 0.1}},
            r"On average .*, at most 10 % of the rows get 'test'\. .* no guarantee that "
            "the chance",
            "No threshold met both the goal and the cap",
        ),
        (
            {"max_share": {"test": 0.01}, "epsilon": None},
            r"There is no guarantee that at most 1 % of the rows get 'test'\.",
            "to keep the cap",
        ),
        (
            {"max_share": {"treat": 0.3}, "epsilon": None, "c": None},
            r"On average .* get 'treat'.* No bound on the mean loss is promised\.$",
            "",
        ),
        ({"c": None, "epsilon": 2.2}, r".* the mean loss is at most 2\.2 among all", ""),
        (
            {"among": {"action": "discharge"}},
            r"On average .* no rows get 'discharge' counts as a risk of 0",
            "",
        ),
    ],
)
def test_each_promise_is_stated_as_far_as_it_holds(params, sentence, note):
    report = policy_report(binary_policy(**params).fit(*draw(2000, 0)), *draw(900, 1))
    assert re.match(sentence, report.guarantee)
    assert note in report.notes[0] if note else not report.notes


def audit(n_rows, seed):
    X, y = draw(n_rows, seed)
    rates = np.where(X[:, 1] > 0.5, 1.0, 0.1)
    is_labelled = np.random.default_rng([seed, 1]).random(n_rows) < rates
    return X[is_labelled], y[is_labelled], rates[is_labelled]


def test_sampling_rates_act_as_repeated_rows():
    policy = binary_policy(among={"label": "sick"}, max_share={"test": 0.7})
    policy.fit(*draw(2000, 0))
    X, y, rates = audit(2000, 1)
    copies = np.arange(len(y)).repeat((1 / rates).round().astype(int))
    report = policy_report(policy, X, y, sampling_rate=rates)
    repeated = policy_report(policy, X[copies], y[copies])
    columns = ["risk", "switch_rate", "mean_loss", "share"]
    frames = (each.to_frame()[columns][:3].to_numpy() for each in (report, repeated))
    np.testing.assert_allclose(*frames)
    assert (report.totals, report.changes) == (repeated.totals, repeated.changes)
    assert report.n_samples == len(y)
    assert f"stand for about {len(copies):,}" in str(report)
    curve = risk_curve(policy, X, y, sampling_rate=rates)
    expected = risk_curve(policy, X[copies], y[copies])
    for name in columns:
        np.testing.assert_allclose(getattr(curve, name), getattr(expected, name))
    with pytest.raises(ValueError, match="unequal sampling rates"):
        curve.confidence_band()


def test_a_constant_rate_scales_the_counts_and_nothing_else():
    X, y, rates = audit(3000, 0)
    policy, (X, y) = binary_policy().fit(X, y, sampling_rate=rates), draw(900, 1)
    plain, fifth = (policy_report(policy, X, y, sampling_rate=rate) for rate in (1, 0.2))
    assert fifth.rows == plain.rows
    assert fifth.changes == {pair: 5 * n for pair, n in plain.changes.items()}
    n_missed = np.sum((policy.predict(X) == "discharge") & (y == "sick"))
    assert f"about {5 * n_missed} of the 4,500 rows" in str(fifth)
    assert not plain.notes + fifth.notes


def visits(n_units, seed):
    """Return rows of which the sick units have many, all alike."""
    X, y = draw(n_units, seed)
    units = np.arange(n_units).repeat(np.where(y == "sick", 8, 1))
    return X[units], y[units], units


@pytest.mark.parametrize(
    ("sample", "keyword"), [(visits, "groups"), (audit, "sampling_rate")]
)
def test_the_interval_covers_the_true_risk_only_with_the_design(sample, keyword):
    """Of 40 intervals at 95 %, fewer than 34 cover with a chance of 0.003."""
    X, y, design = sample(3000, 0)
    policy = binary_policy(epsilon=0.15)
    policy.fit(X, y, **{keyword: design})
    population, _ = draw(200_000, 99)
    truth = np.mean(population[:, 1] * (policy.predict(population) == "discharge"))
    covered = np.zeros(2)
    for seed in range(1, 41):
        X, y, design = sample(1500, seed)
        reports = [policy_report(policy, X, y, **k) for k in ({keyword: design}, {})]
        rows = [report.rows["post-processed"] for report in reports]
        covered += [row["risk_low"] <= truth <= row["risk_high"] for row in rows]
    assert covered[0] >= 34 > covered[1]
    assert [f"pass {keyword}" in str(report.notes) for report in reports] == [False, True]
    curve = risk_curve(policy, X, y, **{keyword: design})
    at = np.searchsorted(curve.thresholds, policy.threshold_)
    assert curve.risk[at] == pytest.approx(rows[0]["risk"])


def test_a_group_with_no_row_of_the_label_is_blank_and_equals_its_copy():
    policy = GroupwisePolicy(
        binary_policy(among={"label": "sick"}), lambda X: X[:, 2] > 0.5
    )
    X, y = draw(900, 1)
    rows = (X[:, 2] <= 0.5) | (y == "well")
    report = policy_report(policy.fit(*draw(2000, 0)), X[rows], y[rows])
    assert np.isnan(report.parts["group True"]["risk"])
    assert re.search(r"group True +10 % +- +- +- ", str(report))
    assert pickle.loads(pickle.dumps(report)) == report
    assert report != policy_report(policy, X, y)


def test_a_barred_route_is_never_paid_for(logs):
    def cost(X):
        return np.where(np.outer(X[:, 1] > 0.8, [0, 0, 1]), np.inf, [1, 3, 20])

    X, losses = logs
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, cost=cost)
    report = policy_report(router.fit(X[::2], losses[::2]), X[1::2], losses[1::2])
    is_barred, row = X[1::2, 1] > 0.8, report.rows["always large"]
    taken = np.where(is_barred, losses["small"][1::2], losses["large"][1::2])
    assert row["risk"] == pytest.approx(taken.mean())
    assert row["spend"] == pytest.approx(np.where(is_barred, 1, 20).mean())
    assert np.isfinite(report.rows["best random mix"]["spend"])
    assert "is not the bill" in str(report)
    assert "Where a route is barred" in report.to_html()


def test_a_mean_loss_is_in_the_units_of_its_goal():
    X, y = draw(900, 1)
    policy = binary_policy(c=None, epsilon=2.2).fit(*draw(2000, 0))
    mean = np.mean([LOSSES[a][b] for a, b in zip(policy.predict(X), y, strict=True)])
    report = policy_report(policy, X, y)
    assert f"was {mean:.3f}. The goal was at most 2.2" in str(report)
    with pytest.raises(ValueError, match="no violations to name"):
        report.to_html(violation="went bad")


def test_a_threshold_set_by_hand_voids_the_promise_though_its_group_is_absent():
    policy = GroupwisePolicy(binary_policy(), lambda X: X[:, 2] > 0.5).fit(*draw(2000, 0))
    X, y = draw(900, 1)
    X, y = X[X[:, 2] > 0.5], y[X[:, 2] > 0.5]
    assert policy_report(policy, X, y).guarantee.startswith("On average")
    policy.thresholds_[False] = np.inf
    report = policy_report(policy, X, y)
    assert report.guarantee.startswith("There is no guarantee")
    assert "set by hand" in report.notes[0]


def test_a_success_is_doubted_just_as_a_miss_is():
    policy, seen = binary_policy().fit(*draw(2000, 0)), set()
    for seed, sick in enumerate([0, 0, 0, 0, 0, 0, 0.3, -1], 1):
        X, y = draw(200, seed)
        y = np.where(X[:, 2] < abs(sick), "sick" if sick > 0 else "well", y)
        n_missed = int(np.sum((policy.predict(X) == "discharge") & (y == "sick")))
        low, high = binomtest(n_missed, 200).proportion_ci()
        outcome = "met" if n_missed <= 20 else "missed"
        doubt = "but that could be chance" if low <= 0.1 < high else "by more than chance"
        headline = str(policy_report(policy, X, y)).split("\n")[0]
        assert f"It was {outcome} on these rows, {doubt}" in headline
        assert headline.endswith(f"to {100 * high:#.3g} %.")
        seen.add((outcome, doubt))
    assert len(seen) == 4


def test_an_aim_is_not_worded_as_a_promise():
    X, y = draw(2000, 0)
    needed = np.mean(binary_policy().fit(X, y).predict(X) == "test")
    policy = binary_policy(max_share={"test": needed + 0.01}).fit(X, y)
    assert policy.guarantee_ == "approximate"
    assert re.match(
        r"The aim is that, on average .* chance of a loss .* No theorem covers a goal "
        r"that a cap can overrule\. On average .* get 'test'\. The cap holds provided",
        policy_report(policy, *draw(900, 1)).guarantee,
    )


@pytest.mark.parametrize("is_grouped", [False, True])
def test_only_the_actual_costs_give_the_bill_and_test_its_cap(logs, is_grouped):
    X, losses = logs
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=None, cost=cost, max_spend=4
    )
    if is_grouped:
        router = GroupwisePolicy(router, lambda X: X[:, 1] > 0.5)
    router.fit(X[::2], losses[::2])
    X, losses = X[1::2], losses[1::2]
    paid = np.outer(0.5 + 3 * X[:, 0], list(cost.values()))
    bill = sum(paid[router.predict(X) == name, at].sum() for at, name in enumerate(cost))

    _, cap, caveat, *_ = str(policy_report(router, X, losses)).split("\n\n")
    assert cap.endswith("cannot test without the actual costs.")
    assert "did not get the actual costs" in caveat

    report = policy_report(router, X, losses, actual_cost=paid)
    assert report.rows["post-processed"]["spend"] == pytest.approx(bill / len(X))
    assert report.rows["always large"]["spend"] == pytest.approx(paid[:, 2].mean())
    _, cap, total, *_ = str(report).split("\n\n")
    assert "It was missed" in cap
    assert f"comes to {bill:,.0f} under the policy" in total
    assert "at the prices given" in report.guarantee
    assert "at the prices given" not in str(report).replace(report.guarantee, "")


def test_a_threshold_set_by_hand_replaces_the_last_resort():
    with pytest.warns(InfeasibleRiskWarning):
        policy = binary_policy(epsilon=1e-4, delta=0.1).fit(*draw(2000, 0))
    assert "The rows all get" in policy_report(policy, *draw(500, 1)).notes[0]
    policy.threshold_ = 0.5
    report = policy_report(policy, *draw(500, 1))
    assert report.totals["discharge"]["post-processed"] > 0
    assert "The rows all get" not in str(report)
    assert "follow the threshold that was set by hand" in str(report)


def test_a_caps_condition_is_on_the_start_and_not_on_the_rule():
    policy = binary_policy(c=None, epsilon=None, max_share={"test": 0.02})
    report = policy_report(policy.fit(*draw(2000, 0)), *draw(2000, 1))
    assert report.rows["baseline"]["share"] > 0.02
    assert "when all rows get the best action other than 'test'" in report.guarantee


def test_a_mix_that_beats_the_bill_points_to_a_cost_function():
    def questions(seed):
        """A hard question is a long one."""
        rng = np.random.default_rng(seed)
        X = rng.random((8000, 1))
        losses = rng.random((8000, 2)) < np.c_[0.4 + 0.2 * X, 0.05 + 0 * X]
        return X, losses, bill(X)

    def bill(X):
        return (0.1 + 1.8 * X) * [1, 10]

    def notes(cost, is_billed=True):
        X, losses, paid = questions(0)
        router = RiskControlledRouter(
            LogisticRegression(), cost=cost, epsilon=None, max_spend=5, random_state=0
        ).fit(X, losses, actual_cost=paid)
        X, losses, paid = questions(1)
        return policy_report(
            router, X, losses, actual_cost=paid if is_billed else None
        ).notes

    (note,) = notes({0: 1, 1: 10})
    assert re.search("a random mix of routes costs less.* a cost function", note)
    assert not notes({0: 1, 1: 10}, is_billed=False)
    assert not notes(bill)
