"""From a tally to thresholds, with a warning where they fall short."""

from typing import Any, NamedTuple

from .._inputs.labels import show, sort_key
from .._scoring.base import Scorer
from .plan import Settings
from .promise import (
    explain_infeasible,
    name_guarantee,
    report_infeasible,
    warn_of_ties,
    wasted_budget,
)
from .tally import Tally

_GROUPS_EXPLAINED = 5


class Result(NamedTuple):
    threshold: float
    feasible: bool
    guarantee: str


def calibrate(tally: Tally, scorer: Scorer, settings: Settings) -> Result:
    return calibrate_groups(tally, scorer, settings, named=False)[None]


def calibrate_groups(
    tally: Tally, scorer: Scorer, settings: Settings, *, named: bool = True
) -> dict[Any, Result]:
    summaries, epsilon, delta = (
        tally.deployed(scorer),
        settings["epsilon"],
        settings["delta"],
    )
    if delta is not None:
        delta /= len(summaries)
    results, causes, wastes = {}, {}, []
    for group in sorted(summaries, key=sort_key):
        summary = summaries[group]
        found = summary.calibrate(epsilon, delta)
        guarantee = name_guarantee(found.feasible, scorer.exact_safe, delta)
        results[group] = Result(found.threshold, found.feasible, guarantee)
        if not found.feasible:
            causes[group] = explain_infeasible(summary, epsilon, delta)
        elif waste := wasted_budget(summary, found, epsilon, delta):
            wastes.append(f"{waste} in the group {group!r}" if named else waste)
    if causes:
        listed = [f"Group {g!r}: {causes[g]}" for g in [*causes][:_GROUPS_EXPLAINED]]
        where = f"That is so in the groups {show(causes, limit=50)}."
        cause = " ".join([where, *listed]) if named else causes[None]
        report_infeasible(cause, settings, scorer)
    if wastes:
        warn_of_ties(", ".join(wastes[:_GROUPS_EXPLAINED]), settings["ties"])
    return results
