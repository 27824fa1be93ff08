"""Switching at random, blind to the scores."""

from typing import Any

from .._calibrating import Plan, PolicyWrapper
from .._core.mixing import kept_share
from .._guarantee import report_infeasible
from .._inputs.hashing import draw_seed, row_draws
from .._inputs.rows import count_rows
from .._scoring.tally import Tally
from .._switching import Choice
from ._repeats import warn_if_rows_repeat


class RandomMixingPolicy(PolicyWrapper):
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

    def __init__(self, policy: Any, *, random_state: Any = None) -> None:
        self.policy = policy
        self.random_state = random_state

    def _finish(self, plan: Plan, tally: Tally, X: Any) -> "RandomMixingPolicy":
        if count_rows(X):  # a Dask collection comes as an empty template
            warn_if_rows_repeat(X)
        return super()._finish(plan, tally, X)

    def _calibrate(self, plan: Plan, tally: Tally) -> dict[str, Any]:
        before, after = tally.risks()
        share = kept_share(before, after, plan.settings["epsilon"])
        if share is None:
            cause = (
                f"The baseline's risk is {before:.3g} and the fallback's is {after:.3g}."
            )
            report_infeasible(cause, plan.settings, plan.scorer)
        return {
            "keep_probability_": share or 0.0,
            "feasible_": share is not None,
            "guarantee_": "none",
            # Unlike the seed of ties="split", which would line the two draws up.
            "_seed": draw_seed(self.random_state) + 2**31,
        }

    def _choose(self, X: Any) -> Choice:
        options = self._scorer.assess(X)
        options.score = row_draws(X, self._seed)
        return Choice(
            options, self.keep_probability_, options.score >= self.keep_probability_
        )
