"""Actions of the rule that calibration never saw, as when only approved rows are logged.

Rows are counted by their weights. A row of the least sampling rate counts as one.
"""

import math
from itertools import compress

import numpy as np

from .._core.typing import Codes, Floats, Params
from .._inputs.labels import show
from .._risks.violations import RiskAmongActions
from .._scoring.base import ScoreFunction
from . import advisory, count_codes

# A rule that acts on 1 row in 100 misses this many rows in under 1 % of the samples.
_MANY_ROWS = 500
_LEAST_NEW_ROWS, _LEVEL = 10, 1e-6
_ADVICE = (
    "If rows were left out because their outcome is never seen, calibrate on all the "
    "rows: give those the label None and a sampling_rate of 0, and the others 1."
)


def unseen_actions(function: ScoreFunction, counts: Floats) -> list[int]:
    """List the actions that the rule never gave, and whose rows a promise would cover."""
    matters = np.zeros(len(function.actions), dtype=bool)
    for risk in function.tested.values():
        # A switch never brings a row among the listed actions.
        matters |= risk.actions.flags if isinstance(risk, RiskAmongActions) else True
    return [code for code in np.flatnonzero(counts == 0).tolist() if matters[code]]


@advisory
def only_one_action(function: ScoreFunction, counts: Floats) -> str | None:
    """Tell whether the calibration rows seem to be those of one action alone."""
    is_suspect = np.count_nonzero(counts) == 1 and counts.sum() >= _MANY_ROWS
    if not (is_suspect and unseen_actions(function, counts)):
        return None
    action = function.actions[counts.argmax()]
    return (
        f"The baseline gave {action!r} on every calibration row, so nothing is promised "
        f"once it gives other actions. {_ADVICE} If the baseline never gives another "
        f"action, pass baseline={action!r}."
    )


def count_unseen_actions(
    seen: Params, baseline: Codes, weights: Floats | None = None
) -> Floats:
    """Count the new rows of each action that calibration never saw, and then all rows."""
    if not (unseen := seen.get("unseen_actions")):
        return np.zeros(0)
    total = len(baseline) if weights is None else weights.sum()
    return np.append(count_codes(baseline, weights, max(unseen) + 1)[unseen], total)


def new_actions(function: ScoreFunction, seen: Params, parts: list[Floats]) -> str | None:
    """Tell whether such actions are too frequent now for calibration to have missed them.

    ``parts`` has the result of `count_unseen_actions` for each batch.
    """
    counts = sum(parts[1:], parts[0])
    if (n_new := counts[:-1].sum()) < _LEAST_NEW_ROWS:
        return None
    # If all rows are alike, this bounds the chance that calibration got none.
    if n_new * math.log1p(seen["n_rows"] / counts[-1]) < -math.log(_LEVEL):
        return None
    codes = compress(seen["unseen_actions"], counts)
    return (
        f"The baseline gives {show(function.actions[code] for code in codes)} on "
        f"{100 * n_new / counts[-1]:.3g} % of these rows, but never did in calibration. "
        f"So the guarantee does not cover these rows. {_ADVICE}"
    )
