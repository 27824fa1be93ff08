"""What an estimator takes from the policy or router that it wraps."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from ._fitting.plan import Plan, plan_policy, plan_router
from ._inputs.models import tags_of
from ._policy import RiskControlledPolicy
from ._router import RiskControlledRouter


def plan_wrapped(policy: Any, y: Any) -> Plan:
    plan = (
        plan_router if isinstance(_check(policy), RiskControlledRouter) else plan_policy
    )
    return plan(policy, y)


def wrapped_models(wrapper: Any) -> dict[str, Any]:
    return _check(wrapper.policy)._models()


def wrapped_tags(wrapper: Any) -> Tags:
    # Tags are read before fit, as by repr, and so must not validate.
    return tags_of(wrapper.policy) or BaseEstimator.__sklearn_tags__(wrapper)


def _check(policy: Any) -> Any:
    if not isinstance(policy, RiskControlledPolicy | RiskControlledRouter):
        raise ValueError(
            "policy must be a RiskControlledPolicy or a RiskControlledRouter, got "
            f"{type(policy).__name__}."
        )
    return policy
