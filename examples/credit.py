"""
Credit, with losses in money
============================

A lender approves anyone whose credit score is high enough. Keep that rule, but let at
most 5 % of the approved loans lose 3,000 or more, with 95 % confidence.

The applicants are simulated. As in real logs, only an approved loan shows its outcome. A
declined one has the label None, and its chance of a label was 0.
"""

from operator import itemgetter

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledPolicy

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


def rule(X: pd.DataFrame) -> np.ndarray:
    return np.where(X["score"] > -1, "approve", "decline")


was_approved = rule(applicants) == "approve"
labels = np.where(was_approved, outcomes, None)
X, X_new, y, y_new = (
    applicants[2000:8000],
    applicants[8000:],
    labels[2000:8000],
    labels[8000:],
)

# The model names its features, so it gets just those two columns of X.
trains = np.flatnonzero(was_approved[:2000])
model = LogisticRegression().fit(
    applicants.loc[trains, ["score", "debt"]], labels[trains]
)

losses = {
    "approve": {"good": 0, "bad": itemgetter("amount")},
    "decline": {"good": 300, "bad": 0},
}
policy = RiskControlledPolicy(
    model, rule, losses, c=3000, epsilon=0.05, delta=0.05, among={"action": "approve"}
).fit(X, y, sampling_rate=was_approved[2000:8000])

large_loss = (y_new == "bad") & (X_new["amount"] >= 3000)
for name, actions in [("rule", rule(X_new)), ("policy", policy.predict(X_new))]:
    approved = actions == "approve"
    print(
        f"{name}: approves {approved.sum()} of {len(actions)}, "
        f"and {large_loss[approved].mean():.1%} of those lose 3,000 or more"
    )

# %%
# The policy declines only the loans that are both large and likely to go bad.

chance_bad = model.predict_proba(X_new[["score", "debt"]])[:, 0]
decision = policy.decide(X_new)

_, ax = pyplot.subplots(layout="constrained")
for name, rows in [
    ("still approved", decision.action == "approve"),
    ("now declined", decision.switched),
]:
    ax.scatter(X_new["amount"][rows], chance_bad[rows], s=6, label=name)
ax.set(xscale="log", xlabel="Amount", ylabel="Estimated chance of going bad")
ax.set_title("The loans that the rule approves")
ax.legend(markerscale=2)
pyplot.show()
