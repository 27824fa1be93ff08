"""Tasks with known true risks. Samples are drawn from a population, with replacement."""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from _data import load_mmlu, load_thyroid
from _harness import split
from scipy.special import expit
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy

AMOUNT = itemgetter((slice(None), -1))
BINARY = PrecomputedClassifier([0, 1], [0, 1])


@dataclass(frozen=True)
class Population:
    """Rows, and a policy for them whose actions and labels are 0, 1, and so on."""

    policy: RiskControlledPolicy
    X: np.ndarray
    chances: np.ndarray  # The true ones, rows by labels.
    risks: np.ndarray  # The true ones, rows by actions.

    def draw(self, n_rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        rows = rng.integers(len(self.X), size=n_rows)
        below = self.chances[rows].cumsum(axis=1)[:, :-1]
        return self.X[rows], (rng.random((n_rows, 1)) >= below).sum(axis=1)

    def fit(self, n_rows: int, seed: int, **params: Any) -> RiskControlledPolicy:
        policy = clone(self.policy).set_params(random_state=seed, **params)
        return policy.fit(*self.draw(n_rows, seed))

    def risks_of(self, actions: np.ndarray) -> np.ndarray:
        return self.risks[np.arange(len(actions)), actions]

    @cached_property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The true risk and the share switched at each threshold, from the rule on."""
        decision = self.fit(1000, 0, epsilon=self.risks.max()).decide(self.X)
        rule, fallback = decision.baseline_action, decision.fallback_action
        by_rule, by_fallback = self.risks_of(rule), self.risks_of(fallback)
        _, level = np.unique(-decision.score, return_inverse=True)
        changes = by_fallback - by_rule, rule != fallback
        added, switched = (
            np.append(0, np.bincount(level, each).cumsum()) / len(self.X)
            for each in changes
        )
        return by_rule.mean() + added, switched

    def oracle(self, epsilon: float) -> float:
        """Return the least share switched by a threshold that truly meets epsilon."""
        risks, switched = self.curve
        return min(switched[risks <= epsilon], default=np.nan)


def two_columns(chance: np.ndarray, *others: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - chance, chance, *others])


def _last_column(X: np.ndarray) -> np.ndarray:
    return X[:, -1].astype(int)


def _with_rule(proba: np.ndarray, by_rule: np.ndarray, chances: np.ndarray) -> Population:
    """The rule and the model both name a class, and a wrong one is a violation."""
    classes = list(range(proba.shape[1]))
    policy = RiskControlledPolicy(PrecomputedClassifier(classes, classes), _last_column)
    return Population(policy, np.column_stack([proba, by_rule]), chances, 1 - chances)


def expert(overconfidence: float = 1) -> Population:
    """The model and the expert see the label through noises of their own."""
    rng = np.random.default_rng(0)
    sign = rng.choice([-1, 1], 200_000)
    seen, by_expert = np.outer([1.1, 1.3], sign) + rng.normal(size=(2, len(sign)))
    proba = two_columns(expit(overconfidence * 2.2 * seen))
    return _with_rule(proba, by_expert > 0, two_columns(1.0 * (sign > 0)))


def _trained(
    y: np.ndarray, n_train: int, rule: tuple[Any, np.ndarray], model: tuple[Any, Any]
) -> Population:
    """Train each learner on its own columns. The other rows are the population."""
    train, rest = split(len(y), [n_train], 0)
    by_rule = rule[0].fit(rule[1][train], y[train]).predict(rule[1][rest])
    proba = model[0].fit(model[1][train], y[train]).predict_proba(model[1][rest])
    return _with_rule(proba, by_rule, np.eye(proba.shape[1])[y[rest]])


def digits(model: Any) -> Population:
    """The rule sees the lower half of each image, and the model the upper half."""
    X, y = load_digits(return_X_y=True)
    return _trained(y, 400, (SVC(), X[:, 32:]), (model, X[:, :32] / 16))


def thyroid(folder: Path) -> Population:
    """The rule sees every numeric column but TSH, and the model sees only that."""
    X, y = load_thyroid(folder)
    X, apart = X.select_dtypes("number"), ["TSH"]
    boosted = HistGradientBoostingClassifier(max_depth=3, random_state=0)
    rule, model = X.drop(columns=apart).to_numpy(), X[apart].to_numpy()
    return _trained(y, 2000, (boosted, rule), (clone(boosted), model))


def mmlu(folder: Path) -> Population:
    """The rule is Gemini Pro's answer. The model weighs the answers of three others."""
    routes = ["gemini_pro", "llama8b", "llama70b", "gemini_flash"]
    frame = load_mmlu(folder)[["gold", *(f"{route}_answer" for route in routes)]]
    frame = frame.dropna().query("gemini_pro_answer != '?'")
    # These are questions by letters by columns.
    marks = frame.to_numpy()[:, None, :] == np.array(list("ABCDEFGHIJ"))[:, None]
    gold, by_rule, votes = marks[..., 0], marks[..., 1].argmax(axis=1), marks[..., 2:]
    train, rest = split(len(frame), [2000], 0)
    model = LogisticRegression().fit(votes[train].reshape(-1, 3), gold[train].ravel())
    proba = model.predict_proba(votes[rest].reshape(-1, 3))[:, 1].reshape(-1, 10)
    return _with_rule(proba / proba.sum(axis=1)[:, None], by_rule[rest], 1.0 * gold[rest])


def stronger_rules(folder: Path | None) -> dict[str, Population]:
    """Return tasks whose rule errs less often than the model does."""
    tasks = {
        "the expert": expert(),
        "the expert, overconfident model": expert(overconfidence=5),
        "digits, logistic": digits(LogisticRegression(C=10, max_iter=2000)),
        "digits, naive Bayes": digits(GaussianNB(var_smoothing=0.03)),
    }
    if folder:
        tasks |= {"thyroid": thyroid(folder), "MMLU-Pro": mmlu(folder)}
    return tasks


def _reviews(chance: np.ndarray, amount: np.ndarray, fee: float) -> Population:
    """Action 0 allows a row, and loses its amount if it is bad. Action 1 costs a fee."""
    losses = {0: {0: 0, 1: AMOUNT}, 1: {0: fee, 1: fee}}
    policy = RiskControlledPolicy(BINARY, 0, losses, c=None, max_loss=amount.max())
    risks = np.column_stack([chance * amount, np.full_like(chance, fee)])
    return Population(policy, two_columns(chance, amount), two_columns(chance), risks)


def rare_large_losses(fee: float) -> Population:
    signal, size = np.random.default_rng(0).normal(size=(2, 200_000))
    amount = np.minimum(np.exp(4 + 1.3 * size), 2000)
    return _reviews(expit(-4 + 1.5 * signal), amount, fee)


def losses_of_ten() -> Population:
    chance = (np.arange(20_000) + 0.5) / 20_000
    return _reviews(chance, np.full_like(chance, 10), fee=0)


def misleading(slope: float, is_mean: bool) -> Population:
    """The model would switch a fifth of the rows, and only those can go wrong.

    With a slope of 0, no switch changes the risk. Otherwise a switch helps at the
    higher scores and harms as much at the lower ones, so the risk is U-shaped.
    """
    rng = np.random.default_rng(0)
    n_rows, n_disputed = 20_000, 4000
    amount = 10 * rng.beta(0.5, 4.5, n_rows) if is_mean else np.ones(n_rows)
    estimate, chance = np.zeros((2, n_rows))
    estimate[:n_disputed] = rng.uniform(0.5, 1, n_disputed)
    order = ((2 * estimate - 1) * amount)[:n_disputed].argsort()
    chance[order] = 0.5 + slope * (amount[order].cumsum() / amount[order].sum() - 0.5)
    money = {"c": None, "max_loss": 10} if is_mean else {}
    losses = {0: {0: 0, 1: AMOUNT}, 1: {0: AMOUNT, 1: 0}} if is_mean else None
    policy = RiskControlledPolicy(BINARY, 0, losses, **money)
    risks = two_columns(1 - chance) * amount[:, None]
    return Population(policy, two_columns(estimate, amount), two_columns(chance), risks)
