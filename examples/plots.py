"""Draw the three displays for digits and the synthetic task. Needs the extra `plot`.

`python examples/plots.py docs/images` remakes the pictures of the README and the docs.
"""

import sys
from pathlib import Path

from matplotlib import pyplot
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.utils import shuffle

from sklearn_riskpost import RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.plotting import AgreementDisplay, DriftDisplay, RiskCurveDisplay

X, y = shuffle(*load_digits(return_X_y=True), random_state=0)
model = LogisticRegression(max_iter=1000).fit(X[:300], y[:300])
calibration = X[300:1100], y[300:1100]
policy = RiskControlledPolicy(model, loss_matrix=ZeroOneLoss("defer"), epsilon=0.02)
policy.fit(*calibration)

agreement, ax = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
AgreementDisplay.from_estimator(policy, *calibration, ax=ax)
ax.set_title("Digits: the share of answers kept at each risk budget")

X, y = make_synthetic_task(21_000, random_state=0)
model, X, y = LogisticRegression().fit(X[:1000], y[:1000]), X[1000:], y[1000:]
policy = RiskControlledPolicy(model, None, load_clinical_loss(), epsilon=0.18)

evidence, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
RiskCurveDisplay.from_estimator(policy.set_params(c=7).fit(X, y), X, y, ax=left)
DriftDisplay.from_estimator(policy.set_params(c=4).fit(X, y), X, y, ax=right)
left.set_title("Synthetic task, c = 7: an exact-safe fallback")
right.set_title("Synthetic task, c = 4: no exact-safe fallback")

if len(sys.argv) > 1:
    agreement.savefig(Path(sys.argv[1]) / "agreement.png", dpi=100)
    evidence.savefig(Path(sys.argv[1]) / "risk_and_drift.png", dpi=90)
else:
    pyplot.show()
