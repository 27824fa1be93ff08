"""Measure actions, trace the risk over thresholds, and report on a policy."""

from ._actions import mean_loss, switch_rate, violation_risk, violations
from ._curve import RiskCurve, risk_curve
from ._report import PolicyReport, policy_report

__all__ = [
    "PolicyReport",
    "RiskCurve",
    "mean_loss",
    "policy_report",
    "risk_curve",
    "switch_rate",
    "violation_risk",
    "violations",
]
