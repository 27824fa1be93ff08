"""A search over policies, with scorers and a refit rule that suit any search."""

import math
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import joblib
import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._core.typing import (
    AmongLike,
    Column,
    Data,
    Model,
)
from ._core.validation import check_number, check_share
from ._deciding.fitted import Evaluation, FittedPolicy
from ._estimator.policies import warn_if_score_lacks_rates
from ._estimator.unwrap import unwrap
from ._exceptions import warn
from ._inputs.dataset import Dataset
from ._scoring.among import check_among
from ._search import PolicySearchCV

__all__ = ["PolicySearchCV", "most_agreement_within", "policy_scorers"]


def policy_scorers(
    c: float | None = None, *, among: AmongLike = None, spend: bool = False
) -> dict[str, Callable[[Model, Data, Column], float]]:
    """Return scorers of risk, agreement and mean loss, for ``scoring=``.

    They work on a policy or router, or a Pipeline that ends in one, and they pickle.
    Called one after another on the same rows, they share one pass of the model. Each
    takes ``sampling_rate`` and ``actual_cost`` as keywords, and requests them from
    metadata routing.

    Parameters
    ----------
    c : float, default=None
        The cutoff at which to judge every candidate. `None` judges each at its own, and
        risks at different cutoffs do not compare.
    among : "all", "answered" or dict, default=None
        Likewise, the rows that the risk is a share of. `None` judges each candidate by
        the risk that it bounds; for a `JointPolicy`, the greatest of its budgets' risks.
        For a policy with ``c=None``, that risk is its mean loss.
    spend : bool, default=False
        Whether to add the scorer "neg_mean_spend", for a router with costs. It scores
        the bill if it gets ``actual_cost``, and else the listed prices.

    Returns
    -------
    dict
        The scorers "neg_violation_risk", "agreement" and "neg_mean_loss". Higher is
        better in each.

    Examples
    --------
    >>> from sklearn_riskpost.model_selection import policy_scorers
    >>> list(policy_scorers(c=7))
    ['neg_violation_risk', 'agreement', 'neg_mean_loss']
    """
    cutoff = None if c is None else check_number(c, "c")
    rows = None if among is None else check_among(among)
    scorers: dict[str, Callable[[Model, Data, Column], float]] = {
        "neg_violation_risk": _Scorer(_neg_violation_risk, c=cutoff, among=rows),
        "agreement": _Scorer(_agreement),
        "neg_mean_loss": _Scorer(_neg_mean_loss),
    }
    if spend:
        scorers["neg_mean_spend"] = _Scorer(_neg_mean_spend)
    return scorers


def most_agreement_within(budget: float) -> Callable[[Mapping[str, Any]], int]:
    """Return a ``refit=`` rule: the most agreement among candidates within a risk budget.

    The search needs ``scoring=policy_scorers(...)``. Among equals, the least risk wins.
    A cross-validated risk is an estimate, and the guarantee is for the winner's own
    epsilon. `PolicySearchCV` calibrates the winner on rows that the search did not see;
    after another search, do that yourself.

    Parameters
    ----------
    budget : float
        The greatest mean validation risk to accept, as a share in [0, 1].

    Returns
    -------
    callable
        Maps ``cv_results_`` to the best index. It raises a `ValueError` if no candidate
        is within the budget.

    Examples
    --------
    >>> from sklearn_riskpost.model_selection import most_agreement_within
    >>> results = {
    ...     "mean_test_neg_violation_risk": [-0.01, -0.04, -0.09],
    ...     "mean_test_agreement": [0.7, 0.8, 0.9],
    ... }
    >>> most_agreement_within(0.05)(results)
    1
    """
    return partial(_most_agreement, budget=check_share(budget, "budget"))


class _LastEvaluation(threading.local):
    """Lets the scorers share an evaluation, since scikit-learn calls them one by one."""

    key: object = None
    evaluation: Evaluation
    users: set[object]

    def evaluate(
        self, user: object, estimator: Model, X: Data, y: Column, **metadata: Column
    ) -> tuple[FittedPolicy, Evaluation]:
        policy, data = unwrap(estimator, X, y, None, **metadata)
        warn_if_score_lacks_rates(policy, data)
        # With a search's stored outputs, an evaluation is cheaper than the comparison.
        key = None if data.outputs else _identify(policy, data)
        # A scorer that asks again starts a new round, in case a model has changed.
        if key is None or key != self.key or user in self.users:
            self.evaluation, self.key, self.users = policy.evaluate(data), key, set()
        self.users.add(user)
        return policy, self.evaluation


