"""Spend the least that stays within 2 points of the large model. Needs pandas.

The questions and the three models' mistakes are simulated.
"""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledRouter
from sklearn_riskpost.metrics import policy_report

rng = np.random.default_rng(0)
difficulty = rng.normal(size=(20_000, 1))  # what is known before any model answers
needed = difficulty + 0.6 * rng.normal(size=(20_000, 1))
skills = [0.2, 0.8, 1.3] + 0.3 * rng.normal(size=(20_000, 3))
logs = pd.DataFrame(needed > skills, columns=["small", "medium", "large"])
X, X_new, wrong, wrong_new = (
    difficulty[:12_000],
    difficulty[12_000:],
    logs[:12_000],
    logs[12_000:],
)

router = RiskControlledRouter(
    LogisticRegression(),
    "large",
    cost={"small": 1, "medium": 4, "large": 20},
    minimize="spend",
    relative_to="large",
    epsilon=0.02,
    delta=0.05,
    random_state=0,
).fit(X, wrong)

print(policy_report(router, X_new, wrong_new))
