"""Caps on the share of one action and on spend."""

import math
import re
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import linprog
from scipy.stats import binom
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
    distributed,
)
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import policy_scorers

from .. import reference
from ..models import column_models, logged

GIVEN = PrecomputedClassifier([0, 1], [0, 1])
CLINIC = {"wait": {0: 0, 1: 1}, "refer": {0: 0.1, 1: 0}}
PRICES = np.array([1.0, 4, 20])
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def patients(n, seed=0):
    """The columns are two probabilities, and the protocol's own uniform signal."""
    sick, signal = np.random.default_rng([seed, 1]).random((2, n))
    return np.c_[1 - sick, sick, signal], logged(sick, seed).astype(int)


def protocol(X):
    return np.where(X[:, 2] < 0.1, "refer", "wait")


def clinic(share, epsilon=None, rule=protocol, model=GIVEN, **params):
    return RiskControlledPolicy(
        model, rule, CLINIC, epsilon=epsilon, max_share={"refer": share}, **params
    )


def prompts(n, seed=0):
    risks = np.random.default_rng([seed, 1]).random((n, 3)) * [0.8, 0.4, 0.15]
    return risks, logged(risks, seed)


def router(epsilon=None, **params):
    params = {"cost": dict(enumerate(PRICES))} | params
    return RiskControlledRouter(column_models(range(3)), epsilon=epsilon, **params)


@quiet
@pytest.mark.parametrize("delta", [None, 0.3])
def test_the_least_risk_takes_the_lowest_threshold_that_keeps_the_cap(delta):
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(100):
        sick, _, _, share = reference.random_case(rng, max_rows=40)
        X, n = np.c_[1 - sick, sick, rng.random(len(sick))], len(sick)
        referred = {t: (X[:, 2] < 0.1) | (sick >= t) for t in reference.grid(sick)[1:]}
        passing = [
            t
            for t, rows in referred.items()
            if (
                (rows.sum() + 1) / (n + 1) <= share
                if delta is None
                else reference.binomial_cdf(rows.sum(), n, share) <= delta
            )
        ]
        policy = clinic(share, delta=delta).fit(X)
        assert policy.feasible_ == bool(passing)
        assert_array_equal(
            policy.predict(X) == "refer", referred[min(passing, default=math.inf)]
        )
        kinds.add(min(len(passing), 2))
    assert kinds == {0, 1, 2}


@pytest.mark.parametrize("delta", [None, 0.1])
def test_the_share_keeps_its_promise(delta):
    """At threshold t the true share is 0.1 + 0.9 (1 - t). The tolerance is two errors."""
    policy = clinic(0.3, delta=delta)
    shares = np.array(
        [1 - 0.9 * policy.fit(patients(300, seed)[0]).threshold_ for seed in range(200)]
    )
    if delta is None:
        assert policy.guarantee_ == "expected"
        assert 0.29 < shares.mean() <= 0.3 + 2 * shares.std() / 200**0.5
    else:
        assert 0.04 < np.mean(shares > 0.3) <= 0.1 + 0.042


@pytest.mark.parametrize("delta", [None, 0.1])
def test_the_spend_keeps_its_promise(delta):
    population, _ = prompts(4000, 999)
    fitted, rng, spends = router(max_spend=6, delta=delta), np.random.default_rng(0), []
    for _ in range(200):
        fitted.fit(population[rng.integers(0, 4000, 300)])
        spends.append(PRICES[fitted.predict(population)].mean())
    if delta is None:
        assert fitted.guarantee_ == "expected"
        assert 5.8 < np.mean(spends) <= 6 + 2 * np.std(spends) / 200**0.5
    else:
        assert np.mean(np.greater(spends, 6)) <= 0.1
        assert np.mean(spends) > 4.7


def least_by_linear_program(losses, uses, limit):
    n, k = losses.shape
    one_each = np.kron(np.eye(n), np.ones(k))
    return linprog(
        losses.ravel() / n, [uses.ravel() / n], [limit], one_each, np.ones(n)
    ).fun


@pytest.mark.parametrize("cap", [{"max_spend": 5}, {"max_share": {2: 0.2}}])
def test_a_routers_risk_is_that_of_the_linear_program(cap):
    risks, _ = prompts(300)
    uses = np.tile(PRICES if "max_spend" in cap else [0, 0, 1], (300, 1))
    taken = np.arange(300), router(**cap).fit(risks).predict(risks)
    limit = 5 if "max_spend" in cap else 0.2
    assert 0.95 * limit < uses[taken].mean() <= limit
    assert risks[taken].mean() == pytest.approx(
        least_by_linear_program(risks, uses, uses[taken].mean())
    )


