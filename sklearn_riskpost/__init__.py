"""Put a risk guarantee on a decision rule, overriding it on as few rows as possible."""

from ._core.binomial import min_calibration_size
from ._core.threshold import calibrate_threshold
from ._exceptions import InfeasibleRiskError, InfeasibleRiskWarning
from ._groupwise import GroupwisePolicy
from ._joint import JointPolicy
from ._loss import ZeroOneLoss
from ._policy import RiskControlledPolicy
from ._precomputed import PrecomputedClassifier
from ._router import RiskControlledRouter

__version__ = "0.4.0"

__all__ = [
    "GroupwisePolicy",
    "InfeasibleRiskError",
    "InfeasibleRiskWarning",
    "JointPolicy",
    "PrecomputedClassifier",
    "RiskControlledPolicy",
    "RiskControlledRouter",
    "ZeroOneLoss",
    "calibrate_threshold",
    "min_calibration_size",
]
