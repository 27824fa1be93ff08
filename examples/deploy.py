"""Save a policy, load it, serve it, and notice when the data changes under it."""

import tempfile
from pathlib import Path

import joblib
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.metrics import violations
from sklearn_riskpost.monitoring import RiskMonitor

loss = ZeroOneLoss(abstain="defer")
policy = RiskControlledPolicy(
    LogisticRegression(), loss_matrix=loss, epsilon=0.05, delta=0.05, random_state=0
).fit(*make_synthetic_task(8000, random_state=0))

with tempfile.TemporaryDirectory() as folder:
    joblib.dump(policy, Path(folder) / "policy.joblib")
    served = joblib.load(Path(folder) / "policy.joblib")  # only from a trusted source

monitor = RiskMonitor(limit=0.05)
for day in range(1, 31):
    X, y = make_synthetic_task(500, random_state=day)
    if day > 20:
        X *= 2  # a sensor is replaced, and the model grows overconfident
    if monitor.update(violations(y, served.predict(X), loss)):
        break
print(f"The sensor changed on day 21. Day {day}: {monitor}")
