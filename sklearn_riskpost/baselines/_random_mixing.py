"""Switching at random, blind to the scores."""

from .._checks.rows import identical_rows
from .._core.mixing import kept_share
from .._core.states import EVERY_STEP, NO_STEP
from .._core.typing import Model, Params, RandomStateLike
from .._deciding.fitted import RandomShare
from .._estimator.base import PolicyWrapper
from .._estimator.policies import CalibratedPolicy, wrapped_settings
from .._exceptions import warn_of
from .._fitting.advice import report_infeasible
from .._fitting.calibrate import BudgetResult, FitRecord
from .._fitting.collected import Collected
from .._fitting.settings import Settings
from .._inputs.dataset import PartitionedDataset
from .._inputs.hashing import draw_seed


class RandomMixingPolicy(PolicyWrapper, CalibratedPolicy):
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

    def __init__(self, policy: Model, *, random_state: RandomStateLike = None) -> None:
        self.policy = policy
        self.random_state = random_state

    def _settings(self) -> Settings:
        return wrapped_settings(self.policy)

    def _calibrate(self, collected: Collected) -> FitRecord:
        (risk,), (epsilon,) = collected.score_function.risks, collected.settings.epsilons
        if epsilon is None or collected.score_function.caps:
            raise ValueError(
                "Random mixing meets an epsilon, and takes no cap, such as max_share or "
                "max_spend."
            )
        if not risk.allows_mixing:
            raise ValueError(
                "Random mixing of a baseline and a fallback cannot meet this budget. It "
                "does not go with a budget among actions, with relative_to or with "
                'minimize="spend". For a router, policy_report gives the best random mix '
                "of its routes."
            )
        if not isinstance(collected.data, PartitionedDataset):
            warn_of(identical_rows(collected.data.X))
        before, after = collected.statistics.end_risks(0)
        kept = share = kept_share(before, after, epsilon)
        summary = collected.statistics.summaries[0, None]
        if kept is None:
            kept = float(before < after)
            outcome = risk.words.describe_last_resort(NO_STEP if kept else EVERY_STEP)
            cause = risk.words.describe_ends(summary)
            report_infeasible(collected.settings, [], cause, f"The rows {outcome}.")
        result = BudgetResult(
            budget=0,
            group=None,
            epsilon=epsilon,
            threshold=kept,
            feasible=share is not None,
            guarantee="none",
            n_rows=summary.n_rows,
            too_small=False,
            doubts=[],
            risk_guarantee="none",
            caps=[],
            is_capped=False,
            standard_error=None,
        )
        return collected.record([result], last_resort=EVERY_STEP)

    def _threshold_attributes(self, collected: Collected, record: FitRecord) -> Params:
        # The seed differs from that of ties="split", so that the draws are independent.
        seed = draw_seed(self.random_state) + 2**31
        return {"keep_probability_": record["results"][0]["threshold"], "_seed": seed}

    def _thresholds(self) -> RandomShare:
        return RandomShare(self.keep_probability_, self._seed)
