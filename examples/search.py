"""Search over epsilon and c with one pass of the model, and certify the winner."""

from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.model_selection import (
    PolicySearchCV,
    most_agreement_within,
    policy_scorers,
)

model = make_pipeline(StandardScaler(), LogisticRegression())

# Which setting keeps most of the baseline while P(loss >= 8) stays within 6 %?
search = PolicySearchCV(
    RiskControlledPolicy(model, loss_matrix=load_clinical_loss()),
    {"epsilon": [0.03, 0.05, 0.08, 0.12], "c": [7, 8, 9]},
    scoring=policy_scorers(c=8),
    refit=most_agreement_within(0.06),
    random_state=0,
).fit(*make_synthetic_task(8000, random_state=0))

print(search.best_params_)
print(policy_report(search, *make_synthetic_task(2000, random_state=1)))
