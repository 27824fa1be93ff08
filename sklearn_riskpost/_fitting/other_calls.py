"""Calls that would do better than an infeasible one. Each is tried before it is named."""

from collections import Counter
from collections.abc import Callable

from .._checks import advisory
from .._core.typing import Label
from .._scoring.base import ScoreFunction
from .calibrate import CalibrationPlan

# It passes over the same rows with the same models, under other parameters.
Retry = Callable[..., tuple[ScoreFunction, CalibrationPlan]]

# The least risk within a cap is named if it is below this share of the deployed risk.
_CLEARLY_LOWER = 0.95


def _is_feasible(plan: CalibrationPlan) -> bool:
    return all(result["feasible"] for result in plan.run()[0])


@advisory
def keep_hidden_rows(retry: Retry, hidden_moved: Counter[Label]) -> str | None:
    """Try a fallback that leaves alone the rows whose outcome is never seen."""
    if not hidden_moved:
        return None
    ((action, _),) = hidden_moved.most_common(1)
    if not _is_feasible(retry(fallback=action)[1]):
        return None
    return (
        "The policy would switch rows whose outcome is never seen, and each of those "
        f"then counts at its worst. With fallback={action!r}, they keep their action, "
        "and a threshold passes."
    )


@advisory
def start_cheapest(retry: Retry) -> str | None:
    """Try ladders that start at the cheapest route."""
    if not _is_feasible(retry(minimize="spend")[1]):
        return None
    return (
        'A threshold passes if you pass minimize="spend", to start at the cheapest route.'
    )


@advisory
def least_risk(retry: Retry, plan: CalibrationPlan, **also: str) -> str | None:
    """Try epsilon=None, which also uses the options that the cap leaves free."""
    function, other = retry(epsilon=None, **also)
    (before, were_kept), (after, are_kept) = map(_deployed_mean, (plan, other))
    is_lower = after < before - (1 - _CLEARLY_LOWER) * abs(before)
    if not are_kept or (were_kept and not is_lower):
        return None
    call = " and ".join(["epsilon=None", *(f"{k}={v!r}" for k, v in also.items())])
    name = function.risks[0].words.name
    return (
        f"With {call}, a row can also move to an option that has no cap. That call keeps "
        f"the cap, and has a {name} of {after:.3g} on these rows. It promises no bound "
        f"on the {name}."
    )


def _deployed_mean(plan: CalibrationPlan) -> tuple[float, bool]:
    """Return the budget's mean over all groups, and whether every cap is kept."""
    results, total, weight = plan.run()[0], 0.0, 0.0
    for result in results:
        summary = plan.summaries[0, result["group"]]
        total += summary.totals(result["threshold"])
        weight += summary.total_weight
    return total / weight, all(cap["feasible"] for r in results for cap in r["caps"])
