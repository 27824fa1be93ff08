"""The checked parameters of a policy or router, and the score function they make."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from sklearn.dummy import DummyClassifier

from .._core.typing import Array, Column, Label, Model, Params, RuleLike
from .._core.validation import check_choice, check_delta, check_number, check_share
from .._inputs.containers import INDEX_HEADERS, column_names
from .._inputs.hashing import draw_seed
from .._inputs.labels import (
    check_distinct,
    distinct_labels,
    loose_key,
    plain,
    read_target,
    show,
)
from .._inputs.models import check_has_proba, needs_training, read_classes
from .._inputs.named_rows import row_names
from .._inputs.numbers import as_floats, read_by_route
from .._inputs.parallel import check_n_jobs, run_training
from .._risks.violations import violates
from .._scoring.among import check_among, is_among_actions
from .._scoring.base import ScoreFunction, TrainedModels
from .._scoring.classes import PolicyScoreFunction
from .._scoring.loss import read_loss
from .._scoring.routes import RouterScoreFunction, check_costs, model_name
from .training import Training


class Settings(ABC):
    """All that is fixed before any model is trained or any row is scored."""

    models: Params  # The models and rules as the user gave them, by name.
    epsilons: list[float | None]  # One for each budget.
    group_by: Label = None  # A GroupwisePolicy sets this.

    def __init__(self, policy: Model) -> None:
        self._read(policy)
        self.tie_seed = draw_seed(self.random_state) if self.ties == "split" else None

    def _read(self, policy: Model) -> None:
        self.policy = policy
        self.max_share = _check_max_share(policy.max_share)
        self.delta = check_delta(policy.delta)
        self.ties = check_choice(policy.ties, "ties", ("together", "split"))
        self.on_infeasible = check_choice(
            policy.on_infeasible, "on_infeasible", ("warn", "raise")
        )
        self.calibration_size = check_calibration_size(policy.calibration_size)
        self.cv, self.random_state = policy.cv, policy.random_state
        self.n_jobs = check_n_jobs(policy.n_jobs)

    @property
    def fills_cap(self) -> bool:
        """Whether the goal is the least risk within a cap."""
        return self.epsilons[0] is None

    def with_params(self, **params: object) -> "Settings":
        """Return the settings that the policy would have with other parameters."""
        changed = copy.copy(self)
        policy = object.__new__(type(self.policy))
        vars(policy).update(vars(self.policy), **params)
        changed._read(policy)
        return changed

    def reuse(self, trained: TrainedModels) -> TrainedModels:
        """Return the models of an earlier fit, with the rules that are set now."""
        return trained

    def _refuse_without_epsilon(self, **options: object) -> None:
        if self.fills_cap and (given := [name for name in options if options[name]]):
            raise ValueError(
                "epsilon=None asks for the least risk within the cap, and chooses every "
                f"row's action for that. It does not go with {given[0]}. Drop that, "
                "or give epsilon a number."
            )

    def output_names(self, to_train: Params, classes: list[Label]) -> frozenset[str]:
        """Return the score function's names for the models in ``to_train``."""
        return frozenset(to_train)

    @abstractmethod
    def read_classes(self, y: Column) -> list[Label]:
        """Return the classes or, for a router, the routes."""

    @abstractmethod
    def read_y(self, y: Column, classes: list[Label]) -> Array:
        """Return the user's ``y`` as an array with one entry for each row."""

    @abstractmethod
    def train(
        self, training: Training, classes: list[Label], n_jobs: int | None
    ) -> Params:
        """Return the models and rules, with a trained clone for each unfitted one."""

    @abstractmethod
    def build(self, trained: TrainedModels, seed: int, is_billed: bool) -> ScoreFunction:
        """Put fitted models together with the losses and the budgets."""


