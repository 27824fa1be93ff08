"""Dividing a summary among groups drops no field."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest

from sklearn_riskpost._core.records import join
from sklearn_riskpost._core.summary import Summary
from sklearn_riskpost._core.terms import Terms
from sklearn_riskpost._fitting.groups import Grouping, divide

TERMS = Terms.of([np.arange(4.0)], [np.array([1.0, 0, 3, 4]), np.zeros(4)])
GROUPING = Grouping(["a", "b"], np.array([0, 1, 1, 0]))


def test_a_new_field_of_rows_is_cut_with_the_others():
    @dataclass(frozen=True)
    class Wider(Summary):
        extra: Annotated[object, join] = None

    parts = divide(Wider(TERMS, 9, extra=np.arange(4)), GROUPING, is_bounded=False)
    found = [(s.extra.tolist(), s.terms.scores.tolist(), s.bound) for s in parts.values()]
    assert found == [([0, 3], [0, 3], 4), ([1, 2], [2], 3)]


def test_a_total_that_cannot_be_divided_is_refused():
    @dataclass(frozen=True)
    class Wider(Summary):
        extra: Annotated[int, sum] = 0

    with pytest.raises(TypeError, match="extra cannot be divided"):
        divide(Wider(TERMS, 9), GROUPING, is_bounded=True)
