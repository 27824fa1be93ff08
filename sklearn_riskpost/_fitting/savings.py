"""What a router that keeps its baseline on every row could save."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from .._scoring.base import Assessment, Scorer
from .._scoring.router import RouterScorer

_LEAST_SAVING = 0.01


def missed_saving(
    scorer: Scorer,
    X: Any,
    assessment: Assessment,
    truth: NDArray[Any],
    epsilon: float,
    delta: float | None,
) -> str:
    """Try ``minimize="spend"`` on one batch, and return a warning if it spends less."""
    if not isinstance(scorer, RouterScorer) or scorer.minimize != "change":
        return ""
    baseline = scorer.routes[scorer.baseline]
    kept = f"No row switches, since the baseline {baseline!r} meets the budget"
    if (costs := assessment.costs) is None:
        advice = f'{kept} against itself. To spend less, pass cost and minimize="spend".'
        return advice if scorer.reference == scorer.baseline else ""
    if (costs >= costs[scorer.baseline]).all():
        return ""
    thrifty = replace(scorer, minimize="spend")
    other = thrifty.assess_answers(X, assessment.answers)
    (outcome,), (measure,) = thrifty.outcomes(other, truth), thrifty.measures
    result = measure.summarise(outcome).calibrate(epsilon, delta)
    before = other.cost_of(other.baseline).mean()
    after = other.cost_of(other.ladders[0].climb(result.threshold)).mean()
    if not result.feasible or before - after <= _LEAST_SAVING * abs(before):
        return ""
    return (
        f"{kept}. So would a cheaper mix of routes, at a mean cost of {after:.3g} in "
        f'place of {before:.3g}. To find it, pass minimize="spend".'
    )