def test_a_policys_loss_is_that_of_the_linear_program():
    X, _ = patients(300)
    table = {0: {0: 0, 1: lambda X: 40 * X[:, 2]}, 1: {0: 1, 1: 1}, 2: {0: 8, 1: 0}}
    losses = np.c_[40 * X[:, 2] * X[:, 1], np.ones(300), 8 * X[:, 0]]
    policy = RiskControlledPolicy(
        GIVEN, 1, table, c=None, epsilon=None, max_share={1: 0.2}
    )
    actions = policy.fit(X).predict(X)
    best = least_by_linear_program(
        losses, np.tile([0, 1, 0], (300, 1)), np.mean(actions == 1)
    )
    assert losses[np.arange(300), actions].mean() == pytest.approx(best)
    assert (set(actions), np.count_nonzero(actions == 1)) == ({0, 1, 2}, 59)


def test_a_cap_with_room_changes_nothing_but_shares_delta():
    X, y = patients(2000)
    for delta, alone in [(None, None), (0.1, 0.05)]:
        plain = RiskControlledPolicy(
            GIVEN, protocol, CLINIC, epsilon=0.1, delta=alone
        ).fit(X, y)
        capped = clinic(0.8, 0.1, delta=delta).fit(X, y)
        assert (capped.threshold_, capped.guarantee_) == (
            plain.threshold_,
            "high_probability" if delta else "approximate",
        )


def advice(estimator, *rows):
    with pytest.raises(InfeasibleRiskError) as caught:
        estimator.set_params(on_infeasible="raise").fit(*rows)
    return str(caught.value)


def number_after(words, message):
    return float(re.search(rf"{words}\S*?(?: |=)(-?\d[\d.]*\d|\d)", message)[1])


@pytest.mark.parametrize("delta", [None, 0.1])
def test_the_cap_wins_and_both_ways_out_work(delta):
    X, y = patients(2000)
    with pytest.warns(InfeasibleRiskWarning, match="switch as the cap requires"):
        policy = clinic(0.3, 0.1, delta=delta).fit(X, y)
    assert (policy.feasible_, policy.guarantee_) == (False, "none")
    assert 0.27 < np.mean(policy.predict(X) == "refer") <= 0.3
    assert "The cap set that threshold" in policy.explain(X[X[:, 2] > 0.1][:1])[0]

    message = advice(policy, X, y)
    epsilon, share = (
        number_after(w, message) for w in ("you can have epsilon", "have to be max_share")
    )
    assert clinic(0.3, epsilon, delta=delta).fit(X, y).feasible_
    assert clinic(share, 0.1, delta=delta).fit(X, y).feasible_
    assert advice(clinic(0.3, 0.99 * epsilon, delta=delta), X, y)
    assert advice(clinic(0.99 * share, 0.1, delta=delta), X, y)


@pytest.mark.parametrize("delta", [None, 0.1])
@pytest.mark.parametrize("epsilon", [None, 0.9])
def test_a_cap_that_cannot_be_kept_names_the_least_that_can(delta, epsilon):
    rows = patients(2000)
    share = number_after(
        "can be kept is max_share", advice(clinic(0.05, epsilon, delta=delta), *rows)
    )
    assert clinic(share, epsilon, delta=delta).fit(*rows).feasible_
    assert advice(clinic(0.99 * share, epsilon, delta=delta), *rows)

    rows = prompts(2000)
    spend = number_after(
        "can be kept is max_spend",
        advice(router(epsilon, max_spend=0.5, delta=delta), *rows),
    )
    assert router(epsilon, max_spend=spend, delta=delta).fit(*rows).feasible_
    assert 1 < spend < 1.1


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_cap_on_the_action_that_switching_leaves(delta):
    """More switches only lower the risk here, so both promises hold."""
    X, y = patients(2000)
    policy = RiskControlledPolicy(
        GIVEN, "wait", CLINIC, epsilon=0.3, delta=delta, max_share={"wait": 0.4}
    )
    assert policy.fit(X, y).feasible_
    assert 0.36 < np.mean(policy.predict(X) == "wait") <= 0.4


