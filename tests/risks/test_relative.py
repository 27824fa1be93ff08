"""A router's budget on the gap to one route."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import InfeasibleRiskWarning, RiskControlledRouter
from sklearn_riskpost._core.gaffke import p_value
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.model_selection import policy_scorers

from .. import reference
from ..models import column_models, logged, on_the_rows_of_fit


def router_of(k=2, **params):
    defaults = {
        "cost": {j: 1 + j * j for j in range(k)},
        "minimize": "spend",
        "relative_to": k - 1,
    }
    return RiskControlledRouter(column_models(range(k)), **defaults | params)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("delta", [None, 0.3])
def test_equals_brute_force(delta):
    rng, n_interior = np.random.default_rng(0), 0
    for case in range(80):
        n, k, epsilon = (
            rng.choice([10, 30, 30, 110]),
            rng.integers(2, 5),
            rng.choice([0.1, 0.2]),
        )
        risks, end = rng.random((n, k)) * np.linspace(1, 0.3, k), rng.integers(1, k)
        wrong, costs = logged(risks, case), 1 + np.arange(end + 1) ** 2
        router = router_of(k, relative_to=end, epsilon=epsilon, delta=delta).fit(
            risks, wrong
        )
        gains, extra = (
            risks[:, : end + 1, None] - risks[:, None, : end + 1],
            costs - costs[:, None],
        )
        slopes = gains[:, extra > 0] / extra[extra > 0]

        def routes_at(t, risks=risks, costs=costs, end=end):
            routes = (risks[:, : end + 1] + min(t * (1 - 1e-9), 1e9) * costs).argmin(
                axis=1
            )
            return routes if t else np.full(len(risks), end)

        def gaps_at(t, wrong=wrong, end=end, routes_at=routes_at):
            return (
                1 * wrong[np.arange(len(wrong)), routes_at(max(t, 1e-12) * (t > 0))]
                - wrong[:, end]
            )

        def test(gaps, epsilon=epsilon):
            return p_value((epsilon - gaps) / (1 - epsilon), np.ones(len(gaps)))

        scores = slopes[slopes > 0]
        if delta is None:
            grid = reference.grid(scores)
            passing = [t for t in grid if (gaps_at(t).sum() + 1) / (n + 1) <= epsilon]
        else:
            passing = reference.certified(
                gaps_at, scores, epsilon, delta, test, first=0.0
            )
        assert router.feasible_ == bool(passing)
        harmless = [t for t in passing if gaps_at(t).sum() <= gaps_at(math.inf).sum()]
        threshold = max(harmless or passing, default=0)
        assert_array_equal(router.predict(risks), routes_at(threshold))
        n_interior += 0 < threshold < math.inf
    assert n_interior > 12


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [50, 400])
@pytest.mark.parametrize("disagreement", [0.102, 0.5])
def test_wrong_certificates_where_the_gap_is_just_above_epsilon(n, disagreement):
    """The gap is 0.102 at any score. The tolerance is two standard errors."""
    rng, router, wrong = np.random.default_rng(0), router_of(epsilon=0.1, delta=0.2), []
    for _ in range(500):
        u, s = rng.random((2, n))
        lost = u < (disagreement + 0.102) / 2
        router.fit(np.c_[s, 0 * s], np.c_[lost, ~lost & (u < disagreement)])
        wrong.append(0.102 * min(router.threshold_, 1) > 0.1)
    assert 0.02 < np.mean(wrong) <= 0.2 + 0.036


def test_with_too_few_rows_every_row_takes_the_reference():
    X = np.random.default_rng(0).random((20, 3))
    with pytest.warns(InfeasibleRiskWarning, match="all get 2, where the gap is 0"):
        router = router_of(3, epsilon=0.02, delta=0.05).fit(X, logged(X))
    assert (router.guarantee_, set(router.predict(X))) == ("high_probability", {2})


def test_without_labels_the_loss_is_to_differ_from_the_large_model():
    X = np.random.default_rng(0).random((6000, 1))
    differs = pd.DataFrame({"small": logged(0.5 * X[:, 0] ** 2), "large": False})
    router = RiskControlledRouter(
        LogisticRegression(),
        "large",
        cost={"small": 1, "large": 9},
        relative_to="large",
        epsilon=0.02,
        delta=0.05,
        random_state=0,
    )
    with pytest.warns(UserWarning, match='minimize="spend"'):
        assert set(router.fit(X, differs).predict(X)) == {"large"}
    small = router.set_params(minimize="spend").fit(X, differs).predict(X) == "small"
    assert 0.38 < small.mean() < 0.12 ** (1 / 3)  # the risk is a sixth of its cube
    with pytest.warns(UserWarning, match='pass cost and minimize="spend"'):
        router.set_params(minimize="change", cost=None).fit(X, differs)


@pytest.mark.parametrize(
    "params", [{}, {"minimize": "change"}, {"minimize": "change", "cost": None}]
)
@on_the_rows_of_fit
def test_the_report_and_the_scorer_measure_the_gap(params):
    X = np.random.default_rng(0).random((2000, 3)) * [0.8, 0.6, 0.3]
    wrong = logged(X)
    router = router_of(3, epsilon=0.05, **params).fit(X, wrong)
    gap = -router.score(X, wrong) - wrong[:, 2].mean()
    report = policy_report(router, X, wrong)
    assert gap == pytest.approx(0.05, abs=0.001)
    assert report.rows["post-processed"]["risk"] == pytest.approx(gap)
    assert policy_scorers()["neg_violation_risk"](router, X, wrong) == pytest.approx(-gap)
    assert router.guarantee_ == "approximate"
    assert "exceeds that of 2 by at most 5 percentage points" in report.guarantee


def test_the_rows_needed_are_enough():
    X, router = np.tile([0.1, 0.0], (400, 1)), router_of(epsilon=0.02, delta=0.01)
    losses = np.zeros((400, 2))
    losses[0, 1] = 1
    with pytest.warns(InfeasibleRiskWarning, match="rows needed") as caught:
        router.fit(X[:20], losses[:20])
    needed = int(re.search(r"(\d+) rows needed", str(caught[0].message))[1])
    assert router.fit(X[:needed], losses[:needed]).feasible_
