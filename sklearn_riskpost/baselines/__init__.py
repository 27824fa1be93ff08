"""The policies that the paper compares with."""

from ._oracle import OraclePolicy
from ._random_mixing import RandomMixingPolicy
from ._risk_averse import RiskAversePolicy

__all__ = ["OraclePolicy", "RandomMixingPolicy", "RiskAversePolicy"]
