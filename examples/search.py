"""Search over epsilon and c in a Pipeline, then calibrate the winner on fresh rows."""

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.model_selection import most_agreement_within, policy_scorers

(X_train, y_train), tuning, calibration, test = (
    make_synthetic_task(2000, random_state=seed) for seed in range(4)
)
scaler = StandardScaler().fit(X_train)
model = LogisticRegression().fit(scaler.transform(X_train), y_train)

# Unfrozen, the scaler would be refitted under the model that was trained on its output.
policy = RiskControlledPolicy(model, loss_matrix=load_clinical_loss())
pipeline = Pipeline([("scale", FrozenEstimator(scaler)), ("policy", policy)])

# Which setting keeps most of the baseline while P(loss >= 8) stays within 6 %?
search = GridSearchCV(
    pipeline,
    {"policy__epsilon": [0.03, 0.05, 0.08, 0.12], "policy__c": [7, 8, 9]},
    scoring=policy_scorers(c=8),
    refit=most_agreement_within(0.06),
)
print(search.fit(*tuning).best_params_)

# The search has seen the tuning rows, so they cannot carry the guarantee.
final = clone(search.best_estimator_).fit(*calibration)
print(policy_report(final, *test))
