"""The steps of ``fit``, in their order. Every calibrated estimator takes them."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._checks.at_fit import IDLE_ROUTER, REVERSED_RISKS
from .._checks.losses import confidence_as_delta
from .._checks.rows import copied_rows
from .._core.typing import Label, Params
from .._exceptions import warn, warn_of
from .._inputs.dataset import Dataset, PartitionedDataset
from .._inputs.hashing import fresh_seed
from .._inputs.labels import NEEDS_Y
from .._inputs.parallel import run_training, training_jobs
from .._scoring.base import ScoreFunction, TrainedModels
from .advice import Advisor
from .calibrate import (
    CalibrationPlan,
    FitRecord,
    switches_no_row,
)
from .collect import Collector, draw_from_units
from .collected import Collected
from .least_rates import greatest_weights
from .settings import Settings
from .split import Fold, read_dataset, split_rows
from .training import Training, route_metadata, unfitted


def train_and_collect(settings: Settings, data: Dataset, params: Params) -> Collected:
    """Split the rows, train the unfitted models, and pass over the calibration rows."""
    data.check_can_calibrate()
    classes = data.classes or settings.read_classes(data.y)
    to_train = unfitted(settings.models)
    if to_train and data.y is None:
        raise ValueError(NEEDS_Y)
    data = _read(settings, data, classes)
    training = Training(
        data, route_metadata(settings.policy, to_train, data.groups, params)
    )
    folds = split_rows(settings, data, list(to_train))
    if folds and data.groups is None:
        warn_of(copied_rows(data.X, data.y))
    trained = _train(settings, training, classes, folds)
    data = replace(
        data, unseen_by=data.unseen_by | settings.output_names(to_train, classes)
    )
    collected = _collect(settings, data, trained, folds)
    training.warn_if_unweighted(collected.score_function)
    return collected


def collect_again(settings: Settings, data: Dataset, trained: TrainedModels) -> Collected:
    """Pass over new calibration rows with the models of an earlier fit."""
    data.check_can_calibrate()
    data = _read(settings, data, trained.classes)
    return _collect(settings, data, settings.reuse(trained), [])


def _read(settings: Settings, data: Dataset, classes: list[Label]) -> Dataset:
    return read_dataset(
        data, None if data.y is None else settings.read_y(data.y, classes)
    )


def _train(
    settings: Settings, training: Training, classes: list[Label], folds: list[Fold]
) -> TrainedModels:
    n_jobs = training_jobs(unfitted(settings.models).values(), settings.n_jobs)
    if len(folds) == 1:
        whole = training.take(folds[0].train)
    elif folds and training.data.unlabelled is not None:
        whole = training.take(np.arange(len(training.data.y)))
    else:
        whole = training
    # With several folds, these models of all the rows are the ones that users can read.
    models = settings.train(whole, classes, n_jobs)
    if len(folds) <= 1:
        return TrainedModels(classes, models)
    tasks = ((training.take(fold.train), classes, None) for fold in folds)
    return TrainedModels(classes, models, run_training(settings.train, tasks, n_jobs))


def _collect(
    settings: Settings,
    data: Dataset,
    trained: TrainedModels,
    folds: list[Fold],
    seed: int | None = None,
    summarizes_all: bool = False,
) -> Collected:
    """Build the score function, and collect the statistics of the calibration rows."""
    if seed is None:
        # A fit that only places the starts of its tests is repeatable without a seed.
        is_fixed = settings.random_state is None and data.groups is None
        seed = 0 if is_fixed else fresh_seed(settings.random_state)
    build = partial(settings.build, seed=seed, is_billed=data.actual_cost is not None)
    function = build(trained)
    if data.y is None and any(risk.reads_labels for risk in function.tested.values()):
        raise ValueError(NEEDS_Y)
    # This refuses columns in the wrong order, before a check can misread the cause.
    attributes = function.fitted_attributes(data.X)
    if not isinstance(data, PartitionedDataset):
        data = draw_from_units(function, function.read(data), seed)
    by_fold = [
        (build(TrainedModels(trained.classes, models)), fold.test)
        for models, fold in zip(trained.folds, folds, strict=False)
        if data.has_drawn(fold.test)
    ]
    functions = [function, *(each for each, _ in by_fold)]
    collector = Collector(
        function,
        settings.group_by,
        settings.epsilons[0],
        settings.delta,
        settings.n_jobs,
        greatest_weights(functions, settings.group_by, data),
        summarizes_all,
    )
    if len(folds) > 1:
        statistics = collector.collect_folds(data, by_fold)
    else:
        statistics = collector.collect(data, folds[0].test if folds else None)

    totals = (
        []
        if data.y is None
        else statistics.tally.check_losses(function, statistics.n_rows)
    )
    findings = [
        text for topic, text in statistics.findings.items() if topic != IDLE_ROUTER
    ]
    if not data.is_trial:
        warn_of(confidence_as_delta(settings.delta), *totals, *findings)
    # From now on, a batch's container cannot change the rounding error that is allowed.
    function.tolerance = statistics.tolerance
    return Collected(settings, function, statistics, data, trained, folds, attributes)


def _retry(first: Collected, **params: object) -> tuple[ScoreFunction, CalibrationPlan]:
    """Pass over the same rows with the same models, under other parameters."""
    settings = first.settings.with_params(**params)
    data, trained = replace(first.data, is_trial=True), settings.reuse(first.trained)
    seed, has_labels = first.score_function.seed, data.y is not None
    other = _collect(settings, data, trained, first.folds, seed, has_labels)
    return other.score_function, other.plan()


def calibrate(collected: Collected) -> FitRecord:
    """Choose the threshold of each budget in each group, and warn if it falls short."""
    settings, function = collected.settings, collected.score_function
    statistics, data = collected.statistics, collected.data
    plan = collected.plan()
    results, last_resort = plan.run(is_grouped=settings.group_by is not None)

    if not data.is_trial:
        thresholds = {each["group"]: each["threshold"] for each in results}
        explained = {*unfitted(settings.models), *statistics.findings}
        warn_of(
            *statistics.tally.check(
                function, thresholds, explained, collected.seen_before
            )
        )
    if not data.is_trial or settings.on_infeasible == "raise":
        advisor = Advisor(collected, plan, results, partial(_retry, collected))
        advisor.report_failures()
        # Reversed risks make many scores tie at 0, but ties are then not the cause.
        is_reversed = any(
            topic.startswith(REVERSED_RISKS) for topic in statistics.findings
        )
        if not (data.is_trial or is_reversed) and (message := advisor.ties()):
            warn(message)
    if switches_no_row(results) and IDLE_ROUTER in statistics.findings:
        warn(statistics.findings[IDLE_ROUTER])
    return collected.record(results, last_resort)
