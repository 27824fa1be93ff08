import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from sklearn_riskpost import InfeasibleRiskError, RiskControlledRouter


def test_a_bill_does_not_send_the_cheapest_baseline_to_the_cheapest_route():
    rng = np.random.default_rng(0)
    X, paid = rng.random((400, 1)), rng.exponential(size=(400, 2)) * [1, 5]
    router = RiskControlledRouter(
        DummyClassifier(), 0, cost={0: 1, 1: 5}, max_spend=0.5, on_infeasible="raise"
    )
    with pytest.raises(InfeasibleRiskError) as caught:
        router.fit(X, rng.random((400, 2)) < [0.3, 0.05], actual_cost=paid)
    assert "minimize" not in str(caught.value)
