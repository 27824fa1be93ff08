import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from sklearn_riskpost import InfeasibleRiskWarning, RiskControlledRouter
from sklearn_riskpost.metrics import risk_curve
from sklearn_riskpost.model_selection import most_agreement_within, policy_scorers

from . import reference
from .models import Function, NeverRefitted, column_models


@pytest.fixture(scope="module")
def models(logs):
    X, losses = logs
    return {
        route: NeverRefitted().train(X[:1000], losses[route][:1000]) for route in losses
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("delta", [None, 0.3])
@pytest.mark.parametrize("with_cost", [False, True])
def test_equals_the_literal_method(with_cost, delta):
    rng = np.random.default_rng(0)
    for _ in range(100):
        n, k, epsilon = (
            rng.integers(1, 40),
            2 if with_cost else rng.integers(2, 5),
            rng.random(),
        )
        risks, costs, losses = rng.random((3, n, k))
        base, X = rng.integers(k), np.c_[risks, costs]
        cost = (lambda X, k=k: X[:, k:]) if with_cost else None
        router = RiskControlledRouter(
            column_models(range(k)), base, epsilon=epsilon, delta=delta, c=0.6, cost=cost
        )
        decision = router.fit(X, losses).decide(X)

        def worth(i, route, base=base, risks=risks, costs=costs):
            gain = max(risks[i, base] - risks[i, route], 0)
            extra = costs[i, route] - costs[i, base] if with_cost else 1
            return gain / max(extra, 1e-6 * costs[i].max())

        others = [route for route in range(k) if route != base]
        fallback = [
            max(others, key=lambda r: (worth(i, r), -risks[i, r])) for i in range(n)
        ]
        scores = np.array([worth(i, route) for i, route in enumerate(fallback)])
        fallback = np.where((scores > 0) | (k == 2), fallback, base)
        rows = scores, losses[:, base] >= 0.6, losses[range(n), fallback] >= 0.6
        threshold, _ = reference.one_step(*rows, epsilon, delta)
        actions = np.where(scores >= threshold, fallback, base)
        assert_allclose(decision.score, scores)
        assert_array_equal(decision.action, actions)
        assert router.score(X, losses) == pytest.approx(-losses[range(n), actions].mean())


def test_routes_are_matched_by_name(logs, models):
    X, losses = logs
    router = RiskControlledRouter(models, "small", epsilon=0.2).fit(X, losses)
    assert set(router.predict(X)) == set(losses)
    assert router.guarantee_ == "approximate"
    backwards = losses.iloc[:, ::-1]
    for y in (backwards, pl.from_pandas(backwards), losses.to_numpy(), losses >= 1):
        assert_array_equal(clone(router).fit(X, y).predict(X), router.predict(X))
        assert router.score(X, y) == router.score(X, losses)


def test_an_unfitted_model_is_trained_for_each_route(logs, recording):
    X, losses = logs
    with config_context(enable_metadata_routing=True):
        model = recording().set_fit_request(sample_weight="emphasis")
        router = RiskControlledRouter(model, epsilon=0.2, delta=0.1, random_state=0)
        router.fit(X[:3000], losses[:3000], emphasis=1 + X[:3000, 0])
    assert [len(weights) for _, weights in recording.fitted_on] == [2250] * 3
    assert (router.n_calibration_, router.guarantee_) == (750, "high_probability")
    assert 0.14 < -router.score(X[3000:], losses[3000:]) < 0.22


def test_fitted_and_unfitted_models_mix(logs, models):
    mixed = models | {"large": LogisticRegression()}
    router = clone(RiskControlledRouter(mixed, epsilon=0.2)).fit(*logs)
    assert router.estimators_["small"] is models["small"]
    assert hasattr(router.estimators_["large"], "coef_")
    assert not hasattr(mixed["large"], "coef_")


@pytest.mark.filterwarnings("ignore:A block of tied scores")
def test_routes_that_never_or_always_violate(logs):
    X, losses = logs
    y = pd.DataFrame({"small": losses["small"], "broken": 1, "human": 0})
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2).fit(X, y)
    decision = router.decide(X)
    assert set(decision.fallback_action) == {"human"}
    assert set(decision.fallback_risk) == {0}
    assert not router.exact_safe_
    assert set(
        router.set_params(baseline="broken").fit(X, y).decide(X).baseline_risk
    ) == {1}


def test_cost_saves_spend_and_its_absence_saves_switches():
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(20_000), np.full(20_000, 0.05), np.exp(rng.normal(size=20_000))]
    losses = rng.random((20_000, 2)) < X[:, :2]
    router = RiskControlledRouter(column_models([0, 1]), epsilon=0.3)
    by_risk = router.fit(X, losses).predict(X)
    by_cost = (
        router.set_params(cost=lambda X: X[:, 2:] * [0, 1]).fit(X, losses).predict(X)
    )
    assert by_cost @ X[:, 2] < 0.7 * (by_risk @ X[:, 2])
    assert by_risk.sum() < by_cost.sum()
    for unit in (1e-9, 1e12):
        router.set_params(cost=lambda X, unit=unit: X[:, 2:] * [0, unit])
        assert_array_equal(router.fit(X, losses).predict(X), by_cost)


