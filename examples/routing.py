"""Route simulated questions between a small and a large model, by risk or by cost."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledRouter

rng = np.random.default_rng(0)
difficulty, length = rng.random(20_000), rng.lognormal(size=20_000)
X = np.column_stack([difficulty, length])
# The logs: whether route 0 (small) and route 1 (large) got each question wrong.
wrong = rng.random((20_000, 2)) < np.outer(difficulty, [0.7, 0.15])
logged, new = slice(10_000), slice(10_000, None)


def price(X: np.ndarray) -> np.ndarray:
    return np.outer(X[:, 1], [1, 10])


for name, cost in [("fewest switches", None), ("least spend", price)]:
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, delta=0.05, cost=cost, random_state=0
    ).fit(X[logged], wrong[logged])
    taken = np.arange(10_000), router.predict(X[new])
    print(
        f"{name}: {wrong[new][taken].mean():.1%} wrong, {taken[1].mean():.1%} sent to "
        f"the large model, mean price {price(X[new])[taken].mean():.2f}"
    )
