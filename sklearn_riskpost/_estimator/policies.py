"""The public methods that the policies, the router and their wrappers share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from sklearn import get_config
from sklearn.utils import Bunch

from .._checks.rows import rows_seen_in_fit
from .._core.typing import Array, Column, Data, Label, Model, Params
from .._deciding.explain import explain_rows
from .._deciding.fitted import FittedPolicy, FixedThresholds, Thresholds
from .._exceptions import warn
from .._fitting.calibrate import FitRecord, needed_rates, overall_guarantee
from .._fitting.collected import Collected
from .._fitting.settings import Settings
from .._fitting.steps import calibrate, collect_again, train_and_collect
from .._fitting.training import WEIGHTS_REFUSED
from .._inputs.dataset import Dataset, make_dataset
from .._inputs.models import needs_training
from .._risks.means import SpendCap
from .._scoring.base import ScoreFunction, TrainedModels
from .base import FIT_REQUESTS, SCORE_REQUESTS, ModelWrapper

Self = TypeVar("Self", bound="CalibratedPolicy")

_COLUMNS = ("n_features_in_", "feature_names_in_", "_layout_")


class ThresholdPolicy(ModelWrapper):
    """An estimator that switches the rows whose score reaches a threshold."""

    __metadata_request__score = SCORE_REQUESTS
    actions_: Array
    threshold_: float
    _score_function: ScoreFunction
    # A search sets this on its candidates: the rows to score, with the models' outputs.
    _stored_rows: Dataset | None = None

    def predict(self, X: Data) -> Array:
        """Return the action for each row.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.

        Returns
        -------
        ndarray of shape (n_samples,)
            Values of ``actions_``.
        """
        data = self._read_rows(X)
        return self._fitted_policy().predict(data)

    def decide(self, X: Data) -> Bunch:
        """Return the action for each row, with the reasons for it.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.

        Returns
        -------
        Bunch
            Arrays of length n_samples: ``action``, ``baseline_action``,
            ``fallback_action``, ``switched`` (the action is not the baseline's),
            ``score``, ``threshold``, and the model's estimates ``baseline_risk`` and
            ``fallback_risk``. A groupwise policy adds ``group``, and a router with costs
            the ``cost`` of the action. The fallback and the score belong to the last step
            that the row takes or, if it takes none, to its first. A score within rounding
            error below the threshold is given as the threshold. Of several budgets, they
            describe one that asks for the switch, or else the one nearest to asking.
        """
        data = self._read_rows(X)
        decision = Bunch(**self._fitted_policy().decide(data))
        del decision["budget"], decision["action_risk"]  # Only `explain` needs these.
        return decision

    def explain(self, X: Data) -> Array:
        """Return a short text for each row, on why it gets its action.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.

        Returns
        -------
        ndarray of str of shape (n_samples,)
            The rule's action, the final one, and the estimated risk against the
            threshold; or the real cause, where it is another. The words are for people,
            and may change: programs should read `decide`.
        """
        data = self._read_rows(X)
        return explain_rows(self._fitted_policy(), data)

    def score(
        self,
        X: Data,
        y: Column,
        sample_weight: None = None,
        *,
        sampling_rate: Column = None,
    ) -> float:
        """Return minus the mean loss, which compares across both epsilon and c.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the models and rules accept.
        y : array-like
            As in ``fit``.
        sample_weight : None
            Refused unless `None`.
        sampling_rate : array-like of shape (n_samples,), default=None
            As in ``fit``. The score is then that of the whole population, and with rows
            of rate 0 the worst that their labels allow.

        Returns
        -------
        float
            Higher is better.
        """
        if sample_weight is not None:
            raise ValueError(WEIGHTS_REFUSED)
        data, policy = self._read_rows(X, y, None, sampling_rate), self._fitted_policy()
        warn_if_score_lacks_rates(policy, data)
        evaluation = policy.evaluate(data)
        losses, hidden = evaluation.decisions.loss, evaluation.decisions.hidden
        if hidden is not None and np.isposinf(losses[hidden]).any():
            raise ValueError(
                "No bound is known on the loss of a row whose sampling_rate is 0, and so "
                "none on the mean loss. Score the risk instead, with policy_scorers()."
            )
        return -evaluation.mean(losses)

    def _read_rows(
        self,
        X: Data,
        y: Column = None,
        groups: Column = None,
        sampling_rate: Column = None,
        actual_cost: Data = None,
    ) -> Dataset:
        is_bare = groups is None and sampling_rate is None and actual_cost is None
        if is_bare and self._stored_rows is not None and X is self._stored_rows.X:
            return replace(self._stored_rows, y=y)
        if is_bare and y is None:
            return Dataset(self._check_input(X))
        return make_dataset(self._check_input(X), y, groups, sampling_rate, actual_cost)

    def _fitted_policy(self) -> FittedPolicy:
        # n_jobs alone takes effect without a new fit, since it changes no result.
        n_jobs = getattr(getattr(self, "policy", self), "n_jobs", None)
        record = vars(self).get("_record")
        return FittedPolicy(
            self._score_function, self._thresholds(), self.actions_, record, n_jobs
        )

    def _thresholds(self) -> Thresholds:
        return FixedThresholds([self.threshold_])


class CalibratedPolicy(ThresholdPolicy):
    """An estimator that calibrates its thresholds on labelled rows."""

    __metadata_request__fit = FIT_REQUESTS
    _record: FitRecord

    def fit(
        self: Self,
        X: Data,
        y: Column = None,
        *,
        groups: Column = None,
        sampling_rate: Column = None,
        actual_cost: Data = None,
        **params: object,
    ) -> Self:
        """Calibrate, after training any unfitted model on a separate part of the rows.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Rows that no fitted model or rule has learned from.
        y : array-like of shape (n_samples,) or (n_samples, n_routes)
            The labels. For a router, each route's loss: a frame's columns name the
            routes. With ``epsilon=None`` and fitted models, it may be `None`. Then pass
            ``sampling_rate`` only if X holds just the rows that an audit drew.
        groups : array-like of shape (n_samples,), default=None
            Each row's unit, such as its patient, if rows depend on one another. No unit
            is on both sides of a split, and one row of each is drawn to calibrate. The
            promise is then for a random row of a new unit. Among labels, the draw is
            from the unit's rows that have such a label.
        sampling_rate : array-like of shape (n_samples,), default=None
            The known chance that each row was labelled, as in an audit or after
            down-sampling. It may depend on X or y. The promise is then for the whole
            population. Beside it, y may be missing. At a rate of 0 the outcome can never
            be seen, and the promise holds whatever it is. Above 0, the row was not drawn,
            and only tells the least rate. Unfitted models train on the labelled rows,
            with the weights that the rates imply.
        actual_cost : array-like of shape (n_samples, n_routes), default=None
            For a router, what each route really cost on each row, laid out like ``y``.
            Routes are still chosen by ``cost``, but ``max_spend`` holds for this bill.
        **params : dict
            Passed to the ``fit`` of unfitted models, by metadata routing.

        Returns
        -------
        self
            This estimator.
        """
        # A search passes a whole dataset as X, and so does Dask.
        data = X
        if not isinstance(X, Dataset):
            data = make_dataset(X, y, groups, sampling_rate, actual_cost)
        collected = train_and_collect(self._settings(), data, params)
        # A search may need the bill for its scorers alone, and routes it here too.
        if actual_cost is not None and not get_config()["enable_metadata_routing"]:
            warn_if_bill_is_unused(collected.score_function)
        return self._store(collected)

    def recalibrate(
        self: Self,
        X: Data,
        y: Column = None,
        *,
        groups: Column = None,
        sampling_rate: Column = None,
        actual_cost: Data = None,
    ) -> Self:
        """Set the thresholds again on new rows, and keep the trained models.

        All the rows calibrate, so the guarantee is the usual one even after ``cv``. The
        budget, the caps, the losses and the prices are those of the current parameters.
        If this method fails, the earlier fit stays as it was.

        Parameters
        ----------
        X, y, groups, sampling_rate, actual_cost : object
            As in ``fit``. X must have the columns of ``fit``, and be new to the models.
            After an audit, mark a plain random sample with ``sampling_rate=1``.

        Returns
        -------
        self
            This estimator.
        """
        data = make_dataset(self._check_input(X), y, groups, sampling_rate, actual_cost)
        settings, trained = self._settings(), self._score_function.trained_models()
        collected = collect_again(settings, data, trained)
        if sampling_rate is None and needed_rates(self._record):
            warn(
                "The policy was calibrated with unequal sampling rates, but recalibrate "
                "got none. If these rows are an audit too, or lack those whose outcome "
                "is never seen, that voids the guarantee: pass sampling_rate. For a "
                "plain random sample, pass sampling_rate=1."
            )
        if actual_cost is not None:
            warn_if_bill_is_unused(collected.score_function)
        elif self._score_function.is_billed and has_spend_cap(collected.score_function):
            warn(
                "The router was calibrated with actual_cost, but recalibrate got none. "
                "max_spend now holds at the listed prices, and not for the bill. Pass "
                "actual_cost."
            )
        if _has_another_model(settings, trained):
            warn(
                "The parameter estimator now holds another fitted model, but recalibrate "
                "keeps the earlier one. Call fit to use the new model."
            )
        trained_on = self._record["trained_on"]
        if rows_seen_in_fit(trained_on, data.X, collected.data.y):
            warn(
                "Many or all of these rows were given to the fit that trained the "
                "models, which voids the guarantee. Recalibrate on new rows."
            )
        # The columns stay those of the first fit, which the models were trained on.
        attributes = {k: v for k, v in collected.attributes.items() if k not in _COLUMNS}
        attributes |= {k: v for k, v in vars(self).items() if k in _COLUMNS}
        return self._store(
            replace(
                collected,
                attributes=attributes,
                trained_on=trained_on,
                seen_before=self._record["seen"],
            )
        )

    def _store(self: Self, collected: Collected) -> Self:
        """Calibrate, and then replace the fit. Nothing can fail in between."""
        record, function = self._calibrate(collected), collected.score_function
        self._replace_fit(
            collected.attributes
            | self._threshold_attributes(collected, record)
            | {
                "actions_": function.spelled_actions(collected.statistics.spellings),
                "exact_safe_": function.exact_safe,
                "n_calibration_": record["n_calibration"],
                "feasible_": all(result["feasible"] for result in record["results"]),
                "guarantee_": overall_guarantee(record["results"]),
                "_score_function": function,
                "_record": record,
            }
        )
        return self

    def _settings(self) -> Settings:
        """Check the parameters."""
        raise NotImplementedError

    def _calibrate(self, collected: Collected) -> FitRecord:
        return calibrate(collected)

    def _threshold_attributes(self, collected: Collected, record: FitRecord) -> Params:
        """Return the fitted attributes that describe the thresholds."""
        return {"threshold_": record["results"][0]["threshold"]}


def _has_another_model(settings: Settings, trained: TrainedModels) -> bool:
    """Tell whether the user has set a fitted model that the last fit did not use."""
    given, kept = settings.policy.estimator, trained.models["estimator"]
    pairs = [(given, kept)]
    if isinstance(given, Mapping):
        pairs = [(model, kept.get(route)) for route, model in given.items()]
    return any(new is not old and not needs_training(new) for new, old in pairs)


def has_spend_cap(function: ScoreFunction) -> bool:
    return any(isinstance(cap, SpendCap) for cap in function.caps)


def warn_if_bill_is_unused(function: ScoreFunction) -> None:
    if not has_spend_cap(function):
        warn(
            "actual_cost serves only to test max_spend, and this router has none. Routes "
            "are chosen by cost. To measure the bill, pass actual_cost to policy_report."
        )


def warn_if_score_lacks_rates(policy: FittedPolicy, data: Dataset) -> None:
    if data.rates is None and policy.record and needed_rates(policy.record):
        warn(
            "sampling_rate reached fit but not the scorer, so the score describes these "
            "rows and not the population. Pass sampling_rate, which is 1 for a plain "
            "random sample. A Pipeline, a search or cross_validate passes it on only "
            "with sklearn.set_config(enable_metadata_routing=True)."
        )


def read_routes(router: CalibratedPolicy, y: Column) -> list[Label]:
    """Return the routes that ``fit`` would find."""
    return router._settings().read_classes(y)


def wrapped_settings(policy: Model) -> Settings:
    """Check the parameter ``policy`` of a wrapper, and return its settings."""
    if not isinstance(policy, CalibratedPolicy) or hasattr(policy, "policy"):
        raise ValueError(
            "policy must be a RiskControlledPolicy or a RiskControlledRouter, got "
            f"{type(policy).__name__}."
        )
    return policy._settings()