class PolicySettings(Settings):
    """A policy has one budget for each mapping that overrides its parameters."""

    def __init__(self, policy: Model, overrides: Sequence[Params] = ({},)) -> None:
        self.overrides = overrides
        super().__init__(policy)

    def _read(self, policy: Model) -> None:
        super()._read(policy)
        self.models, overrides = policy._models(), self.overrides
        self.c = _optional_number(policy.c, "c")
        self.max_loss = _optional_finite(policy.max_loss, "max_loss")
        self.budgets = [
            {
                "c": _optional_number(each.get("c", self.c), "c"),
                "among": check_among(each.get("among", policy.among)),
            }
            for each in overrides
        ]
        self.epsilons = [
            _check_epsilon(
                each.get("epsilon", policy.epsilon), budget["c"], self.max_share
            )
            for each, budget in zip(overrides, self.budgets, strict=True)
        ]
        self._check_pairs()

    def _check_pairs(self) -> None:
        is_mean = self.budgets[0]["c"] is None
        among_actions = is_among_actions(self.budgets[0]["among"])
        if self.max_loss is not None and not is_mean:
            raise ValueError(
                "max_loss bounds the losses for a budget on their mean. Pass c=None for "
                "such a budget, or drop max_loss."
            )
        if among_actions and is_mean:
            raise ValueError(
                "c=None bounds the mean loss among all rows or among labels, and not "
                "among actions. For a share of money, fold the share into the losses: "
                "at most 10 % bad is a mean loss of at most 0, if a bad loan loses 0.9 "
                "times its amount and a good one -0.1 times."
            )
        self._refuse_without_epsilon(
            **{
                "among actions": among_actions,
                "fallback": self.policy.fallback is not None,
            }
        )

    def reuse(self, trained: TrainedModels) -> TrainedModels:
        rules = {}
        for name in ("baseline", "fallback"):
            if not needs_training(self.models[name]):
                rules[name] = self.models[name]
            elif type(trained.models[name]) is not type(self.models[name]):
                raise ValueError(f"The {name} is new and unfitted. Call fit to train it.")
        return trained._replace(
            models=trained.models | rules, folds=[each | rules for each in trained.folds]
        )

    def read_classes(self, y: Column) -> list[Label]:
        return classes_of(self.models["estimator"], y)

    def read_y(self, y: Column, classes: list[Label]) -> Array:
        return read_target(y)

    def train(
        self, training: Training, classes: list[Label], n_jobs: int | None
    ) -> Params:
        y = training.data.y
        return {
            name: training.fit(name, model, y) if needs_training(model) else model
            for name, model in self.models.items()
        }

    def build(self, trained: TrainedModels, seed: int, is_billed: bool) -> ScoreFunction:
        return PolicyScoreFunction(
            max_share=self.max_share,
            fills_cap=self.fills_cap,
            max_loss=self.max_loss,
            c=self.c,
            seed=seed,
            tie_seed=self.tie_seed,
            budgets=self.budgets,
            model=trained.models["estimator"],
            fold_models=[fold["estimator"] for fold in trained.folds],
            loss=read_loss(self.policy.loss_matrix, trained.classes, self.policy.actions),
            baseline=copy_rule(trained.models["baseline"]),
            fallback=copy_rule(trained.models["fallback"]),
        )


class RouterSettings(Settings):
    def _read(self, router: Model) -> None:
        super()._read(router)
        self.models = router._models()
        if router.c is None:
            raise ValueError(
                "A router needs a cutoff c, since its models predict loss >= c. Only a "
                "RiskControlledPolicy can bound the mean loss."
            )
        self.c = check_number(router.c, "c")
        self.max_spend = _optional_finite(router.max_spend, "max_spend")
        caps = [cap for cap in (self.max_share, self.max_spend) if cap is not None]
        self.epsilons = [_check_epsilon(router.epsilon, self.c, caps)]
        self.minimize = check_choice(router.minimize, "minimize", ("change", "spend"))
        if router.cost is None and (
            self.minimize == "spend" or self.max_spend is not None
        ):
            option = 'minimize="spend"' if self.minimize == "spend" else "max_spend"
            raise ValueError(f"{option} needs prices. Pass cost={{route: number}}.")
        self.max_cost = _optional_finite(router.max_cost, "max_cost")
        if self.max_cost is not None and self.max_spend is None:
            raise ValueError(
                "max_cost bounds the cost of one row, for the test of max_spend. It "
                "bars no route. Pass max_spend too, or drop max_cost."
            )
        self._refuse_without_epsilon(
            **{
                "relative_to": router.relative_to is not None,
                "a second cap": len(caps) > 1,
                'minimize="spend"': self.max_share and self.minimize == "spend",
            }
        )

    def read_classes(self, y: Column) -> list[Label]:
        if y is None:
            if isinstance(self.policy.estimator, Mapping):
                return check_distinct(self.policy.estimator, "estimator")
            raise ValueError(
                "A router requires y to be passed, but the target y is None."
            )
        shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
        if len(shape) != 2 or shape[1] < 2:
            raise ValueError(
                "y must hold the loss of each route, rows by routes, for at least two "
                f"routes, got shape {shape}."
            )
        if (names := column_names(y) or row_names(y)) is not None:
            if exported := [name for name in names if loose_key(name) in INDEX_HEADERS]:
                raise ValueError(
                    f"The column {exported[0]!r} of y holds row numbers, not the losses "
                    "of a route. Drop it."
                )
            return check_distinct(names, "y, among its columns,")
        positions, estimator = list(range(shape[1])), self.policy.estimator
        if isinstance(estimator, Mapping) and set(estimator) != set(positions):
            return check_distinct(estimator, "estimator")
        return positions

    def read_y(self, y: Column, classes: list[Label]) -> Array:
        return read_by_route(y, classes, "y")

    def train(
        self, training: Training, classes: list[Label], n_jobs: int | None
    ) -> Params:
        estimator = self.policy.estimator
        if isinstance(estimator, Mapping):
            if set(estimator) != set(classes):
                raise _other_routes("estimator", estimator, classes)
            named = [(model_name(route), estimator[route]) for route in classes]
        elif needs_training(estimator):
            named = [("estimator", estimator)] * len(classes)
        else:
            raise ValueError(
                "estimator must be an unfitted classifier, or {route: model}. One fitted "
                "model cannot describe every route."
            )

        def train_route(position: int, name: str, model: Model) -> Model:
            check_has_proba(model)
            if not needs_training(model):
                return model
            target = violates(as_floats(training.data.y[:, position]), self.c).astype(int)
            # Most classifiers refuse a single class.
            if target.min() == target.max():
                return DummyClassifier().fit(np.empty((len(target), 0)), target)
            return training.fit(name, model, target)

        tasks = [(position, *each) for position, each in enumerate(named)]
        models = run_training(train_route, tasks, n_jobs)
        return {"estimator": dict(zip(classes, models, strict=True))}

    def build(self, trained: TrainedModels, seed: int, is_billed: bool) -> ScoreFunction:
        routes, cost = trained.classes, self.policy.cost
        by_fold = [fold["estimator"].values() for fold in trained.folds]
        return RouterScoreFunction(
            c=self.c,
            seed=seed,
            tie_seed=self.tie_seed,
            routes=routes,
            models=list(trained.models["estimator"].values()),
            fold_models=[list(of_route) for of_route in zip(*by_fold, strict=True)],
            baseline=self._position_of("baseline", routes) or 0,
            reference=self._position_of("relative_to", routes),
            cost=cost if cost is None or callable(cost) else _read_prices(cost, routes),
            minimize=self.minimize,
            max_share=self.max_share,
            max_spend=self.max_spend,
            max_cost=self.max_cost,
            is_billed=is_billed,
            fills_cap=self.fills_cap,
        )

    def output_names(self, to_train: Params, classes: list[Label]) -> frozenset[str]:
        # One unfitted estimator is cloned for every route.
        return frozenset(
            map(model_name, classes) if "estimator" in to_train else to_train
        )

    def _position_of(self, parameter: str, routes: list[Label]) -> int | None:
        if (route := getattr(self.policy, parameter)) is None:
            return None
        if route not in routes:
            raise ValueError(
                f"The {parameter} {route!r} is not among the routes {show(routes)}."
            )
        return routes.index(route)


