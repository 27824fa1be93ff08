"""Goals in capacity, money and spend, on held-out rows and with known true values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _data import HYPOTHYROID, load_mmlu, load_thyroid
from _harness import Row, parser, print_means, repeat, skip_advice, split
from _payments import ACTIONS, MONEY, FraudModel, expected_losses, payments, rule
from mmlu import PRICES, forecast_spend, train_routes
from scipy import sparse
from scipy.optimize import linprog
from sklearn.ensemble import HistGradientBoostingClassifier
from triage import LOSSES, N_TRAIN, protocol

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost.metrics import risk_curve

REFERRAL_CAP, REVIEW_CAP, SPEND_CAP = 0.12, 0.01, 400
N_PAYMENTS = 200_000
PAYMENT_GOALS: dict[str, dict[str, Any]] = {
    "reviews capped at 1 %": {"epsilon": None, "max_share": {"review": REVIEW_CAP}},
    "mean loss at most 0.35": {"epsilon": 0.35},
}


def clinic(X: pd.DataFrame, y: np.ndarray, seed: int) -> Iterator[Row]:
    train, held_out, test = split(len(y), [N_TRAIN, (len(y) - N_TRAIN) // 2], seed)
    model = HistGradientBoostingClassifier(random_state=seed).fit(X.iloc[train], y[train])
    policy = RiskControlledPolicy(
        model, protocol, LOSSES, c=10, epsilon=None, max_share={"refer": REFERRAL_CAP}
    )
    by_protocol = protocol(X.iloc[test]) == "refer"
    by_policy = policy.fit(X.iloc[held_out]).predict(X.iloc[test]) == "refer"
    for name, referred in [("protocol", by_protocol), ("capped", by_policy)]:
        yield {
            "policy": name,
            "referred": referred.mean(),
            "miss rate": np.mean(~referred[y[test] == "hypothyroid"]),
            "protocol's referrals kept": referred[by_protocol].mean(),
        }


def least_loss_program(losses: np.ndarray) -> np.ndarray:
    """Return each row's chances of the actions, with reviews capped on these rows."""
    uncapped = np.eye(3)[np.where(losses[:, 0] <= losses[:, 2], 0, 2)]
    # A row that no review helps has only one sensible action, so the program omits it.
    helped = losses.argmin(axis=1) == 1
    n_helped = int(helped.sum())
    solution = linprog(
        losses[helped].ravel(),
        A_ub=[np.tile([0, 1, 0], n_helped)],
        b_ub=[REVIEW_CAP * len(losses)],
        A_eq=sparse.kron(sparse.eye(n_helped), np.ones((1, 3))),
        b_eq=np.ones(n_helped),
    )
    uncapped[helped] = solution.x.reshape(-1, 3)
    return uncapped


def fraud(seed: int) -> Iterator[Row]:
    model = FraudModel([seed, 0])
    X, y, _ = payments(N_PAYMENTS, [seed, 1])
    new, _, chance = payments(N_PAYMENTS, [seed, 2])
    estimated = expected_losses(new, model.predict_proba(new)[:, 1])
    taken = {
        "the rule": rule(new)[:, None] == ACTIONS,
        "linear program": least_loss_program(estimated),
    }
    feasible = {}
    for name, goal in PAYMENT_GOALS.items():
        policy = RiskControlledPolicy(model, rule, MONEY, c=None, **goal).fit(X, y)
        taken[name] = policy.predict(new)[:, None] == ACTIONS
        feasible[name] = policy.feasible_
    for name, chances in taken.items():
        yield {
            "policy": name,
            "feasible": feasible.get(name),
            "true mean loss": (chances * expected_losses(new, chance)).sum(axis=1).mean(),
            "reviewed": chances[:, 1].mean(),
            "switched": 1 - chances[taken["the rule"]].mean(),
        }


def fixed_spend(frame: pd.DataFrame, seed: int) -> Iterator[Row]:
    trained = train_routes(frame, list(PRICES), 4500, seed)
    _, X, wrong, models, (_, held_out, test) = trained
    spend, cost = forecast_spend(trained)
    router = partial(RiskControlledRouter, models, "gemini_pro", cost=cost)
    calibration = X[held_out], wrong.iloc[held_out]
    by_hand = router(minimize="spend", epsilon=0.35).fit(*calibration)
    curve = risk_curve(by_hand, *calibration)
    # `fit` adds one row to the errors, and half a row more keeps rounding out of it.
    errors = len(held_out) * curve.risk[curve.spend <= SPEND_CAP].min()
    epsilon = (errors + 1.5) / (len(held_out) + 1)
    routers = {
        "max_spend": router(epsilon=None, max_spend=SPEND_CAP),
        "risk_curve inverted by hand": by_hand.set_params(epsilon=epsilon),
    }
    for name, each in routers.items():
        taken = each.fit(*calibration).predict(X[test])[:, None] == np.array(list(PRICES))
        yield {
            "router": name,
            "accuracy, %": 100 - 100 * wrong.to_numpy()[test][taken].mean(),
            "forecast spend": cost(X[test])[taken].mean(),
            "true spend": spend[test][taken].mean(),
        }


