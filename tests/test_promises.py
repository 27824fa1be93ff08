"""Every limit that a report states holds on fresh rows, alone and in each wrapper.

The kinds of limit are found in the source. A new cap is tried through its parameter with
no change here. Any other new kind fails `test_every_kind_is_tried` until it has a set-up.
"""

import html
import inspect
import pickle
from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost._estimator.unwrap import unwrap
from sklearn_riskpost._risks.base import Risk
from sklearn_riskpost._risks.means import Cap
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV
from sklearn_riskpost.monitoring import PolicyMonitor
from sklearn_riskpost.plotting import RiskCurveDisplay

from .models import Tiny, logged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = Tiny([0, 1], [[0, 0], [2.5, 1]])
SLOPES = np.array([[2, 0], [0, 2], [-2, -2]])
ROUTES = {j: Tiny([0, 1], [[0, 0], w]) for j, w in enumerate(SLOPES.tolist())}
TABLE = {0: {0: 0, 1: 5}, 1: {0: 5, 1: 0}, "ask": {0: 1, 1: 1}}


@cache
def draw(n, seed, is_router):
    rng = np.random.default_rng([seed, 1])
    X = np.c_[rng.normal(size=(n, 2)), rng.integers(0, 2, n)]
    if is_router:
        return X, logged(expit(X[:, :2] @ SLOPES.T) * [1, 0.7, 0.2], seed)
    return X, logged(expit(X[:, :2] @ [2.5, 1]), seed).astype(int)


def policy(**params):
    return RiskControlledPolicy(MODEL, None, TABLE, **{"c": 5, "epsilon": 0.1} | params)


def router(**params):
    params = {"cost": {0: 1, 1: 3, 2: 20}, "epsilon": 0.3} | params
    return RiskControlledRouter(ROUTES, **params)


def kinds(base=Risk):
    """Yield the kinds that the library creates, which have no subclasses."""
    for kind in base.__subclasses__():
        if kind.__module__.startswith("sklearn_riskpost"):
            yield from kinds(kind) if kind.__subclasses__() else [kind]


SETUPS = {
    "all rows": policy(),
    "labels": policy(among={"label": 1}),
    "actions": policy(among={"action": 1}),
    "mean loss": policy(c=None, epsilon=0.7),
    "routes": router(),
    "least spend": router(baseline=2, minimize="spend"),
    "gap": router(epsilon=0.08, minimize="spend", relative_to=2),
}
# A cap takes a share, a share for one action, or an amount. Each cap gets every form.
for kind in kinds(Cap):
    for host, action in ((policy, "ask"), (router, 2)):
        if kind.parameter in inspect.signature(type(host())).parameters:
            for limit in (0.22, {action: 0.22}, 6):
                for epsilon in (None, host().epsilon):
                    name = f"{host.__name__}, {kind.parameter}={limit}, epsilon={epsilon}"
                    SETUPS[name] = host(epsilon=epsilon, **{kind.parameter: limit})


def cross_fitted(estimator):
    return estimator.set_params(estimator=LogisticRegression(), cv=3)


WRAPPERS = {
    "alone": lambda each: each,
    "groups": lambda each: GroupwisePolicy(each, 2),
    # The first two budgets switch different rows, so their switches add up.
    "joint": lambda each: JointPolicy(
        each, [*({"epsilon": 0.02, "among": {"label": k}} for k in (0, 1)), {}]
    ),
    "mixing": RandomMixingPolicy,
    "search": lambda each: PolicySearchCV(
        each, {"ties": ["together"]}, cv=2, random_state=0
    ),
    "pipeline": make_pipeline,
    "cv": cross_fitted,
}


def rows_for(setup, n, seed):
    return draw(n, seed, isinstance(SETUPS[setup], RiskControlledRouter))


@cache
def fitted(setup, wrapper, delta):
    """Return the fitted estimator, or None if the library refuses the pair."""
    inner = clone(SETUPS[setup]).set_params(delta=delta, random_state=0)
    try:
        return WRAPPERS[wrapper](inner).fit(*rows_for(setup, 12_000, 0))
    except ValueError:
        return None


def promises(estimator, X, y):
    """Yield each limit that is promised, with its risk and the rows' estimate of it."""
    deployed, data = unwrap(estimator, X, y)
    function, evaluation = deployed.score_function, deployed.evaluate(data)
    assert (deployed.actions[evaluation.decisions.action] == estimator.predict(X)).all()
    for result in deployed.record["results"]:
        rows = evaluation
        if evaluation.groups is not None:
            member = evaluation.groups == result["group"]
            rows = deployed.evaluate(unwrap(estimator, X[member], y[member])[1])
        stated = [
            (
                function.risks[result["budget"]],
                result["epsilon"],
                result["risk_guarantee"],
            )
        ]
        for cap, kept in zip(function.caps, result["caps"], strict=True):
            stated.append((cap, cap.limit, kept["guarantee"]))
        for risk, limit, guarantee in stated:
            if guarantee != "none":
                yield risk, limit, rows.estimate(risk, rows.decisions)


def is_accepted(setup):
    return fitted(setup, "alone", None) is not None


@pytest.mark.parametrize("delta", [None, 0.001])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("setup", SETUPS)
def test_each_stated_limit_holds_on_fresh_rows(setup, wrapper, delta):
    """Without delta a fit may overshoot, by up to about four of its standard errors."""
    if (estimator := fitted(setup, wrapper, delta)) is None:
        assert wrapper in ("joint", "mixing") or not is_accepted(setup)
        return
    X, y = rows_for(setup, 30_000, 1)
    stated = policy_report(estimator, X[:500], y[:500]).guarantee
    for risk, limit, estimate in promises(estimator, X, y):
        assert risk.words.claim(limit) in stated
        room = 0 if delta else 1.5 * (estimate.high - estimate.low)
        assert estimate.low <= limit + room


@pytest.mark.parametrize("kind", list(kinds()), ids=lambda kind: kind.__name__)
def test_every_kind_is_tried(kind):
    """Unless a set-up brings the kind near its limit, the test above proves nothing."""
    used = [
        estimate.value / limit
        for setup in filter(is_accepted, SETUPS)
        for risk, limit, estimate in promises(
            fitted(setup, "alone", 0.001), *rows_for(setup, 3000, 1)
        )
        if type(risk) is kind
    ]
    assert max(used, default=0) > 0.7


@pytest.mark.parametrize("setup", SETUPS)
def test_each_limit_has_its_own_words_and_reaches_every_tool(setup):
    if (estimator := fitted(setup, "alone", None)) is None:
        with pytest.raises(ValueError, match=r"max_\w+|epsilon"):
            clone(SETUPS[setup]).fit(*rows_for(setup, 500, 0))
        return
    X, y = rows_for(setup, 2000, 1)
    function = unwrap(estimator, X, y)[0].score_function
    headings = [risk.words.heading for risk in (*function.risks, *function.caps)]
    assert len(set(headings)) == len(headings)
    report = policy_report(estimator, X, y)
    for cap in function.caps:
        assert cap.words.heading.lower() in html.unescape(report._repr_html_()).lower()
        used = report.rows["post-processed"][cap.key]
        assert used <= 1.2 * cap.limit or not estimator.feasible_
    curve = pickle.loads(pickle.dumps(risk_curve(estimator, *rows_for(setup, 12_000, 0))))
    assert curve.threshold_for(estimator.epsilon).threshold == estimator.threshold_
    RiskCurveDisplay(curve).plot()
    pyplot.close("all")
    if estimator.feasible_:
        assert not PolicyMonitor(estimator).update(X, y)
