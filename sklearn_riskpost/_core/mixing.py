"""Score-blind mixing of the baseline and the fallback."""


def kept_share(
    baseline_risk: float, fallback_risk: float, epsilon: float
) -> float | None:
    """Return the largest share of rows left to the baseline; `None` if no mix will do."""
    if baseline_risk <= epsilon:
        return 1.0
    if fallback_risk > epsilon:
        return None
    return (epsilon - fallback_risk) / (baseline_risk - fallback_risk)
