"""Switching at random, blind to the scores."""

from typing import Any

from .._base import ModelWrapper
from .._core.mixing import kept_share
from .._fitting.promise import report_infeasible
from .._fitting.split import split_rows
from .._fitting.store import store_fit
from .._fitting.tally import Partitioned, tally_rows
from .._inputs.hashing import draw_seed
from .._mixin import SwitchMixin
from .._switch import RandomShare
from .._wrapping import plan_wrapped, wrapped_models, wrapped_tags
from ._repeats import warn_if_rows_repeat


class RandomMixingPolicy(SwitchMixin, ModelWrapper):
    """Mix a policy's baseline and fallback at random, to meet its epsilon on average.

    It keeps the baseline with the largest probability whose mix of the two calibration
    risks is within epsilon. This is the paper's score-blind comparison. It carries no
    guarantee, and the policy's ``delta`` plays no part. The draw is a seeded hash of the
    row, so that a row's action does not depend on its batch; identical rows act alike.

    Parameters
    ----------
    policy : RiskControlledPolicy or RiskControlledRouter
        Gives the models, the loss and epsilon. It is left unchanged.
    random_state : int, RandomState instance or None, default=None
        Seeds the hash (a fixed one if `None`).

    Attributes
    ----------
    keep_probability_ : float
        The probability of keeping the baseline.
    feasible_ : bool
        Whether any mix is within epsilon on the calibration rows.
    guarantee_ : str
        Always "none".
    actions_, exact_safe_, n_calibration_ : object
        As in ``policy``, and so are its attributes that describe the models and X.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost import ZeroOneLoss
    >>> from sklearn_riskpost.baselines import RandomMixingPolicy
    >>> model = PrecomputedClassifier([0, 1])
    >>> policy = RiskControlledPolicy(model, 0, ZeroOneLoss("defer"), epsilon=0.1)
    >>> RandomMixingPolicy(policy).fit([[0.9, 0.1], [0.2, 0.8]], [0, 1]).keep_probability_
    0.2
    """

    _model_params = ()
    _models = wrapped_models
    __sklearn_tags__ = wrapped_tags

    def __init__(self, policy: Any, *, random_state: Any = None) -> None:
        self.policy = policy
        self.random_state = random_state

    def fit(self, X: Any, y: Any, **params: Any) -> "RandomMixingPolicy":
        """Calibrate, as ``policy`` would.

        Parameters
        ----------
        X, y, **params : object
            As in the ``fit`` of ``policy``.

        Returns
        -------
        self
            This estimator.
        """
        plan = plan_wrapped(self.policy, y)
        training, X_held, y_held = split_rows(
            self.policy, plan.models, X, plan.outcomes, params
        )
        scorer = plan.train(training)
        tally = tally_rows(scorer, X_held, y_held)
        if not isinstance(X, Partitioned):
            warn_if_rows_repeat(X)
        before, after = tally.risks()
        share = kept_share(before, after, plan.settings["epsilon"])
        if share is None:
            cause = (
                f"The baseline's risk is {before:.3g} and the fallback's is {after:.3g}."
            )
            report_infeasible(cause, plan.settings, scorer)
        # Unlike the seed of ties="split", which would line the two draws up.
        seed = draw_seed(self.random_state) + 2**31

        store_fit(self, plan, scorer, tally, X)
        self.keep_probability_ = share or 0.0
        self.feasible_ = share is not None
        self.guarantee_ = "none"
        self._seed = seed
        return self

    def _cut(self) -> RandomShare:
        return RandomShare(self.keep_probability_, self._seed)
