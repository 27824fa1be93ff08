"""Run the small model, read its confidence, and escalate when it is in doubt.

The logs are simulated. Needs pandas.
"""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledRouter
from sklearn_riskpost.metrics import policy_report

rng = np.random.default_rng(0)
X = pd.DataFrame({"confidence": rng.beta(4, 1.5, 12_000)})  # the small model's output
luck, doubt = rng.random(12_000), 1 - X["confidence"]
wrong = pd.DataFrame({"small": luck < doubt, "escalate": luck < 0.3 * doubt})

for small, large in [(1, 20), (8, 20)]:
    router = RiskControlledRouter(
        LogisticRegression(),
        "small",
        cost={"small": small, "escalate": small + large},  # the small model has run
        relative_to="escalate",
        epsilon=0.02,
        random_state=0,
    ).fit(X[:8000], wrong[:8000])
    report = policy_report(router, X[8000:], wrong[8000:])
    print(
        f"Prices {small} and {large}: spend "
        f"{report.rows['post-processed']['spend']:.1f}.",
        *report.notes,
    )
