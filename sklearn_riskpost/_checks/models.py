"""Signs that a model or a rule does not behave as the guarantee assumes.

``proba`` is a model's answer for X, rows by columns. ``true_columns`` holds the column of
each row's label, or -1 if the model lacks that label.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.special import ndtr, pdtr
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array

from .._core.typing import Array, Codes, Data, Floats, Label, Model
from .._inputs.containers import count_rows, take_rows
from .._inputs.labels import LabelIndex, as_labels, show
from .._inputs.models import model_input
from . import MAX_ROWS, advisory, sample_rows

# Two classes are ranked the wrong way round if their AUC is this low, and significant.
# The bound is lower among many classes, where a weak model may get one pair wrong.
_MAX_AUC_OF_TWO, _MAX_AUC_AMONG_MANY, _REVERSED_LEVEL = 0.4, 0.3, 1e-4
_MIN_CLASS_ROWS, _MAX_CLASSES, _PAIRS_TESTED = 5, 256, 5

_ROWS_ASKED_AGAIN = 16
# A support vector machine's own decision differs from its probabilities in a few rows.
_OVERRULED_SHARE, _OVERRULED_ROWS = 0.2, 3
# These models always predict their most probable class, so asking them wastes time.
_MODULES_WITHOUT_THRESHOLD = (
    "sklearn.linear_model",
    "sklearn.naive_bayes",
    "sklearn.tree",
)

# On new rows, a forest can make eight times fewer errors than it expects.
_MAX_EXPECTED_PER_ERROR, _LEAK_LEVEL = 10, 0.001
# About 63 % of a forest's trees have learned each training row, and vote for its label.
_MIN_TRAINED_PROBA, _MAX_UNSURE_SHARE = 0.55, 0.05
# With fewer small leaves, new rows could fill them all by chance.
_MIN_SMALL_LEAVES = 15


@advisory
def reversed_probabilities(
    name: str, proba: Array, true_columns: Codes, classes: Sequence[Label] | None
) -> str | None:
    """Look for two classes that the model tells apart the wrong way round.

    Any wrong order of the columns gives such a pair, whatever the loss and the budget.
    ``classes`` is `None` for the model of a route.
    """
    rows = sample_rows(len(proba))
    proba, true_columns = proba[rows], true_columns[rows]
    sizes = np.bincount(true_columns + 1)[1:]
    common = np.argsort(-sizes)[:_MAX_CLASSES]
    common = common[sizes[common] >= _MIN_CLASS_ROWS]
    if len(common) < 2:
        return None
    # A sound model gives two classes more of their own columns than of each other's.
    means = np.array([proba[true_columns == k].sum(axis=0) / sizes[k] for k in common])
    lead = means[:, common] - means[:, common].diagonal()[:, None]
    crossed = np.triu(lead + lead.T)
    n_pairs = len(common) * (len(common) - 1) / 2
    max_auc = _MAX_AUC_OF_TWO if proba.shape[1] == 2 else _MAX_AUC_AMONG_MANY
    for cell in np.argsort(-crossed, axis=None)[:_PAIRS_TESTED]:
        if crossed.flat[cell] <= 0:
            break
        first, second = np.sort(common[list(divmod(cell, len(common)))])
        auc, p_value = _auc_of_pair(
            proba[:, [first, second]], true_columns, first, second
        )
        if auc > max_auc or p_value > _REVERSED_LEVEL / n_pairs:
            continue
        if classes is None:
            return (
                f"The {name} is reversed: its estimated risks run against the observed "
                f"violations (AUC {auc:.2f}, worse than chance). Does it predict "
                "success, or does y mark the right answers? Class 1 of a route's model "
                "must mean loss >= c, its columns must be in the order of classes_, and "
                "y must hold losses."
            )
        return (
            f"The {name} has the classes {show([classes[first], classes[second]])} "
            f"reversed: it tells them apart worse than chance (AUC {auc:.2f}), so its "
            "estimated risks run against the observed violations. Put the probability "
            "columns in the order of classes_, and encode y as the model's training "
            "labels were encoded."
        )
    return None


def _auc_of_pair(
    pair: Array, true_columns: Codes, first: int, second: int
) -> tuple[float, float]:
    """Return the AUC between two classes, and the p-value of Mann and Whitney's test."""
    share = np.nan_to_num(pair[:, 0] / pair.sum(axis=1), nan=0.5)
    high, low = share[true_columns == first], np.sort(share[true_columns == second])
    below = np.searchsorted(low, high, "left") + np.searchsorted(low, high, "right")
    auc = below.mean() / (2 * len(low))
    variance = (len(high) + len(low) + 1) / (12 * len(high) * len(low))
    return float(auc), float(ndtr((auc - 0.5) / np.sqrt(variance)))


