"""One threshold against one for each group, on the thyroid data."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from _data import load_thyroid
from _harness import Row, measure, parser, print_means, repeat, split
from sklearn.ensemble import HistGradientBoostingClassifier

from sklearn_riskpost import GroupwisePolicy, RiskControlledPolicy, ZeroOneLoss

EPSILON = 0.02


def compare(X: pd.DataFrame, y: np.ndarray, seed: int) -> Iterator[Row]:
    train, held_out, test = split(len(X), [2000, 4000], seed)
    model = HistGradientBoostingClassifier(random_state=seed).fit(X.iloc[train], y[train])
    shared = RiskControlledPolicy(model, None, ZeroOneLoss("defer"), epsilon=EPSILON)
    own = GroupwisePolicy(shared, "sex")
    for name, policy in [("one", shared), ("one for each group", own)]:
        policy.fit(X.iloc[held_out], y[held_out])
        for group in ("F", "M"):
            rows = test[X["sex"].to_numpy()[test] == group]
            yield {"thresholds": name, "sex": group} | measure(
                policy, X.iloc[rows], y[rows]
            )


if __name__ == "__main__":
    options = parser(__doc__, seeds=100, data=True).parse_args()
    results = repeat(
        "groups", partial(compare, *load_thyroid(options.data)), options.seeds
    )
    print_means(f"Thyroid, epsilon {EPSILON}", results, ["thresholds", "sex"], digits=4)
