"""Each option with each tool: the pair works, or is refused with a clear error."""

import pickle
import warnings
from html import escape
from operator import itemgetter

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import skops.io
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    RiskControlledPolicy,
    RiskControlledRouter,
    distributed,
)
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV, policy_scorers
from sklearn_riskpost.monitoring import PolicyMonitor
from sklearn_riskpost.plotting import AgreementDisplay, DriftDisplay, RiskCurveDisplay

from .limits import MODEL, ROUTES, TABLE
from .models import logged, on_the_rows_of_fit

rng = np.random.default_rng(0)
X = np.c_[rng.normal(size=(3000, 2)), rng.integers(0, 2, 3000), rng.uniform(3, 9, 3000)]
LABELS = logged(MODEL.predict_proba(X)[:, 1]).astype(int)
WRONG = logged(
    np.transpose([m.predict_proba(X)[:, 1] for m in ROUTES.values()]) * [1, 0.7, 0.2]
)
BY_ROW = TABLE | {0: {0: 0, 1: itemgetter((slice(None), 3))}}


RATES = np.where(X[:, 2], 0.5, 1.0)
IS_HIDDEN = X[:, 3] > 8.8
BILLS = np.outer(X[:, 3] / 6, [1, 3, 20])
# What each option passes beside X and y, and its rows without a label.
METADATA = {
    "rates": {"sampling_rate": RATES},
    "undrawn": {"sampling_rate": RATES},
    "hidden": {"sampling_rate": 1.0 - IS_HIDDEN},
    "bill": {"actual_cost": BILLS},
    "hidden bill": {"sampling_rate": 1.0 - IS_HIDDEN, "actual_cost": BILLS},
}
UNLABELLED = {
    "undrawn": rng.random(3000) > RATES,
    "hidden": IS_HIDDEN,
    "hidden bill": IS_HIDDEN,
}


def policy(model=MODEL, table=TABLE, **params):
    params = {"c": 5, "epsilon": 0.1, "random_state": 0} | params
    return RiskControlledPolicy(model, None, table, **params)


def router(epsilon=0.2, **params):
    params = {"cost": {0: 1, 1: 3, 2: 20}, "random_state": 0} | params
    return RiskControlledRouter(ROUTES, epsilon=epsilon, **params)


def barring(X):
    return np.where(np.outer(X[:, 3] > 8, [1, 0, 0]), np.inf, [1, 3, 20])


OPTIONS = {
    "label": lambda **p: policy(among={"label": 1}, **p),
    "action": lambda **p: policy(among={"action": 1}, **p),
    "answered": lambda **p: policy(among="answered", delta=0.1, **p),
    "row losses": lambda **p: policy(table=BY_ROW, **p),
    "joint": lambda **p: JointPolicy(policy(**p), [{}, {"among": {"label": 1}}]),
    "ladder": router,
    "spend": lambda **p: router(baseline=2, minimize="spend", delta=0.1, **p),
    "relative": lambda **p: router(0.08, minimize="spend", relative_to=2, delta=0.1, **p),
    "cv": lambda **p: policy(LogisticRegression(), cv=3, **p),
    "units": policy,
    "cap": lambda **p: policy(max_share={"ask": 0.5}, delta=0.1, **p),
    "least risk": lambda **p: policy(epsilon=None, max_share={"ask": 0.2}, **p),
    "mean loss": lambda **p: policy(c=None, epsilon=0.8, **p),
    "route cap": lambda **p: router(None, max_share={2: 0.2}, **p),
    "spend cap": lambda **p: router(None, max_spend=6, **p),
    "barred": lambda **p: router(cost=barring, minimize="spend", **p),
    "rates": lambda **p: policy(among={"label": 1}, **p),
    "undrawn": lambda **p: policy(among={"label": 1}, **p),
    "hidden": policy,
    "bill": lambda **p: router(None, max_spend=6, max_cost=30, delta=0.1, **p),
    "hidden bill": lambda **p: router(max_spend=15, max_cost=30, **p),
    "n_jobs": lambda **p: policy(n_jobs=2, **p),
}
WITHOUT_EPSILON = ("least risk", "route cap", "spend cap", "bill")
REFUSED = {
    ("joint", "groups"): "must be a RiskControlledPolicy or",
    ("joint", "mixing"): "must be a RiskControlledPolicy or",
    ("joint", "curve"): "describes one budget",
    **{
        (o, "mixing"): "Random mixing"
        for o in (
            "action",
            "answered",
            "spend",
            "relative",
            "barred",
            "cap",
            "hidden bill",
            *WITHOUT_EPSILON,
        )
    },
    ("hidden", "drift"): "benefit of switching them is unknown",
    ("hidden bill", "drift"): "benefit of switching them is unknown",
    ("cv", "dask"): "trains nothing",
    ("cv", "search"): "cv trains many models",
    ("units", "dask"): "unexpected keyword argument 'groups'",
}