def _optional_number(value: object, name: str) -> float | None:
    return None if value is None else check_number(value, name)


def _optional_finite(value: object, name: str) -> float | None:
    if (number := _optional_number(value, name)) is not None and math.isinf(number):
        raise ValueError(f"{name} must be finite, got {value!r}.")
    return number


def _check_epsilon(epsilon: object, c: float | None, cap: object) -> float | None:
    if epsilon is None:
        if not cap:
            raise ValueError(
                "epsilon must be a number, since there is no cap. With max_share, or "
                "max_spend on a router, epsilon=None asks for the least risk within it."
            )
        return None
    if c is not None:
        if check_number(epsilon, "epsilon") > 100:  # That cannot be meant as per cent.
            raise ValueError(
                f"epsilon must be in [0, 1], got {epsilon!r}. For a policy's limit on "
                "the mean loss, pass c=None."
            )
        return check_share(epsilon, "epsilon")
    return _optional_finite(epsilon, "epsilon")


def _check_max_share(max_share: object) -> tuple[Label, float] | None:
    if max_share is None:
        return None
    if not isinstance(max_share, Mapping) or len(max_share) != 1:
        raise ValueError(
            "max_share must name one action and its share, such as {'refer': 0.12}, got "
            f"{max_share!r}."
        )
    ((action, share),) = max_share.items()
    return plain(action), check_share(share, "The share in max_share")


def check_calibration_size(size: object) -> int | float:
    if isinstance(size, Integral) and not isinstance(size, bool) and int(size) > 0:
        return int(size)
    return check_share(size, "calibration_size, unless a number of rows,", ends=False)


def classes_of(model: Model, y: Column) -> list[Label]:
    """Return a fitted model's classes, or all the labels of y for an unfitted model."""
    check_has_proba(model)
    if not needs_training(model):
        return read_classes(model)
    # A rare class may fall outside the training part, but the loss still needs it.
    return distinct_labels(read_target(y, warn=False), "y")


def copy_rule(rule: RuleLike) -> RuleLike:
    """Detach a mapping from the user's, which may change after ``fit``."""
    return dict(rule) if isinstance(rule, Mapping) else rule


def _read_prices(prices: Mapping[Label, float], routes: list[Label]) -> list[float]:
    if not hasattr(prices, "items") or any(callable(v) for _, v in prices.items()):
        raise ValueError(
            f"cost must be a dict {{route: number}} or one function from X to "
            f"costs, rows by routes, got {prices!r}."
        )
    prices = dict(prices.items())
    if not set(prices) >= set(routes):
        raise _other_routes("cost", prices, routes)
    costs = [check_number(prices[route], "A cost") for route in routes]
    return check_costs(np.array(costs)).tolist()


def _other_routes(
    name: str, given: Mapping[Label, object], routes: list[Label]
) -> ValueError:
    return ValueError(
        f"{name} has the routes {show(given)}, but y has {show(routes)}. A frame names "
        "the routes by its columns."
    )
