"""Keep a rule of thumb for tumours, but miss at most 5 % of the malignant ones.

The data is scikit-learn's copy of the Wisconsin breast cancer set. The rule and the
losses are invented, and are no clinical advice. `python examples/triage.py FOLDER` also
writes the report as HTML.
"""

import sys
from pathlib import Path

import numpy as np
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
    return np.where(X[:, 0] < 15, "discharge", "operate")  # by the mean radius


losses = {
    "discharge": {"benign": 0, "malignant": 10},
    "biopsy": {"benign": 2, "malignant": 1},
    "operate": {"benign": 10, "malignant": 0},
}
policy = RiskControlledPolicy(
    model, protocol, losses, c=10, epsilon=0.05, among={"label": "malignant"}, cv=5
).fit(X, y)

report = policy_report(policy, X_new, y_new)
print(report, end="\n\n")
print(policy.explain(X_new[policy.decide(X_new).switched])[0])
if len(sys.argv) > 1:
    report.to_html(Path(sys.argv[1]) / "triage.html")
