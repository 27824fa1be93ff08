"""One threshold for each group."""

from ._core.typing import (
    Label,
    Model,
    Params,
)
from ._deciding.fitted import GroupThresholds
from ._estimator.base import PolicyWrapper
from ._estimator.policies import CalibratedPolicy, wrapped_settings
from ._fitting.calibrate import FitRecord
from ._fitting.collected import Collected
from ._fitting.settings import Settings
from ._inputs.labels import check_group_by


class GroupwisePolicy(PolicyWrapper, CalibratedPolicy):
    """Hold the risk budget within each group, over one shared model.

    The model is trained or run once, and each group gets its own threshold. With
    ``delta``, each of the G groups that have enough rows to pass is tested at
    ``delta / G``, so that ``delta`` covers all of them together. A group that calibration
    never saw gets a warning, and what all rows would get if no threshold passed. That
    bounds its risk only if the fallback is exact-safe.

    Parameters
    ----------
    policy : RiskControlledPolicy or RiskControlledRouter
        Gives the models, the loss and the budget. It is left unchanged, and a fit of its
        own is not used: unfitted models are trained anew.
    group_by : column, list of columns or callable
        The name or position of a column of X, a list of them, or a function from X to
        groups. A missing value is a group of its own, `None`.

    Attributes
    ----------
    thresholds_ : dict
        The threshold of each group. Several columns make tuples as keys.
    guarantees_ : dict
        What is promised for each group.
    group_sizes_ : dict
        The number of calibration rows of each group.
    infeasible_groups_ : list
        The groups in which no threshold passed.
    feasible_ : bool
        Whether a threshold passed in every group.
    guarantee_ : str
        What is promised for all the calibrated groups: "none" if one has no guarantee.
    actions_, exact_safe_, n_calibration_ : object
        As in ``policy``, and so are its attributes that describe the models and X.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import GroupwisePolicy, RiskControlledPolicy, ZeroOneLoss
    >>> from sklearn_riskpost.datasets import make_synthetic_task
    >>> X, y = make_synthetic_task(2000, random_state=0)
    >>> policy = RiskControlledPolicy(
    ...     LogisticRegression(), loss_matrix=ZeroOneLoss("defer"), random_state=0
    ... )
    >>> def side(X):
    ...     return np.where(X[:, 0] < 0, "left", "right")
    >>> GroupwisePolicy(policy, side).fit(X, y).guarantees_
    {'left': 'expected', 'right': 'expected'}
    """

    def __init__(self, policy: Model, group_by: Label) -> None:
        self.policy = policy
        self.group_by = group_by

    def _settings(self) -> Settings:
        settings = wrapped_settings(self.policy)
        settings.group_by = check_group_by(self.group_by)
        return settings

    def _threshold_attributes(self, collected: Collected, record: FitRecord) -> Params:
        results = {result["group"]: result for result in record["results"]}
        sizes = collected.statistics.group_sizes
        return {
            "thresholds_": {group: each["threshold"] for group, each in results.items()},
            "guarantees_": {group: each["guarantee"] for group, each in results.items()},
            "group_sizes_": {group: sizes[group] for group in results},
            "infeasible_groups_": [
                g for g, each in results.items() if not each["feasible"]
            ],
            "_group_by": collected.settings.group_by,
        }

    def _thresholds(self) -> GroupThresholds:
        return GroupThresholds(
            self._group_by, self.thresholds_, self._record["last_resort"]
        )
