"""The paper's baseline RAC(alpha): risk-averse calibration (Kiyani et al. 2025)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Tags

from .._checks.losses import require_known_label, unseen_labels
from .._checks.rows import copied_rows
from .._core.binomial import violation_budget
from .._core.losses import finite
from .._core.rounding import first_least, near_least, pick, risk_reduction
from .._core.typing import (
    Array,
    Codes,
    Column,
    Data,
    Flags,
    Floats,
    LossLike,
    Model,
    Params,
    RandomStateLike,
)
from .._core.validation import check_share
from .._estimator.base import ModelWrapper, as_classifier
from .._exceptions import InfeasibleRiskWarning, warn, warn_of
from .._fitting.settings import check_calibration_size, classes_of
from .._fitting.split import hold_out, read_dataset
from .._fitting.training import WEIGHTS_REFUSED, Training, route_metadata, unfitted
from .._inputs.containers import batches, check_rows
from .._inputs.dataset import Dataset
from .._inputs.features import describe_features
from .._inputs.indexes import check_same_order
from .._inputs.labels import label_array, read_target
from .._inputs.models import input_tolerance, read_proba
from .._scoring.loss import BoundLoss, as_table, read_loss
from .._scoring.rules import Probabilities


class RiskAversePolicy(ModelWrapper):
    """Act by max-min utility over a calibrated prediction set (Kiyani et al. 2025).

    With utility ``u = max loss - loss``, each row takes the action ``a`` and the level
    ``v`` of it that maximise ``v + beta * P(u(a, Y) >= v)``. Its set is the labels with
    ``u(a, y) >= v``, over which ``a`` is the max-min action. This is the one-beta form of
    the method: ``beta`` is the least with ``covered / (n + 1) >= 1 - alpha``, for all
    rows. The sets are not nested in beta, so their coverage is close to ``1 - alpha`` but
    not guaranteed. Where several actions are max-min, as all are for a full set under 0-1
    loss, the one with the least loss on the first classes is taken, whatever the
    probabilities.

    Parameters
    ----------
    estimator : classifier with ``predict_proba`` and ``classes_``
        Fitted or not, as in `RiskControlledPolicy`.
    loss_matrix : frame, dict of dicts, array-like or ZeroOneLoss
        As in `RiskControlledPolicy`.
    alpha : float, default=0.1
        The share of rows whose label may fall outside their set.
    actions : list, default=None
        As in `RiskControlledPolicy`.
    calibration_size : float or int, default=0.25
        The share or number of rows held out when the estimator is unfitted.
    random_state : int, RandomState instance or None, default=None
        Seeds that split.

    Attributes
    ----------
    beta_ : float
        The price of coverage. Infinite if none is enough; every set is then full.
    classes_ : ndarray of shape (n_classes,)
        The model's classes, then any other labels of ``loss_matrix``.
    actions_, estimator_, n_calibration_, n_features_in_, feature_names_in_ : object
        As in `RiskControlledPolicy`.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier
    >>> from sklearn_riskpost.baselines import RiskAversePolicy
    >>> from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
    >>> _, y, proba = make_synthetic_task(1000, return_proba=True, random_state=0)
    >>> model = PrecomputedClassifier([1, 2, 3, 4])
    >>> policy = RiskAversePolicy(model, load_clinical_loss(), alpha=0.1).fit(proba, y)
    >>> policy.predict_set([[0.97, 0.01, 0.01, 0.01], [0.0, 0.5, 0.5, 0.0]]).astype(int)
    array([[1, 0, 0, 0],
           [0, 1, 1, 1]])
    """

    def __init__(
        self,
        estimator: Model,
        loss_matrix: LossLike,
        *,
        alpha: float = 0.1,
        actions: Column = None,
        calibration_size: float = 0.25,
        random_state: RandomStateLike = None,
    ) -> None:
        self.estimator = estimator
        self.loss_matrix = loss_matrix
        self.alpha = alpha
        self.actions = actions
        self.calibration_size = calibration_size
        self.random_state = random_state

    def fit(self, X: Data, y: Column, **params: object) -> "RiskAversePolicy":
        """Calibrate beta, after training an unfitted model on a part of the rows.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Rows that a fitted model has not learned from.
        y : array-like of shape (n_samples,)
            The labels.
        **params : dict
            Passed to the ``fit`` of an unfitted model, by metadata routing.

        Returns
        -------
        self
            This estimator.
        """
        alpha = check_share(self.alpha, "alpha")
        check_same_order(X=X, y=y)
        classes = classes_of(self.estimator, y)
        model, held_out = self._train(read_dataset(Dataset(X), read_target(y)), params)
        spec = read_loss(self.loss_matrix, classes, self.actions)
        if spec["functions"]:
            raise ValueError("RiskAversePolicy needs constant losses, not functions.")
        labels = BoundLoss(spec, math.inf).encode_labels(held_out.y)
        n_unseen = int((labels >= len(classes)).sum())
        require_known_label(n_unseen, len(labels), classes)
        warn_of(unseen_labels(n_unseen, len(labels), classes, spec["table"] is not None))
        pairs = ActionLevels.of(as_table(spec))
        probabilities = Probabilities([model], classes)
        parts, tolerance = [], input_tolerance(X)
        for rows, batch in batches(held_out.X, len(pairs.levels)):
            proba, tolerance = read_proba(probabilities(batch), tolerance)
            parts.append(pairs.coverage_steps(proba, labels[rows], tolerance))
        betas, steps = map(np.concatenate, zip(*parts, strict=True))
        needed = len(labels) - violation_budget(len(labels), alpha, None)
        beta = least_beta(betas, steps, needed, tolerance)
        if math.isinf(beta):
            warn(
                f"alpha={alpha:g} needs {needed} covered rows of {len(labels)}, which no "
                "beta gives. Every set is full. Use more rows or a larger alpha.",
                InfeasibleRiskWarning,
            )

        self._replace_fit(describe_features(X, model))
        self.beta_ = beta
        self.actions_ = label_array(spec["actions"])
        self.classes_ = label_array(spec["labels"])
        self.estimator_ = model
        self.n_calibration_ = len(labels)
        self._loss, self._tolerance = spec, tolerance
        return self

    def _train(self, data: Dataset, params: Params) -> tuple[Model, Dataset]:
        """Return the fitted model, and the rows that it has not seen."""
        size = check_calibration_size(self.calibration_size)
        to_train = unfitted(self._models())
        training = Training(data, route_metadata(self, to_train, None, params))
        if not to_train:
            return self.estimator, data
        warn_of(copied_rows(data.X, data.y))
        train, test = hold_out(
            np.arange(len(data.y)), None, size, self.random_state
        ).in_order()
        model = training.take(train).fit("estimator", self.estimator, data.y[train])
        return model, data.take(test)

    def predict(self, X: Data) -> Array:
        """Return the max-min action over each row's set.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the model accepts.

        Returns
        -------
        ndarray of shape (n_samples,)
            Values of ``actions_``.
        """
        pairs, chosen = self._choose(X)
        return self.actions_[pairs.actions[chosen]]

    def predict_set(self, X: Data) -> Flags:
        """Return each row's prediction set.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the model accepts.

        Returns
        -------
        ndarray of bool of shape (n_samples, n_classes)
            Whether each of ``classes_`` is in the set.
        """
        pairs, chosen = self._choose(X)
        return pairs.sets[chosen, : len(self.classes_)]

    def score(self, X: Data, y: Column, sample_weight: None = None) -> float:
        """Return minus the mean loss.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            Anything that the model accepts.
        y : array-like of shape (n_samples,)
            The labels.
        sample_weight : None
            Refused unless `None`.

        Returns
        -------
        float
            Higher is better.
        """
        if sample_weight is not None:
            raise ValueError(WEIGHTS_REFUSED)
        pairs, chosen = self._choose(X)
        check_rows(X, target := read_target(y))
        loss = BoundLoss(self._loss, math.inf)
        losses = loss.coded.lookup(pairs.actions[chosen], loss.encode_labels(target))
        return -float(losses.mean())

    def _choose(self, X: Data) -> tuple["ActionLevels", Codes]:
        X = self._check_input(X)
        pairs = ActionLevels.of(as_table(self._loss))
        classes = self._loss["labels"][: self._loss["n_classes"]]
        probabilities = Probabilities([self.estimator_], classes)
        parts = []
        for _, batch in batches(X, len(pairs.levels)):
            proba, tolerance = read_proba(probabilities(batch), self._tolerance)
            parts.append(pairs.choose(proba, self.beta_, tolerance))
        return pairs, np.concatenate(parts)

    def __sklearn_tags__(self) -> Tags:
        poor_score = self.loss_matrix is not None
        return as_classifier(super().__sklearn_tags__(), poor_score=poor_score)


class ActionLevels(NamedTuple):
    """Every pair of an action and one of its utility levels, with the set it makes."""

    actions: Codes
    levels: Floats
    sets: Flags  # Pairs by labels.

    @classmethod
    def of(cls, losses: Floats) -> "ActionLevels":
        # The paper adds the greatest loss to this utility, which changes no choice.
        utility = -finite(losses)
        pairs = [
            (a, v) for a in np.lexsort(losses.T[::-1]) for v in np.unique(utility[a])
        ]
        actions, levels = map(np.array, zip(*pairs, strict=True))
        sets = utility[actions] >= levels[:, None]
        # Ties go to the higher level, whose action is max-min, and then the larger set.
        order = np.lexsort((-sets.sum(axis=1), -levels))
        return cls(actions[order], levels[order], sets[order])

    def _misses(self, proba: Floats) -> Floats:
        # The chance outside each set is summed directly. 1 - P(set) would round it to 0
        # for a confident model.
        return ~self.sets[:, : len(proba)] @ proba

    def choose(self, proba: Floats, beta: float, tolerance: float) -> Codes:
        """Return the pair that maximises ``level + beta * P(set)`` for each row."""
        if math.isinf(beta):
            best = np.where(self.sets.all(axis=1), self.levels, -np.inf).argmax()
            return np.full(proba.shape[1], best)
        misses = self._misses(proba)
        tied = near_least(beta * misses - self.levels[:, None], tolerance)
        return first_least(np.where(tied, misses, np.inf), tolerance)

    def coverage_steps(
        self, proba: Floats, labels: Codes, tolerance: float
    ) -> tuple[Floats, NDArray[np.intp]]:
        """Return each beta at which a row's label enters (+1) or leaves (-1) its set."""
        misses, current = self._misses(proba), self.choose(proba, 0.0, tolerance)
        reached = np.zeros(len(labels))
        betas, steps = [reached], [self.sets[current, labels].astype(np.intp)]
        # Walk along each row's upper envelope of lines; every step lowers the level.
        while len(labels):
            gain = risk_reduction(pick(misses, current), misses, tolerance)
            price = self.levels[current] - self.levels[:, None]
            overtakes = np.full_like(gain, np.inf)
            np.divide(price, gain, out=overtakes, where=(gain > 0) & (price > 0))
            following = overtakes.argmin(axis=0)
            reached = np.maximum(reached, pick(overtakes, following))
            moves = np.isfinite(reached)
            step = (
                self.sets[following, labels].astype(np.intp) - self.sets[current, labels]
            )
            betas.append(reached[moves])
            steps.append(step[moves])
            misses, labels = misses[:, moves], labels[moves]
            current, reached = following[moves], reached[moves]
        return np.concatenate(betas), np.concatenate(steps)


def least_beta(
    betas: Floats, steps: NDArray[np.intp], needed: int, tolerance: float
) -> float:
    """Return the least beta that covers ``needed`` rows, or infinity if none does."""
    order = np.argsort(betas)
    betas, covered = betas[order], steps[order].cumsum()
    # Each trial lies just past a step, so that its rows fall the same way in any batch.
    # The sets are not nested, so coverage may fall again, and bisection would not work.
    trials = betas * (1 + 100 * tolerance)
    enough = covered[np.searchsorted(betas, trials, side="right") - 1] >= needed
    return float(trials[enough.argmax()]) if enough.any() else math.inf
