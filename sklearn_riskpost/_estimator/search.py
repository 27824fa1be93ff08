"""The steps of `PolicySearchCV`: check the grid, split, store the outputs, and search."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from .._checks.rows import copied_rows, fingerprint_rows
from .._core.typing import Column, Data, Model, Params, Splitter
from .._exceptions import warn, warn_of
from .._fitting.settings import RouterSettings, check_calibration_size
from .._fitting.split import Fold, hold_out, make_folds, read_dataset
from .._fitting.training import Training, route_metadata, unfitted
from .._inputs.dataset import Dataset, one_row_each
from .._inputs.hashing import fresh_seed
from .._inputs.parallel import training_jobs
from .._scoring.base import TrainedModels
from .policies import CalibratedPolicy

Scoring: TypeAlias = Any  # Whatever scikit-learn accepts as `scoring`.

_TRAINING_PARAMETERS = ("estimator", "policy", "cv", "calibration_size")


class PreparedSearch(NamedTuple):
    policy: Model  # A clone whose models are all fitted.
    tuning: Dataset  # The rows to search on, with the models' outputs.
    folds: list[Fold]
    final: Dataset  # The rows that calibrate the winner.
    fingerprint: list[int]  # Of all the rows.


def innermost(policy: Model) -> Model:
    """Return the policy or router itself, from inside its wrapper if it has one."""
    return getattr(policy, "policy", policy)


def check_grid(policy: Model, candidates: list[Params], cv: Splitter) -> None:
    """Refuse a search that one training and one pass of the model cannot serve."""
    if not isinstance(policy, CalibratedPolicy) or not hasattr(innermost(policy), "cv"):
        raise ValueError(
            "policy must be a policy, a router or a wrapper of one, got "
            f"{type(policy).__name__}. Put the steps of a Pipeline inside its estimator."
        )
    if innermost(policy).cv is not None:
        raise ValueError(
            "The policy's cv trains many models. Leave it None, or use GridSearchCV."
        )
    is_splitter = hasattr(cv, "split") and not isinstance(cv, str | PredefinedSplit)
    if not (is_splitter or isinstance(cv, Integral)):
        raise ValueError(
            "cv must be a number or a splitter, not fixed rows: the search sees only a "
            "part of them."
        )
    for candidate in map(_without_prefix, candidates):
        for key, value in candidate.items():
            if _changes_a_model(key, value):
                raise _retrains(key)


def _without_prefix(candidate: Params) -> Params:
    return {key.removeprefix("policy__"): value for key, value in candidate.items()}


def _changes_a_model(key: str, value: object) -> bool:
    name, is_nested, _ = key.partition("__")
    if name in ("baseline", "fallback"):
        is_model = hasattr(value, "fit") and not isinstance(value, FrozenEstimator)
        return is_model or bool(is_nested)
    return name in _TRAINING_PARAMETERS


def _retrains(key: str) -> ValueError:
    return ValueError(
        f"The grid's {key!r} changes a model, or how it is trained, but PolicySearchCV "
        "runs one model once. Use GridSearchCV, and calibrate its winner again on fresh "
        "rows. A fitted rule can be listed here in a FrozenEstimator."
    )


def _varies(name: str, candidates: list[Params], default: object = None) -> bool:
    return (
        len({repr(_without_prefix(each).get(name, default)) for each in candidates}) > 1
    )


def warn_if_incomparable(scoring: Scoring, candidates: list[Params]) -> None:
    """Say so if `policy_scorers` would judge the candidates by different risks."""
    scorer = scoring.get("neg_violation_risk") if isinstance(scoring, Mapping) else None
    for name in ("c", "among"):
        is_open = getattr(scorer, "keywords", {}).get(name, "absent") is None
        if is_open and _varies(name, candidates):
            warn(
                f"The grid varies {name}, and each candidate is judged at its own, so "
                f"their risks do not compare. Pass scoring=policy_scorers({name}=...)."
            )


def prepare_search(
    search: Model, candidates: list[Params], given: Dataset, params: Params
) -> PreparedSearch:
    """Split the rows three ways, train on one part, and store the outputs on the next."""
    given.check_can_calibrate()
    policy = clone(search.policy)
    settings = innermost(clone(policy).set_params(**candidates[0]))._settings()
    classes, to_train = settings.read_classes(given.y), unfitted(settings.models)
    # A router's models are trained to predict loss >= c.
    is_router = isinstance(settings, RouterSettings)
    if is_router and to_train and _varies("c", candidates, settings.policy.c):
        raise _retrains("c")
    data = read_dataset(given, settings.read_y(given.y, classes))
    training = Training(
        data, route_metadata(settings.policy, to_train, data.groups, params)
    )

    units, size = data.units(), check_calibration_size(search.calibration_size)
    tuning, final = hold_out(np.arange(len(data.y)), units, size, search.random_state)
    if to_train:
        train, tuning = hold_out(tuning, units, 0.5, search.random_state)
        training = training.take(np.sort(train))
    tuning, final = np.sort(tuning), np.sort(final)
    if units is not None:
        tuning = tuning[one_row_each(units, fresh_seed(search.random_state))[tuning]]
    elif to_train:
        warn_of(copied_rows(data.X, data.y))

    n_jobs = training_jobs(to_train.values(), settings.n_jobs)
    models = settings.train(training, classes, n_jobs)
    trained = {name.partition("[")[0] for name in to_train}
    innermost(policy).set_params(**{name: models[name] for name in trained})
    function = settings.build(TrainedModels(classes, models), seed=0, is_billed=False)
    training.warn_if_unweighted(function)
    # A bad label gets the same error as in a plain fit, whichever part it is in.
    function.encode_rows(function.read(data))

    in_grid = {key for each in candidates for key in _without_prefix(each)}
    fixed = {"baseline", "fallback", "cost"} - in_grid
    stored = [
        name
        for name in function.callables
        if name in function.model_names or name in fixed
    ]
    # The candidates and the scorers get y as the user gave it.
    given = replace(
        data,
        y=given.y,
        classes=classes,
        unseen_by=settings.output_names(to_train, classes),
    )
    tuning_rows = replace(given.take(tuning), groups=None, is_trial=True)
    return PreparedSearch(
        policy,
        function.store_outputs(tuning_rows, stored, settings.n_jobs),
        make_folds(search.cv, data.take(tuning)),
        given.take(final),
        fingerprint_rows(data.X, data.y) or [],
    )


def by_name(scoring: Scoring) -> Scoring:
    if isinstance(scoring, list | tuple | set):
        return {name: name for name in scoring}
    return scoring


def on_stored_rows(policy: Model, scoring: Scoring, data: Dataset) -> Scoring:
    """Wrap each scorer, so that it gets X and y as the user gave them."""
    if isinstance(scoring := by_name(scoring), Mapping):
        return {
            name: on_stored_rows(policy, each, data) for name, each in scoring.items()
        }
    scorer = check_scoring(policy, scoring)
    # The library's own scorers find the weights with the stored rows.
    return partial(
        _score, scorer, not _is_our_own(scoring) and _needs_weights(scorer, data)
    )


def score_rows(
    policy: Model,
    scoring: Scoring,
    X: Data,
    y: Column,
    sampling_rate: Column,
    actual_cost: Data,
) -> float | Mapping[str, float]:
    """Call one scorer, with the rates in the form that it takes."""
    data = policy._read_rows(X, y, None, sampling_rate, actual_cost)
    # A copy holds the rows, since the user's policy may be in use meanwhile.
    return on_stored_rows(policy, scoring, data)(copy.copy(policy), data, y)


def scores_spend(scoring: Scoring) -> bool:
    """Tell whether any scorer is the one that reads ``actual_cost``."""
    return any(
        getattr(getattr(each, "func", None), "__name__", "") == "_neg_mean_spend"
        for each in (scoring.values() if isinstance(scoring, Mapping) else [scoring])
    )


def _is_our_own(scoring: Scoring) -> bool:
    module = getattr(getattr(scoring, "func", scoring), "__module__", "")
    return scoring is None or module.startswith("sklearn_riskpost.")


def _needs_weights(scorer: Scoring, data: Dataset) -> bool:
    """Tell whether a scorer from elsewhere must get the rates, as sample_weight."""
    if data.sampling.has_hidden:
        raise ValueError(
            "A scorer from elsewhere needs every label, but rows with a sampling_rate of "
            "0 have none. Use policy_scorers(), which give the worst case."
        )
    if data.is_weighted and "sample_weight" not in inspect.signature(scorer).parameters:
        raise ValueError(
            "With sampling_rate, every score must be weighted, but a scorer takes no "
            "sample_weight. Give it that parameter, or use policy_scorers()."
        )
    return data.is_weighted


def _score(
    scorer: Scoring,
    passes_weights: bool,
    candidate: CalibratedPolicy,
    data: Dataset,
    _: Column,
) -> float:
    if (rows := data.without_undrawn()) is not None:
        data = data.take(rows)
    # The search discards each candidate after scoring it.
    candidate._stored_rows = data
    options = {"sample_weight": data.weights} if passes_weights else {}
    return scorer(candidate, data.X, data.y, **options)


def run_search(search: GridSearchCV, data: Dataset) -> None:
    """Fit the search. If no candidate gets a score, raise an error with the cause."""
    positions = np.arange(data.shape[0])  # scikit-learn wants a y that it can index.
    try:
        search.fit(data, positions)
    except ValueError:
        # scikit-learn buries the errors of the fits in a long summary.
        clone(search).set_params(error_score="raise").fit(data, positions)
        raise
    results = search.cv_results_
    means = [key for key in results if key.startswith("mean_test_")]
    deciding = [key for key in means if key == f"mean_test_{search.refit}"] or means
    if not all(np.isnan(results[key]).all() for key in deciding):
        return
    cause = "Each score was NaN in some fold. Use fewer folds, or more rows."
    try:
        clone(search).set_params(error_score="raise").fit(data, positions)
    except Exception as error:
        cause = f"The first error was {type(error).__name__}: {error}"
    raise ValueError(f"No candidate got a score, so the search has no winner. {cause}")
