"""Several budgets on one policy."""

from collections.abc import Mapping, Sequence

from ._core.typing import (
    Model,
    Params,
)
from ._deciding.fitted import FixedThresholds
from ._estimator.base import PolicyWrapper
from ._estimator.policies import CalibratedPolicy
from ._fitting.calibrate import FitRecord
from ._fitting.collected import Collected
from ._fitting.settings import PolicySettings, Settings
from ._policy import RiskControlledPolicy
from ._scoring.among import check_among, is_among_actions


class JointPolicy(PolicyWrapper, CalibratedPolicy):
    """Hold several risk budgets at once, such as a miss rate for each class.

    Each budget gets its own score and threshold from one pass of the model, and a row
    switches if any of them says so. The fallback must be unable to violate any budget.
    Then a further switch never raises a risk, and each guarantee stands. ``delta`` is
    divided among the budgets, so that it covers them all together.

    Parameters
    ----------
    policy : RiskControlledPolicy
        Gives the models, the loss and the defaults of the budgets. It is left unchanged.
    budgets : list of dict
        Each may have the keys "epsilon", "c" and "among", which override those of
        ``policy``. ``among`` must be "all" or name labels.

    Attributes
    ----------
    thresholds_ : list of float
        The threshold of each budget, in the order of ``budgets``.
    guarantees_ : list of str
        What is promised for each budget.
    feasible_ : bool
        Whether a threshold passed for every budget.
    guarantee_ : str
        What is promised for all the budgets.
    actions_, exact_safe_, n_calibration_ : object
        As in ``policy``, and so are its attributes that describe the models and X.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import JointPolicy, RiskControlledPolicy, ZeroOneLoss
    >>> from sklearn_riskpost.datasets import make_synthetic_task
    >>> X, y = make_synthetic_task(2000, random_state=0)
    >>> policy = RiskControlledPolicy(
    ...     LogisticRegression(), loss_matrix=ZeroOneLoss("defer"), random_state=0
    ... )
    >>> budgets = [{"epsilon": 0.2}, {"epsilon": 0.05, "among": {"label": 3}}]
    >>> JointPolicy(policy, budgets).fit(X, y).guarantees_
    ['expected', 'expected']
    """

    def __init__(self, policy: Model, budgets: Sequence[Params]) -> None:
        self.policy = policy
        self.budgets = budgets

    def _settings(self) -> Settings:
        return PolicySettings(self.policy, _check_budgets(self.policy, self.budgets))

    def _calibrate(self, collected: Collected) -> FitRecord:
        # Each limit is tested at its own threshold alone, but any budget can switch a
        # row. So a limit holds only if no further switch can raise its mean.
        if caps := collected.score_function.caps:
            raise ValueError(
                f"A JointPolicy takes no {caps[0].parameter}: a cap moves one threshold, "
                "and here each budget has its own. Use a RiskControlledPolicy with one "
                "budget and the cap."
            )
        risks = collected.score_function.risks
        for risk in risks if len(risks) > 1 else ():
            if not risk.is_monotone:
                raise ValueError(
                    f"A JointPolicy cannot hold the {risk.words.definition}, since a "
                    "switch that another budget asks for could raise it."
                )
        return super()._calibrate(collected)

    def _threshold_attributes(self, collected: Collected, record: FitRecord) -> Params:
        return {
            "thresholds_": [result["threshold"] for result in record["results"]],
            "guarantees_": [result["guarantee"] for result in record["results"]],
        }

    def _thresholds(self) -> FixedThresholds:
        return FixedThresholds(self.thresholds_)


def _check_budgets(policy: Model, budgets: Sequence[Params]) -> Sequence[Params]:
    if not isinstance(policy, RiskControlledPolicy):
        raise ValueError(
            f"policy must be a RiskControlledPolicy, got {type(policy).__name__}. A "
            "router has no fallback that is sure to meet every budget, and groups take "
            "one budget."
        )
    if not (
        isinstance(budgets, Sequence)
        and budgets
        and all(isinstance(b, Mapping) for b in budgets)
    ):
        raise ValueError(
            f'budgets must be a list of dicts, such as [{{"epsilon": 0.1}}], got '
            f"{budgets!r}."
        )
    for budget in budgets:
        if None in (budget.get("c", policy.c), budget.get("epsilon", policy.epsilon)):
            raise ValueError(
                "Each budget of a JointPolicy needs numbers for c and epsilon. A switch "
                "that another budget asks for can raise a mean loss."
            )
        if unknown := set(budget) - {"epsilon", "c", "among"}:
            raise ValueError(
                f"A budget may set epsilon, c and among, got {unknown.pop()!r}. Set "
                "anything else on the policy."
            )
        if is_among_actions(check_among(budget.get("among", policy.among))):
            raise ValueError(
                'In a JointPolicy, among must be "all" or name labels. A switch that '
                "another budget asks for can raise a risk among actions. For the same "
                "limit on each action, use GroupwisePolicy with the rule as group_by."
            )
    return budgets
