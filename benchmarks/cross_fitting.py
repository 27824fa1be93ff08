"""Wrong certificates and switches under cv=5, against one split, with known risks."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np
from _harness import Row, parser, print_means, repeat, skip_advice
from scipy.sparse import csr_matrix
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import RiskControlledPolicy, RiskControlledRouter

DELTA, N_ROWS, N_NEW, N_WORDS = 0.1, 1000, 4000, 300
POLICY_BUDGETS, ROUTER_BUDGETS = (0.05, 0.3, 0.7), (0.15, 0.3)
LARGE_ROUTE_RISK = 0.05
WORD_EFFECTS = np.random.default_rng(0).normal(0, 0.3, N_WORDS)

Task = Callable[[int, np.random.Generator], tuple[Any, np.ndarray]]


def numbers(n_rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    """Return rows, and each one's true chance of the label 1."""
    X = rng.normal(size=(n_rows, 6))
    return X, expit(X[:, :3] @ [1.2, 0.8, 0.5] - 0.7)


def flags(n_rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    X = rng.choice([-1.0, 1.0], (n_rows, 3))
    return X, expit(X @ [1.2, 0.8, 0.5] - 0.7)


def texts(n_rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    frequencies = 1 / np.arange(5, N_WORDS + 5)
    counts = rng.multinomial(30, frequencies / frequencies.sum(), n_rows)
    effects = WORD_EFFECTS - np.average(WORD_EFFECTS, weights=frequencies)
    return csr_matrix(counts), expit(counts @ effects - 0.7)


TEXT_MODEL = make_pipeline(TfidfTransformer(), LogisticRegression())
CELLS: dict[str, tuple[Any, Task, Any]] = {
    "regularised linear": (LogisticRegression(C=0.003), numbers, 5),
    "text": (TEXT_MODEL, texts, 5),
    "text, TimeSeriesSplit": (TEXT_MODEL, texts, TimeSeriesSplit(5)),
    "tree": (DecisionTreeClassifier(min_samples_leaf=20, random_state=0), numbers, 5),
    "discrete features": (DecisionTreeClassifier(random_state=0), flags, 5),
    "neighbours": (KNeighborsClassifier(15), numbers, 5),
    "forest": (RandomForestClassifier(20, random_state=0), numbers, 5),
    "boosted": (HistGradientBoostingClassifier(max_iter=30), numbers, 5),
}
TRAINED: dict[str, Any] = {}


class Remembering(ClassifierMixin, BaseEstimator):
    """Trains and predicts once on the same rows, since every budget would repeat that."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: np.ndarray) -> "Remembering":
        key = joblib.hash((X, y))
        if key not in TRAINED:
            TRAINED[key] = clone(self.model).fit(X, y), {}
        self.fitted_, self.answers_ = TRAINED[key]
        self.classes_ = self.fitted_.classes_
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        key = (X.data if hasattr(X, "nnz") else X).tobytes()
        if key not in self.answers_:
            self.answers_[key] = self.fitted_.predict_proba(X)
        return self.answers_[key]


def simulate(seed: int) -> Iterator[Row]:
    for name, (model, task, cv) in CELLS.items():
        TRAINED.clear()
        rng = np.random.default_rng(seed)
        (X, chance), (new, new_chance) = task(N_ROWS, rng), task(N_NEW, rng)
        y = (rng.random(N_ROWS) < chance).astype(int)
        losses = np.column_stack([y, rng.random(N_ROWS) < LARGE_ROUTE_RISK])
        for epsilon in POLICY_BUDGETS:
            policy = RiskControlledPolicy(Remembering(model), 0, among={"label": 1})
            figures = compare(policy, epsilon, cv, seed, X, y, new)
            risks = [new_chance @ ~each / new_chance.sum() for each in figures.values()]
            yield summarise("policy", name, epsilon, figures, risks)
        for epsilon in ROUTER_BUDGETS:
            router = RiskControlledRouter(Remembering(model))
            figures = compare(router, epsilon, cv, seed, X, losses, new)
            risks = [
                np.where(each, LARGE_ROUTE_RISK, new_chance).mean()
                for each in figures.values()
            ]
            yield summarise("router", name, epsilon, figures, risks)


def compare(
    estimator: Any, epsilon: float, cv: Any, seed: int, X: Any, y: np.ndarray, new: Any
) -> dict[tuple[str, bool], np.ndarray]:
    """Return the new rows that switch, by the kind of split and whether it certified."""
    switched = {}
    for kind, splitter in [("one split", None), ("cv", cv)]:
        estimator.set_params(epsilon=epsilon, delta=DELTA, cv=splitter, random_state=seed)
        estimator.fit(X, y)
        switched[kind, estimator.feasible_] = estimator.predict(new) == 1
    return switched


def summarise(kind: str, model: str, epsilon: float, switched: dict, risks: list) -> Row:
    row = {"estimator": kind, "model": model, "epsilon": epsilon}
    for ((split, feasible), rows), risk in zip(switched.items(), risks, strict=True):
        row[f"wrong, {split}"] = feasible and risk > epsilon
        row[f"switched, {split}"] = rows.mean()
    return row


if __name__ == "__main__":
    options = parser(__doc__, seeds=100).parse_args()
    skip_advice()
    warnings.simplefilter("ignore", UserWarning)  # They are about ties and few rows.
    results = repeat("cv", simulate, options.seeds)
    print_means(f"Delta {DELTA}", results, ["estimator", "model", "epsilon"], digits=2)
