"""The population optimum, from true probabilities."""

import math

import numpy as np
from sklearn.utils import Tags

from .._checks.losses import trivial_cutoff
from .._checks.rows import identical_rows
from .._core.rounding import break_ties, pick
from .._core.states import NO_STEP, USEFUL_STEPS
from .._core.typing import (
    Column,
    Data,
    Floats,
    LossLike,
    Model,
    RandomStateLike,
    RuleLike,
)
from .._core.validation import check_number, check_share
from .._estimator.base import as_classifier
from .._estimator.policies import ThresholdPolicy
from .._exceptions import InfeasibleRiskWarning, warn, warn_of
from .._fitting.settings import copy_rule
from .._fitting.training import unfitted
from .._inputs.dataset import Dataset
from .._inputs.hashing import draw_seed
from .._inputs.models import read_classes
from .._scoring.classes import PolicyScoreFunction
from .._scoring.loss import read_loss


class OraclePolicy(ThresholdPolicy):
    """The policy of greatest agreement within the budget, given true probabilities.

    This is the paper's population theorem, with a reference sample standing in for the
    population. Rows whose score equals the threshold are divided by a seeded hash of
    their values, so identical rows act alike. It is a yardstick for simulations: with
    estimated probabilities it promises nothing.

    Parameters
    ----------
    estimator : fitted classifier
        Gives the true class probabilities, as a `PrecomputedClassifier` can.
    baseline : estimator, callable, mapping or action, default=None
        As in `RiskControlledPolicy`, but an estimator must be fitted.
    loss_matrix : frame, dict of dicts, array-like or ZeroOneLoss, default=None
        As in `RiskControlledPolicy`.
    epsilon : float, default=0.1
        The risk budget, in [0, 1].
    c : float, default=1.0
        The cutoff: a loss of ``c`` or more is a violation.
    actions : list, default=None
        As in `RiskControlledPolicy`.
    random_state : int, RandomState instance or None, default=None
        Seeds the hash (a fixed one if `None`).

    Attributes
    ----------
    threshold_ : float
        The score from which rows switch. Infinite if the baseline meets the budget.
    feasible_ : bool
        Whether any policy meets the budget. If not, this one has the least risk.
    risk_ : float
        The optimum's risk on the reference sample, with the tied rows divided exactly.
    agreement_ : float
        The optimum's agreement with the baseline on the reference sample.
    actions_, classes_, estimator_, n_features_in_, feature_names_in_ : object
        As in `RiskControlledPolicy`.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, ZeroOneLoss
    >>> from sklearn_riskpost.baselines import OraclePolicy
    >>> truth = PrecomputedClassifier([0, 1])
    >>> oracle = OraclePolicy(truth, loss_matrix=ZeroOneLoss("defer"), epsilon=0.25)
    >>> oracle.fit([[0.75, 0.25], [0.5, 0.5]]).agreement_
    0.75
    """

    _model_params = ("estimator", "baseline")

    def __init__(
        self,
        estimator: Model,
        baseline: RuleLike = None,
        loss_matrix: LossLike = None,
        *,
        epsilon: float = 0.1,
        c: float = 1.0,
        actions: Column = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.loss_matrix = loss_matrix
        self.epsilon = epsilon
        self.c = c
        self.actions = actions
        self.random_state = random_state

    def fit(self, X: Data, y: Column = None) -> "OraclePolicy":
        """Solve the population problem on a reference sample.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            A large sample of the population.
        y : object, default=None
            Ignored: the true probabilities take its place.

        Returns
        -------
        self
            This estimator.
        """
        epsilon, c = check_share(self.epsilon, "epsilon"), check_number(self.c, "c")
        if names := list(unfitted(self._models())):
            raise ValueError(f"An oracle needs a fitted {names[0]}.")
        function = PolicyScoreFunction(
            c=c,
            budgets=[{"c": c, "among": "all"}],
            model=self.estimator,
            loss=read_loss(self.loss_matrix, read_classes(self.estimator), self.actions),
            baseline=copy_rule(self.baseline),
            fallback=None,
        )
        parts = [function.apply(batch) for _, batch in Dataset(X).batches(function.width)]
        ranges = [part.loss.range for part in parts if part.loss]
        warn_of(trivial_cutoff(c, np.min(ranges), np.max(ranges)))
        ladders = [part.ladders[0] for part in parts]
        scores = np.concatenate([ladder.scores[0] for ladder in ladders])
        least_risks = [
            pick(ladder.estimated_risks, ladder.options[-1]) for ladder in ladders
        ]
        least_risk = float(np.concatenate(least_risks).mean())
        tolerance = max(part.tolerance for part in parts)
        feasible = least_risk * (1 - tolerance) <= epsilon
        if not feasible:
            warn(
                f"No policy meets epsilon={epsilon:g}: the least risk is "
                f"{least_risk:.3g}.",
                InfeasibleRiskWarning,
            )
        spare = epsilon - least_risk if least_risk * (1 + tolerance) < epsilon else 0.0
        threshold, agreement = _fill_budget(scores, spare, tolerance)
        if math.isfinite(threshold) and spare:
            warn_of(identical_rows(X))
        spellings = {
            code: name for part in parts for code, name in part.spellings.items()
        }
        function.tie_seed, function.tolerance = draw_seed(self.random_state), tolerance

        self._replace_fit(function.fitted_attributes(X))
        self.actions_ = function.spelled_actions(spellings)
        self.threshold_ = threshold
        self.feasible_ = feasible
        self.risk_ = least_risk + min(spare, float(scores.mean()))
        self.agreement_ = agreement
        self._score_function = function
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = as_classifier(super().__sklearn_tags__(), poor_score=True)
        tags.target_tags.required = False
        return tags


def _fill_budget(scores: Floats, spare: float, tolerance: float) -> tuple[float, float]:
    """Return the threshold and the agreement that use up the ``spare`` risk.

    Rows with the lowest scores keep the baseline, which adds their scores to the risk.
    """
    if scores.mean() <= spare * (1 + tolerance):
        return NO_STEP, 1.0
    if spare == 0:
        return USEFUL_STEPS, float((scores == 0).mean())
    rounded = break_ties(scores, np.zeros(len(scores)), tolerance)
    distinct, codes, sizes = np.unique(rounded, return_inverse=True, return_counts=True)
    added = np.bincount(codes, weights=scores) / len(scores)
    split = min(
        int(np.searchsorted(added.cumsum(), spare, side="right")), len(distinct) - 1
    )
    kept = np.clip((spare - added[:split].sum()) / added[split], 0, 1)
    threshold = break_ties(distinct[[split]], np.array([kept]), tolerance)[0]
    n_kept = float(sizes[:split].sum() + kept * sizes[split])
    return float(threshold), n_kept / len(scores)
