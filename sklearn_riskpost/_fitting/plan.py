"""All that is fixed before any model is trained or any row is scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from .._core.checks import check_choice, check_delta, check_number, check_share
from .._inputs.hashing import draw_seed
from .._inputs.labels import read_target
from .._inputs.models import Training
from .._inputs.numbers import read_by_route
from .._scoring.among import check_among, is_among_actions
from .._scoring.base import Scorer
from .._scoring.policy import build_policy_scorer
from .routes import build_router_scorer, read_routes, route_models


@dataclass(frozen=True)
class Plan:
    """The checked parameters of a policy or router, and its outcomes as an array."""

    models: dict[str, Any]
    outcomes: NDArray[Any]
    build_scorer: Callable[[Training | None], Scorer]
    epsilons: list[float]  # one for each budget
    delta: float | None
    ties: str
    on_infeasible: str
    random_state: Any
    n_jobs: int | None
    group_by: Any = None

    @cached_property
    def seed(self) -> int:
        return draw_seed(self.random_state)

    def train(self, training: Training | None) -> Scorer:
        """Return the scorer, after training those of its models that are unfitted."""
        scorer = self.build_scorer(training)
        if self.ties == "split":
            scorer.tie_seed = self.seed
        return scorer


def plan_policy(
    policy: Any, y: Any, overrides: Sequence[Mapping[str, Any]] = ({},)
) -> Plan:
    """Plan a policy, with one budget for each mapping that overrides its parameters."""
    settings, c = _read_settings(policy), check_number(policy.c, "c")
    settings["epsilons"] = [
        check_share(each.get("epsilon", policy.epsilon), "epsilon") for each in overrides
    ]
    budgets = [
        {
            "c": check_number(each.get("c", c), "c"),
            "among": check_among(each.get("among", policy.among)),
        }
        for each in overrides
    ]
    seed = draw_seed(policy.random_state) if is_among_actions(budgets[0]["among"]) else 0
    models = {
        name: getattr(policy, name) for name in ("estimator", "baseline", "fallback")
    }
    loss = policy.loss_matrix, policy.actions
    build = partial(build_policy_scorer, models, *loss, c, budgets, seed, y)
    return Plan(models, read_target(y), build, **settings)


def plan_router(router: Any, y: Any) -> Plan:
    settings, routes = _read_settings(router), read_routes(router, y)
    models, losses = route_models(router.estimator), read_by_route(y, routes, "y")
    build = partial(build_router_scorer, router, routes, check_number(router.c, "c"))
    return Plan(models, losses, build, **settings)


def _read_settings(policy: Any) -> dict[str, Any]:
    return {
        "epsilons": [check_share(policy.epsilon, "epsilon")],
        "delta": check_delta(policy.delta),
        "ties": check_choice(policy.ties, "ties", ("together", "split")),
        "on_infeasible": check_choice(
            policy.on_infeasible, "on_infeasible", ("warn", "raise")
        ),
        "n_jobs": policy.n_jobs,
        "random_state": policy.random_state,
    }