def test_a_router_keeps_two_caps_beside_its_epsilon():
    X, wrong = prompts(3000)
    params = {"minimize": "spend", "max_share": {2: 0.1}, "max_spend": 4}
    assert router(0.2, **params).fit(X, wrong).feasible_
    with pytest.warns(InfeasibleRiskWarning):
        actions = router(0.08, **params).fit(X, wrong).predict(X)
    assert PRICES[actions].mean() <= 4
    assert np.mean(actions == 2) <= 0.1


def test_each_group_keeps_the_cap_and_an_unseen_one_takes_no_step():
    X, _ = patients(3000)
    grouped = GroupwisePolicy(
        clinic(0.3), lambda X: (X[:, 1] > 0.5) + 2 * (X[:, 2] > 1)
    ).fit(X)
    referred = grouped.predict(X) == "refer"
    assert [
        referred[rows].mean() for rows in (X[:, 1] > 0.5, X[:, 1] <= 0.5)
    ] == pytest.approx([0.3] * 2, abs=0.002)
    with pytest.warns(UserWarning, match="not seen"):
        assert grouped.predict(np.array([[0.0, 1, 2]])) == "wait"


def test_batches_and_partitions_give_the_same_threshold():
    X, _ = prompts(3000)
    expected = router(max_spend=5).fit(X).threshold_
    with config_context(working_memory=0.05):
        assert router(max_spend=5).fit(X).threshold_ == expected
    assert (
        distributed.calibrate(router(max_spend=5), da.from_array(X, (700, 3))).threshold_
        == expected
    )


@quiet
@pytest.mark.parametrize(
    "model", [LogisticRegression(), DecisionTreeClassifier(max_depth=2)]
)
def test_cv_keeps_the_cap(model):
    new, _ = patients(4000, 999)
    policy = clinic(0.35, model=model, delta=0.1, cv=5)
    over = [
        np.mean(policy.fit(*patients(600, seed)).predict(new) == "refer") > 0.35
        for seed in range(15)
    ]
    assert binom.sf(sum(over) - 1, 15, 0.2) > 0.001


def test_tied_scores_that_leave_the_cap_unused_can_be_split():
    X, _ = patients(2000)
    X[:, :2] = 0.5
    with pytest.warns(
        UserWarning, match='fewer rows switch than the cap allows.*ties="split"'
    ):
        clinic(0.3).fit(X)
    assert np.mean(
        clinic(0.3, ties="split").fit(X).predict(X) == "refer"
    ) == pytest.approx(0.3, abs=0.002)


def test_the_spend_is_scored_and_inverts_the_curve():
    X, wrong = prompts(2000)
    fitted = router(max_spend=5).fit(X, wrong)
    curve = risk_curve(router(0.2, minimize="spend").fit(X, wrong), X, wrong)
    spend = -policy_scorers(spend=True)["neg_mean_spend"](fitted, X, wrong)
    assert spend == pytest.approx(
        curve.spend[curve.spend <= (5 * 2001 - 20) / 2000].max()
    )
    with pytest.raises(ValueError, match="given a cost"):
        policy_scorers(spend=True)["neg_mean_spend"](
            router(0.2, cost=None).fit(X, wrong), X, wrong
        )


@quiet
def test_the_spend_equals_the_literal_algorithm():
    """At threshold t a row takes the route of least cost + risk / t."""
    rng, kinds = np.random.default_rng(0), set()
    for seed in range(50):
        n, limit = rng.integers(1, 25), rng.uniform(0.5, 15)
        risks = prompts(3 * n, seed)[0][rng.integers(0, 3 * n, n)]  # Some rows tie.
        slopes = [
            (risks[:, a] - risks[:, b]) / (PRICES[b] - PRICES[a])
            for a, b in [(0, 1), (0, 2), (1, 2)]
        ]
        choices = [
            (PRICES + risks / (t * (1 - 1e-9))).argmin(axis=1)
            for t in [*sorted(s for s in np.ravel(slopes) if s > 0), math.inf]
        ]
        passing = [c for c in choices if (PRICES[c].sum() + 20) / (n + 1) <= limit]
        fitted = router(max_spend=limit).fit(risks)
        assert fitted.feasible_ == bool(passing)
        assert_array_equal(fitted.predict(risks), [*passing, choices[-1]][0])
        kinds.add(fitted.feasible_)
    assert kinds == {False, True}


