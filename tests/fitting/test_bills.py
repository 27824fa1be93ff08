"""A router chooses by its price list, and its cap holds for what was really paid."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from sklearn_riskpost import (
    GroupwisePolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    distributed,
)
from sklearn_riskpost.metrics import risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV, policy_scorers

PRICES = {"small": 1, "large": 10}
MODELS = {
    "small": PrecomputedClassifier([0, 1], ["a0", "a1"]),
    "large": PrecomputedClassifier([0, 1], ["b0", "b1"]),
}


def logs(n, seed):
    """The large route gains most on long questions. The mean bills are the prices."""
    length, *luck = np.random.default_rng(seed).random((3, n))
    small = 0.2 + 0.7 * length
    X = pd.DataFrame({"a0": 1 - small, "a1": small, "b0": 0.9, "b1": 0.1})
    wrong = pd.DataFrame({"small": luck[0] < small, "large": luck[1] < 0.1})
    return X, wrong, pd.DataFrame({"small": 2 * length, "large": 20 * length})


def router(**params):
    defaults = {"epsilon": None, "cost": PRICES, "max_spend": 4}
    return RiskControlledRouter(MODELS, **defaults | params)


def true_bill(fitted):
    """Questions from some length upwards go to the large route."""
    length = np.clip((9 * fitted.threshold_ - 0.1) / 0.7, 0, 1)
    return 1 + 9 * (1 - length**2)


def bill_of(fitted, X, paid):
    return np.where(fitted.predict(X) == "large", paid["large"], paid["small"]).mean()


def test_the_threshold_is_the_last_whose_bill_keeps_the_cap_with_one_more_dear_row():
    X, wrong, paid = logs(300, 0)
    fitted = router(max_cost=25).fit(X, wrong, actual_cost=paid[["large", "small"]])
    extra = np.sort(paid["large"] - paid["small"])[::-1].cumsum()
    n_large = np.count_nonzero((paid["small"].sum() + extra + 25) / 301 <= 4)
    assert np.count_nonzero(fitted.predict(X) == "large") == n_large > 0
    # At the listed prices, the longest third of the questions go to the large route.
    assert true_bill(router().fit(*logs(10_000, 0)[:2])) == pytest.approx(6, abs=0.2)


def test_with_delta_the_bill_is_rarely_above_the_cap():
    fitted, bills = router(max_cost=20, delta=0.2), []
    for seed in range(100):
        X, _, paid = logs(500, seed)
        bills.append(true_bill(fitted.fit(X, actual_cost=paid)))
    assert fitted.guarantee_ == "high_probability"
    # The tolerance is two standard errors.
    assert np.mean(np.array(bills) > 4) <= 0.28
    assert np.mean(bills) > 3


def test_max_cost_lets_a_cost_function_go_with_delta():
    X, wrong, paid = logs(3000, 0)
    fitted = router(cost=lambda X: paid.loc[X.index], delta=0.1, max_cost=20)
    assert 3 < bill_of(fitted.fit(X, wrong), X, paid) < 4
    with pytest.raises(ValueError, match=r"Neither a function nor.*max_cost"):
        fitted.set_params(max_cost=None).fit(X, wrong)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GroupwisePolicy(router(), lambda X: X["a1"] * 1e4 % 1 > 0.5),
        lambda: PolicySearchCV(router(), {"ties": ["together"]}, random_state=0),
        lambda: GridSearchCV(router(), {"ties": ["together"]}, cv=2),
    ],
    ids=["groups", "search", "grid"],
)
@pytest.mark.parametrize("routing", [False, True])
def test_the_bill_reaches_calibration_through_every_wrapper(make, routing):
    X, wrong, paid = logs(20_000, 0)
    with config_context(enable_metadata_routing=routing):
        fitted = make().fit(X, wrong, actual_cost=paid)
    assert bill_of(fitted, X, paid) == pytest.approx(4, abs=0.15)


def test_batches_partitions_and_saving_keep_the_bill():
    X, wrong, paid = logs(3000, 0)
    fitted = router().fit(X, wrong, actual_cost=paid.to_numpy().tolist())
    with config_context(working_memory=0.05):
        assert router().fit(X, wrong, actual_cost=paid).threshold_ == fitted.threshold_
    for frame, y, names in [
        (X.join(wrong).join(paid.add_prefix("$")), list(PRICES), ["$small", "$large"]),
        (X.join(paid), None, ["large", "small"]),
    ]:
        on_dask = distributed.calibrate(
            router(), dd.from_pandas(frame, 3), y, actual_cost=names
        )
        assert on_dask.threshold_ == fitted.threshold_
        assert on_dask.feature_names_in_.tolist() == list(X)
    loaded = pickle.loads(pickle.dumps(fitted))
    assert loaded.recalibrate(X, actual_cost=paid).threshold_ == fitted.threshold_
    with pytest.warns(UserWarning, match="recalibrate got none.*listed prices"):
        loaded.recalibrate(X)


def test_a_scorer_gives_the_bill_or_says_that_it_does_not():
    X, wrong, paid = logs(2000, 0)
    scorer = policy_scorers(spend=True)["neg_mean_spend"]
    expected = [
        -bill_of(
            router().fit(X.iloc[train], actual_cost=paid.iloc[train]),
            X.iloc[test],
            paid.iloc[test],
        )
        for train, test in KFold(2).split(X)
    ]
    options = {"scoring": scorer, "cv": KFold(2), "params": {"actual_cost": paid}}
    with config_context(enable_metadata_routing=True):
        # Worker processes must keep the scorer's request.
        scores = cross_val_score(router(), X, wrong, n_jobs=2, **options)
    assert scores == pytest.approx(expected)
    with pytest.warns(UserWarning, match="actual_cost reached fit but not the scorer"):
        cross_val_score(router(), X, wrong, **options)

    search = PolicySearchCV(router(), {"max_spend": [4]}, scoring=scorer, random_state=0)
    assert search.fit(X, wrong, actual_cost=paid).best_score_ == pytest.approx(
        -4, abs=0.3
    )
    assert search.score(X, wrong, actual_cost=paid) == pytest.approx(
        -bill_of(search, X, paid)
    )


def test_the_bill_of_a_barred_route_does_not_count():
    X, wrong, paid = logs(1000, 0)

    def cost(X):
        return np.c_[np.ones(len(X)), np.where(X["a1"] > 0.8, np.inf, 10)]

    fits = [
        router(cost=cost, max_cost=20)
        .fit(
            X, wrong, actual_cost=paid.assign(large=paid["large"].mask(X["a1"] > 0.8, v))
        )
        .predict(X)
        for v in (0, 1000, np.inf)
    ]
    assert_array_equal(fits[1:], fits[:2])


@pytest.mark.parametrize(
    ("params", "change", "message"),
    [
        ({"delta": 0.1}, None, "largest possible cost.*Pass it as max_cost"),
        ({"max_cost": 15}, None, "'large' costs 19.* above max_cost=15"),
        ({"max_cost": 20, "max_spend": None, "epsilon": 0.3}, None, "Pass max_spend too"),
        ({}, lambda paid: paid.iloc[:, [0, 0]], "but the routes are"),
        ({}, lambda paid: paid[1:].to_numpy(), "99 rows for 100"),
        ({}, lambda paid: paid["large"], "rows by routes"),
        ({}, lambda paid: PRICES, "A price list is the router's cost"),
        ({}, lambda paid: paid.mask(paid > 15), "actual_cost in row.*is empty"),
        (
            {},
            lambda paid: paid.mask(paid > 15, np.inf),
            "infinite for a route that is op",
        ),
        ({}, lambda paid: -paid, "cannot be negative"),
    ],
)
def test_refusals(params, change, message):
    X, wrong, paid = logs(100, 0)
    with pytest.raises(ValueError, match=message):
        router(**params).fit(X, wrong, actual_cost=change(paid) if change else paid)


def test_a_bill_that_nothing_tests_is_not_ignored_silently():
    X, wrong, paid = logs(500, 0)
    with pytest.warns(UserWarning, match="only to test max_spend"):
        router(epsilon=0.3, max_spend=None).fit(X, wrong, actual_cost=paid)
    with pytest.raises(ValueError, match="a policy has no costs"):
        RiskControlledPolicy(MODELS["small"]).fit(X, wrong["small"], actual_cost=paid)


def test_a_bill_in_another_order_is_noticed():
    X, wrong, paid = logs(500, 0)
    with pytest.warns(UserWarning, match="actual_cost has the index of X in another"):
        router().fit(X, wrong, actual_cost=paid[::-1])


def test_a_curve_on_the_bill_chooses_as_fit_does_and_needs_a_true_bound():
    X, wrong, paid = logs(1000, 0)
    on_prices = router(max_cost=20).fit(X, wrong)
    curve = risk_curve(on_prices, X, wrong, actual_cost=paid)
    assert curve.spend[[0, -1]] == pytest.approx(paid.mean()[["large", "small"]].tolist())
    for delta in (None, 0.1):
        fitted = router(max_cost=20, delta=delta).fit(X, wrong, actual_cost=paid)
        assert curve.threshold_for(None, delta).threshold == fitted.threshold_
    with pytest.raises(ValueError, match="router max_cost"):
        risk_curve(router().fit(X, wrong), X, wrong, actual_cost=paid).threshold_for(
            None, 0.1
        )


def test_a_bill_that_is_filled_with_zeros_or_reversed_is_noticed():
    X, wrong, paid = logs(2000, 0)
    fitted = router().fit(X, wrong, actual_cost=paid)
    has_run = fitted.predict(X)[:, None] == paid.columns.to_numpy()
    with pytest.warns(UserWarning, match="0 for every route but one"):
        fitted.recalibrate(X, actual_cost=paid.where(has_run, 0))
    with pytest.warns(UserWarning, match="in the order of those of y") as caught:
        router(max_spend=11).fit(X, wrong, actual_cost=paid.to_numpy()[:, ::-1])
    assert len(caught) == 1


def test_a_free_route_may_have_a_bill_of_zero():
    X, wrong, paid = logs(2000, 0)
    free = router(cost=PRICES | {"small": 0})
    assert free.fit(X, wrong, actual_cost=paid * [0, 1]).feasible_


def test_a_search_says_when_nothing_reads_the_bill():
    X, wrong, paid = logs(2000, 0)
    uncapped, grid = router(epsilon=0.3, max_spend=None), {"epsilon": [0.3, 0.4]}
    with pytest.warns(UserWarning, match="serves only to test max_spend"):
        PolicySearchCV(uncapped, grid).fit(X, wrong, actual_cost=paid)
    scoring = policy_scorers(spend=True)
    search = PolicySearchCV(uncapped, grid, scoring=scoring, refit="neg_mean_spend")
    assert search.fit(X, wrong, actual_cost=paid).best_params_ == {"epsilon": 0.4}


def test_hidden_rows_do_not_make_losses_look_like_right_answers():
    X, wrong, _ = logs(2000, 0)
    names, is_seen = {"small": "small_acc", "large": "large_acc"}, np.arange(2000) < 800
    models = {names[route]: model for route, model in MODELS.items()}
    y = wrong.rename(columns=names).astype(float)
    y[~is_seen] = np.nan
    fitted = RiskControlledRouter(models, epsilon=0.7).fit(X, y, sampling_rate=is_seen)
    assert fitted.feasible_  # A warning would be an error here.
