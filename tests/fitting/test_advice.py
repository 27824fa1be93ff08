"""An infeasible fit names what stands in the way, and its advice works when followed."""

import re

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)

from ..models import column_models, logged

GIVEN = PrecomputedClassifier([0, 1], [0, 1])
OBSTACLES = {
    "rows": "too few to certify|rows needed",
    "rate": "audit is too thin",
    "bound": r"\(max_loss\) stands in the way",
    "model": "model stands in the way",
}


def advice(estimator, *rows, **params):
    with pytest.raises(InfeasibleRiskError) as caught:
        clone(estimator).set_params(on_infeasible="raise").fit(*rows, **params)
    return str(caught.value)


def obstacles(message):
    return {name for name, words in OBSTACLES.items() if re.search(words, message)}


def number_after(words, message):
    return float(re.search(rf"{words}(\d[\d,]*\.?\d*)", message)[1].replace(",", ""))


def experts(n, seed=0):
    """The expert errs on 9.7 %, the model on 13.6 %, and the best threshold on 6.3 %."""
    rng = np.random.default_rng(seed)
    y = rng.integers(2, size=n)
    seen, heard = np.outer([1.1, 1.3], 2 * y - 1) + rng.normal(size=(2, n))
    chance = 1 / (1 + np.exp(-2.2 * seen))
    return np.c_[1 - chance, chance, heard > 0], y


def keep_expert(**params):
    return RiskControlledPolicy(GIVEN, lambda X: X[:, 2].astype(int), delta=0.1, **params)


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
def test_a_rule_that_beats_the_model_is_certified_with_few_changes():
    """The oracle changes 2.0 % of the rows."""
    X, y = experts(100_000, 999)
    fits = [keep_expert(epsilon=0.08).fit(*experts(8000, seed)) for seed in range(20)]
    errors = [np.mean(policy.predict(X) != y) for policy in fits]
    assert all(policy.feasible_ for policy in fits)
    assert np.mean(errors) < 0.08
    assert np.mean([policy.decide(X).switched for policy in fits]) < 0.03


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_too_few_rows_are_named_with_how_many_to_plan_for():
    """On 400 rows the best figure is noisy, so only about half of the plans suffice."""
    policy, at_first, as_planned = keep_expert(epsilon=0.08), [], []
    for seed in range(60):
        at_first.append(policy.fit(*experts(400, seed)).feasible_)
        message = "" if at_first[-1] else advice(policy, *experts(400, seed))
        if obstacles(message) == {"rows"}:
            n_rows = min(int(400 * number_after("Plan for at least ", message)), 50_000)
            as_planned.append(policy.fit(*experts(n_rows, 100 + seed)).feasible_)
    assert len(as_planned) > 30
    assert np.mean(as_planned) > 0.45 > 2 * np.mean(at_first)


@pytest.mark.parametrize("seed", range(5))
def test_a_weak_model_is_named_and_the_least_epsilon_passes(seed):
    rows = experts(3000, seed)
    message = advice(keep_expert(epsilon=0.03), *rows)
    assert obstacles(message) == {"model"}
    least = number_after("can be met is ", message)
    assert least < 0.085
    assert keep_expert(epsilon=least).fit(*rows).feasible_


def test_a_large_max_loss_is_named():
    rng = np.random.default_rng(0)
    chance, worth = rng.uniform(0.02, 0.2, 5000), rng.uniform(1, 10, 5000)
    rows = np.c_[1 - chance, chance, worth], logged(chance).astype(int)
    losses = {"call": {0: 1, 1: 1}, "skip": {0: 0, 1: lambda X: X[:, 2]}}
    policy = RiskControlledPolicy(GIVEN, "call", losses, c=None, epsilon=0.8, delta=0.1)
    assert obstacles(advice(policy.set_params(max_loss=2000), *rows)) == {"bound"}
    assert policy.set_params(max_loss=10).fit(*rows).feasible_


def test_a_thin_audit_is_told_the_rate_that_it_needs():
    chance = np.random.default_rng(0).random(20_000) ** 8
    X, y = np.c_[1 - chance, chance], logged(chance).astype(int)
    draws = np.random.default_rng(1).random(20_000)
    policy = RiskControlledPolicy(GIVEN, 0, epsilon=0.1, delta=0.05, among={"label": 1})

    def audit(least):
        rates = np.where(chance > 0.02, 1, least)
        return (X[draws < rates], y[draws < rates]), {
            "sampling_rate": rates[draws < rates]
        }

    rows, rates = audit(0.005)
    message = advice(policy, *rows, **rates)
    assert "rate" in obstacles(message)
    rows, rates = audit(number_after("lowest rates to about ", message))
    assert policy.fit(*rows, **rates).feasible_


