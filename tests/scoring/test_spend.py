"""Ladders along each row's hull of cost and risk."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linprog

from sklearn_riskpost import InfeasibleRiskWarning, RiskControlledRouter
from sklearn_riskpost.metrics import risk_curve

from .. import reference
from ..models import column_models, logged


def router_of(k, cost, **params):
    cost = cost if callable(cost) else dict(enumerate(cost))
    return RiskControlledRouter(
        column_models(range(k)), cost=cost, **{"minimize": "spend"} | params
    )


def least_spend(risks, costs, risk):
    n, k = risks.shape
    one_route = sparse.kron(sparse.eye(n), np.ones((1, k)))
    return (
        linprog(costs.ravel(), [risks.ravel()], [n * risk], one_route, np.ones(n)).fun / n
    )


@pytest.mark.parametrize("per_row", [False, True])
@pytest.mark.parametrize("k", [2, 3, 4, 5, 6])
def test_the_spend_is_that_of_the_linear_program(k, per_row):
    rng, n = np.random.default_rng(k), 1500
    means, prices = np.linspace(0.35, 0.05, k), np.geomspace(1, 20, k)
    if k == 3:
        prices = np.array([1, 3, 20])
    risks = means * rng.uniform(0.2, 1.8, (n, k))
    costs = prices * (rng.lognormal(0, 0.8, (n, k)) if per_row else np.ones((n, 1)))
    X = np.c_[risks, costs]
    router = router_of(k, (lambda X: X[:, k:]) if per_row else prices, epsilon=0.15)
    decision = router.fit(X, logged(risks)).decide(X)
    taken = np.arange(n), decision.action
    assert_array_equal(decision.cost, costs[taken])
    assert risks[taken].mean() == pytest.approx(0.15, abs=0.025)
    assert decision.cost.mean() == pytest.approx(
        least_spend(risks, costs, risks[taken].mean()), rel=1e-6
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("delta", [None, 0.3])
@pytest.mark.parametrize("minimize", ["spend", "change"])
def test_the_threshold_equals_brute_force_over_lambda(minimize, delta):
    rng, n_interior = np.random.default_rng(0), 0
    for case in range(150):
        n, k, epsilon = rng.integers(5, 25), rng.integers(3, 6), rng.uniform(0.2, 0.7)
        risks, costs = rng.random((2, n, k))
        if case % 2:
            costs = np.tile(rng.integers(1, 5, k), (n, 1))  # with twins
        if minimize == "change":
            costs[:, 0] = 0
        wrong, X = logged(risks, case), np.c_[risks, costs]
        cost = costs[0] if case % 2 else lambda X, k=k: X[:, k:]
        router = router_of(k, cost, minimize=minimize, epsilon=epsilon, delta=delta).fit(
            X, wrong
        )

        def routes(t, risks=risks, costs=costs):
            return (risks + np.clip(t * (1 - 1e-9), 1e-9, 1e9) * costs).argmin(axis=1)

        def violations_at(t, wrong=wrong, routes=routes):
            return wrong[np.arange(len(wrong)), routes(t)]

        gains, extra = (
            risks[:, :, None] - risks[:, None],
            costs[:, None] - costs[:, :, None],
        )
        slopes = gains[extra > 0] / extra[extra > 0]
        threshold, feasible = reference.deployed(
            violations_at,
            slopes[slopes > 0],
            epsilon,
            delta,
            0.01 * (minimize == "spend"),
        )
        assert router.feasible_ == feasible
        if feasible:
            assert router.threshold_ == pytest.approx(threshold)
            assert_array_equal(router.predict(X), routes(threshold))
            n_interior += math.isfinite(threshold)
        else:
            assert -router.score(X, wrong) <= wrong[:, 0].mean()
    assert n_interior > 30


def three_routes(n=4000):
    risks = np.array([0.35, 0.2, 0.05]) * np.random.default_rng(5).uniform(
        0.2, 1.8, (n, 3)
    )
    return risks, logged(risks)


@pytest.mark.parametrize("minimize", ["spend", "change"])
def test_twins_and_useless_routes_do_no_harm(minimize):
    X, wrong = three_routes()
    params = {"epsilon": 0.15, "minimize": minimize}
    expected = router_of(3, [1, 3, 20], **params).fit(X, wrong).predict(X)
    X_more, wrong_more = np.c_[X, X + 0.01, X[:, 1]], np.c_[wrong, wrong, wrong[:, 1]]
    more = router_of(7, [1, 3, 20, 1, 3, 20, 5], **params).fit(X_more, wrong_more)
    assert_array_equal(more.predict(X_more), expected)


@pytest.mark.parametrize("minimize", ["spend", "change"])
@pytest.mark.parametrize("cost", [[1, 1, 20], [0, 0, 0], [2, 1, 20]])
def test_free_steps_have_scores_of_a_sane_size(minimize, cost):
    X, wrong = three_routes()
    router = router_of(3, cost, epsilon=0.25, minimize=minimize).fit(X, wrong)
    decision = router.decide(X)
    assert max(decision.score.max(), risk_curve(router, X, wrong).thresholds[-2]) <= 1e6
    assert cost[2] == 0 or 2 not in decision.action
    if minimize == "change":  # it takes only as many free steps as the budget needs
        assert -router.score(X, wrong) == pytest.approx(0.25, abs=0.001)
        assert_array_equal(decision.switched, decision.score >= decision.threshold)
        assert_array_equal(
            decision.action[decision.switched],
            decision.fallback_action[decision.switched],
        )


def test_from_a_baseline_in_the_middle_rows_only_get_safer():
    X, wrong = three_routes()
    decision = (
        router_of(3, [1, 3, 20], baseline=1, epsilon=0.12, minimize="change")
        .fit(X, wrong)
        .decide(X)
    )
    assert set(decision.action) == {0, 1, 2}
    assert np.all(X[np.arange(len(X)), decision.action] <= X[:, 1])


def test_the_curve_follows_the_ladders():
    X, wrong = three_routes(300)
    router = router_of(3, [1, 3, 20], baseline=2, epsilon=0.15).fit(X, wrong)
    curve = risk_curve(router, X, wrong)
    for i in range(0, len(curve.thresholds), 20):
        router.threshold_ = curve.thresholds[i]
        expected = -router.score(X, wrong), router.decide(X).switched.mean()
        assert_allclose([curve.risk[i], curve.switch_rate[i]], expected)


def test_a_dear_baseline_that_meets_the_budget_names_the_option():
    X, wrong = three_routes()
    router = router_of(3, [1, 3, 20], baseline=2, epsilon=0.15, minimize="change")
    with pytest.warns(UserWarning, match=r'No row switches.*minimize="spend"') as caught:
        assert set(router.fit(X, wrong).predict(X)) == {2}
    spend = router.set_params(minimize="spend").fit(X, wrong).decide(X).cost.mean()
    assert f"{spend:.3g} in place of 20" in str(caught[0].message)
    assert (
        router_of(3, [1, 3, 20], epsilon=0.5, minimize="change").fit(X, wrong).threshold_
        == math.inf
    )


def test_when_nothing_passes_the_baseline_is_deployed_if_it_did_best():
    X, wrong = three_routes()
    with pytest.warns(InfeasibleRiskWarning, match="keep the baseline"):
        router = router_of(3, [1, 3, 20], baseline=1, epsilon=0.01).fit(
            X, wrong[:, [0, 2, 1]]
        )
    assert set(router.predict(X)) == {1}


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("n", [50, 1000])
def test_wrong_certificates_stay_within_delta(n):
    """The tolerance is two standard errors."""
    population, _ = three_routes(20_000)
    router, rng, wrong = (
        router_of(3, [1, 3, 20], epsilon=0.2, delta=0.2),
        np.random.default_rng(1),
        [],
    )
    for seed in range(300):
        X = population[rng.integers(0, 20_000, n)]
        actions = router.fit(X, logged(X, seed)).predict(population)
        wrong.append(
            router.feasible_ and population[np.arange(20_000), actions].mean() > 0.2
        )
    assert 0.08 < np.mean(wrong) <= 0.2 + 0.046


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"minimize": "spend"}, "needs prices"),
        ({"minimize": "cost"}, "minimize must be one of"),
        ({"relative_to": 7}, r"relative_to 7 is not among the routes \[0, 1, 2\]"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        RiskControlledRouter(column_models(range(3)), **params).fit(*three_routes(50))


def test_twins_are_told_apart_alike_in_any_batch():
    X, wrong = three_routes()
    router = router_of(3, lambda X: X[:, 3:], epsilon=0.25)
    router.fit(np.c_[X, np.tile([1, 3, 20], (len(X), 1))], wrong).threshold_ = 0.01
    rows = np.array([[0.6, 0.1, 0.1, 1, 6, 5], [0.6, 0.1, 0.1, 1, 5, 5]])
    assert router.predict(rows)[1] == router.predict(rows[1:])[0]


def test_costs_for_each_row_as_a_dict():
    X, wrong = three_routes()
    as_array = router_of(3, lambda X: X[:, :1] * [1, 3, 20], epsilon=0.15).fit(X, wrong)
    as_dict = router_of(
        3, lambda X: {2: 20 * X[:, 0], 1: 3 * X[:, 0], 0: X[:, 0]}, epsilon=0.15
    )
    assert as_dict.fit(X, wrong).threshold_ == as_array.threshold_
    with pytest.raises(ValueError, match="one function from X to costs"):
        router_of(3, [len] * 3).fit(X, wrong)
