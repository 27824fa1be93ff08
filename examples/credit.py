"""Keep a credit rule, but let at most 5 % of the approved loans lose 3,000 or more.

The applicants are simulated. Needs pandas. Real logs have outcomes only for loans that
were approved, and a guarantee then holds only for applicants like those.
"""

from operator import itemgetter

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.metrics import policy_report

rng = np.random.default_rng(1)
applicants = pd.DataFrame(
    {
        "score": rng.normal(size=12_000),
        "debt": rng.normal(size=12_000),
        "amount": rng.lognormal(8, 0.7, 12_000).round(),
    }
)
odds = np.exp(-1.7 - applicants["score"] + applicants["debt"])
outcomes = np.where(rng.random(12_000) < odds / (1 + odds), "bad", "good")
X, X_new, y, y_new = (
    applicants[2000:8000],
    applicants[8000:],
    outcomes[2000:8000],
    outcomes[8000:],
)
# The model names its features, so it gets just those two columns of X.
model = LogisticRegression().fit(applicants[["score", "debt"]][:2000], outcomes[:2000])


def rule(X: pd.DataFrame) -> np.ndarray:
    return np.where(X["score"] > -1, "approve", "decline")


losses = {
    "approve": {"good": 0, "bad": itemgetter("amount")},
    "decline": {"good": 300, "bad": 0},
}
policy = RiskControlledPolicy(
    model, rule, losses, c=3000, epsilon=0.05, delta=0.05, among={"action": "approve"}
).fit(X, y)

print(policy_report(policy, X_new, y_new))
