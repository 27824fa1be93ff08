"""Save each estimator in the current format: `python -m tests.saved.make`.

Run it under the oldest supported NumPy, whose pickles every later one reads. It never
overwrites a file: those of released formats must stay as they are.
"""

import json
import operator
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import skops.io

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost._saving.state import FORMAT_VERSION
from sklearn_riskpost.baselines import OraclePolicy, RandomMixingPolicy, RiskAversePolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import (
    PolicySearchCV,
    most_agreement_within,
    policy_scorers,
)
from sklearn_riskpost.monitoring import PolicyMonitor, RiskMonitor

from ..models import Tiny, TinyLearner, sign_rule, true_model

ROWS = np.array([[a, b] for a in range(-3, 4) for b in range(-3, 4)]) / 2
TEXT_ROWS = np.array([[0.6, 0.4, f"note {i}", i % 2] for i in range(40)], dtype=object)
STREAM = [True, False, False] * 200


def behaviour(name, saved):
    """Return, as JSON types, what a saved object does."""
    if name == "monitor":
        saved.update(STREAM)
        return [saved.alarm_at, saved.n_seen, saved.n_violations]
    if name == "policy_monitor":
        alarm = saved.update(np.tile(ROWS, (20, 1)), [3] * 20 * len(ROWS))
        return [alarm, str(saved.exceeded), str(list(saved.limits))]
    if name == "search_tools":
        policy, scorers, refit = saved
        scores = {
            k: scorer(policy, ROWS, [1] * len(ROWS)) for k, scorer in scorers.items()
        }
        return [scores, refit({f"mean_test_{k}": [v] for k, v in scores.items()})]
    if name.startswith("curve"):
        budgets = [(e / 50, delta) for e in range(8, 20) for delta in (None, 0.2)]
        if name == "curve_cap":
            budgets = [(None, None), (None, 0.2)]
        chosen = [str(saved.threshold_for(*budget)) for budget in budgets]
        return [*chosen, saved.risk.tolist(), saved.switch_rate.tolist()]
    if name == "report":
        return [saved.rows, saved.guarantee, str(saved.changes), saved.n_samples]
    return saved.predict(TEXT_ROWS if name == "policy_split" else ROWS).tolist()