@contextmanager
def _global_draws_undone() -> Iterator[None]:
    """Give back the numbers that the user's code draws from NumPy's global generator."""
    state = np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        # A worker thread must not rewind the generator while other workers draw from it.
        if threading.current_thread() is threading.main_thread():
            np.random.set_state(state)  # noqa: NPY002


@advisory
@_global_draws_undone()
def batch_dependence(
    name: str, function: Callable[[Data], Array], X: Data, answer: Array
) -> str | None:
    """Ask ``function`` again about a few rows of X, for which it gave ``answer``."""
    if len(answer) <= 2 * _ROWS_ASKED_AGAIN:
        return None
    # Rows with similar answers have another median and other quantiles than X has.
    first = answer[:MAX_ROWS]
    values = first.reshape(len(first), -1)[:, -1]
    is_numeric = first.dtype.kind == "f" and bool((first % 1).any())
    if is_numeric:
        order = np.argsort(-values, kind="stable")
    else:
        listed = values[: 16 * _ROWS_ASKED_AGAIN].tolist()
        ((usual, _),) = Counter(listed).most_common(1)
        order = np.argsort([value != usual for value in listed], kind="stable")
    rows = np.sort(order[:_ROWS_ASKED_AGAIN])
    few = take_rows(X, rows)
    if type(few) is not type(X):  # The function need not understand another container.
        return None

    def agree(new: Array, old: Array, tolerance: float = 1e-6) -> bool:
        if not is_numeric:
            return bool(new.tolist() == old.tolist())
        scale = np.abs(old[np.isfinite(old)]).max(initial=0)
        return np.allclose(new, old, rtol=0, atol=tolerance * scale)

    try:
        alone = function(few)
    except Warning:  # The user's filters have made an error of a mere warning.
        return None
    except Exception as error:
        fault = f"fails on {_ROWS_ASKED_AGAIN} of the rows alone ({error!r})"
    else:
        if agree(alone, answer[rows], 0.01):
            return None
        # A random answer is no fault. It nearly always shows on the few rows, so X is
        # asked about again only to confirm a warning.
        is_repeatable = all(agree(function(few), alone) for _ in range(3))
        if not (is_repeatable and agree(function(X), answer)):
            return None
        fault = "gives a row another answer when it comes with other rows"
    return (
        f"The {name} {fault}. The guarantee needs each row's answer to depend on that "
        "row alone. Compute medians, bin edges and the like once, and use them as "
        "constants."
    )


@advisory
def own_decision_threshold(
    model: Model, X: Data, proba: Array, classes: list[Label], is_mapped: bool
) -> str | None:
    """Compare ``predict`` with the most probable class, on which the baseline acts.

    ``is_mapped`` says that the baseline is a mapping from class to action, not `None`.
    """
    proba, n_classes = proba[:MAX_ROWS], len(classes)
    is_plain = type(model).__module__.startswith(_MODULES_WITHOUT_THRESHOLD)
    if is_plain or not hasattr(model, "predict") or n_classes < 2:
        return None
    second, best = np.partition(proba, -2, axis=1)[:, -2:].T
    decided = np.flatnonzero(best - second > 1e-6)
    # Another threshold changes the closest calls first, so a few rows rule it out.
    closest = decided[np.argsort((best - second)[decided])[:_ROWS_ASKED_AGAIN]]
    for rows in (closest, decided):
        with _global_draws_undone():
            answer = model.predict(model_input(model, take_rows(X, rows)))
        own = LabelIndex(classes).encode(as_labels(answer, "predict"), classes.index)
        likeliest = proba[rows].argmax(axis=1)
        differs = own != likeliest
        if np.count_nonzero(differs) < np.clip(len(rows), 1, _OVERRULED_ROWS):
            return None
    moved = np.bincount(np.r_[own[differs], likeliest[differs]], minlength=n_classes)
    sizes = np.maximum(
        *(np.bincount(each, minlength=n_classes) for each in (own, likeliest))
    )
    moves_many = (moved >= np.maximum(_OVERRULED_SHARE * sizes, _OVERRULED_ROWS)).any()
    if not (
        moves_many or hasattr(model, "best_threshold_") or hasattr(model, "threshold")
    ):
        return None
    remedy = "a function that maps model.predict(X)" if is_mapped else "baseline=model"
    return (
        "The baseline acts on the most probable class, but the model's own predict "
        f"gives another class for {differs.mean():.1%} of the rows: it has a "
        f"decision threshold of its own. To keep its decisions, pass {remedy}."
    )


