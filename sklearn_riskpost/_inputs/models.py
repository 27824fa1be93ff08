"""A user's model: whether it is fitted, which columns it reads, and what it returns."""

import copy
import re
from collections import Counter

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._core.rounding import DOUBLE_TOLERANCE, SINGLE_TOLERANCE
from .._core.typing import Array, Column, Data, Floats, Frame, Label, Model
from .containers import column_names, count_rows, read_table, take_columns, take_rows
from .indexes import check_result_order
from .labels import LabelIndex, check_distinct, loose_key, show
from .named_rows import row_names

_ROWS_COMPARED = 100
_LACKS_ARGUMENT = re.compile(r"predict\w*\(\) missing \d+ required")
_GOT_DICTS = re.compile(r"not 'dict'|got 1D array instead:\s+array=\[\{")

# The range admits rounded probabilities. The guarantee does not need exact ones.
_LEAST_SUM, _GREATEST_SUM = 0.75, 1.25
_FEW_CLASSES = 100
# Arrow calls float32 "float", and float16 "halffloat".
_NARROW_FLOAT = re.compile(r"(float32|float16|float|halffloat)(\[pyarrow\])?")
_PRECOMPUTE_ADVICE = (
    "Compute the probabilities yourself, put one for each class in columns of X, and "
    "pass PrecomputedClassifier(classes, columns)."
)
SCORE_ADVICE = (
    "Any score can serve for two classes. Turn it into a number in [0, 1] that rises "
    "with the chance of the second class, as a LogisticRegression on the score does. Put "
    "that in a column of X, and pass PrecomputedClassifier(classes, [column])."
)


def tags_of(model: Model) -> Tags | None:
    """Return a model's tags, or `None` for a rule or a plain object."""
    inner = model.estimator if isinstance(model, FrozenEstimator) else model
    if not hasattr(inner, "__sklearn_tags__"):
        return None
    try:
        return get_tags(inner)
    except AttributeError:  # The model has a mixin, but lacks BaseEstimator.
        return None


def needs_training(model: Model) -> bool:
    if isinstance(model, FrozenEstimator) or not hasattr(model, "fit"):
        return False
    if callable(getattr(model, "is_fitted", None)):  # CatBoost has this method.
        return not model.is_fitted()
    if tags_of(model) is not None:
        try:
            check_is_fitted(model)
        except NotFittedError:
            return getattr(model, "classes_", None) is None
        return False
    if hasattr(model, "predict_proba"):
        return getattr(model, "classes_", None) is None
    # A rule with no sign of being an unfitted estimator is used as it is.
    learned = any(name.endswith("_") for name in getattr(model, "__dict__", ()))
    return hasattr(model, "get_params") and not learned


def clone_unless_fitted(model: Model) -> Model:
    """Copy a model, a rule or a mapping of them, but share what is already fitted."""
    if isinstance(model, dict):
        return {key: clone_unless_fitted(value) for key, value in model.items()}
    return _copy_unfitted(model) if needs_training(model) else model


def _copy_unfitted(model: Model) -> Model:
    try:
        return clone(model, safe=False)
    except RuntimeError:
        # CatBoost copies list parameters such as cat_features, which `clone` forbids.
        return copy.deepcopy(model)


def is_pairwise(model: Model) -> bool:
    """Tell whether X's columns are training rows. Not every wrapper passes the tag on."""
    if (tags := tags_of(model)) is None:
        return False
    return tags.input_tags.pairwise or is_pairwise(getattr(model, "estimator", None))


def model_input(model: Model, X: Data) -> Data:
    """Return just the model's features, if it names them and X has further columns.

    Any other X is passed on whole. It is never merely reordered, since a saved threshold
    holds for the order that it was calibrated on; `check_column_order` guards ``fit``.
    """
    if type(X) is np.ndarray:
        return X
    features = _feature_names(model)
    if (names := column_names(X)) is None:
        _check_named_rows(model, features, X)
        return X
    if not 0 < len(features) < len(names):
        return X
    positions = _feature_positions(features, names)
    return take_columns(X, positions) if len(positions) == len(features) else X


def _check_named_rows(model: Model, features: Column, X: Data) -> None:
    """Refuse rows that name the features in other places, since a model sees no names."""
    if not len(features) or not (names := row_names(X)):
        return
    known = list(map(str, features))
    if any(name in known and known.index(name) != j for j, name in enumerate(names)):
        raise ValueError(
            f"The {type(model).__name__} was trained on the columns {show(features)}, "
            f"and reads rows by position, but the rows of X have {show(names)}. "
            "Pass a frame with the columns of training, in that order."
        )