class Case:
    def __init__(self, option):
        self.make = OPTIONS[option]
        self.y = WRONG if isinstance(self.make(), RiskControlledRouter) else LABELS
        if option in UNLABELLED:
            self.y = self.y.astype(float)
            self.y[UNLABELLED[option]] = np.nan
        self.metadata = METADATA.get(option, {})
        self.params = {"groups": np.arange(3000) // 2} if option == "units" else {}
        self.params |= self.metadata
        # A hidden row stands for itself, and an undrawn row for none.
        rates = self.metadata.get("sampling_rate", np.ones(3000))
        is_labelled = ~UNLABELLED.get(option, np.zeros(3000, dtype=bool))
        self.weights = np.divide(is_labelled, rates, np.ones(3000), where=rates > 0)
        self.least_rate = rates[rates > 0].min()
        self.fitted = self.fit(self.make())
        self.actions = self.fitted.predict(X)
        assert len(set(self.actions)) == 3
        self.risk = self.risk_of(self.fitted)

    def risk_of(self, fitted):
        if self.least_rate == 1:
            scorer = policy_scorers()["neg_violation_risk"]
            return -scorer(fitted, X, self.y, **self.metadata)
        missed = (fitted.predict(X) == 0)[self.y == 1]
        return np.average(missed, weights=1 / RATES[self.y == 1])

    def report_on(self, fitted, **options):
        return policy_report(fitted, X, self.y, **self.metadata, **options)

    def fit(self, estimator):
        return estimator.fit(X, self.y, **self.params)

    def groups(self):
        grouped = self.fit(GroupwisePolicy(self.make(), 2))
        parts = self.report_on(grouped).parts.values()
        shares = [part["risk"] / (part["epsilon"] or self.risk) for part in parts]
        assert [0.5 < share < 1.25 for share in shares] == [True] * 2
        assert np.mean(grouped.predict(X) == self.actions) > 0.85

    def ties(self):
        assert (
            np.mean(self.fit(self.make(ties="split")).predict(X) == self.actions) > 0.999
        )

    def batches(self):
        with config_context(working_memory=0.05):
            assert_array_equal(self.fit(self.make()).predict(X), self.actions)
            self.report()

    def mixing(self):
        mixing = self.fit(RandomMixingPolicy(self.make()))
        assert self.risk_of(mixing) == pytest.approx(self.risk, abs=0.03, rel=0.1)

    def recalibrate(self):
        first = {name: each[:1500] for name, each in self.metadata.items()}
        twin = self.make().fit(X[:1500], self.y[:1500], **first)
        least = 0.95 if twin.guarantee_ == "cross_fitted" else 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Many or all")  # With cv, they trained.
            twin.recalibrate(X, self.y, **self.params)
        assert np.mean(twin.predict(X) == self.actions) >= least

    def search(self):
        key = "policy__ties" if hasattr(self.fitted, "policy") else "ties"
        search = self.fit(
            PolicySearchCV(
                self.make(), {key: ["together", "split"]}, cv=2, random_state=0
            )
        )
        assert search.best_estimator_.guarantee_ == self.fitted.guarantee_
        assert np.mean(search.predict(X) == self.actions) > 0.85

    def curve(self):
        curve = risk_curve(self.fitted, X, self.y, **self.metadata)
        assert curve.risk[
            np.searchsorted(curve.thresholds, self.fitted.threshold_)
        ] == pytest.approx(self.risk)
        budget = self.fitted.epsilon and 0.15, 0.1
        loaded = pickle.loads(pickle.dumps(curve))
        assert loaded.threshold_for(*budget) == curve.threshold_for(*budget)

    def report(self):
        report = self.report_on(self.fitted)
        assert report.rows["post-processed"]["risk"] == pytest.approx(self.risk)

    def subgroups(self):
        found = self.report_on(self.fitted, by=2).subgroups
        switched = self.fitted.decide(X).switched
        for group in (0, 1):
            share = np.average(switched, weights=self.weights * (X[:, 2] == group))
            assert found[group]["post-processed"]["switch_rate"] == pytest.approx(share)

    def monitor(self):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The policy was fitted with groups")
            usual, strict = (
                PolicyMonitor(self.fitted, limits=each, min_sampling_rate=self.least_rate)
                for each in (None, self.strict_limits())
            )
        strict = pickle.loads(pickle.dumps(strict))
        assert not usual.update(X, self.y, **self.metadata)
        assert strict.update(X, self.y, **self.metadata)

    def strict_limits(self):
        return {
            name: each / 3 for name, each in PolicyMonitor(self.fitted).limits.items()
        }

    def html(self):
        report = self.report_on(self.fitted)
        page = pickle.loads(pickle.dumps(report)).to_html()
        assert escape(report.guarantee, quote=False) in page
        assert "data:image/png" in page

    def explain(self):
        decision, sentences = self.fitted.decide(X[:200]), self.fitted.explain(X[:200])
        assert [
            "that stands" not in sentence for sentence in sentences
        ] == decision.switched.tolist()

    def plots(self):
        for display in (RiskCurveDisplay, AgreementDisplay):
            ax = display.from_estimator(self.fitted, X, self.y, **self.metadata).ax_
        marked = max(c.get_offsets()[0].tolist() for c in ax.collections)
        kept = np.average(~self.fitted.decide(X).switched, weights=self.weights)
        assert_allclose(marked, [self.risk, kept])
        pyplot.close("all")

    def drift(self):
        rates = self.metadata.get("sampling_rate")
        assert DriftDisplay.from_estimator(
            self.fitted, X, self.y, sampling_rate=rates
        ).ax_
        pyplot.close("all")

    def dask(self):
        X_parts, y_parts = (da.from_array(each, {0: 700}) for each in (X, self.y))
        rows, params = X_parts, dict(self.params)
        if self.metadata:  # These must be columns of a frame.
            frame = pd.DataFrame(X)
            for name, values in self.metadata.items():
                params[name] = name if values.ndim == 1 else ["a", "b", "c"]
                frame[params[name]] = values
            rows = dd.from_pandas(frame, chunksize=700)
        fitted = distributed.calibrate(self.make(), rows, y_parts, **params)
        assert_array_equal(distributed.predict(fitted, X_parts).compute(), self.actions)

    def saving(self):
        data = skops.io.dumps(self.fitted)
        trusted = skops.io.get_untrusted_types(data=data)
        for loaded in (
            pickle.loads(pickle.dumps(self.fitted)),
            skops.io.loads(data, trusted=trusted),
        ):
            assert_array_equal(loaded.predict(X), self.actions)
            assert str(self.report_on(loaded)) == str(self.report_on(self.fitted))


@pytest.mark.parametrize(
    "tool",
    [
        name
        for name in vars(Case)
        if name[0] != "_" and name not in ("fit", "risk_of", "report_on", "strict_limits")
    ],
)
@pytest.mark.parametrize("option", OPTIONS)
@on_the_rows_of_fit
def test_pair(option, tool):
    check = getattr(Case(option), tool)
    if (option, tool) in REFUSED:
        with pytest.raises((ValueError, TypeError), match=REFUSED[option, tool]):
            check()
    else:
        check()
