"""Hold a digit reader's wrong answers to 2 % by deferring as few images as possible."""

from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.utils import shuffle

from sklearn_riskpost import RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.metrics import policy_report

X, y = shuffle(*load_digits(return_X_y=True), random_state=0)
train, calibration, test = slice(300), slice(300, 1100), slice(1100, None)

model = LogisticRegression(max_iter=1000).fit(X[train], y[train])
policy = RiskControlledPolicy(model, loss_matrix=ZeroOneLoss("defer"), epsilon=0.02)
policy.fit(X[calibration], y[calibration])

report = policy_report(policy, X[test], y[test])
before, after = report.rows["baseline"], report.rows["post-processed"]
print(f"Risk of a wrong answer: {before['risk']:.1%} before, {after['risk']:.1%} after")
print(f"Rows switched to 'defer': {after['switch_rate']:.1%}")
print(
    f"The mean loss rises, from {before['mean_loss']:.3f} to {after['mean_loss']:.3f}: a "
    "deferral costs 0.5, and most\ndeferred answers were right. The budget is on wrong "
    "answers, and that is its price."
)
print(f"Guarantee ({policy.guarantee_}): {report}")