def ask(model: Model, method: str, X: Data, advice: str) -> Data:
    """Call a model's method on its columns. Give ``advice`` if X alone is too little."""
    try:
        return getattr(model, method)(model_input(model, X))
    except (TypeError, ValueError) as error:
        if isinstance(X, list | tuple) and _GOT_DICTS.search(str(error)):
            raise ValueError(
                f"The {type(model).__name__} cannot read dicts. Give fit a frame, such "
                "as pandas.DataFrame(records). Later calls then take dicts too."
            ) from error
        # The message is read because a Pipeline hides the signature behind **params.
        if _LACKS_ARGUMENT.search(str(error)) or "be a DMatrix" in str(error):
            raise ValueError(
                f"{type(model).__name__}.{method} is given X alone, as it is, and "
                f"failed: {error}. {advice}"
            ) from error
        raise


def check_column_order(model: Model, X: Data) -> None:
    """Refuse a frame whose columns a model would take by position for other features."""
    names, features = column_names(X) or [], _feature_names(model)
    if len(names) != len(features):
        return
    positions = _feature_positions(features, names)
    if not positions or positions == list(range(len(names))):
        return
    if len(positions) == len(names) and count_rows(X):
        reads_by_position = _order_matters(
            model, take_rows(X, slice(_ROWS_COMPARED)), positions
        )
    else:
        reads_by_position = _has_lightgbm_names(features)
    if reads_by_position:
        raise ValueError(
            f"The {type(model).__name__} was trained on the columns {show(features)}, "
            f"and reads them by position, but X has {show(names)}. Give X the columns "
            "of training, in that order."
        )


def _order_matters(model: Model, rows: Frame, positions: list[int]) -> bool:
    """Tell whether the model answers otherwise once the columns are in its own order."""
    answer = getattr(model, "predict_proba", None) or model.predict
    given, meant = (np.asarray(answer(X)) for X in (rows, take_columns(rows, positions)))
    same = np.allclose if given.dtype.kind == "f" else np.array_equal
    return not same(given, meant)


def _feature_names(model: Model) -> Column:
    if (features := getattr(model, "feature_names_in_", None)) is not None:
        return features
    # CatBoost has its own attribute, and numbers features that came without names.
    features = getattr(model, "feature_names_", None)
    is_named = isinstance(features, list) and features != [
        *map(str, range(len(features)))
    ]
    return features if is_named else ()


def _has_lightgbm_names(features: Column) -> bool:
    """Recognise LightGBM in any wrapper: only its names are strings and not objects."""
    return isinstance(features, np.ndarray) and features.dtype.kind == "U"


def _feature_positions(features: Column, names: list[Label]) -> list[int]:
    """Return the position of each feature that exactly one column is named after."""
    wanted, keys = list(map(str, features)), list(map(str, names))
    if _has_lightgbm_names(features) and not any(" " in name for name in wanted):
        keys = [key.replace(" ", "_") for key in keys]  # LightGBM stores names so.
    counts = Counter(keys)
    positions = {key: j for j, key in enumerate(keys) if counts[key] == 1}
    return [positions[name] for name in wanted if name in positions]


def check_has_proba(model: Model) -> None:
    """Refuse a model without probabilities, unless training may yet give it them."""
    if hasattr(model, "predict_proba"):
        return
    if hasattr(type(model), "predict_proba") and needs_training(model):
        return
    advice = SCORE_ADVICE if hasattr(model, "fit") else _PRECOMPUTE_ADVICE
    tags = tags_of(model)
    if (
        tags
        and tags.estimator_type == "classifier"
        and hasattr(model, "decision_function")
    ):
        wrapped = "model" if needs_training(model) else "FrozenEstimator(model)"
        advice = (
            f"Wrap it, as in sklearn.calibration.CalibratedClassifierCV({wrapped}), to "
            "get probabilities."
        )
    raise ValueError(
        f"The estimator ({type(model).__name__}) has no predict_proba. {advice}"
    )


