"""A report on a fitted policy, for a terminal, a notebook or a DataFrame."""

from collections import Counter
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._core.draws import generator
from .._core.mixing import kept_share
from .._cuts import GroupThresholds
from .._fitting.promise import describe_guarantee
from .._persistence import Versioned
from .._scoring.measures import Measure, Outcome, Taken
from .._unwrap import fitted_switch

_CHANGES_SHOWN = 15


@dataclass(frozen=True, repr=False)
class PolicyReport(Versioned):
    """The result of `policy_report`. Print it, or show it in a notebook.

    Attributes
    ----------
    rows : dict
        For "baseline", "post-processed", "fallback" and "random mixing", a dict of
        ``risk``, its exact 95 % interval ``risk_low`` and ``risk_high``, ``switch_rate``
        and ``mean_loss``.
    guarantee : str
        What the policy promises, in one sentence.
    changes : dict
        The number of rows for each (baseline action, new action), most frequent first.
    n_samples : int
        The number of rows measured.
    """

    rows: dict[str, dict[str, float]]
    guarantee: str
    changes: dict[tuple[Any, Any], int]
    n_samples: int

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame.

        Returns
        -------
        DataFrame
            One row for each of the four policies.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index")

    def _tables(self) -> list[list[list[str]]]:
        measures = [
            [
                f"On {self.n_samples} rows",
                "risk",
                "95 % interval",
                "switched",
                "mean loss",
            ]
        ]
        for name, row in self.rows.items():
            interval = f"{row['risk_low']:.4f} to {row['risk_high']:.4f}"
            figures = f"{row['switch_rate']:.1%}", f"{row['mean_loss']:.4g}"
            measures.append([name, f"{row['risk']:.4f}", interval, *figures])
        changes = [[f"{old} -> {new}", str(n)] for (old, new), n in self.changes.items()]
        if rest := list(self.changes.values())[_CHANGES_SHOWN:]:
            changes[_CHANGES_SHOWN:] = [[f"{len(rest)} other changes", str(sum(rest))]]
        return [measures, [["Actions changed", "rows"], *(changes or [["none", "0"]])]]

    def __repr__(self) -> str:
        return "\n\n".join([self.guarantee, *map(_as_text, self._tables())])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.guarantee)}</p>" + "".join(map(_as_html, self._tables()))


def policy_report(policy: Any, X: Any, y: Any) -> PolicyReport:
    """Compare a policy with its baseline, its fallback and random mixing.

    Random mixing keeps the baseline with the largest probability that met epsilon on the
    policy's calibration rows, by a draw with a fixed seed.

    Parameters
    ----------
    policy : fitted policy, router or groupwise policy, or a Pipeline that ends in one
        The policy to report on.
    X : array-like, frame, sparse matrix or list of n_samples rows
        Rows used neither in training nor in calibration; else the intervals are void.
    y : array-like
        As in the policy's ``fit``.

    Returns
    -------
    PolicyReport
        The table, the guarantee and the actions changed.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost import ZeroOneLoss
    >>> from sklearn_riskpost.datasets import make_synthetic_task
    >>> from sklearn_riskpost.metrics import policy_report
    >>> _, y, X = make_synthetic_task(2000, return_proba=True, random_state=0)
    >>> model = PrecomputedClassifier([1, 2, 3, 4])
    >>> policy = RiskControlledPolicy(model, None, ZeroOneLoss("defer"))
    >>> report = policy_report(policy.fit(X[:1000], y[:1000]), X[1000:], y[1000:])
    >>> report.rows["fallback"]["risk"]
    0.0
    """
    switch, X = fitted_switch(policy, X)
    if (promise := switch.promise) is None:
        raise TypeError(f"A {type(policy).__name__} has no calibration to report on.")
    evaluation, measures = switch.evaluate(X, y), switch.scorer.measures
    outcome, taken = evaluation.outcomes[0], evaluation.taken
    baseline, top = outcome.baseline, outcome.options[-1]
    share = kept_share(*promise["end_risks"][0], promise["results"][0]["epsilon"]) or 0.0
    mixed = generator(0, "mixing").random(len(outcome.truth)) >= share
    compared = {
        "baseline": baseline,
        "post-processed": taken,
        "fallback": top,
        "random mixing": Taken(*map(np.where, [mixed] * 2, top, baseline)),
    }
    if len(measures) > 1 or not measures[0].is_count:
        del compared["random mixing"]
    names, switched = switch.actions.tolist(), taken.action != baseline.action
    changes = Counter(zip(baseline.action[switched], taken.action[switched], strict=True))
    grouped = isinstance(switch.cut, GroupThresholds)
    return PolicyReport(
        rows={name: _measure(measures, outcome, each) for name, each in compared.items()},
        guarantee=describe_guarantee(promise, measures, grouped),
        changes={(names[old], names[new]): n for (old, new), n in changes.most_common()},
        n_samples=len(switched),
    )


def _measure(measures: list[Measure], outcome: Outcome, taken: Taken) -> dict[str, float]:
    risk, low, high, _ = max(each.estimate(taken, outcome.truth) for each in measures)
    return {
        "risk": risk,
        "risk_low": low,
        "risk_high": high,
        "switch_rate": float(np.mean(taken.action != outcome.baseline.action)),
        "mean_loss": float(taken.loss.mean()),
    }


def _as_text(table: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in table
    )


def _as_html(table: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in table[1:])
    return f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
