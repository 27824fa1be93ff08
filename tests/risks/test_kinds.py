"""What each kind of limit declares about its terms is true of those terms.

The theorems and the shortcuts rely on these declarations. The kinds are found in the
source, so a new one is checked too.
"""

from dataclasses import MISSING, fields
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_riskpost._estimator.unwrap import unwrap
from sklearn_riskpost._risks.base import FALLING, RISING, Risk, terms_or_nan
from sklearn_riskpost._risks.means import Cap, ShareCap, SpendCap
from sklearn_riskpost._risks.violations import RiskAmongActions
from sklearn_riskpost._risks.wording import BudgetWording

from ..limits import SETUPS, kinds, rows_for
from ..models import quiet

pytestmark = quiet
N_ROWS = 1000


@cache
def accepted():
    """Return each set-up that the library accepts, fitted."""
    fitted = {}
    for setup, estimator in SETUPS.items():
        try:
            fitted[setup] = clone(estimator).fit(*rows_for(setup, 500, 0))
        except ValueError:
            continue
    return fitted


def limits_and_ladders(setup, y=None, sampling_rate=None):
    X, labels = rows_for(setup, N_ROWS, 1)
    y = labels if y is None else y
    policy, data = unwrap(accepted()[setup], X, y, None, sampling_rate)
    (ladder,) = policy.evaluate(data).ladders
    return [(risk, ladder) for risk in policy.score_function.risks_and_caps]


def every_limit():
    return [each for setup in accepted() for each in limits_and_ladders(setup)]


def terms_of_options(risk, ladder):
    return np.array([terms_or_nan(risk, o, ladder.y) for o in ladder.options], float)


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.__name__)
def test_no_kind_inherits_what_was_said_of_other_terms(kind):
    """Words, bounds and flags belong to one definition of the terms."""
    assert "words" in vars(kind)
    assert not any(base in kinds() for base in kind.__mro__[1:])
    assert sum("terms" in vars(base) for base in kind.__mro__ if base is not Risk) == 1


def test_no_two_kinds_share_their_words_or_a_key():
    wordings = {type(risk): type(risk.words) for risk, _ in every_limit()}
    assert len(set(wordings.values())) == len(kinds())
    names = [cap.key for cap in kinds(Cap)] + [cap.parameter for cap in kinds(Cap)]
    names += ["thresholds", "risk", "risk_low", "risk_high", "low", "high"]
    names += ["switch_rate", "mean_loss", "epsilon", "threshold", "guarantee"]
    assert len(set(names)) == len(names)


def test_a_budget_among_actions_does_not_speak_of_all_rows():
    for risk, ladder in every_limit():
        if risk.counted_actions(ladder.baseline) is not None:
            assert type(risk.words).population is not BudgetWording.population
            assert type(risk.words).counted_noun is not BudgetWording.counted_noun


def test_terms_keep_their_bounds_and_their_direction():
    for risk, ladder in every_limit():
        terms = terms_of_options(risk, ladder)
        assert not ((terms < risk.least) | (terms > risk.greatest)).any()
        for before, after in pairwise(terms):
            assert risk.course != FALLING or not (after > before).any(), risk
            assert risk.course != RISING or not (after < before).any(), risk
        assert not (terms[-1] > risk.greatest_at_top).any(), risk
        if risk.counted_actions(ladder.baseline) is not None:
            # A ratio can move against its terms, and mixing does not average it.
            assert risk.course.shape != "monotone"
            assert not risk.allows_mixing
        assert not (risk.allows_mixing and risk.ends.first)


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.__name__)
def test_only_a_proof_earns_the_name_expected(kind):
    """docs/proofs.md covers each of these rules. Another rule needs another proof."""
    proved = Risk, Cap, RiskAmongActions
    assert kind.mean_is_bounded in [each.mean_is_bounded for each in proved]


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.__name__)
def test_no_field_is_set_without_its_annotation(kind):
    """A dataclass would ignore such a value, and keep the default of its base."""
    for each in fields(kind):
        assert each.default in (MISSING, getattr(kind, each.name, MISSING)), each.name


def test_terms_of_the_own_action_ignore_the_other_actions():
    for risk, ladder in every_limit():
        for option in ladder.options if risk.reads_own_action_only else ():
            y = ladder.y
            if y.ndim == 2:  # This is what a monitor makes of the chosen route's loss.
                y = np.tile(option.loss[:, None], y.shape[1])
            other = option._replace(baseline=(option.baseline + 1) % 3)
            assert_array_equal(risk.terms(other, y), risk.terms(option, ladder.y))


def test_a_cap_reads_no_outcome():
    for setup in accepted():
        y = rows_for(setup, N_ROWS, 2)[1]
        pairs = zip(limits_and_ladders(setup), limits_and_ladders(setup, y), strict=True)
        for (risk, ladder), (_, relabelled) in pairs:
            if not risk.reads_labels:
                expected = terms_of_options(risk, ladder)
                assert_array_equal(terms_of_options(risk, relabelled), expected)


def test_a_hidden_row_gets_no_less_than_its_true_term():
    is_seen = np.arange(N_ROWS) % 2 == 0
    for setup in accepted():
        known = limits_and_ladders(setup)
        if not all(risk.allows_hidden or not risk.reads_labels for risk, _ in known):
            continue
        y = np.where(is_seen, rows_for(setup, N_ROWS, 1)[1].T, np.nan).T
        hidden = limits_and_ladders(setup, y, 1.0 * is_seen)
        for (risk, whole), (_, partly) in zip(known, hidden, strict=True):
            for truth, worst in zip(whole.options, partly.options, strict=True):
                assert (risk.terms(worst, partly.y) >= risk.terms(truth, whole.y)).all()


def test_epsilon_none_goes_only_with_a_cap_that_has_ladders_of_its_own():
    """Those ladders trade the capped mean for risk. Another cap would need its own."""
    for estimator in accepted().values():
        if estimator.epsilon is None:
            caps = {type(cap) for cap in estimator._score_function.caps}
            assert caps & {ShareCap, SpendCap}