@advisory
def trained_on_these_rows(
    name: str, model: Model, X: Data, proba: Array, true_columns: Codes
) -> str | None:
    """Tell whether a model that the user fitted has learned the rows that calibrate."""
    proba, true_columns = proba[:MAX_ROWS], true_columns[:MAX_ROWS]
    confidence = proba.max(axis=1)
    expected = max(float((1 - confidence).sum()), 0)
    n_errors = np.count_nonzero(proba.argmax(axis=1) != true_columns)
    transformers, classifier = _split_pipeline(model)
    # Doubt that is spread thinly over many classes leads to few errors, so only the
    # probability of the runner-up counts.
    close_calls = np.sort(proba, axis=1)[:, -2:-1].sum(dtype=np.float64)
    is_too_good = pdtr(n_errors, close_calls / _MAX_EXPECTED_PER_ERROR) < _LEAK_LEVEL
    if not (
        (is_too_good and not _may_be_underconfident(classifier, confidence))
        or _fills_small_leaves(classifier, transformers, model_input(model, X))
    ):
        return None
    return (
        f"On {len(proba)} calibration rows the {name} made {n_errors} errors, where its "
        f"own probabilities expect {expected:.0f}. It was probably trained on these "
        "rows, or on copies of them, which voids the guarantee. Calibrate on rows "
        "that it never saw, or pass it unfitted."
    )


def _split_pipeline(model: Model) -> tuple[list[Pipeline], Model]:
    """Return the steps before the classifier itself, and that classifier."""
    transformers = []
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            if len(model) > 1:
                transformers.append(model[:-1])
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return transformers, model


def _may_be_underconfident(classifier: Model, confidence: Floats) -> bool:
    """Tell whether a model may be right and yet unsure, without having seen the rows."""
    is_short_boosting = hasattr(classifier, "learning_rate") and confidence.max() < 0.995
    return bool(
        is_short_boosting
        or hasattr(classifier, "coef_")  # This is a linear model.
        or hasattr(classifier, "estimator_weights_")  # This is AdaBoost.
        or np.mean(confidence < _MIN_TRAINED_PROBA) > _MAX_UNSURE_SHARE
    )


def _fills_small_leaves(classifier: Model, transformers: list[Pipeline], X: Data) -> bool:
    """Tell whether X is as large as a tree's training set, and fills the same leaves."""
    trees = getattr(classifier, "estimators_", [classifier])
    tree = getattr(trees[0], "tree_", None) if isinstance(trees, list) else None
    if tree is None or round(tree.weighted_n_node_samples[0]) != count_rows(X):
        return False
    with _global_draws_undone():
        for transformer in transformers:
            X = transformer.transform(X)
    X = check_array(X, accept_sparse="csr", dtype=np.float32, ensure_all_finite=False)
    if X.shape[1] != tree.n_features:
        return False
    reached = np.bincount(tree.apply(X), minlength=tree.node_count)
    is_leaf = tree.children_left < 0
    sizes = tree.n_node_samples[is_leaf]
    return bool(
        np.count_nonzero(sizes <= 3) >= _MIN_SMALL_LEAVES
        and (reached[is_leaf] >= sizes).all()
    )
