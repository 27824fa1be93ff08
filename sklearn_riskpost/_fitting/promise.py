"""What a calibration promises and, when it promises nothing, why."""

import math
from decimal import ROUND_CEILING, Context

from .._core.budget import least_epsilon, min_calibration_size, violation_budget
from .._core.threshold import Calibration, ViolationSummary
from .._exceptions import InfeasibleRiskError, InfeasibleRiskWarning, warn
from .._scoring.base import Scorer
from .plan import Settings

# A warning about ties needs this much of the budget unused, in share and in rows.
_WASTED_SHARE, _WASTED_ROWS = 0.25, 4


def name_guarantee(feasible: bool, exact_safe: bool, delta: float | None) -> str:
    if not (feasible or exact_safe):
        return "none"
    if delta is not None:
        return "high_probability"
    return "expected" if exact_safe else "approximate"


def describe_guarantee(name: str, settings: Settings, c: float, grouped: bool) -> str:
    """Put a guarantee in one plain sentence."""
    scope = " in every calibrated group" if grouped else ""
    claim = f"the chance of a loss of {c:g} or more is"
    budget = f"at most {100 * settings['epsilon']:g} %{scope}"
    rows = "for new rows drawn like the calibration rows"
    if name == "expected":
        return f"On average over calibration samples, {claim} {budget}, {rows}."
    if name == "approximate":
        return (
            f"On average over calibration samples, {claim} {budget} plus an excess of "
            f"order log(n) / n, {rows}, provided that the fallback alone is within "
            "that budget, switching helps at every score, and scores are not tied."
        )
    if name == "high_probability":
        confidence = 100 * (1 - (settings["delta"] or 0))
        return f"With {confidence:.12g} % confidence, {claim} {budget}, {rows}."
    return f"There is no guarantee that {claim} {budget}."


def explain_infeasible(
    summary: ViolationSummary, epsilon: float, delta: float | None
) -> str:
    """Give the cause, and the way out: the rows needed or the least epsilon."""
    n = summary.n_rows
    sentences = []
    if (needed := min_calibration_size(epsilon, delta)) > n:
        sentences.append(
            "No number of rows is enough for this epsilon."
            if math.isinf(needed)
            else f"There are {n} calibration rows: {needed} rows needed, at the least."
        )
    sentences.append(
        f"On the {n} calibration rows, the baseline's risk is "
        f"{summary.n_baseline_violations / n:.3g} and the fallback's is "
        f"{summary.n_fallback_violations / n:.3g}."
    )
    # With delta the walk starts at the fallback, so the fallback has to pass.
    count = summary.least_count() if delta is None else summary.n_fallback_violations
    if delta is None or count < n:
        # Rounded up, so that the figure works when it is typed in.
        exact = least_epsilon(count, n, delta) * (1 if delta is None else 1 + 1e-9)
        least = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(exact))
        sentences.append(f"The least epsilon that can be met is {float(least):g}.")
    if summary.n_baseline_violations < summary.n_fallback_violations:
        sentences.append("The baseline alone does better than the fallback.")
    return " ".join(sentences)


def report_infeasible(cause: str, settings: Settings, scorer: Scorer) -> None:
    target = f"epsilon={settings['epsilon']:g}"
    if settings["delta"] is not None:
        target += f" with delta={settings['delta']:g}"
    message = f"No threshold can certify {target}. {cause}{scorer.advice}"
    if settings["on_infeasible"] == "raise":
        raise InfeasibleRiskError(message)
    outcome = "which is never a violation" if scorer.exact_safe else "with no guarantee"
    warn(f"{message} These rows all take the fallback, {outcome}.", InfeasibleRiskWarning)


def wasted_budget(
    summary: ViolationSummary, result: Calibration, epsilon: float, delta: float | None
) -> str | None:
    """Describe the budget that a tied block leaves unused, if it is much."""
    if not result.feasible or math.isinf(result.threshold):
        return None
    # Without ties the count moves one row at a time, and so lands on the budget.
    budget = violation_budget(summary.n_rows, epsilon, delta)
    used = summary.deployed_count(result.threshold)
    if budget - used < max(_WASTED_ROWS, _WASTED_SHARE * budget):
        return None
    return f"{used} of the {budget} violations allowed"


def warn_of_ties(waste: str, ties: str) -> None:
    advice = (
        'Pass ties="split" to divide the block.'
        if ties == "together"
        else "They are identical rows, which cannot be split."
    )
    warn(
        "A block of tied scores switches as a whole, so more rows switch than the budget "
        f"requires: calibration uses only {waste}. {advice}"
    )