@quiet
@pytest.mark.parametrize("rule", ["wait", protocol, {0: "wait", 1: "refer"}])
@pytest.mark.parametrize("capped", ["refer", "wait"])
def test_a_cap_beside_an_epsilon_equals_the_literal_algorithm(rule, capped):
    """The deployed threshold is the one nearest to epsilon's that keeps the cap."""
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(30):
        n, (epsilon, share) = rng.integers(5, 40), rng.uniform(0.05, 0.9, 2)
        sick = rng.random(n).round(1) * 0.99  # There are ties, and scores of 0.
        X, y = np.c_[1 - sick, sick, rng.random(n)], 1 * (rng.random(n) < sick + 0.1)
        stays = X[:, 2] < 0.1 if rule is protocol else (sick > 0.5) & (rule != "wait")
        waits = {t: ~stays & (sick < t) for t in reference.grid(sick)}
        meets = [t for t, w in waits.items() if (y[w].sum() + 1) / (n + 1) <= epsilon]
        gets = {t: w if capped == "wait" else ~w for t, w in waits.items()}
        keeps = [t for t in waits if (gets[t].sum() + 1) / (n + 1) <= share]
        wanted = max(meets, default=0)
        if capped == "refer":
            threshold = max(wanted, min(keeps, default=math.inf))
        else:
            threshold = min(wanted, max(keeps, default=0))
        policy = clinic(1, epsilon, rule).set_params(max_share={capped: share}).fit(X, y)
        assert_array_equal(policy.predict(X) == "wait", waits[threshold])
        assert policy.feasible_ == (threshold in meets and threshold in keeps)
        kinds.add(policy.feasible_)
    assert kinds == {False, True}


def test_rows_too_few_for_the_cap_do_not_open_it_to_all():
    """No calibration row could take the step, so any threshold looks harmless on them."""
    with pytest.warns(InfeasibleRiskWarning, match="9 rows needed"):
        policy = clinic(0.1).fit(np.array([[1.0, 0, 0.5]] * 3))
    new, _ = patients(200)
    assert_array_equal(policy.predict(new), protocol(new))


def test_the_name_of_a_caps_promise_does_not_depend_on_the_sample():
    """The samples that show room to spare are the ones whose policies overshoot."""
    fits = [clinic(0.14).fit(patients(800, seed)[0]) for seed in range(100)]
    assert {policy.guarantee_ for policy in fits} == {"expected"}
    shares = np.array([1 - 0.9 * policy.threshold_ for policy in fits])
    assert shares.mean() <= 0.14 + 2 * shares.std() / 10
    assert "provided that" in policy_report(fits[0], *patients(800, 999)).guarantee


@quiet
@pytest.mark.parametrize(("share", "names"), [(0.5, {"none"}), (0.9, set())])
def test_a_budget_beside_a_cap_is_approximate(share, names):
    """Referring 50 % leaves a risk of 0.125, so epsilon 0.12 is met only by luck."""
    policy = clinic(share, 0.12, rule="wait")
    found = {policy.fit(*patients(400, seed)).guarantee_ for seed in range(30)}
    assert found == {"approximate", *names}


def test_with_delta_a_cap_can_be_kept_although_the_rule_breaks_it():
    """The rule gives 0 to 70 % of the rows, and the switches go both ways."""
    X, y = patients(4000)
    policy = RiskControlledPolicy(
        GIVEN, lambda X: 1 * (X[:, 2] > 0.7), epsilon=0.4, max_share={0: 0.6}, delta=0.1
    )
    assert policy.fit(X, y).guarantee_ == "high_probability"
    assert 0.53 < np.mean(policy.predict(patients(20_000, 1)[0]) == 0) <= 0.6


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_cap_that_lowers_the_threshold_does_not_void_a_budget_that_still_holds(delta):
    X, y = patients(4000)
    precise = clinic(1, 0.3, "wait", among={"action": "wait"}, delta=delta)
    precise.set_params(max_share={"wait": 0.4}, random_state=0).fit(X, y)
    assert precise.guarantee_ == ("high_probability" if delta else "approximate")
    assert 0.37 < np.mean(precise.predict(X) == "wait") <= 0.4

    X, wrong = prompts(4000)
    for params in ({"cost": None}, {}, {"relative_to": 2}, {"minimize": "spend"}):
        limited = router(0.45, max_share={0: 0.5}, delta=delta, **params).fit(X, wrong)
        assert limited.feasible_
        assert 0.47 < np.mean(limited.predict(X) == 0) <= 0.5


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_cap_that_lowers_the_threshold_voids_a_budget_that_it_breaks(delta):
    """The model wrongly finds route 1 safer, so each switch does harm."""
    X = np.c_[np.linspace(0.5, 1, 2000), np.zeros(2000), np.ones(2000)]
    wrong = logged(np.tile([0.05, 0.6, 1], (2000, 1)))
    limited = router(0.1, max_share={0: 0.5}, cost=None, delta=delta)
    with pytest.warns(InfeasibleRiskWarning, match="no guarantee for the risk") as caught:
        assert limited.fit(X, wrong).guarantee_ == "none"
    epsilon = number_after("you can have epsilon", str(caught[0].message))
    assert limited.set_params(epsilon=epsilon).fit(X, wrong).feasible_
    assert epsilon > 0.3  # Half of the rows must move, for a true risk of 0.325.


