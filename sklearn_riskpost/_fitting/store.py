"""Storing a fit. It comes last, so that a failed fit leaves the earlier one."""

from dataclasses import replace
from typing import Any

from .._scoring.base import Scorer
from .promise import Promise, overall_guarantee
from .split import Partitioned
from .tally import Tally


def replace_fit(estimator: Any, described: dict[str, Any]) -> None:
    """Forget the earlier fit, and set the attributes that describe the models and X."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)
    vars(estimator).update(described)


def store_fit(
    estimator: Any, scorer: Scorer, tally: Tally, promise: Promise, X: Any
) -> None:
    """Set what all calibrated estimators have, whatever their cut."""
    columns = X.template if isinstance(X, Partitioned) else X
    replace_fit(estimator, scorer.fitted_attributes(columns))
    estimator.actions_ = scorer.spelled_actions(tally.spellings)
    estimator.exact_safe_ = scorer.exact_safe
    estimator.n_calibration_ = tally.n_rows
    estimator.feasible_ = all(result["feasible"] for result in promise["results"])
    estimator.guarantee_ = overall_guarantee(promise["results"])
    estimator._scorer = replace(scorer, tolerance=tally.tolerance)
    estimator._promise = promise
