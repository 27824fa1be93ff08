"""Signs that a model was trained on the rows that calibrate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._inputs.model_input import model_input
from .._inputs.rows import count_rows

# Honest forests can make eight times fewer mistakes than they expect.
_MOST_HUMILITY, _LEVEL = 10, 0.001
# With fewer small leaves, new rows could fill them all by chance.
_LEAST_SMALL_LEAVES = 15


def memorised_rows(
    name: str, model: Any, X: Any, proba: NDArray[Any], came_true: NDArray[np.intp]
) -> Iterator[str]:
    """``proba`` is the model's answer for the first rows of X."""
    expected = float((1 - proba.max(axis=1)).sum())
    made = int(np.count_nonzero(proba.argmax(axis=1) != came_true))
    steps, last = _take_apart(model)
    too_good = pdtr(made, max(expected, 0) / _MOST_HUMILITY) < _LEVEL
    if (too_good and not _is_timid(last, proba)) or _fills_its_leaves(
        steps, last, model_input(model, X)
    ):
        yield (
            f"On {len(proba)} calibration rows the {name} made {made} errors, where its "
            f"own probabilities expect {expected:.0f}. It was probably trained on these "
            "rows, or on copies of them, which voids the guarantee. Calibrate on rows "
            "that it never saw, or pass it unfitted."
        )


def _take_apart(model: Any) -> tuple[list[Any], Any]:
    """Return the Pipelines of steps before the classifier itself, and that classifier."""
    steps = []
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            steps += [model[:-1]] * (len(model) > 1)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return steps, model


def _is_timid(model: Any, proba: NDArray[Any]) -> bool:
    """Tell a linear model, AdaBoost or short boosting: each may be right, yet unsure."""
    stopped_early = hasattr(model, "learning_rate") and proba.max() < 0.995
    return (
        stopped_early or hasattr(model, "coef_") or hasattr(model, "estimator_weights_")
    )


def _fills_its_leaves(steps: list[Any], model: Any, X: Any) -> bool:
    """Tell whether X has a tree's training size, and fills its leaves as those did."""
    trees = getattr(model, "estimators_", [model])
    tree = getattr(trees[0], "tree_", None) if isinstance(trees, list) and trees else None
    if tree is None or round(tree.weighted_n_node_samples[0]) != count_rows(X):
        return False
    try:
        for step in steps:
            X = step.transform(X)
        reached = np.bincount(
            model.apply(X).reshape(count_rows(X), -1)[:, 0], minlength=tree.node_count
        )
    except Exception:  # calibration does not need this, so it must not fail on it
        return False
    leaves = tree.children_left < 0
    sizes = tree.n_node_samples[leaves]
    return bool(
        np.count_nonzero(sizes <= 3) >= _LEAST_SMALL_LEAVES
        and (reached[leaves] >= sizes).all()
    )