def test_a_cap_that_leaves_the_budget_unused_does_not_blame_ties():
    X, y = patients(4000)
    X[:, :2] = X[:, :2].round(2)
    policy = clinic(1, 0.4, "wait").set_params(max_share={"wait": 0.4})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert policy.fit(X, y).feasible_


def test_rows_of_score_zero_switch_if_nothing_else_keeps_the_cap():
    X, y = patients(2000)
    X[:1200, :2], y[:1200] = [1, 0], 0
    policy = clinic(1, 0.3, "wait", ties="split").set_params(max_share={"wait": 0.4})
    assert 0.39 < np.mean(policy.fit(X, y).predict(X) == "wait") <= 0.4


@pytest.mark.parametrize(
    "params", [{}, {"among": {"label": 1}}, {"among": {"action": "wait"}}]
)
def test_an_unseen_group_is_told_what_its_rows_really_get(params):
    grouped = GroupwisePolicy(clinic(0.95, 0.2, **params), lambda X: X[:, 2] > 1)
    grouped.fit(*patients(2000))
    row, outcome = np.array([[0.0, 1, 2]]), "all keep the baseline, with no guarantee.$"
    with pytest.warns(UserWarning, match=outcome):
        assert grouped.predict(row) == "wait"
    with pytest.warns(UserWarning, match=outcome):
        assert re.search(outcome, grouped.explain(row)[0])


def test_explain_gives_the_real_cause_under_a_cap():
    X, y = patients(2000)
    by_protocol, healthy, sick = np.array([[[0.5, 0.5, 0]], [[1, 0, 1]], [[0, 1.0, 1]]])
    for share in (0.3, 1):
        policy = clinic(share).fit(X)
        for row in (by_protocol, healthy):
            assert policy.explain(row)[0].endswith("is estimated to do better.")
    with pytest.warns(InfeasibleRiskWarning, match="share of 'refer' below 0.1"):
        broken = clinic(0.05, 0.1).fit(X, y)
    assert "threshold that comes closest to the cap" in broken.explain(sick)[0]

    table = {"allow": {0: 0, 1: 9}, "review": {0: 1, 1: 1}, "block": {0: 9, 1: 0}}
    fraud = RiskControlledPolicy(
        GIVEN, "review", table, c=None, epsilon=None, max_share={"review": 0.1}
    )
    sentence = fraud.fit(X).explain(np.array([[0.8, 0.2, 0]]))[0]
    assert re.search("action is 'allow'.*starts at the best action other than", sentence)


def test_a_baseline_that_is_too_dear_for_the_cap_is_given_a_way_out():
    rows, dear = prompts(2000), router(0.2, baseline=2, max_spend=6)
    assert 'pass minimize="spend"' in advice(dear, *rows)
    assert dear.set_params(minimize="spend").fit(*rows).feasible_


def test_the_cheapest_route_is_not_called_the_baseline():
    X, wrong = prompts(2000)
    message = advice(router(0.01, baseline=2, minimize="spend", max_spend=9), X, wrong)
    assert f"risk of the cheapest route is {wrong[:, 0].mean():.3g}" in message
    assert "baseline" not in message


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"delta": 0.1},
        {"minimize": "spend", "delta": 0.1},
        {"relative_to": 2},
        {"relative_to": 2, "minimize": "spend"},
    ],
)
def test_both_ways_out_work_for_a_spend(params):
    rows = prompts(3000)
    epsilon = 0.04 if "relative_to" in params else 0.12
    message = advice(router(epsilon, max_spend=3, **params), *rows)
    least, spend = (
        number_after(w, message) for w in ("you can have epsilon", "have to be max_spend")
    )
    for fitted in router(least, max_spend=3), router(epsilon, max_spend=spend):
        assert fitted.set_params(**params).fit(*rows).feasible_
        assert PRICES[fitted.predict(rows[0])].mean() <= fitted.max_spend


