"""Which checks ``fit`` runs, and with what."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._core.typing import Array
from .._inputs.dataset import Dataset
from .._inputs.labels import GroupBy, group_of_each
from .._risks.violations import violates
from .._scoring.base import ScoredBatch, ScoreFunction
from .._scoring.classes import PolicyScoreFunction
from .._scoring.routes import RouterScoreFunction
from . import advisory, losses, models

# `_fitting/steps.py` looks these two findings up by their keys.
REVERSED_RISKS, IDLE_ROUTER = "reversed risks of ", "idle router"
_LEAST_SAVING = 0.01


@dataclass(frozen=True)
class FirstBatch:
    """The first batch of calibration rows, which is the only one that the checks read."""

    function: ScoreFunction
    data: Dataset
    scored: ScoredBatch
    y: Array  # The labels as codes or, for a router, the losses.
    groups: Array | None  # Each row's group, if group_by is a function.

    def check(
        self, group_by: GroupBy, epsilon: float | None, delta: float | None
    ) -> dict[str, str]:
        """Return the messages by topic, so that folds and partitions repeat none."""
        function, findings = self.function, dict(self._check_callables(group_by))
        if self.data.y is not None:
            findings.update(self._check_against_labels())
        if isinstance(function, PolicyScoreFunction):
            findings |= self._check_policy(function) or {}
        if isinstance(function, RouterScoreFunction):
            findings |= self._check_router(function) or {}
            if epsilon is not None:
                findings[IDLE_ROUTER] = self._missed_saving(function, epsilon, delta)
        return {topic: message for topic, message in findings.items() if message}

    @cached_property
    def _asked(self) -> Dataset:
        """The rows that the models were asked about, with their outputs."""
        data = replace(self.data, y=self.y, outputs=self.scored.outputs)
        return data if self.scored.asked is None else data.take(self.scored.asked)

    def _check_callables(self, group_by: GroupBy) -> Iterator[tuple[str, str | None]]:
        X = self.data.X
        for name, call in self.function.callables.items():
            rows, output = X, self.scored.outputs[name]
            if name in self.function.model_names:
                rows, output = self._asked.X, self._asked.outputs[name]
            yield f"batches of {name}", models.batch_dependence(name, call, rows, output)
        if self.groups is not None:
            call = partial(group_of_each, group_by)
            yield (
                "batches of groups",
                models.batch_dependence("group_by", call, X, self.groups),
            )

    def _check_against_labels(self) -> Iterator[tuple[str, str | None]]:
        function, X = self.function, self.data.X
        y, classes = self._asked.y, None
        if isinstance(function, RouterScoreFunction):
            fitted, truths = function.models, violates(y, function.c).T.astype(np.intp)
        else:
            classes, given, _ = function.trained_models()
            fitted, truths = [given["estimator"]], np.where(y < len(classes), y, -1)[None]
        for name, model, columns in zip(
            function.model_names, fitted, truths, strict=True
        ):
            proba = self._asked.outputs[name]
            yield (
                REVERSED_RISKS + name,
                models.reversed_probabilities(name, proba, columns, classes),
            )
            if name not in self.data.unseen_by:
                yield (
                    f"leak in {name}",
                    models.trained_on_these_rows(name, model, X, proba, columns),
                )

    @advisory
    def _check_policy(self, function: PolicyScoreFunction) -> dict[str, str | None]:
        findings, loss, outputs = {}, function.bound_loss, self.scored.outputs
        is_mapped = isinstance(function.baseline, Mapping)
        if (is_mapped or function.baseline is None) and not function.fold_models:
            X, proba = self._asked.X, self._asked.outputs["estimator"]
            findings["own threshold"] = models.own_decision_threshold(
                function.model, X, proba, loss.classes, is_mapped
            )
        least, greatest = loss.range_by_action(outputs)
        for budget, counted in enumerate(function.counted_losses):
            if counted.c is None:
                continue
            # Among actions, only the listed ones can be violations that count.
            listed = ~counted.safe_actions | (not counted.is_among_actions)
            actions = [function.actions[code] for code in np.flatnonzero(listed)]
            findings[f"cutoff {counted.c}"] = losses.action_that_always_violates(
                counted.c, actions, least[listed], greatest[listed]
            )
            findings[f"unprotected {budget}"] = counted.unprotected_rows()
        return findings

    @advisory
    def _check_router(self, function: RouterScoreFunction) -> dict[str, str | None]:
        prices, hidden = function.prices(self.scored.outputs), self.scored.hidden
        prices = np.zeros((1, len(function.routes))) if prices is None else prices.T
        # A row whose outcome is never seen would count against every route.
        known = slice(None) if hidden is None else ~hidden
        return {
            "right answers": losses.right_answers_as_losses(
                violates(self.y[known], function.c),
                function.routes,
                prices[known] if len(prices) > 1 else prices,
                function.reference,
            ),
            "bill": losses.unlikely_bill(self.data.actual_cost, prices, function.routes),
        }

    @advisory
    def _missed_saving(
        self, function: RouterScoreFunction, epsilon: float, delta: float | None
    ) -> str | None:
        """Try ``minimize="spend"``, in case the router turns out to switch no row."""
        if function.minimize != "change":
            return None
        baseline = function.routes[function.baseline]
        kept = f"No row switches, since the baseline {baseline!r} meets the budget"
        if (costs := self.scored.costs) is None:
            advice = (
                f'{kept} against itself. To spend less, pass cost and minimize="spend".'
            )
            return advice if function.reference == function.baseline else None
        if (costs >= costs[function.baseline]).all():
            return None
        cheapest_first = replace(function, minimize="spend")
        scored = cheapest_first.apply(replace(self.data, outputs=self.scored.outputs))
        (ladder,) = cheapest_first.label_ladders(scored, self.y, self.data.weights)
        found = cheapest_first.risks[0].summarize(ladder).calibrate(epsilon, delta)
        before, after = (
            np.average(scored.cost_of(actions), weights=self.data.weights)
            for actions in (scored.baseline, scored.ladders[0].climb(found.threshold))
        )
        if (
            not found.feasible
            or found.threshold < 0
            or before - after <= _LEAST_SAVING * abs(before)
        ):
            return None
        return (
            f"{kept}. So would a cheaper mix of routes, at a mean cost of {after:.3g} in "
            f'place of {before:.3g}. To find it, pass minimize="spend".'
        )