def _identify(policy: FittedPolicy, data: Dataset) -> object:
    """Return a key for the fit, its thresholds and the values of the rows."""
    try:
        rows = joblib.hash([getattr(data, each.name) for each in fields(data)])
    except Exception:  # Rows that cannot be pickled are evaluated by each scorer.
        return None
    return weakref.ref(policy.score_function), repr(policy.thresholds), rows


_LAST = _LastEvaluation()

# Saved searches refer to the class and the functions below by name.


class _Scorer(partial[float]):
    """A scorer with a request. joblib's workers drop a plain partial's attributes."""

    def get_metadata_routing(self) -> MetadataRequest:
        return _request_rates()


def _request_rates() -> MetadataRequest:
    request = MetadataRequest(owner="policy_scorers")
    request.score.add_request(param="sampling_rate", alias=True)
    request.score.add_request(param="actual_cost", alias=True)
    return request


def _neg_violation_risk(
    estimator: Model,
    X: Data,
    y: Column,
    *,
    c: float | None,
    among: AmongLike = None,
    **metadata: Column,
) -> float:
    policy, evaluation = _LAST.evaluate(
        ("risk", c, repr(among)), estimator, X, y, **metadata
    )
    values, risks = [], policy.score_function.risks_at(c, among)
    if evaluation.decisions.hidden is not None and among is not None:
        # The worst case depends on the labels that count.
        data = unwrap(estimator, X, y, None, **metadata)[1]
        evaluation = policy.evaluate(data, risks)
    for risk in risks:
        estimate = evaluation.estimate(risk, evaluation.decisions)
        values.append(estimate.value if estimate.n_rows else risk.value_without_rows)
        if math.isnan(values[-1]):
            warn(f"There are no {risk.words.counted_noun} to score, so the risk is NaN.")
            return math.nan
    return -max(values)


def _agreement(estimator: Model, X: Data, y: Column, **metadata: Column) -> float:
    _, evaluation = _LAST.evaluate("agreement", estimator, X, y, **metadata)
    return evaluation.mean(evaluation.decisions.action == evaluation.baseline.action)


def _neg_mean_loss(estimator: Model, X: Data, y: Column, **metadata: Column) -> float:
    _, evaluation = _LAST.evaluate("mean loss", estimator, X, y, **metadata)
    return -evaluation.mean(evaluation.decisions.loss)


def _neg_mean_spend(estimator: Model, X: Data, y: Column, **metadata: Column) -> float:
    policy, evaluation = _LAST.evaluate("spend", estimator, X, y, **metadata)
    if evaluation.costs is None:
        raise ValueError("Only a router that was given a cost has a spend to score.")
    if policy.score_function.is_billed and not evaluation.is_billed:
        warn(
            "actual_cost reached fit but not the scorer, so the spend is scored at the "
            "listed prices. Pass actual_cost. A search or cross_validate passes it on "
            "only with sklearn.set_config(enable_metadata_routing=True)."
        )
    return -evaluation.spend(evaluation.decisions)


def _most_agreement(results: Mapping[str, Any], *, budget: float) -> int:
    if not {"mean_test_neg_violation_risk", "mean_test_agreement"} <= set(results):
        raise ValueError("most_agreement_within needs scoring=policy_scorers().")
    risk = -np.asarray(results["mean_test_neg_violation_risk"], dtype=float)
    agreement = np.asarray(results["mean_test_agreement"], dtype=float)
    scored = ~np.isnan(risk + agreement)
    # A mean over folds can overshoot an exact boundary in its last bit.
    within = np.flatnonzero(scored & (risk <= budget * (1 + 1e-12)))
    if not len(within):
        cause = (
            f"the least is {risk[scored].min():.4g}. Add smaller values of epsilon to "
            "the grid, or raise the budget."
            if scored.any()
            else "every candidate failed to fit or score."
        )
        raise ValueError(f"No candidate has a risk within the budget {budget:g}: {cause}")
    return int(min(within, key=lambda index: (-agreement[index], risk[index])))