def build():
    X, y = make_synthetic_task(400, random_state=0)
    loss, model = load_clinical_loss(), true_model()
    names = ["wait", "treat", "isolate", "test"]
    labelled = {
        a: dict(enumerate(row, 1)) for a, row in zip(names, loss.tolist(), strict=True)
    }

    def policy(**params):
        return RiskControlledPolicy(model, **{"loss_matrix": loss, "c": 7} | params)

    routes = {
        "small": Tiny([0, 1], [[0, 0], [1, 0]]),
        "large": Tiny([0, 1], [[0, 0], [0, 1]]),
    }
    losses = np.c_[y == 1, y == 3]
    monitor = RiskMonitor(0.2)
    monitor.update(y == 0)
    precomputed = PrecomputedClassifier([0, 1], columns=[0, 1])
    split = RiskControlledPolicy(
        precomputed,
        operator.itemgetter((slice(None), 3)),
        ZeroOneLoss("defer"),
        ties="split",
    )
    frame = pd.DataFrame(loss, index=[1, 2, 3, 4], columns=[1, 2, 3, 4])
    three_routes = RiskControlledRouter(
        routes | {"twin": Tiny([0, 1], [[0, 0], [1, 1]])},
        epsilon=0.15,
        cost={"small": 1, "large": 5, "twin": 1},
    )
    three_losses = np.c_[losses, y == 2] & (X[:, :1] > [-9, 1, -9])
    three_routes.fit(X, three_losses)
    wide = Tiny(range(40), np.random.default_rng(0).normal(size=(40, 2)).tolist())
    many_classes = RiskControlledPolicy(wide, None, ZeroOneLoss("defer"), ties="split")
    amounts = labelled | {
        "wait": labelled["wait"] | {2: operator.itemgetter((slice(None), 0))}
    }
    spend = {"cost": three_routes.cost, "minimize": "spend", "relative_to": "large"}
    capped = policy(epsilon=None, max_share={4: 0.45}).fit(X)
    rates = np.where(X[:, 0] > 0, 1, 0.5)
    is_seen = X[:, 0] < 1
    hidden = {"X": X, "y": np.where(is_seen, y, None), "sampling_rate": 1.0 * is_seen}
    unsafe = policy(c=4, epsilon=0.45).fit(**hidden)
    billed = RiskControlledRouter(
        routes,
        epsilon=None,
        delta=0.1,
        cost={"small": 1, "large": 5},
        max_spend=2,
        max_cost=10,
    )
    return {
        "hidden": unsafe,
        "curve_hidden": risk_curve(unsafe, **hidden),
        "router_bill": billed.fit(X, actual_cost=np.outer(1 + (X[:, 0] > 1), [1, 5])),
        "policy_monitor": PolicyMonitor(
            GroupwisePolicy(policy(baseline=sign_rule, fallback=4), sign_rule).fit(X, y)
        ),
        "cap": capped,
        "curve_cap": risk_curve(capped, X[:60], y[:60]),
        "curve_audit": risk_curve(
            policy().fit(X, y), X[:60], y[:60], sampling_rate=rates[:60]
        ),
        "cross_fitted": policy().set_params(estimator=TinyLearner(), cv=3).fit(X, y),
        "mean_loss": policy(c=None, epsilon=2.2).fit(X, y, sampling_rate=rates),
        "router_max_spend": RiskControlledRouter(
            routes, epsilon=None, cost={"small": 1, "large": 5}, max_spend=2
        ).fit(X),
        "among_actions": policy(
            among="answered", epsilon=0.2, delta=0.1, random_state=0
        ).fit(X, y),
        "joint": JointPolicy(
            policy(baseline=dict(enumerate(names, 1)), loss_matrix=amounts),
            [{}, {"among": {"label": 3}}],
        ).fit(X, y),
        "router_spend": RiskControlledRouter(three_routes.estimator, **spend).fit(
            X, three_losses
        ),
        "search": PolicySearchCV(policy(), {"epsilon": [0.1]}, random_state=0).fit(X, y),
        "router_three_routes": three_routes,
        "curve": risk_curve(policy(baseline=sign_rule).fit(X, y), X[:60], y[:60]),
        "curve_many_classes": risk_curve(many_classes.fit(X, y), X[:60], y[:60]),
        "curve_router": risk_curve(three_routes, X[:60], three_losses[:60]),
        "report": policy_report(
            policy().fit(X, y), *make_synthetic_task(400, random_state=1)
        ),
        "policy_frame": policy(loss_matrix=frame).fit(X, y),
        "policy": policy().fit(X, y),
        "policy_labelled": policy(
            baseline=dict(enumerate(names, 1)),
            loss_matrix=labelled,
            c=4,
            epsilon=0.3,
            delta=0.1,
        ).fit(X, y),
        "policy_split": split.set_params(epsilon=0.3).fit(TEXT_ROWS, [0] * 40),
        "router": RiskControlledRouter(
            routes, epsilon=0.2, cost={"small": 1, "large": 5}
        ).fit(X, losses),
        "groupwise": GroupwisePolicy(
            policy(baseline=sign_rule, fallback=4), sign_rule
        ).fit(X, y),
        "random_mixing": RandomMixingPolicy(policy(), random_state=0).fit(X, y),
        "risk_averse": RiskAversePolicy(model, loss, alpha=0.1).fit(X, y),
        "oracle": OraclePolicy(model, None, loss, c=7).fit(X),
        "monitor": monitor,
        "search_tools": (policy().fit(X, y), policy_scorers(4), most_agreement_within(1)),
    }


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"v{FORMAT_VERSION}")
    folder.mkdir(exist_ok=True)
    for name, saved in build().items():
        if not (path := folder / f"{name}.pickle").exists():
            path.write_bytes(pickle.dumps(saved, protocol=4))
            path.with_suffix(".json").write_text(
                json.dumps(behaviour(name, saved)) + "\n"
            )
    if not (path := folder / "groupwise.skops").exists():
        skops.io.dump(build()["groupwise"], path)