@pytest.mark.parametrize("cap", [{"max_spend": 4}, {"max_share": {2: 0.1}}])
def test_a_cap_is_kept_with_barred_routes(cap):
    def cost(X):
        return np.where(X > [0.7, 0.3, 1], np.inf, PRICES)

    X, _ = prompts(3000)
    actions = router(cost=cost, **cap).fit(X).predict(X)
    paid = cost(X)[np.arange(3000), actions]
    used = paid.mean() / 4 if "max_spend" in cap else np.mean(actions == 2) / 0.1
    assert np.isfinite(paid).all()
    assert 0.99 < used <= 1


def test_with_groups_the_share_is_that_of_a_row_of_a_random_unit():
    """One unit holds half of the rows, and the protocol refers all of those."""
    X, _ = patients(4000)
    X[2000:, 2], units = 0, np.minimum(np.arange(4000), 2000)
    policy = clinic(0.3, random_state=0).fit(X, groups=units)
    assert policy.n_calibration_ == 2001
    assert np.mean(policy.predict(X[:2001]) == "refer") == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_share_is_the_same_in_batches_and_partitions_beyond_a_whole_sort(delta):
    X, y = patients(25_000)
    policy = RiskControlledPolicy(
        GIVEN, None, ZeroOneLoss("defer"), epsilon=None, max_share={"defer": 0.2}
    ).set_params(delta=delta)
    counts = np.arange(25_001)
    passes = binom.cdf(counts, 25_000, 0.2) <= delta if delta else counts + 1 <= 5000.2
    expected = np.sort(X[:, :2].min(axis=1))[-counts[passes].max()]
    with config_context(working_memory=0.2):
        assert policy.fit(X, y).threshold_ == pytest.approx(expected, rel=1e-12)
    on_dask = distributed.calibrate(clone(policy), da.from_array(X, (7000, 3)))
    assert on_dask.threshold_ == policy.threshold_


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (
            clinic(0.2).set_params(max_share={"admit": 0.2}),
            "'admit', which does not exist",
        ),
        (clinic(0.2).set_params(max_share=0.2), "one action and its share"),
        (clinic(0.2).set_params(max_share={"wait": 0.5, "refer": 0.5}), "one action"),
        (clinic(12), "write 0.12"),
        (clinic(0.2).set_params(max_share=None), "there is no cap"),
        (clinic(0.2, among={"action": "wait"}), "does not go with among actions"),
        (clinic(0.2, fallback="refer"), "does not go with fallback"),
        (JointPolicy(clinic(0.2, 0.1), [{}]), "takes no max_share"),
        (router(max_share={7: 0.2}), "route 7, which does not exist"),
        (router(max_spend=5, cost=None), "max_spend needs prices"),
        (router(max_spend=5, relative_to=2), "does not go with relative_to"),
        (router(max_spend=5, max_share={2: 0.1}), "a second cap"),
        (router(max_share={2: 0.1}, minimize="spend"), "does not go with minimize"),
        (router(max_spend=5, cost=lambda X: X, delta=0.1), "largest possible cost"),
        (router(max_spend=np.inf), "max_spend must be finite"),
        (router(0.1, c=None), "router needs a cutoff"),
    ],
)
def test_refusals(estimator, message):
    rows = prompts(100) if isinstance(estimator, RiskControlledRouter) else patients(100)
    with pytest.raises(ValueError, match=message):
        estimator.fit(*rows)


@pytest.mark.parametrize(
    "policy", [clinic(0.3, 0.2), clinic(0.3, model=LogisticRegression())]
)
def test_an_epsilon_or_an_unfitted_model_needs_labels(policy):
    with pytest.raises(ValueError, match="requires y"):
        policy.fit(patients(100)[0])


def test_a_baseline_above_the_spend_cap_is_pointed_to_the_least_spend():
    dear = router(0.3, baseline=2, max_spend=4, on_infeasible="raise")
    with pytest.raises(InfeasibleRiskError, match='minimize="spend"'):
        dear.fit(*prompts(2000))
    assert dear.set_params(minimize="spend").fit(*prompts(2000)).feasible_
