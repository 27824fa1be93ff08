"""One threshold for each group."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._calibrating import Plan, PolicyWrapper
from ._guarantee import (
    Settings,
    explain_infeasible,
    name_guarantee,
    report_infeasible,
    warn_of_ties,
    wasted_budget,
)
from ._inputs.groups import check_group_by, read_groups
from ._inputs.labels import show, sort_key
from ._inputs.models import Training
from ._scoring.tally import Tally

_GROUPS_EXPLAINED = 5


class GroupwisePolicy(PolicyWrapper):
    """Hold the risk budget within each group, over one shared model.

    The model is trained or run once, and each group gets its own threshold. With
    ``delta``, each of G groups is tested at ``delta / G``, so that ``delta`` covers all
    of them together. A group that calibration never saw takes the fallback, with a
    warning; that bounds its risk only if the fallback is exact-safe.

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
        The groups in which no threshold passed. They always take the fallback.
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

    def __init__(self, policy: Any, group_by: Any) -> None:
        self.policy = policy
        self.group_by = group_by

    def _plan(self, settings: Settings, y: Any, training: Training | None) -> Plan:
        group_by = check_group_by(self.group_by)
        return super()._plan(settings, y, training)._replace(group_by=group_by)

    def _calibrate(self, plan: Plan, tally: Tally) -> dict[str, Any]:
        summaries = {g: tally.summaries[g] for g in sorted(tally.summaries, key=sort_key)}
        epsilon, delta = plan.settings["epsilon"], plan.settings["delta"]
        if delta is not None:
            delta /= len(summaries)
        results = {g: each.calibrate(epsilon, delta) for g, each in summaries.items()}
        exact_safe = plan.scorer.exact_safe

        if infeasible := [group for group in results if not results[group].feasible]:
            causes = [
                f"Group {g!r}: {explain_infeasible(summaries[g], epsilon, delta)}"
                for g in infeasible[:_GROUPS_EXPLAINED]
            ]
            where = f"That is so in the groups {show(infeasible, limit=50)}."
            report_infeasible(" ".join([where, *causes]), plan.settings, plan.scorer)
        wastes = [
            f"{waste} in the group {group!r}"
            for group, summary in summaries.items()
            if (waste := wasted_budget(summary, results[group], epsilon, delta))
        ]
        if wastes:
            warn_of_ties(", ".join(wastes[:_GROUPS_EXPLAINED]), plan.settings["ties"])

        return {
            "thresholds_": {group: result.threshold for group, result in results.items()},
            "guarantees_": {
                group: name_guarantee(result.feasible, exact_safe, delta)
                for group, result in results.items()
            },
            "group_sizes_": {group: each.n_rows for group, each in summaries.items()},
            "infeasible_groups_": infeasible,
            "feasible_": not infeasible,
            "guarantee_": name_guarantee(not infeasible, exact_safe, delta),
            "_group_by": plan.group_by,
        }

    def _threshold_of(self, X: Any) -> NDArray[np.float64]:
        groups, codes = read_groups(X, self._group_by)
        if unseen := [group for group in groups if group not in self.thresholds_]:
            outcome = "" if self.exact_safe_ else ", with no guarantee"
            warnings.warn(
                f"The groups {show(unseen)} were not seen in calibration. Their rows "
                f"take the fallback{outcome}.",
                stacklevel=4,
            )
        return np.array([self.thresholds_.get(group, 0.0) for group in groups])[codes]
