"""
Triage with few labels
======================

A protocol discharges a patient with a small tumour, and operates on the others. Keep the
protocol, but discharge at most 5 % of the malignant tumours. There are only 400 labelled
rows, so ``cv=5`` lets all of them both train and calibrate.

The data is scikit-learn's copy of the Wisconsin breast cancer set. The protocol and the
losses are invented, and are not clinical advice. ``python examples/triage.py FOLDER``
also writes the report as HTML.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.metrics import policy_report

data = load_breast_cancer()
labels = data.target_names[data.target]
X, X_new, y, y_new = train_test_split(data.data, labels, test_size=0.3, random_state=0)
model = make_pipeline(StandardScaler(), LogisticRegression())


def protocol(X: np.ndarray) -> np.ndarray:
    return np.where(X[:, 0] < 15, "discharge", "operate")  # By the mean radius.


losses = {
    "discharge": {"benign": 0, "malignant": 10},
    "biopsy": {"benign": 2, "malignant": 1},
    "operate": {"benign": 10, "malignant": 0},
}
policy = RiskControlledPolicy(
    model, protocol, losses, c=10, epsilon=0.05, among={"label": "malignant"}, cv=5
).fit(X, y)

report = policy_report(policy, X_new, y_new)
for (before, after), n_patients in report.changes.items():
    print(f"{before} -> {after}: {n_patients} of {len(y_new)} new patients")
if len(sys.argv) > 1:
    path = Path(sys.argv[1]) / "triage.html"
    report.to_html(path, title="Triage of breast tumours", rows="patients")

# %%
# The policy sends a few small tumours to biopsy. They are the ones that look malignant
# to the model, which sees all 30 features.

radius, texture = X_new[:, 0], X_new[:, 1]
switched = policy.decide(X_new).switched

_, ax = pyplot.subplots(layout="constrained")
for label in ["benign", "malignant"]:
    ax.scatter(radius[y_new == label], texture[y_new == label], s=16, label=label)
ring = {"s": 130, "facecolors": "none", "edgecolors": "black"}
ax.scatter(radius[switched], texture[switched], label="sent to biopsy", **ring)
ax.axvline(15, color="gray", linestyle="--", label="the protocol's limit")
ax.set(xlabel="Mean radius", ylabel="Mean texture", title="Whom the policy overrides")
ax.legend()
pyplot.show()
