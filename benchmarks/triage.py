"""Keep a protocol that refers at TSH > 10, but miss at most 5 % of the hypothyroid."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _data import HYPOTHYROID, load_thyroid
from _harness import Row, parser, print_means, repeat, split
from sklearn.ensemble import HistGradientBoostingClassifier

from sklearn_riskpost import RiskControlledPolicy

EPSILON, N_TRAIN = 0.05, 2000
# An illustration, not clinical advice.
LOSSES = {
    "discharge": {"hypothyroid": 10, "other": 0},
    "refer": {"hypothyroid": 0, "other": 1},
}
BUDGETS: dict[str, dict[str, Any]] = {
    "among all rows": {"among": "all"},
    "among the hypothyroid": {"among": {"label": "hypothyroid"}},
    "the same, delta 0.05": {"among": {"label": "hypothyroid"}, "delta": 0.05},
}


def protocol(X: pd.DataFrame) -> np.ndarray:
    return np.where(X["TSH"] > 10, "refer", "discharge")


def triage(X: pd.DataFrame, y: np.ndarray, seed: int) -> Iterator[Row]:
    train, held_out, test = split(len(y), [N_TRAIN, (len(y) - N_TRAIN) // 2], seed)
    model = HistGradientBoostingClassifier(random_state=seed).fit(X.iloc[train], y[train])
    actions = {"protocol": protocol(X.iloc[test])}
    for name, budget in BUDGETS.items():
        policy = RiskControlledPolicy(
            model, protocol, LOSSES, c=10, epsilon=EPSILON, **budget
        )
        actions[name] = policy.fit(X.iloc[held_out], y[held_out]).predict(X.iloc[test])
    for name, action in actions.items():
        missed = np.mean(action[y[test] == "hypothyroid"] == "discharge")
        yield {
            "policy": name,
            "miss rate": missed,
            "switched": np.mean(action != actions["protocol"]),
            "referred": np.mean(action == "refer"),
            "miss rate above epsilon": missed > EPSILON,
        }


if __name__ == "__main__":
    options = parser(__doc__, seeds=300, data=True).parse_args()
    X, codes = load_thyroid(options.data)
    y = np.where(codes == HYPOTHYROID, "hypothyroid", "other")
    results = repeat("triage", partial(triage, X, y), options.seeds)
    print_means("Triage on the thyroid data", results, ["policy"], digits=4)
