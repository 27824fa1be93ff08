"""Why a calibration fell short, and the way out."""

import bisect
import math
from collections.abc import Callable

import numpy as np
from scipy.special import bdtr

from .._core.budget import min_calibration_size
from .._core.paired import most_lost
from .._core.ratio import RatioSummary
from .._core.rounding import LEAST_POSITIVE_SCORE
from .._core.summary import Summary, Usage
from .._core.threshold import ViolationSummary
from .._exceptions import InfeasibleRiskError, InfeasibleRiskWarning, warn
from .._scoring.measures import Gap, Measure
from .plan import Plan
from .tally import Tally

# A warning about ties needs this much of the budget unused, in share and in rows.
_WASTED_SHARE, _WASTED_ROWS = 0.25, 4
# Every epsilon of three digits, so that the one advised works when it is typed in.
_LEAST_EXPONENT, _N_EPSILONS = -11, 9 * 900 + 1
# With fewer violations allowed than this, the last threshold to pass is often luck.
_FEW_ALLOWED = 5
_N_BANDS, _BAND_LEVEL, _ENOUGH_STEPS = 10, 0.001, 20_000


def explain_infeasible(
    summary: Summary,
    measure: Measure,
    epsilon: float,
    level: float | None,
    least_level: float | None,
) -> str:
    """Give the rows needed if there are too few, and the risks of the two ends."""
    n, noun, sentences = summary.n_rows, measure.noun, []
    needed, at_most = (
        _rows_needed(measure, epsilon, each) for each in (level, least_level)
    )
    if math.isinf(needed):
        if level or not isinstance(measure, Gap):  # a gap may be below 0
            sentences.append("No number of rows is enough for this epsilon.")
    elif needed > n:
        more = f", and {at_most} once all groups share delta" if at_most > needed else ""
        sentences.append(
            f"Calibration has {n} {noun}: {needed} {noun} needed, at the least{more}."
        )
    baseline, fallback = summary.end_counts()
    if n and measure.is_count:
        sentences.append(
            f"On the {n} {noun}, the baseline's risk is {baseline / n:.3g} and the "
            f"fallback's is {fallback / n:.3g}."
        )
        if baseline < fallback:
            sentences.append("The baseline alone does better than the fallback.")
    elif n and not measure.safe:
        sentences.append(f"On the {n} {noun}, the baseline's risk is {baseline / n:.3g}.")
    return " ".join(sentences)


def _rows_needed(measure: Measure, epsilon: float, level: float | None) -> int | float:
    needed = min_calibration_size(epsilon, level)
    if isinstance(measure, Gap) and level and math.isfinite(needed):
        while most_lost(0, int(needed), epsilon, level) < 0:  # its test needs a few more
            needed += 1 + needed // 50
    return needed


def where_rows_went(tally: Tally) -> list[str]:
    sentences = []
    if tally.by_unit:
        sentences.append(
            f"With groups, one row of each unit calibrates, {tally.n_rows} in all, so "
            "it takes more units. For a promise within each group, use GroupwisePolicy "
            "in their place."
        )
    if tally.held_out:
        sentences.append(
            "The other rows trained the model: raise calibration_size, or pass cv=5."
        )
    return sentences


def least_epsilon(passes: Callable[[float], bool], *, monotone: bool) -> str:
    """Name the least epsilon that passes, by bisection."""

    def epsilon(index: int) -> float:
        return float(f"{100 + index % 900}e{index // 900 + _LEAST_EXPONENT}")

    index = bisect.bisect_left(range(_N_EPSILONS), True, key=lambda i: passes(epsilon(i)))
    if index == _N_EPSILONS:
        return ""
    found = "" if monotone else " found"
    return (
        f" The least epsilon{found} that can be met is {epsilon(index):g}, on these rows."
    )


def report_infeasible(plan: Plan, cause: str, outcome: str) -> None:
    target = f"epsilon={plan.epsilons[0]:g}" if len(plan.epsilons) == 1 else "the budgets"
    if plan.delta is not None:
        target += f" with delta={plan.delta:g}"
    message = f"No threshold can certify {target}. {cause}"
    if plan.on_infeasible == "raise":
        raise InfeasibleRiskError(message)
    warn(f"{message} {outcome}", InfeasibleRiskWarning)


def wastes_budget(usage: Usage) -> bool:
    """Tell whether a tied block leaves much of the budget unused."""
    # Without ties the count moves one row at a time, and so lands on the budget.
    unused, room = usage.allowed - usage.used, usage.allowed - usage.floor
    one_block = unused >= max(room, 1) and usage.n_tied > _WASTED_ROWS
    return usage.n_tied > 1 and (
        one_block or unused >= max(_WASTED_ROWS, _WASTED_SHARE * room)
    )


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


def find_doubts(summary: Summary, epsilon: float, threshold: float) -> list[str]:
    """Return the conditions of the approximate guarantee that the rows contradict."""
    if isinstance(summary, RatioSummary):
        kept = np.count_nonzero(summary.scores < threshold)
        return [f"only {kept} rows keep it"] if kept * epsilon < _FEW_ALLOWED else []
    if not isinstance(summary, ViolationSummary) or not summary.n_rows:
        return []
    doubts = []
    if (risk := summary.n_fallback_violations / summary.n_rows) > epsilon:
        doubts.append(f"the fallback alone has a risk of {risk:.3g}")
    stride = 1 + (len(summary.helped) + len(summary.harmed)) // _ENOUGH_STEPS
    helped, harmed = (
        np.sort(scores[scores >= LEAST_POSITIVE_SCORE])
        for scores in (summary.helped[::stride], summary.harmed[::stride])
    )
    if len(harmed):
        edges = np.unique(harmed[np.arange(_N_BANDS) * len(harmed) // _N_BANDS])
        edges = np.append(edges, np.nextafter(harmed[-1], np.inf))
        # Each band, and then all of them together.
        good, bad = (np.diff(np.searchsorted(s, edges)) for s in (helped, harmed))
        good, bad = np.append(good, len(helped)), np.append(bad, len(harmed))
        if bdtr(good, good + bad, 0.5).min() < _BAND_LEVEL:
            doubts.append("at some scores, switching does more harm than good")
    block = max(2 * _WASTED_ROWS, len(helped) // 20)
    if (helped[block:] == helped[:-block]).any():
        doubts.append("many scores are tied")
    return doubts
