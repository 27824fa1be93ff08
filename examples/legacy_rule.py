"""Keep a rule of thumb for tumours, but rarely discharge a malignant one.

The data is scikit-learn's copy of the Wisconsin breast cancer set. The rule and the
losses are invented, and are no clinical advice.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.metrics import policy_report

LOSSES = {
    "discharge": {"benign": 0, "malignant": 10},
    "biopsy": {"benign": 2, "malignant": 1},
    "operate": {"benign": 6, "malignant": 0},
}


def radius_rule(X: np.ndarray) -> np.ndarray:
    return np.where(X[:, 0] < 15, "discharge", "operate")


data = load_breast_cancer()
labels = data.target_names[data.target]
X, X_test, y, y_test = train_test_split(data.data, labels, test_size=0.3, random_state=0)

# The model is unfitted, so the policy trains it on one half and calibrates on the other.
model = make_pipeline(StandardScaler(), LogisticRegression())
policy = RiskControlledPolicy(
    model, radius_rule, LOSSES, epsilon=0.03, c=7, calibration_size=0.5, random_state=0
)
print(policy_report(policy.fit(X, y), X_test, y_test))
