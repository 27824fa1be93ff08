"""Fitting a threshold: split, train, tally, calibrate, warn."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from ._core.checks import check_choice, check_delta, check_number, check_share
from ._guarantee import (
    Settings,
    explain_infeasible,
    name_guarantee,
    report_infeasible,
    warn_of_ties,
    wasted_budget,
)
from ._inputs.hashing import draw_seed
from ._inputs.models import Training, tags_of
from ._inputs.plausibility import check_unseen_labels, warn_if_trivial_cutoff
from ._scoring.base import Scorer
from ._scoring.tally import Tally, tally_rows
from ._switching import SwitchingEstimator

Self = TypeVar("Self", bound="CalibratedEstimator")


class Plan(NamedTuple):
    """All that is fixed before the first calibration row is seen."""

    scorer: Scorer
    settings: Settings
    group_by: Any = None


class CalibratedEstimator(SwitchingEstimator):
    """Chooses its thresholds from a tally of labelled rows."""

    _settings: Settings
    _calibration_risks: tuple[float, float]

    def fit(self: Self, X: Any, y: Any, **params: Any) -> Self:
        """Calibrate, after training any unfitted model on a separate part of the rows.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Rows that no fitted model or rule has learned from.
        y : array-like
            For a policy, the labels, of shape (n_samples,). For a router, each route's
            loss, of shape (n_samples, n_routes); a frame's columns name the routes.
        **params : dict
            Passed to the ``fit`` of unfitted models, by metadata routing.

        Returns
        -------
        self
            This estimator.
        """
        inner = self._inner()
        settings = inner._read_settings()
        training, X_held_out, outcomes = inner._split(X, inner._read_outcomes(y), params)
        plan = self._plan(settings, y, training)
        return self._finish(
            plan, tally_rows(plan.scorer, X_held_out, outcomes, plan.group_by), X
        )

    def _inner(self) -> "ThresholdEstimator":
        """Return the policy or router whose parameters define the scores."""
        raise NotImplementedError

    def _plan(self, settings: Settings, y: Any, training: Training | None) -> Plan:
        inner = self._inner()
        scorer = inner._build_scorer(check_number(inner.c, "c"), y, training)
        if settings["ties"] == "split":
            scorer.tie_seed = draw_seed(inner.random_state)
        return Plan(scorer, settings)

    def _calibrate(self, plan: Plan, tally: Tally) -> dict[str, Any]:
        """Return the attributes that hold the thresholds, after any warnings."""
        raise NotImplementedError

    def _finish(self: Self, plan: Plan, tally: Tally, X: Any) -> Self:
        scorer = replace(plan.scorer, tolerance=tally.tolerance)
        described = scorer.fitted_attributes(X)
        check_unseen_labels(tally.n_unseen, tally.n_rows, described.get("classes_"))
        warn_if_trivial_cutoff(scorer.c, tally.loss_range)
        summaries = {g: scorer.as_deployed(each) for g, each in tally.summaries.items()}
        tally = replace(tally, summaries=summaries)
        return self._replace_fit(
            {
                **self._calibrate(plan, tally),
                **described,
                "actions_": scorer.spelled_actions(tally.spellings),
                "exact_safe_": scorer.exact_safe,
                "n_calibration_": tally.n_rows,
                "_calibration_risks": tally.risks(),
                "_scorer": scorer,
                "_settings": plan.settings,
            }
        )


class ThresholdEstimator(CalibratedEstimator):
    """The policy and the router: one threshold for all rows."""

    def _inner(self) -> "ThresholdEstimator":
        return self

    def _read_outcomes(self, y: Any) -> NDArray[Any]:
        raise NotImplementedError

    def _build_scorer(self, c: float, y: Any, training: Training | None) -> Scorer:
        raise NotImplementedError

    def _read_settings(self) -> Settings:
        return Settings(
            epsilon=check_share(self.epsilon, "epsilon"),
            delta=check_delta(self.delta),
            ties=check_choice(self.ties, "ties", ("together", "split")),
            on_infeasible=check_choice(
                self.on_infeasible, "on_infeasible", ("warn", "raise")
            ),
        )

    def _calibrate(self, plan: Plan, tally: Tally) -> dict[str, Any]:
        summary = tally.summaries[None]
        epsilon, delta = plan.settings["epsilon"], plan.settings["delta"]
        exact_safe = plan.scorer.exact_safe
        result = summary.calibrate(epsilon, delta)
        if not result.feasible:
            cause = explain_infeasible(summary, epsilon, delta)
            report_infeasible(cause, plan.settings, plan.scorer)
        if waste := wasted_budget(summary, result, epsilon, delta):
            warn_of_ties(waste, plan.settings["ties"])
        return {
            "threshold_": result.threshold,
            "feasible_": result.feasible,
            "guarantee_": name_guarantee(result.feasible, exact_safe, delta),
        }


class PolicyWrapper(CalibratedEstimator):
    """Takes the scores of ``policy``, and chooses its own thresholds for them."""

    _model_params = ()

    def _inner(self) -> ThresholdEstimator:
        if not isinstance(self.policy, ThresholdEstimator):
            raise ValueError(
                "policy must be a RiskControlledPolicy or a RiskControlledRouter, got "
                f"{type(self.policy).__name__}."
            )
        return self.policy

    def _models(self) -> dict[str, Any]:
        return self._inner()._models()

    def __sklearn_tags__(self) -> Tags:
        # Tags are read before fit, as by repr, and so must not validate.
        return tags_of(self.policy) or BaseEstimator.__sklearn_tags__(self)
