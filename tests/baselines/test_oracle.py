import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import linprog
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import InfeasibleRiskWarning, PrecomputedClassifier, ZeroOneLoss
from sklearn_riskpost.baselines import OraclePolicy


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
def test_its_value_is_that_of_the_linear_program():
    """The program ranges over all randomised policies, not just thresholds."""
    rng, cases = np.random.default_rng(0), set()
    for _ in range(200):
        n, k, epsilon = 12, 3, rng.uniform(0, 0.7)
        proba = rng.dirichlet(np.ones(4), 5)[rng.integers(0, 5, n)]  # with atoms
        loss, baseline = rng.random((k, 4)), rng.integers(0, k, n)
        model = PrecomputedClassifier(range(4), range(4))
        oracle = OraclePolicy(model, lambda X: X[:, 4], loss, epsilon=epsilon, c=0.5)
        oracle.fit(np.c_[proba, baseline])
        risks = proba @ (loss >= 0.5).T
        best = linprog(
            -np.eye(k)[baseline].ravel() / n,
            A_ub=[risks.ravel() / n],
            b_ub=[epsilon],
            A_eq=np.kron(np.eye(n), np.ones(k)),
            b_eq=np.ones(n),
        )
        assert oracle.feasible_ == best.success
        if best.success:
            assert oracle.agreement_ == pytest.approx(-best.fun, abs=1e-7)
            assert oracle.risk_ == pytest.approx(
                min(epsilon, risks[range(n), baseline].mean())
            )
        cases.add((oracle.feasible_, math.isinf(oracle.threshold_)))
    assert {(True, True), (True, False), (False, False)} <= cases


def two_atoms(n=20_000):
    doubt = np.resize([0.0, 0.1, 0.4, 0.4], n)
    return np.c_[1 - doubt, doubt, np.arange(n)]


def oracle_of(epsilon, loss):
    return OraclePolicy(PrecomputedClassifier([0, 1], [0, 1]), 0, loss, epsilon=epsilon)


def test_the_atom_on_the_threshold_is_split():
    X = two_atoms()
    oracle = oracle_of(0.075, ZeroOneLoss("defer")).fit(X)
    switched = oracle.decide(X).switched
    assert oracle.threshold_ == pytest.approx(0.4)
    assert oracle.agreement_ == pytest.approx(0.625)
    assert not switched[X[:, 1] < 0.4].any()
    assert switched[X[:, 1] == 0.4].mean() == pytest.approx(0.75, abs=0.015)


def test_with_no_spare_budget_every_positive_score_switches():
    oracle = oracle_of(0, ZeroOneLoss("defer")).fit(two_atoms())
    assert (oracle.feasible_, oracle.agreement_) == (True, 0.25)
    assert oracle.predict([[1, 0, 0], [1, 1e-9, 0]]).tolist() == [0, "defer"]


def test_an_infeasible_oracle_takes_the_least_risk():
    X = np.array([[0.3, 0.7], [0.9, 0.1]])
    with pytest.warns(InfeasibleRiskWarning, match=r"least risk is 0\.2"):
        oracle = oracle_of(0.1, None).fit(X)
    assert_array_equal(oracle.predict(X), [1, 0])
    assert oracle.risk_ == pytest.approx(0.2)


def test_it_trains_nothing(task):
    with pytest.raises(ValueError, match="needs a fitted estimator"):
        OraclePolicy(LogisticRegression()).fit(task.X, task.y)
