"""How a report writes numbers, and where it leaves room for its sender's own words.

A report is worded before those words are known, so a mark stands in for each. The marks
are code points that Unicode reserves for a program's own use, and that `repr` escapes.
So a sentence cannot take a label, action, group or route for one.
Saved reports hold them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from .._risks.base import Risk
from .._risks.wording import PLAIN_WORDS, Vocabulary, Wording, show_number

ROWS, VIOLATION, MONEY, LOSS_UNIT = MARKS = Vocabulary(*"\ufdd0\ufdd1\ufdd2\ufdd3")
MAX_LISTED = 5  # How many groups or doubts a sentence names.


def marked(risk: Risk) -> Wording:
    """Return a risk's wording, with marks in place of the sender's words."""
    return replace(risk.words, say=MARKS)


def fill(text: str, words: Vocabulary = PLAIN_WORDS) -> str:
    """Put words in place of the marks, in one pass."""
    return text.translate(dict(zip(map(ord, MARKS), words, strict=True)))


def in_sentence(heading: str) -> str:
    return heading[0].lower() + heading[1:]


def show_value(value: float, unit: str = "", is_upper_bound: object = False) -> str:
    """Write a share with three digits. Any other value is money, and has four."""
    if math.isnan(value):
        return "-"
    value, n_digits = (100 * value, 3) if unit else (value, 4)
    n_decimals = 0
    if value and math.isfinite(value):
        n_decimals = n_digits - 1 - math.floor(math.log10(abs(value)))
    number = f"{value:,.{min(max(n_decimals, 0), 12)}f}".replace("inf", "∞")
    number = f"at most {number}" if is_upper_bound else number
    return f"{number} {unit}" if unit else number + MONEY


def show_limit(limit: float, unit: str) -> str:
    return f"{100 * limit:g} {unit}" if unit else show_number(limit) + MONEY


def show_interval(low: float, high: float, unit: str) -> str:
    """Write an interval, of which either end may be open."""
    start, end = show_value(low, unit), show_value(high, unit)
    if math.isinf(low):
        return "unbounded" if math.isinf(high) else f"{end} or less"
    if math.isinf(high):
        return f"{start} or more"
    return f"{start.removesuffix(MONEY).split()[0]} to {end}"


def show_risk(metrics: Mapping[str, float], unit: str) -> tuple[str, str]:
    """Return a table's cells for a risk and for its interval."""
    risk, low, high = (metrics[key] for key in ("risk", "risk_low", "risk_high"))
    interval = (
        "-" if math.isnan(risk) or math.isnan(low) else show_interval(low, high, unit)
    )
    return show_value(risk, unit, metrics.get("is_upper_bound")), interval
