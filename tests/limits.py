"""Every kind of limit in the source, and a set-up that uses each.

A new cap is tried through its parameter, with no change here. A new budget needs an entry
in `SETUPS`, and `test_every_kind_is_tried` fails until it has one.
"""

import importlib
import inspect
import pkgutil
from abc import ABCMeta
from functools import cache

import numpy as np
from scipy.special import expit

from sklearn_riskpost import RiskControlledPolicy, RiskControlledRouter, _risks
from sklearn_riskpost._risks.base import Risk
from sklearn_riskpost._risks.means import Cap

from .models import Tiny, logged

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
    """Return the classes that can be created, whether or not anything imports them."""
    modules = [
        importlib.import_module(each.name)
        for each in pkgutil.iter_modules(_risks.__path__, f"{_risks.__name__}.")
    ]
    classes = {
        c: None
        for m in modules
        for _, c in inspect.getmembers(m, lambda c: isinstance(c, ABCMeta))
    }
    return [c for c in classes if issubclass(c, base) and not inspect.isabstract(c)]


SETUPS = {
    "all rows": policy(),
    "labels": policy(among={"label": 1}),
    "actions": policy(among={"action": 1}),
    "mean loss": policy(c=None, epsilon=0.7),
    "routes": router(),
    "least spend": router(baseline=2, minimize="spend"),
    "gap": router(epsilon=0.08, minimize="spend", relative_to=2),
    "two caps": router(max_share={2: 0.22}, max_spend=6),
}
# With epsilon=None or the least spend, a ladder does not start at the baseline.
OTHER_PARAMS = {
    policy: [{}, {"epsilon": None}],
    router: [{}, {"epsilon": None}, {"baseline": 2, "minimize": "spend"}],
}
# A cap takes a share, a share for one action, or an amount. Each cap gets every form.
for kind in kinds(Cap):
    for host, action in ((policy, "ask"), (router, 2)):
        if kind.parameter in inspect.signature(type(host())).parameters:
            for limit in (0.22, {action: 0.22}, 6):
                for params in OTHER_PARAMS[host]:
                    name = f"{host.__name__}, {kind.parameter}={limit}, {params}"
                    SETUPS[name] = host(**params, **{kind.parameter: limit})


def rows_for(setup, n, seed):
    return draw(n, seed, isinstance(SETUPS[setup], RiskControlledRouter))
