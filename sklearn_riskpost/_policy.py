"""The risk-controlled policy."""

from collections.abc import Mapping

from sklearn.utils import Tags

from ._core.typing import (
    AmongLike,
    Column,
    Label,
    LossLike,
    Model,
    RandomStateLike,
    RuleLike,
    Splitter,
)
from ._estimator.base import as_classifier
from ._estimator.policies import CalibratedPolicy
from ._fitting.settings import PolicySettings, Settings


class RiskControlledPolicy(CalibratedPolicy):
    """Override a decision rule on as few rows as keeps P(loss >= c) within epsilon.

    A classifier's probabilities give each action an estimated risk of a violation. A
    row's score is the baseline's risk less the fallback's, and the fallback is taken
    where the score reaches a threshold, which ``fit`` calibrates on labelled rows. The
    method is from Joshi, Wang, Hassani and Dobriban, "Risk-Controlled Post-Processing
    of Decision Policies" (arXiv 2605.06479).

    Parameters
    ----------
    estimator : classifier with ``predict_proba`` and ``classes_``
        If fitted, it is used as it is, stays fitted after ``clone``, and all rows
        calibrate. It must not have been trained on them. It is shared, not copied:
        do not refit it afterwards. If unfitted, a clone is trained on a random part of
        the rows. Steps that learn from the data belong inside it, as a Pipeline: placed
        before the policy they see the calibration rows, which voids the guarantee.
    baseline : estimator, callable, mapping or action, default=None
        The rule to keep: an object with ``predict`` (fitted or not, like ``estimator``),
        a function from X to actions, a mapping from the most probable class to an
        action, or one constant action. `None` is the most probable class.
    loss_matrix : frame, dict of dicts, array-like or ZeroOneLoss, default=None
        Losses, actions by classes. A frame or ``{action: {label: loss}}`` is matched by
        label, and may have labels that the model never saw. An array's columns follow
        ``classes_``. `None` is ``ZeroOneLoss()``. A cell of a dict may be a function from
        X to one loss for each row.
    epsilon : float or None, default=0.1
        The risk budget: a share in [0, 1] or, with ``c=None``, any mean loss. `None` asks
        for the least estimated risk within ``max_share``. Each row then starts at its
        best action other than the capped one, unless its baseline action is exact-safe.
    c : float or None, default=1.0
        The cutoff: a loss of ``c`` or more is a violation. With `None`, the risk is the
        mean loss in the table's units, among all rows or among labels.
    delta : float, default=None
        If given, a risk above ``epsilon`` is certified with probability at most
        ``delta``. If `None`, ``epsilon`` bounds the mean over calibration samples.
    among : "all", "answered" or dict, default="all"
        The rows that ``epsilon`` is a share of. ``{"label": ...}`` is those with that
        label, or one of a list: a miss rate. ``{"action": ...}`` is those that end with
        that action: one minus a precision. Only they can switch, and only to another
        action. "answered" lists every action that is not exact-safe.
    max_share : dict, default=None
        A cap on the share of all rows that get one action, such as ``{"refer": 0.12}``.
        Beside an ``epsilon`` it is a second promise, and the two share ``delta``. If they
        conflict, the cap wins and the fit is infeasible.
    max_loss : float, default=None
        For ``c=None`` with functions in ``loss_matrix``: the largest loss that any row
        could have. Without it, the largest loss seen stands in, and ``delta`` is refused.
    actions : list, default=None
        The names of the rows of ``loss_matrix``. For an array they default to the classes
        if it is square, and else to 0..k-1 if the classes are 0..m-1.
    fallback : estimator, callable, mapping or action, default=None
        What to switch to, in any form that ``baseline`` takes. `None` is the action of
        least estimated risk, and always an exact-safe one (which no label violates) if
        there is any. A baseline action that is exact-safe always stays.
    ties : {"together", "split"}, default="together"
        Whether rows with equal scores switch as a block, or are divided by a seeded hash
        of their values. Identical rows cannot be split.
    on_infeasible : {"warn", "raise"}, default="warn"
        What to do if no threshold passes: raise an `InfeasibleRiskError`, or give an
        `InfeasibleRiskWarning` and deploy what had the fewest calibration violations: the
        fallback, the fallback where the score is positive, or the baseline.
    calibration_size : float or int, default=0.25
        The share or number of rows held out for calibration when a model is unfitted.
        With ``groups``, it counts units.
    cv : int, splitter or iterable, default=None
        For unfitted models: calibrate on the out-of-fold scores of all rows, and decide
        by the median probability of the folds' models. The test parts must not overlap.
        No finite-sample theorem covers this, so ``guarantee_`` is "cross_fitted". A
        single split deploys the model that it calibrates, and gets the usual guarantee.
    n_jobs : int, default=None
        The number of threads for batches of rows, and for training folds. -1 is one for
        each core. The results are the same. Models and rules must be safe to call from
        threads.
    random_state : int, RandomState instance or None, default=None
        Seeds that split, the draws for ``groups`` and for ``delta``, and the hash of
        ``ties="split"``. With `None`, only the split and ``groups`` draw afresh.

    Attributes
    ----------
    threshold_ : float
        Rows whose score is at least this take the fallback. Infinite if none needs to.
    feasible_ : bool
        Whether a threshold passed, for the budget and for any cap.
    exact_safe_ : bool
        Whether the fallback can never be a violation, on the labels that count.
    guarantee_ : {"expected", "approximate", "high_probability", "cross_fitted", "none"}
        What is promised. "expected" bounds the mean risk over calibration samples.
        "approximate" aims at the same, but no exact theorem applies. "high_probability"
        bounds this policy's risk, except with probability ``delta``. "cross_fitted" has
        the same aims under ``cv``, with no theorem. With a cap, this is the weaker of the
        two promises. `metrics.policy_report` puts it in words.
    n_calibration_ : int
        The number of calibration rows. None of them is kept.
    actions_ : ndarray of shape (n_actions,)
        The actions.
    classes_ : ndarray of shape (n_classes,)
        The model's classes; all the labels of ``y`` if it was trained here.
    estimator_ : classifier
        The fitted model. After cross-fitting, it is trained on all rows for you to
        inspect, while the folds' models decide.
    n_features_in_ : int
        The number of columns of X, if it has columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all strings.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import RiskControlledPolicy
    >>> from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
    >>> X, y = make_synthetic_task(2000, random_state=0)
    >>> model = LogisticRegression().fit(X[:1000], y[:1000])
    >>> policy = RiskControlledPolicy(model, None, load_clinical_loss(), epsilon=0.1, c=7)
    >>> policy.fit(X[1000:], y[1000:]).guarantee_
    'expected'
    >>> policy.predict([[2.0, 0.0], [0.3, 0.3]])
    array([1, 4])
    """

    _model_params = ("estimator", "baseline", "fallback")

    def __init__(
        self,
        estimator: Model,
        baseline: RuleLike = None,
        loss_matrix: LossLike = None,
        *,
        epsilon: float | None = 0.1,
        c: float | None = 1.0,
        delta: float | None = None,
        among: AmongLike = "all",
        max_share: Mapping[Label, float] | None = None,
        max_loss: float | None = None,
        actions: Column = None,
        fallback: RuleLike = None,
        ties: str = "together",
        on_infeasible: str = "warn",
        calibration_size: float = 0.25,
        cv: Splitter = None,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.loss_matrix = loss_matrix
        self.epsilon = epsilon
        self.c = c
        self.delta = delta
        self.among = among
        self.max_share = max_share
        self.max_loss = max_loss
        self.actions = actions
        self.fallback = fallback
        self.ties = ties
        self.on_infeasible = on_infeasible
        self.calibration_size = calibration_size
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _settings(self) -> Settings:
        return PolicySettings(self)

    def __sklearn_tags__(self) -> Tags:
        given = (self.baseline, self.loss_matrix, self.fallback)
        poor_score = any(value is not None for value in given)
        return as_classifier(super().__sklearn_tags__(), poor_score=poor_score)