def known_truth(seed: int) -> Iterator[Row]:
    """Chances are uniform, and a row is referred if its chance is above some level."""
    rng = np.random.default_rng(seed)
    grid = (np.arange(5000) + 0.5) / 5000
    model, new = PrecomputedClassifier([0, 1]), np.column_stack([1 - grid, grid])
    losses = {"discharge": {0: 0, 1: 10}, "refer": {0: 0, 1: 0}}
    with_fee = losses | {"refer": {0: 1, 1: 1}}
    goals = {
        "share at most 0.2": (losses, {"epsilon": None, "max_share": {"refer": 0.2}}),
        "mean loss at most 2, free referrals": (losses, {"epsilon": 2, "c": None}),
        "the same, with a fee of 1": (with_fee, {"epsilon": 2, "c": None}),
    }
    for n_rows in (100, 1000):
        chance = rng.random(n_rows)
        X, y = np.column_stack([1 - chance, chance]), 1 * (rng.random(n_rows) < chance)
        for name, (table, goal) in goals.items():
            for delta in (None, 0.1):
                policy = RiskControlledPolicy(
                    model, "discharge", table, delta=delta, random_state=seed
                )
                referred = policy.set_params(**goal).fit(X, y).predict(new) == "refer"
                loss = np.where(referred, table["refer"][0], 10 * grid).mean()
                value, limit = (loss, 2) if goal["epsilon"] else (referred.mean(), 0.2)
                yield {
                    "goal": name,
                    "n": n_rows,
                    "delta": str(delta),
                    "feasible": policy.feasible_,
                    "true value": value,
                    "certified, yet above": policy.feasible_ and value > limit,
                }


def known_spend(seed: int) -> Iterator[Row]:
    """A route at 1 fails with a uniform chance, and a route at 10 never does."""
    rng = np.random.default_rng(seed)
    models = {
        "small": PrecomputedClassifier([0, 1], [0, 1]),
        "large": PrecomputedClassifier([0, 1], [2, 3]),
    }
    prices = {"small": 1, "large": 10}
    for n_rows in (100, 1000):
        chance = rng.random(n_rows)
        X = np.column_stack([1 - chance, chance, np.ones(n_rows), np.zeros(n_rows)])
        for delta in (None, 0.1):
            router = RiskControlledRouter(
                models, epsilon=None, cost=prices, max_spend=4, delta=delta
            ).fit(X)
            # A row's score is its chance over the extra cost of 9.
            spend = 1 + 9 * max(1 - 9 * router.threshold_, 0)
            yield {
                "goal": "spend at most 4",
                "n": n_rows,
                "delta": str(delta),
                "feasible": router.feasible_,
                "true value": spend,
                "certified, yet above": router.feasible_ and spend > 4,
            }


def near_conflict(seed: int) -> Iterator[Row]:
    """With uniform chances, a risk of 0.125 takes referrals for half of the rows."""
    rng = np.random.default_rng(seed)
    chance = rng.random(400)
    X, y = np.column_stack([1 - chance, chance]), 1 * (rng.random(400) < chance)
    model = PrecomputedClassifier([0, 1])
    losses = {"discharge": {0: 0, 1: 1}, "refer": {0: 0, 1: 0}}
    policy = RiskControlledPolicy(model, "discharge", losses, epsilon=0.125)
    for cap in (0.48, 0.55, 0.8):
        policy.set_params(max_share={"refer": cap}).fit(X, y)
        yield {
            "cap": cap,
            "feasible": policy.feasible_,
            "called approximate": policy.guarantee_ == "approximate",
            "true risk if feasible": policy.threshold_**2 / 2
            if policy.feasible_
            else np.nan,
        }


if __name__ == "__main__":
    options = parser(__doc__, seeds=20, data=True).parse_args()
    skip_advice()
    X, codes = load_thyroid(options.data)
    y = np.where(codes == HYPOTHYROID, "hypothyroid", "other")
    results = repeat("clinic", partial(clinic, X, y), 5 * options.seeds)
    print_means("Thyroid", results, ["policy"], digits=4)
    results = repeat("fraud", fraud, 2 * options.seeds)
    print_means("Payments", results, ["policy"], digits=4)
    results = repeat("truth", known_truth, 25 * options.seeds)
    results = pd.concat([results, repeat("prices", known_spend, 25 * options.seeds)])
    print_means("Known true values", results, ["goal", "n", "delta"])
    results = repeat("conflict", near_conflict, 25 * options.seeds)
    print_means("A cap beside epsilon 0.125", results, ["cap"], digits=4)
    questions = load_mmlu(options.data)
    results = repeat("spend", partial(fixed_spend, questions), options.seeds)
    print_means("MMLU-Pro", results, ["router"], digits=1)
