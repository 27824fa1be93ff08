"""A lender sees outcomes only for approved loans. What does that cost the policy?"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from _harness import Row, parser, print_means, repeat
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import RiskControlledPolicy

N_ROWS, EPSILON, EXPLORED = 20_000, 450, 0.1
MONEY = {
    "approve": {"good": 0, "bad": lambda X: X["amount"]},
    "decline": {"good": lambda X: 0.3 * X["amount"], "bad": 0},
}


def applicants(n_rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows, and each one's true chance of going bad."""
    X = pd.DataFrame(
        {
            "score": rng.normal(size=n_rows),
            "bankrupt": 1.0 * (rng.random(n_rows) < 0.15),
            "amount": rng.uniform(500, 5000, n_rows),
        }
    )
    return X, expit(-2 - 1.5 * X["score"] + 4 * X["bankrupt"]).to_numpy()


def rule(X: pd.DataFrame) -> np.ndarray:
    return np.where(X["bankrupt"] > 0, "decline", "approve")


NEW, CHANCE = applicants(200_000, np.random.default_rng(10**6))


def measure(actions: np.ndarray) -> Row:
    is_approved, ruled = actions == "approve", rule(NEW)
    loss = np.mean(NEW["amount"] * np.where(is_approved, CHANCE, 0.3 * (1 - CHANCE)))
    return {
        "mean loss": loss,
        "above epsilon": loss > EPSILON,
        "changed": np.mean(actions != ruled),
        "bankrupts approved": is_approved[ruled == "decline"].mean(),
    }


def run(seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    X, chance = applicants(N_ROWS, rng)
    y = np.where(rng.random(N_ROWS) < chance, "bad", "good")
    is_approved = rule(X) == "approve"
    explored = np.where(is_approved, 1, EXPLORED)
    # Each log has its rows' chances of a label, and the policy's fallback.
    logs = {
        "every label": (np.ones(N_ROWS), None),
        "every label, fallback": (np.ones(N_ROWS), "decline"),
        "declines at a rate of 0, fallback": (1.0 * is_approved, "decline"),
        "declines at a rate of 0": (1.0 * is_approved, None),
        "a tenth of the declines approved, fallback": (explored, "decline"),
        "declines dropped": (None, None),
    }
    yield {"labels": "the rule", **measure(rule(NEW))}
    for name, (rate, fallback) in logs.items():
        policy = RiskControlledPolicy(
            make_pipeline(StandardScaler(), LogisticRegression()),
            rule,
            MONEY,
            c=None,
            epsilon=EPSILON,
            delta=0.05,
            max_loss=5000,
            fallback=fallback,
            random_state=seed,
        )
        if rate is None:
            policy.fit(X[is_approved], y[is_approved])
        else:
            seen = np.where(rng.random(N_ROWS) < rate, y, None)
            policy.fit(X, seen, sampling_rate=rate)
        yield {
            "labels": name,
            "certified": policy.feasible_,
            **measure(policy.predict(NEW)),
        }


if __name__ == "__main__":
    options = parser(__doc__, seeds=50).parse_args()
    # The table counts the infeasible fits, and dropping the declines is done on purpose.
    warnings.simplefilter("ignore", UserWarning)
    print_means("Approved loans", repeat("loans", run, options.seeds), ["labels"])