def routes(n=6000):
    """The routes err on 50 %, 30 % and 12 % of the rows."""
    risks = np.random.default_rng(1).uniform(0.2, 1.8, (n, 1)) * [0.5, 0.3, 0.12]
    return risks, logged(risks)


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_budget_beside_a_cap_names_the_call_that_uses_the_other_routes(delta):
    X, wrong = routes()
    router = RiskControlledRouter(
        column_models(range(3)), 0, epsilon=0.36, max_share={2: 0.1}, delta=delta
    )
    figure = number_after("epsilon=None.* has a risk of ", advice(router, X, wrong))
    router.set_params(epsilon=None).fit(X, wrong)
    assert -router.score(X, wrong) == pytest.approx(figure, abs=0.001)
    assert figure < 0.3


def test_a_policy_beside_a_cap_names_that_call_too():
    chance = np.random.default_rng(1).random(4000)
    X, y = np.c_[1 - chance, chance], logged(chance).astype(int)
    table = {"allow": {0: 0, 1: 9}, "review": {0: 0.5, 1: 0.5}, "block": {0: 9, 1: 0}}
    policy = RiskControlledPolicy(
        GIVEN, "allow", table, epsilon=0.3, max_share={"review": 0.05}
    )
    figure = number_after("epsilon=None.* has a risk of ", advice(policy, X, y))
    actions = policy.set_params(epsilon=None).fit(X, y).predict(X)
    wrong = actions == np.where(y, "allow", "block")
    assert wrong.mean() == pytest.approx(figure, abs=0.001)


def test_no_other_call_is_named_where_none_does_better():
    X, wrong = routes()
    router = RiskControlledRouter(
        column_models([0, 1]), 0, epsilon=0.36, max_share={1: 0.1}
    )
    assert "epsilon=None" not in advice(router, X[:, :2], wrong[:, :2])


def test_a_cap_on_the_route_in_use_names_the_least_spend():
    X, wrong = routes()
    router = RiskControlledRouter(
        column_models(range(3)),
        2,
        cost={0: 1, 1: 3, 2: 10},
        epsilon=0.33,
        max_share={2: 0.1},
    )
    assert 'minimize="spend"' in advice(router, X, wrong)
    assert router.set_params(minimize="spend").fit(X, wrong).feasible_


def test_switches_of_rows_without_an_outcome_point_to_the_fallback():
    rng = np.random.default_rng(0)
    chance, is_declined = 0.6 * rng.random(8000), rng.random(8000) < 0.3
    X = np.c_[1 - chance, chance, is_declined]
    y = np.where(is_declined, np.nan, logged(chance))
    losses = {"approve": {0: 0, 1: 10}, "decline": {0: 3, 1: 0}}

    def rule(X):
        return np.where(X[:, 2], "decline", "approve")

    policy = RiskControlledPolicy(GIVEN, rule, losses, c=None, epsilon=2.2)
    rates = {"sampling_rate": 1.0 * ~is_declined}
    assert "fallback='decline'" in advice(policy, X, y, **rates)
    assert policy.set_params(fallback="decline").fit(X, y, **rates).feasible_


def uneven(rates, n=6000):
    chance = np.random.default_rng(0).random(n) ** 8
    is_drawn = np.random.default_rng(1).random(n) < rates
    X = np.c_[1 - chance, chance, np.arange(n) % 2]
    return X, np.where(is_drawn, logged(chance), np.nan)


def test_the_rate_that_is_named_is_that_of_the_group_and_one_that_can_be_set():
    rates = np.resize([0.01, 0.03, 0.01, 0.9], 6000)
    policy = RiskControlledPolicy(
        GIVEN, 0, epsilon=0.01, delta=0.05, fallback=1, among={"label": 1}
    )

    def message(epsilon):
        grouped = GroupwisePolicy(policy.set_params(epsilon=epsilon), 2)
        with pytest.warns(UserWarning, match="No threshold") as caught:
            grouped.fit(*uneven(rates), sampling_rate=rates)
        return str(caught[-1].message)

    assert re.search(r"Group 0.*least, at 0.01.*Group 1.*least, at 0.03", message(0.1))
    assert "Raise the lowest" not in message(0.0001)


def test_a_cap_on_a_thin_audit_is_told_that_it_needs_no_labels():
    rates = np.resize([0.002, 1], 6000)
    X, y = uneven(rates)
    policy = RiskControlledPolicy(
        GIVEN, 0, ZeroOneLoss(-1), epsilon=None, max_share={-1: 0.05}, delta=0.1
    )
    assert "needs no labels" in advice(policy, X, y, sampling_rate=rates)
    assert policy.fit(X).feasible_


def test_among_actions_a_few_lucky_rows_do_not_hide_a_useless_model():
    """The risk is 0.15 at every threshold."""
    policy = RiskControlledPolicy(GIVEN, 0, delta=0.05, among={"action": 0})
    named = []
    for seed in range(20):
        scores = np.random.default_rng([seed, 1]).random(3000) / 2
        y = logged(np.full(3000, 0.15), seed).astype(int)
        named.append(obstacles(message := advice(policy, np.c_[1 - scores, scores], y)))
        assert named[-1] == {"model"} or "by luck" in message
    assert named.count({"model"}) >= 7
