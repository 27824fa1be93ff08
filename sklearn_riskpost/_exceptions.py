"""The warning and the error for a risk budget that cannot be certified."""


class InfeasibleRiskWarning(UserWarning):
    """No threshold meets the risk budget, so every row takes the fallback."""


class InfeasibleRiskError(ValueError):
    """No threshold meets the risk budget, and ``on_infeasible="raise"``."""