def read_classes(model: Model) -> list[Label]:
    """Return the classes of a fitted model."""
    check_has_proba(model)
    classes = getattr(model, "classes_", None)
    if classes is None or not len(classes):
        raise ValueError(
            f"The estimator ({type(model).__name__}) has no classes_. It must be a "
            f"fitted classifier, or an unfitted one that is not frozen. {SCORE_ADVICE}"
        )
    if isinstance(classes[0], np.ndarray):
        raise ValueError("The estimator has several outputs; only one is supported.")
    return check_distinct(classes, "The estimator's classes_")


def input_tolerance(X: Data) -> float:
    """Return the rounding error that X's precision can cause, even in float64 results."""
    dtypes = [getattr(X, "dtype", None)]
    if column_names(X) is not None:
        dtypes = X.dtypes if hasattr(X, "dtypes") else X.schema.types
    single = any(_NARROW_FLOAT.fullmatch(str(dtype).lower()) for dtype in dtypes)
    return SINGLE_TOLERANCE if single else DOUBLE_TOLERANCE


def order_by_name(frame: Frame, classes: list[Label]) -> list[int] | None:
    """Return each class's column, if a frame's columns are named after the classes."""
    names = column_names(frame) or row_names(frame)
    # pandas numbers the columns of a frame that was given no names.
    if names is None or names == list(range(len(names))) or len(names) == 1:
        return None
    found = list(map(LabelIndex(names, loose=True).find, classes))
    if None not in found:
        return [position for position in found if position is not None]
    # Names such as "p_cat" are not matched, but neither may they contradict the order.
    endings = [loose_key(str(name).rpartition("_")[2]) for name in names]
    hinted = list(map(LabelIndex(endings, loose=True).find, classes))
    for hints in (found, [] if None in hinted else hinted):
        if any(hint not in (None, position) for position, hint in enumerate(hints)):
            raise ValueError(
                f"The probabilities have the columns {show(names)}, which seem out of "
                f"order for the classes {show(classes)}. Name them after the classes, or "
                "give PrecomputedClassifier its `columns`."
            )
    return None


def ask_proba(model: Model, classes: list[Label], X: Data) -> Array:
    """Return a model's probabilities, rows by classes, in its own precision."""
    answer = ask(model, "predict_proba", X, _PRECOMPUTE_ADVICE)
    check_result_order(answer, X, "The result of predict_proba")
    output = read_table(answer)
    if output.shape != (expected := (count_rows(X), len(classes))):
        raise ValueError(
            f"predict_proba returned shape {output.shape}, but {expected[0]} rows and "
            f"{len(classes)} classes need one column for each class: {expected}."
        )
    if output is not answer and (order := order_by_name(answer, classes)) is not None:
        return output[:, order]
    return output


def read_proba(output: Array, tolerance: float) -> tuple[Floats, float]:
    """Return the probabilities, classes by rows, and the tolerance for rounding.

    The tolerance is raised if the probabilities come in single precision.
    """
    if output.dtype.char in "ef":
        tolerance = SINGLE_TOLERANCE
    proba = np.ascontiguousarray(output.T, dtype=np.float64)
    if proba.shape[1] == 1 and len(proba) <= _FEW_CLASSES:
        # For a single row, Python's min and sum are faster than NumPy's.
        row = proba.ravel().tolist()
        if min(row) >= 0 and _LEAST_SUM <= sum(row) <= _GREATEST_SUM:
            return proba, tolerance
    sums = proba.sum(axis=0)
    if not (
        proba.min() >= 0 and sums.min() >= _LEAST_SUM and sums.max() <= _GREATEST_SUM
    ):
        _check_values(proba, sums)
        proba = np.maximum(proba, 0)
    return proba, tolerance


def _check_values(proba: Floats, sums: Floats) -> None:
    """Name the fault, unless it is only a zero that rounding took below 0."""
    if not np.isfinite(proba).all():
        raise ValueError("predict_proba returned NaN or infinite probabilities.")
    if proba.min() < -SINGLE_TOLERANCE:
        raise ValueError(
            f"predict_proba returned a negative probability ({proba.min():g}). If "
            "these are logits or log-probabilities, apply a softmax first."
        )
    total = sums[np.abs(sums - 1).argmax()]
    if not _LEAST_SUM <= total <= _GREATEST_SUM:
        advice = (
            "They look like percentages: divide them by 100."
            if np.allclose(sums, 100, atol=5)
            else "Normalise them, with a softmax if they are logits."
        )
        raise ValueError(
            f"predict_proba returned probabilities that sum to {total:g}, not 1. {advice}"
        )
