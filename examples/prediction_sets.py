"""Prediction sets as actions: answer with one digit, or with all ten when in doubt.

The table lists only the sets that the baseline gives, and the full set, which no label
can miss: 11 rows, of 1,024 possible sets.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.utils import shuffle

from sklearn_riskpost import RiskControlledPolicy

X, y = shuffle(*load_digits(return_X_y=True), random_state=0)
model = LogisticRegression(max_iter=1000).fit(X[:300], y[:300])

digits = range(10)
baseline = {digit: frozenset([digit]) for digit in digits}
sets = [*baseline.values(), frozenset(digits)]
misses = {
    labels: {digit: float(digit not in labels) for digit in digits} for labels in sets
}

policy = RiskControlledPolicy(model, baseline, misses, epsilon=0.02)
predicted = policy.fit(X[300:1100], y[300:1100]).predict(X[1100:])
coverage = np.mean(
    [label in labels for label, labels in zip(y[1100:], predicted, strict=True)]
)
size = np.mean([len(labels) for labels in predicted])
print(f"Coverage {coverage:.1%}, mean size {size:.2f}, guarantee {policy.guarantee_!r}")
