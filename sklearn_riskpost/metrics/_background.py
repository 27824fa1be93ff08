"""What a reader needs beside the figures: assumptions, losses and pictures."""

from typing import Any

import numpy as np

from .._fitting.promise import Promise, overall_guarantee
from .._loss import as_table
from .._scoring.policy import PolicyScorer
from .._switch import Evaluation, Switch
from ._parts import Part, largest, route_points, sketch

_MOST_POINTS, _MOST_LABELS = 500, 20
_KINDS = {
    "expected": (
        "The bound is on the mean over calibration samples. This policy's own risk may "
        "lie above or below it, and the further the fewer calibration rows count."
    ),
    "approximate": (
        "The bound is on the mean over calibration samples, and is only approximate. "
        "This policy's own risk may lie above it."
    ),
    "cross_fitted": (
        "The threshold was calibrated on other models than the one deployed, each "
        "trained on a part of the rows. No theorem covers that."
    ),
    "high_probability": (
        "The confidence is over the draw of the calibration rows: only so rarely does "
        "this procedure certify a policy whose risk is above the budget."
    ),
}
_CONDITIONS = [
    "New rows are drawn like the calibration rows. A change of population, season or "
    "measurement can void the promise.",
    "No calibration row was scored by a model or rule that had learned from it, and the "
    "budget and the cutoff were not chosen on those rows.",
    "The promise is about a share of rows. It says nothing of a single row, or of a "
    "subgroup that has no threshold of its own.",
]


def background(
    switch: Switch, promise: Promise, evaluation: Evaluation, parts: list[Part]
) -> dict[str, Any]:
    """Return plain data, with no model in it."""
    measures, kind = switch.scorer.measures, overall_guarantee(promise["results"])
    independent = "The calibration rows are independent of one another."
    counts = {"Calibration rows": promise["n_calibration"]}
    if promise["by_unit"]:
        independent = (
            "The units, such as patients, are independent; one row of each calibrated. "
            "The figures below count every row given, so they need one row of each "
            "unit too."
        )
    if len(measures) == 1 and measures[0].noun != "rows":
        counts["Calibration rows that count"] = sum(
            r["n_rows"] for r in promise["results"]
        )
        counts["Measured rows that count"] = measures[0].count(
            evaluation.taken, evaluation.truth
        )[1]
    return {
        "rests_on": [_KINDS[kind], independent, *_CONDITIONS] if kind in _KINDS else [],
        "counts": counts,
        "risk": measures[0].label
        if len(measures) == 1
        else "Greatest risk of the budgets",
        "budgets": {
            part.name: f"loss >= {part.measure.c:g} among {part.measure.rows}"
            for part in parts
            if len(measures) > 1
        },
        "cutoffs": sorted({measure.c for measure in measures}),
        "losses": _loss_table(switch),
        "n_parts": len(parts),
        "sketches": [_thinned(sketch(switch, part)) for part in largest(parts)],
        "routes": {} if evaluation.costs is None else route_points(switch, evaluation),
    }


def _loss_table(switch: Switch) -> Any:
    """Return the labels and each action's losses, or else a sentence."""
    if not isinstance(scorer := switch.scorer, PolicyScorer):
        return "Each route's loss is the one observed on each logged row."
    spec = scorer.loss
    if spec["table"] is None:
        sentence = "The right class has a loss of 0, and any other a loss of 1."
        if (cost := spec["abstain_cost"]) is not None:
            sentence += (
                f" The action {spec['actions'][-1]!r} always has a loss of {cost:g}."
            )
        return sentence
    if len(spec["labels"]) > _MOST_LABELS:
        return f"The table has {len(spec['labels'])} labels, too many to show."
    cells = as_table(spec).tolist()
    for action, label, _ in spec["functions"]:
        cells[action][label] = None
    return spec["labels"], list(zip(switch.actions.tolist(), cells, strict=True))


def _thinned(drawn: dict[str, Any]) -> dict[str, Any]:
    n_points = len(drawn["points"]["risk"])
    kept = np.linspace(0, n_points - 1, min(n_points, _MOST_POINTS)).round().astype(int)
    return drawn | {"points": {key: each[kept] for key, each in drawn["points"].items()}}
