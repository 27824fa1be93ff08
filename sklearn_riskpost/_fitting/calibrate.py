"""From a tally to thresholds, with a warning where they fall short."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._core.budget import min_calibration_size
from .._core.summary import Summary
from .._exceptions import warn
from .._inputs.labels import show, sort_key
from .._scoring.base import Scorer
from .._scoring.measures import Measure
from .advice import (
    explain_infeasible,
    find_doubts,
    least_epsilon,
    report_infeasible,
    warn_of_ties,
    wastes_budget,
    where_rows_went,
)
from .plan import Plan
from .promise import Promise, Result, name_guarantee
from .tally import Tally

_PARTS_EXPLAINED = 5


@dataclass(frozen=True, eq=False)
class _Test:
    """One part of the promise: a budget, in one group."""

    budget: int
    group: Any
    measure: Measure
    summary: Summary
    epsilon: float


def calibrate(plan: Plan, scorer: Scorer, tally: Tally) -> Promise:
    """Choose the threshold of each budget in each group."""
    # The summaries must count the rows that the margin below a threshold switches too.
    margin = replace(scorer, tolerance=tally.tolerance).margin(tally.tolerance)
    keys = sorted(tally.summaries, key=lambda key: (key[0], sort_key(key[1])))
    parts = [
        _Test(
            b,
            g,
            scorer.measures[b],
            replace(tally.summaries[b, g], cut=margin),
            plan.epsilons[b],
        )
        for b, g in keys
    ]
    levels = _share_delta(parts, plan.delta)
    found = {part: part.summary.calibrate(part.epsilon, levels[part]) for part in parts}
    pooled: Counter[float] = Counter()
    if plan.group_by is not None:
        for part in parts:
            pooled.update(part.summary.last_resorts())

    results = {}
    for part, calibration in found.items():
        threshold = calibration.threshold
        if not calibration.feasible and pooled:
            # A small group's counts often tie, and then the other groups know better.
            own = part.summary.last_resorts()
            threshold = min(own, key=lambda t: (own[t], pooled[t]))
        guarantee = name_guarantee(
            calibration.feasible, part.measure, plan.delta, tally.cross_fitted
        )
        approximate = guarantee == "approximate"
        results[part] = Result(
            budget=part.budget,
            group=part.group,
            epsilon=part.epsilon,
            threshold=threshold,
            feasible=calibration.feasible,
            guarantee=guarantee,
            n_rows=part.summary.n_rows,
            too_small=part.summary.n_rows
            < min_calibration_size(part.epsilon, levels[part]),
            doubts=find_doubts(part.summary, part.epsilon, threshold)
            if approximate
            else [],
        )
    _report_failures(plan, tally, results, levels)
    _report_ties(plan, results, levels)
    if tally.if_idle and all(
        r["threshold"] == math.inf and r["feasible"] for r in results.values()
    ):
        warn(tally.if_idle)
    return Promise(
        results=list(results.values()),
        delta=plan.delta,
        n_calibration=tally.n_rows,
        by_unit=tally.by_unit,
        last_resort=min(pooled, key=pooled.__getitem__, default=0.0),
        end_risks=[tally.end_risks(budget) for budget in range(len(plan.epsilons))],
    )


def _share_delta(parts: list[_Test], delta: float | None) -> dict[_Test, float | None]:
    """Divide delta among the budgets, or as many groups as have the rows to pass.

    The others get the share that they would have on joining, at which they cannot pass.
    Only the sizes decide this, so the union bound holds.
    """
    # Budgets share rows, so that one's size can tell of another's violations.
    if delta is None or len(parts) == 1 or parts[-1].budget:
        return dict.fromkeys(parts, delta and delta / len(parts))
    # In rising order of the least p-value that their rows can give.
    ranked = sorted(parts, key=lambda part: (1 - part.epsilon) ** part.summary.n_rows)
    n_tested = 0
    for part in ranked:
        if part.summary.n_rows < min_calibration_size(
            part.epsilon, delta / (n_tested + 1)
        ):
            break
        n_tested += 1
    return {part: delta / (n_tested + (i >= n_tested)) for i, part in enumerate(ranked)}


def _passes(plan: Plan, parts: list[_Test], position: int, epsilon: float) -> bool:
    """Tell whether a part would pass if its budget were given another epsilon."""
    budget = parts[position].budget
    parts = [replace(p, epsilon=epsilon) if p.budget == budget else p for p in parts]
    level = _share_delta(parts, plan.delta)[parts[position]]
    return parts[position].summary.calibrate(epsilon, level).feasible


def _name(plan: Plan, part: _Test) -> str:
    if plan.group_by is not None:
        return f"group {part.group!r}"
    return f"budget {part.budget}" if len(plan.epsilons) > 1 else ""


def _report_failures(
    plan: Plan, tally: Tally, results: dict[_Test, Result], levels: dict[_Test, Any]
) -> None:
    parts = list(results)
    if not (failed := [part for part in parts if not results[part]["feasible"]]):
        return
    causes, outcomes = [], []
    if plan.group_by is not None:
        causes.append(
            f"That is so in the groups {show((p.group for p in failed), limit=50)}."
        )
    for part in failed[:_PARTS_EXPLAINED]:
        name = _name(plan, part)
        shared = plan.delta and plan.delta / len(parts)
        cause = explain_infeasible(
            part.summary, part.measure, part.epsilon, levels[part], shared
        )
        cause += least_epsilon(
            partial(_passes, plan, parts, parts.index(part)),
            monotone=plan.delta is None or (len(parts) == 1 and part.measure.is_count),
        )
        causes.append(f"{name[0].upper()}{name[1:]}: {cause}" if name else cause)
        rows = f"For {name}, the rows" if name else "These rows"
        outcomes.append(f"{rows} {part.measure.last_resort(results[part]['threshold'])}.")
    if failed[_PARTS_EXPLAINED:]:
        causes.append(f"And {len(failed) - _PARTS_EXPLAINED} more like these.")
    if any(results[part]["too_small"] for part in failed):
        causes += where_rows_went(tally)
    report_infeasible(plan, " ".join(causes), " ".join(outcomes))


def _report_ties(
    plan: Plan, results: dict[_Test, Result], levels: dict[_Test, Any]
) -> None:
    wastes = []
    for part, result in results.items():
        if result["feasible"] and math.isfinite(result["threshold"]):
            usage = part.summary.usage(result["threshold"], part.epsilon, levels[part])
            if wastes_budget(usage):
                where = f" in the {name}" if (name := _name(plan, part)) else ""
                wastes.append(
                    f"{usage.used} of the {usage.allowed} violations allowed{where}"
                )
    if wastes:
        warn_of_ties(", ".join(wastes[:_PARTS_EXPLAINED]), plan.ties)
