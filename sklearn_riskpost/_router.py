"""The risk-controlled router."""

from collections.abc import Callable, Mapping

from sklearn.utils import Tags

from ._core.typing import (
    Data,
    Label,
    Model,
    Params,
    RandomStateLike,
    Splitter,
)
from ._estimator.policies import CalibratedPolicy
from ._fitting.settings import RouterSettings, Settings
from ._scoring.routes import model_name


class RiskControlledRouter(CalibratedPolicy):
    """Choose among black boxes, with the fewest switches or least spend within a budget.

    The routes may be a cheap and a dear language model. ``fit`` takes each one's observed
    loss on logged rows, and ``predict`` chooses from X alone. One model for each route
    estimates its risk of a violation. Without costs, a row can switch to its safest
    route, and its score is the risk that this removes. With costs, it climbs the lower
    convex hull of its routes' costs and risks, and a step's score is the risk removed
    per unit of extra cost. One calibrated threshold says how far every row climbs.

    Parameters
    ----------
    estimator : classifier or mapping from route to classifier
        An unfitted classifier, of which a clone is trained for each route to predict
        ``loss >= c``. Or one model for each route, fitted or not, whose class 1 or
        `True` is a violation.
    baseline : route, default=None
        The route to keep. `None` is the first column of ``y``.
    epsilon : float or None, default=0.1
        The risk budget, in [0, 1]. `None` asks for the least estimated risk within one
        cap. The baseline then serves only for comparison, and to break ties.
    c : float, default=1.0
        The cutoff: a loss of ``c`` or more is a violation.
    delta : float, default=None
        If given, a risk above ``epsilon`` is certified with probability at most
        ``delta``. If `None`, the mean risk is approximately within ``epsilon``.
    cost : mapping from route to number, or callable, default=None
        The price of each route, in any unit; further entries are ignored. A callable maps
        X to costs, rows by routes. A step that is safer and no dearer ranks first: it is
        priced at a millionth of the route at which the row starts. An infinite cost bars
        a route for that row. Where it bars the baseline, the cheapest open route stands
        in. Changing the prices after ``fit`` voids the guarantee.
    minimize : {"change", "spend"}, default="change"
        Whether each row starts at the baseline, and leaves it only if the budget needs
        that, or starts at its cheapest route. "spend" needs ``cost``, and uses the
        baseline only for comparison, and as a last resort if no threshold passes.
    relative_to : route, default=None
        If given, ``epsilon`` bounds the risk less that of this route. Every row's ladder
        then ends there, and passes no dearer route.
    max_share : dict, default=None
        A cap on the share of the rows that take one route, such as ``{"large": 0.2}``. As
        in `RiskControlledPolicy`, a cap wins over ``epsilon``.
    max_spend : float, default=None
        A cap on the mean cost of a row. It holds for the bill if ``fit`` gets
        ``actual_cost``, and else at the prices in ``cost``.
    max_cost : float, default=None
        For ``max_spend`` with ``actual_cost`` or a cost function: the most that any route
        could cost on one row. Without it, the largest cost seen stands in, and ``delta``
        is refused.
    ties : {"together", "split"}, default="together"
        As in `RiskControlledPolicy`.
    on_infeasible : {"warn", "raise"}, default="warn"
        As in `RiskControlledPolicy`.
    calibration_size : float or int, default=0.25
        The share or number of rows held out for calibration when a model is unfitted.
        With ``groups``, it counts units.
    cv : int, splitter or iterable, default=None
        As in `RiskControlledPolicy`.
    n_jobs : int, default=None
        As in `RiskControlledPolicy`. The routes' models are trained on threads too.
    random_state : int, RandomState instance or None, default=None
        As in `RiskControlledPolicy`.

    Attributes
    ----------
    actions_ : ndarray of shape (n_routes,)
        The routes: the columns of ``y`` if it is a frame, else the keys of ``estimator``
        in their order, else 0..k-1.
    estimators_ : dict
        The fitted model of each route. After cross-fitting, the folds' models decide.
    threshold_, feasible_, exact_safe_, guarantee_, n_calibration_ : object
        As in `RiskControlledPolicy`. A black box is never known to be exact-safe. With
        ``minimize="spend"``, an infinite threshold keeps every row on its cheapest route,
        and minus infinity keeps it on the baseline.
    n_features_in_, feature_names_in_ : object
        As in `RiskControlledPolicy`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import RiskControlledRouter
    >>> rng = np.random.default_rng(0)
    >>> difficulty = rng.random((2000, 1))
    >>> wrong = rng.random((2000, 2)) < difficulty * [0.8, 0.1]
    >>> router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, random_state=0)
    >>> router.fit(difficulty, wrong).predict([[0.1], [0.9]])
    array([0, 1])
    """

    def __init__(
        self,
        estimator: Model,
        baseline: Label = None,
        *,
        epsilon: float | None = 0.1,
        c: float = 1.0,
        delta: float | None = None,
        cost: Mapping[Label, float] | Callable[[Data], Data] | None = None,
        minimize: str = "change",
        relative_to: Label = None,
        max_share: Mapping[Label, float] | None = None,
        max_spend: float | None = None,
        max_cost: float | None = None,
        ties: str = "together",
        on_infeasible: str = "warn",
        calibration_size: float = 0.25,
        cv: Splitter = None,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.epsilon = epsilon
        self.c = c
        self.delta = delta
        self.cost = cost
        self.minimize = minimize
        self.relative_to = relative_to
        self.max_share = max_share
        self.max_spend = max_spend
        self.max_cost = max_cost
        self.ties = ties
        self.on_infeasible = on_infeasible
        self.calibration_size = calibration_size
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _settings(self) -> Settings:
        return RouterSettings(self)

    def _models(self) -> Params:
        if isinstance(self.estimator, Mapping):
            return {model_name(route): model for route, model in self.estimator.items()}
        return {"estimator": self.estimator}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags
