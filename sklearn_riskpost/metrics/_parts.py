"""A policy on labelled rows, taken apart into its groups or budgets."""

from typing import Any, NamedTuple

import numpy as np

from .._core.losses import Floats
from .._cuts import GroupThresholds, RandomShare
from .._fitting.promise import Result
from .._inputs.labels import sort_key
from .._scoring.measures import Estimate, Measure, Outcome, Taken
from .._switch import Evaluation, Switch
from ._curve import RiskCurve, trace

MOST_DRAWN = 8


class Part(NamedTuple):
    name: str  # empty if it is the whole policy
    measure: Measure
    epsilon: float | None
    threshold: float
    result: Result | None  # None for an oracle, or a group that calibration never saw
    outcome: Outcome
    taken: Taken
    costs: Floats | None

    def estimate(self) -> Estimate:
        return self.measure.estimate(self.taken, self.outcome.truth)

    def switch_rate(self) -> float:
        return float(np.mean(self.taken.action != self.outcome.baseline.action))


def parts_of(switch: Switch, evaluation: Evaluation) -> list[Part]:
    """Return the groups that occur in the rows, or the budgets, or else the one whole."""
    cut, measures, (taken, outcomes, groups, costs) = (
        switch.cut,
        switch.scorer.measures,
        evaluation,
    )
    results = switch.promise["results"] if switch.promise else []
    if not isinstance(cut, GroupThresholds):
        thresholds = [cut.kept] if isinstance(cut, RandomShare) else cut.values
        parts = []
        for budget, measure in enumerate(measures):
            name = f"budget {budget}" if len(measures) > 1 else ""
            result = results[budget] if results else None
            epsilon = result["epsilon"] if result else None
            parts.append(
                Part(
                    name,
                    measure,
                    epsilon,
                    thresholds[budget],
                    result,
                    outcomes[budget],
                    taken,
                    costs,
                )
            )
        return parts
    assert groups is not None
    members: dict[Any, list[int]] = {}
    for row, group in enumerate(groups):
        members.setdefault(group, []).append(row)
    by_group = {result["group"]: result for result in results}
    return [
        Part(
            f"group {group!r}",
            measures[0],
            results[0]["epsilon"],
            cut.values.get(group, cut.unseen),
            by_group.get(group),
            outcomes[0].of(rows := np.array(members[group])),
            taken.of(rows),
            None if costs is None else costs[rows],
        )
        for group in sorted(members, key=sort_key)
    ]


def largest(parts: list[Part]) -> list[Part]:
    """Return as many parts as one picture can hold, in their order."""
    by_size = sorted(range(len(parts)), key=lambda i: -len(parts[i].taken.action))
    return [parts[i] for i in sorted(by_size[:MOST_DRAWN])]


def sketch(switch: Switch, part: Part) -> dict[str, Any]:
    """Return, as plain data, a part's curve and where the fitted policy really is."""
    fitted = {"risk": part.estimate().risk, "agreement": 1 - part.switch_rate()}
    if part.costs is not None:
        fitted["spend"] = spend_of(part.taken, part.costs)
    curve = trace(switch.scorer, part.measure, part.outcome, part.costs)
    return outline(curve, part.epsilon, part.threshold, part.name, fitted, part.measure)


def outline(
    curve: RiskCurve,
    epsilon: float | None,
    threshold: float | None = None,
    name: str = "",
    fitted: dict[str, float] | None = None,
    measure: Measure | None = None,
) -> dict[str, Any]:
    """Return what the Displays draw of a curve."""
    return {
        "name": name,
        "epsilon": epsilon,
        "threshold": threshold,
        "fitted": fitted,
        "label": measure.label if measure else "Violation risk",
        "mixes": measure.mixes if measure else True,
        "usual_scores": curve._usual_scores,
        "points": {
            "thresholds": curve.thresholds,
            "risk": curve.risk,
            "agreement": 1 - curve.switch_rate,
            **({} if curve.spend is None else {"spend": curve.spend}),
            **(
                dict(zip(("low", "high"), curve.confidence_band(), strict=True))
                if curve.exact_safe
                else {}
            ),
        },
    }


def spend_of(taken: Taken, costs: Floats) -> float:
    return float(costs[np.arange(len(costs)), taken.action].mean())


def single_routes(evaluation: Evaluation) -> list[Taken]:
    n_rows, n_routes = evaluation.truth.shape
    return [
        Taken(np.full(n_rows, route), evaluation.truth[:, route])
        for route in range(n_routes)
    ]


def route_points(
    switch: Switch, evaluation: Evaluation
) -> dict[Any, tuple[float, float]]:
    """Return the risk and the spend of each route on its own."""
    measure, costs = switch.scorer.measures[0], evaluation.costs
    assert costs is not None
    return {
        name: (measure.estimate(route, evaluation.truth).risk, spend_of(route, costs))
        for name, route in zip(
            switch.actions.tolist(), single_routes(evaluation), strict=True
        )
    }
