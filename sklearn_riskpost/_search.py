"""A search that runs the model once, and certifies its winner on other rows."""

from collections.abc import Callable, Mapping

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.utils import Bunch

from ._core.typing import Array, Column, Data, Model, Params, RandomStateLike, Splitter
from ._estimator.base import FIT_REQUESTS, SCORE_REQUESTS, PolicyWrapper
from ._estimator.policies import warn_if_bill_is_unused
from ._estimator.search import (
    Scoring,
    by_name,
    check_grid,
    on_stored_rows,
    prepare_search,
    run_search,
    score_rows,
    scores_spend,
    warn_if_incomparable,
)
from ._fitting.training import WEIGHTS_REFUSED
from ._inputs.dataset import make_dataset

_OF_SEARCH = ("cv_results_", "best_params_", "best_index_", "best_score_", "n_splits_")
_OF_WINNER = ("actions_", "classes_", "n_features_in_", "feature_names_in_")


class PolicySearchCV(PolicyWrapper):
    """Search a policy's parameters, and calibrate the winner on rows of its own.

    An unfitted model is trained once, and the model is asked about each row once.
    scikit-learn's `GridSearchCV` then runs on the stored answers. The winner was not
    chosen on its calibration rows, so it is an ordinary policy with its guarantee.

    Parameters
    ----------
    policy : policy, router, or a wrapper of one
        Its models may be fitted or not. It is left unchanged.
    param_grid : dict or list of dict
        As in `GridSearchCV`. It must leave the models as they are.
    scoring : str, callable, list or dict, default=None
        As in `GridSearchCV`, such as `policy_scorers`. `None` is minus the mean loss.
    refit : bool, str or callable, default=True
        As in `GridSearchCV`, such as `most_agreement_within`.
    cv : int or splitter, default=5
        The folds of the search, within its part of the rows.
    calibration_size : float or int, default=0.5
        The share or number of rows kept for the winner's calibration. If a model is
        unfitted, half of the others train it, and the other half search.
    n_jobs : int, default=None
        As in `GridSearchCV`.
    random_state : int, RandomState instance or None, default=None
        Seeds those splits.

    Attributes
    ----------
    best_estimator_ : estimator
        The winner, calibrated, with its models fitted. Absent if ``refit`` is `False`.
    cv_results_, best_params_, best_index_, best_score_, n_splits_ : object
        As in `GridSearchCV`.
    actions_, classes_, n_features_in_, feature_names_in_ : object
        Those of the winner.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import RiskControlledPolicy
    >>> from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
    >>> from sklearn_riskpost.model_selection import PolicySearchCV
    >>> loss = load_clinical_loss()
    >>> policy = RiskControlledPolicy(LogisticRegression(), None, loss, c=7)
    >>> search = PolicySearchCV(policy, {"epsilon": [0.01, 0.1]}, random_state=0)
    >>> search.fit(*make_synthetic_task(4000, random_state=0)).best_params_
    {'epsilon': 0.1}
    >>> search.best_estimator_.n_calibration_
    2000
    """

    __metadata_request__fit = FIT_REQUESTS
    __metadata_request__score = SCORE_REQUESTS | {"actual_cost": True}

    def __init__(
        self,
        policy: Model,
        param_grid: Params | list[Params],
        *,
        scoring: Scoring = None,
        refit: bool | str | Callable[[Params], int] = True,
        cv: Splitter = 5,
        calibration_size: float = 0.5,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.policy = policy
        self.param_grid = param_grid
        self.scoring = scoring
        self.refit = refit
        self.cv = cv
        self.calibration_size = calibration_size
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Data,
        y: Column,
        *,
        groups: Column = None,
        sampling_rate: Column = None,
        actual_cost: Data = None,
        **params: object,
    ) -> "PolicySearchCV":
        """Train if need be, search, and calibrate the winner, each on rows of its own.

        Parameters
        ----------
        X, y, groups, sampling_rate, actual_cost, **params : object
            As in the ``fit`` of ``policy``. With ``groups``, the search too uses one row
            of each unit. With ``sampling_rate``, its scores are weighted too.

        Returns
        -------
        self
            This estimator.
        """
        candidates = list(ParameterGrid(self.param_grid))
        check_grid(self.policy, candidates, self.cv)
        warn_if_incomparable(self.scoring, candidates)
        data = make_dataset(X, y, groups, sampling_rate, actual_cost)
        prepared = prepare_search(self, candidates, data, params)
        search = GridSearchCV(
            prepared.policy,
            self.param_grid,
            scoring=on_stored_rows(prepared.policy, self.scoring, prepared.tuning),
            refit=self.refit,
            cv=prepared.folds,
            n_jobs=self.n_jobs,
        )
        run_search(search, prepared.tuning)
        attributes = _some_of(search, _OF_SEARCH)
        if self.refit:
            winner = prepared.policy.set_params(**clone(search.best_params_, safe=False))
            winner.fit(prepared.final, prepared.final.y)
            if actual_cost is not None and not scores_spend(self.scoring):
                warn_if_bill_is_unused(winner._score_function)
            # A report on the rows that chose the winner would flatter it too.
            trained_on = prepared.fingerprint if prepared.final.unseen_by else []
            winner._record.update(fingerprint=prepared.fingerprint, trained_on=trained_on)
            attributes |= _some_of(winner, _OF_WINNER) | {"best_estimator_": winner}
        self._replace_fit(attributes)
        return self

    def predict(self, X: Data) -> Array:
        """Return the winner's actions.

        Parameters
        ----------
        X : object
            As in the ``predict`` of ``policy``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The actions.
        """
        return self._winner().predict(X)

    def decide(self, X: Data) -> Bunch:
        """Return the winner's actions, with the reasons for them.

        Parameters
        ----------
        X : object
            As in the ``decide`` of ``policy``.

        Returns
        -------
        Bunch
            As there.
        """
        return self._winner().decide(X)

    def explain(self, X: Data) -> Array:
        """Return a short text for each of the winner's actions.

        Parameters
        ----------
        X : object
            As in the ``explain`` of ``policy``.

        Returns
        -------
        ndarray of str of shape (n_samples,)
            The sentences.
        """
        return self._winner().explain(X)

    def score(
        self,
        X: Data,
        y: Column,
        sample_weight: None = None,
        *,
        sampling_rate: Column = None,
        actual_cost: Data = None,
    ) -> float:
        """Score the winner as the search did; under a ``refit`` rule, by its own score.

        Parameters
        ----------
        X, y : object
            As in ``fit``.
        sample_weight : None
            Refused unless `None`.
        sampling_rate : array-like of shape (n_samples,), default=None
            As in ``fit``. The score is then that of the whole population.
        actual_cost : array-like of shape (n_samples, n_routes), default=None
            As in ``fit``. A score of the spend is then that of the bill.

        Returns
        -------
        float
            Higher is better.
        """
        if sample_weight is not None:
            raise ValueError(WEIGHTS_REFUSED)
        winner, scoring = self._winner(), by_name(self.scoring)
        if isinstance(scoring, Mapping):
            scoring = scoring[self.refit] if isinstance(self.refit, str) else None
        score = score_rows(winner, scoring, X, y, sampling_rate, actual_cost)
        if not isinstance(score, Mapping):  # One function may give several scores.
            return score
        if isinstance(self.refit, str):
            return score[self.refit]
        return winner.score(X, y, sampling_rate=sampling_rate)

    def _winner(self) -> Model:
        if not hasattr(self, "best_estimator_"):
            raise NotFittedError(
                "This PolicySearchCV has no winner yet. Call fit, with refit."
            )
        return self.best_estimator_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cv_results_")


def _some_of(source: object, names: tuple[str, ...]) -> Params:
    return {name: getattr(source, name) for name in names if hasattr(source, name)}