def test_a_safer_route_that_is_no_dearer_comes_first():
    X = np.array([[0.5, 0.49, 0.0], [0.9, 0.95, 0.0]])
    cost = {"base": 1, "free": 1, "dear": 1.001}
    router = RiskControlledRouter(column_models(cost), cost=cost, epsilon=1)
    decision = router.fit(X, [[1, 0, 0], [1, 0, 0]]).decide(X)
    assert decision.fallback_action.tolist() == ["free", "dear"]
    assert decision.score[0] > decision.score[1]


def test_float32_losses_reach_their_cutoff(logs, models):
    X, losses = logs
    router = RiskControlledRouter(models, epsilon=0.2)
    expected = router.fit(X, losses).threshold_
    assert (
        router.set_params(c=0.7).fit(X, (0.7 * losses).astype("float32")).threshold_
        == expected
    )


def test_in_a_search(logs, models):
    search = GridSearchCV(
        RiskControlledRouter(models),
        {"epsilon": [0.1, 0.2, 0.3]},
        scoring=policy_scorers(),
        refit=most_agreement_within(0.25),
        n_jobs=2,
    )
    assert search.fit(*logs).best_params_ == {"epsilon": 0.2}


def test_nothing_certified_gives_both_risks(logs, models):
    X, losses = logs
    pair = {route: models[route] for route in ("medium", "small")}
    risks = losses.mean()
    message = f"risk is {risks['medium']:.3g}.*it is {risks['small']:.3g}"
    with pytest.warns(
        InfeasibleRiskWarning, match=f"{message}.*baseline alone does better"
    ):
        router = RiskControlledRouter(pair, epsilon=0.1, delta=0.1).fit(
            X, losses[list(pair)]
        )
    assert router.guarantee_ == "none"


@pytest.mark.parametrize(
    ("params", "change", "message"),
    [
        ({}, lambda y: y["small"], "rows by routes"),
        ({}, lambda y: y[["small"]], "at least two routes"),
        ({}, lambda y: y[1:], "inconsistent numbers"),
        ({}, lambda y: y.where(y > 0), "row 0, for the route '.*', is empty"),
        ({}, lambda y: y.rename(columns={"large": "huge"}), "but y has.*'huge'"),
        ({}, lambda y: y.set_axis(list("aab"), axis=1), "'a' twice"),
        ({"baseline": "tiny"}, None, "'tiny' is not among the routes"),
        ({"cost": {"small": 1}}, None, r"cost has the routes \['small'\]"),
        ({"cost": [1, 2, 3]}, None, "route: number"),
        ({"cost": lambda X: np.ones((1, 3))}, None, "cost returned 1 rows"),
        ({"cost": lambda X: np.ones(len(X))}, None, "cost must be rows by routes"),
        ({"cost": lambda X: np.full((len(X), 3), np.inf)}, None, "finite"),
        ({"estimator": Function([0, 1], None)}, None, "One fitted model"),
        (
            {"estimator": dict.fromkeys(range(3), Function(["ok", "bad"], None))},
            np.asarray,
            "must predict whether it violates",
        ),
    ],
)
def test_bad_input(logs, models, params, change, message):
    X, losses = logs
    router = RiskControlledRouter(**{"estimator": models} | params)
    with pytest.raises(ValueError, match=message):
        router.fit(X, change(losses) if change else losses)


@pytest.mark.parametrize("other", ["float64", "int64", "object"])
def test_a_float32_column_beside_a_wider_one(logs, models, other):
    X, losses = logs
    mixed = losses.astype(other).assign(small=(0.7 * losses["small"]).astype("float32"))
    router = RiskControlledRouter(models, epsilon=0.2, c=0.7)
    assert router.fit(X, mixed).threshold_ == clone(router).fit(X, losses).threshold_ < 1


def test_row_numbers_are_not_a_route(logs):
    with pytest.raises(ValueError, match="'index' of y holds row numbers"):
        RiskControlledRouter(LogisticRegression()).fit(logs[0], logs[1].reset_index())


def test_a_cheap_weak_route_does_not_put_the_budget_out_of_reach(logs, models):
    cost = {"small": 1, "medium": 2, "large": 90}
    router = RiskControlledRouter(models, epsilon=0.1, cost=cost).fit(*logs)
    assert -router.score(*logs) == pytest.approx(0.1, abs=0.001)


def test_a_price_list_may_have_more_models(logs, models):
    prices = {"small": 1, "medium": 2, "large": 9}
    expected = (
        RiskControlledRouter(models, epsilon=0.3, cost=prices).fit(*logs).threshold_
    )
    for longer in (prices | {"huge": 50}, pd.Series({"huge": 50} | prices)):
        router = RiskControlledRouter(models, epsilon=0.3, cost=longer)
        assert router.fit(*logs).threshold_ == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
@pytest.mark.parametrize(
    ("c", "risk"), [(1e-50, 0.5), (0.7, 0.5), (1e50, 0), (-1e-50, 1)]
)
def test_a_cutoff_keeps_its_meaning_in_narrow_floats(dtype, c, risk):
    X, y = np.full((4, 2), 0.5), np.array([[0, 0], [0.7, 0.7]] * 2, dtype)
    router = RiskControlledRouter(column_models([0, 1]), c=c).fit(X, y)
    assert risk_curve(router, X, y).risk[-1] == risk
