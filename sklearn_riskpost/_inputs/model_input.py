"""What a fitted model is given: its own columns of X, and nothing else."""

import re
from collections import Counter
from typing import Any

import numpy as np

from .columns import column_names, take_columns
from .labels import show
from .rows import count_rows, take_rows

_ROWS_COMPARED = 100
_LACKS_ARGUMENT = re.compile(r"predict\w*\(\) missing \d+ required")


def model_input(model: Any, X: Any) -> Any:
    """Return just the model's features, if it names them and X has further columns.

    Any other X is passed on whole. It is never merely reordered, since a saved threshold
    holds for the order that it was calibrated on; `check_column_order` guards ``fit``.
    """
    if type(X) is np.ndarray or (names := column_names(X)) is None:
        return X
    features = _feature_names(model)
    if not 0 < len(features) < len(names):
        return X
    positions = _find(features, names)
    return take_columns(X, positions) if len(positions) == len(features) else X


def ask(model: Any, method: str, X: Any, advice: str) -> Any:
    """Call a model's method on its columns; ``advice`` is for one that needs more."""
    try:
        return getattr(model, method)(model_input(model, X))
    except TypeError as error:
        # Not the signature, which a Pipeline or a search hides behind **params.
        if _LACKS_ARGUMENT.search(str(error)) or "be a DMatrix" in str(error):
            raise ValueError(
                f"{type(model).__name__}.{method} is given X alone, as it is, and "
                f"failed: {error}. {advice}"
            ) from error
        raise


def check_column_order(model: Any, X: Any) -> None:
    """Refuse a frame whose columns a model would take by position for other features."""
    names, features = column_names(X) or [], _feature_names(model)
    if len(names) != len(features):
        return
    positions = _find(features, names)
    if not positions or positions == list(range(len(names))):
        return
    if len(positions) == len(names) and count_rows(X):
        rows = take_rows(X, slice(_ROWS_COMPARED))
        answer = getattr(model, "predict_proba", None) or model.predict
        given, meant = (
            np.asarray(answer(x)) for x in (rows, take_columns(rows, positions))
        )
        same = np.allclose if given.dtype.kind == "f" else np.array_equal
        scrambled = not same(given, meant)
    else:
        scrambled = _has_lightgbm_names(features)
    if scrambled:
        raise ValueError(
            f"The {type(model).__name__} was trained on the columns {show(features)}, "
            f"and reads them by position, but X has {show(names)}. Give X the columns "
            "of training, in that order."
        )


def _feature_names(model: Any) -> Any:
    features = getattr(model, "feature_names_in_", None)
    if features is None:
        features = getattr(model, "feature_names_", None)  # CatBoost
        # It numbers the features that it was given no names for.
        if not isinstance(features, list) or features == [
            *map(str, range(len(features)))
        ]:
            return ()
    return features


def _has_lightgbm_names(features: Any) -> bool:
    """Tell them by their type, which shows through any wrapper: objects are usual."""
    return isinstance(features, np.ndarray) and features.dtype.kind == "U"


def _find(features: Any, names: list[Any]) -> list[int]:
    """Return the position of each feature that exactly one column is named after."""
    wanted, keys = list(map(str, features)), list(map(str, names))
    if _has_lightgbm_names(features) and not any(" " in name for name in wanted):
        keys = [key.replace(" ", "_") for key in keys]  # as LightGBM records them
    counts = Counter(keys)
    positions = {key: j for j, key in enumerate(keys) if counts[key] == 1}
    return [positions[name] for name in wanted if name in positions]
