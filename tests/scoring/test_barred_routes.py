"""An infinite cost bars a route for that row, and no other price changes by it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_riskpost import RiskControlledRouter

from ..models import column_models, logged

pytestmark = pytest.mark.filterwarnings("ignore:No row switches")

PRICES = np.array([1.0, 4, 20, 21])
rng = np.random.default_rng(0)
RISKS = rng.random((3000, 4)) * [0.7, 0.4, 0.15, 0.15]
BARRED = rng.random((3000, 4)) < [0.3, 0.3, 0, 0.3]
WRONG = logged(RISKS)


def fit(routes=(0, 1, 2, 3), price=np.inf, barred=BARRED, **params):
    routes, k = list(routes), len(routes)
    X = np.c_[RISKS[:, routes], np.where(barred, price, PRICES)[:, routes]]
    params = {"epsilon": 0.15, "cost": lambda X: X[:, k:]} | params
    return RiskControlledRouter(column_models(range(k)), **params).fit(
        X, WRONG[:, routes]
    ), X


def test_each_row_takes_the_open_route_of_least_cost_plus_risk():
    router, X = fit(minimize="spend")
    expected = (X[:, :4] + router.threshold_ * (1 - 1e-9) * X[:, 4:]).argmin(axis=1)
    assert_array_equal(router.predict(X), expected)
    assert len(set(expected)) == 4


@pytest.mark.parametrize("routes", [(0, 2), (2, 1), (0, 1, 2, 3)])
@pytest.mark.parametrize("minimize", ["change", "spend"])
@pytest.mark.parametrize("threshold", [None, 0.0, np.inf, -np.inf])
def test_a_barred_route_is_never_taken(routes, minimize, threshold):
    router, X = fit(routes, minimize=minimize, epsilon=0.25)
    router.threshold_ = router.threshold_ if threshold is None else threshold
    decision = router.decide(X)
    assert np.isfinite(decision.cost).all()
    assert_array_equal(router.predict(X), decision.action)
    assert_array_equal(
        [router.predict(X[[row]])[0] for row in range(30)], decision.action[:30]
    )


def test_the_cheapest_open_route_stands_in_for_a_barred_baseline():
    router, X = fit(epsilon=0.9)
    assert_array_equal(router.predict(X), X[:, 4:].argmin(axis=1))


@pytest.mark.parametrize("minimize", ["change", "spend"])
@pytest.mark.parametrize("price", [1e9, 1e200, np.inf])
def test_the_price_of_a_route_that_is_never_taken_changes_nothing(minimize, price):
    barred = np.tile([False, False, False, True], (3000, 1))
    with_it, X = fit(price=price, barred=barred, minimize=minimize)
    without, X_without = fit((0, 1, 2), barred=barred, minimize=minimize)
    assert_allclose(with_it.threshold_, without.threshold_)
    assert_array_equal(with_it.predict(X), without.predict(X_without))


def test_a_price_list_can_bar_a_route():
    router, X = fit(cost={0: 1, 1: np.inf, 2: 20, 3: 21}, minimize="spend")
    assert set(router.predict(X)) == {0, 2, 3}


def test_costs_that_leave_no_sound_choice():
    with pytest.raises(ValueError, match="no open route"):
        fit((0, 1))
    with pytest.raises(ValueError, match="relative_to has an infinite cost"):
        fit(relative_to=3)
    with pytest.raises(ValueError, match="minus infinity"):
        fit(price=-np.inf)
    router, X = fit()
    with pytest.raises(ValueError, match="no open route"):
        router.predict(np.c_[X[:1, :4], np.full((1, 4), np.inf)])
