"""Guardrails, secondary outcomes and a proxy in a finished trial."""

import numpy as np
import pytest

from raydesign import RaydesignError, analyze
from tests.analysis.trials import ROLES, trial

QUICK = {**ROLES, "learner": "difference"}


def with_further(size=3000, arms=2):
    """The first treatment makes 10 points more leave, and each takes 1 from what is paid."""
    frame, rng = trial(size, arms=arms), np.random.default_rng(1)
    left = rng.random(size) < 0.05 + 0.1 * (frame.arm == 1)
    return frame.assign(left=1 * left, paid=rng.normal(frame.age / 10 + 9 - (frame.arm > 0)))


def test_doubts_name_the_further_outcome():
    frame = with_further(1000)
    frame.loc[7, "paid"] = 5120
    frame["left"] = frame.left.mask((frame.arm == 1) & (frame.index % 3 == 0))
    frame["left_on"] = 20_000 * frame.left.fillna(0)
    options = {"secondary": ["left", "paid"], "assume_randomised": True}
    said = " ".join((found := analyze(frame, **QUICK, **options)).warnings)
    assert "column 'paid' has 5,120 in data row 8" in said
    assert "'left' is missing more often in the 1 arm" in said
    assert "'left_on' gives away the outcome 'left'" in said
    assert set(found.features) == {"age", "region"}


def test_segments_need_a_column_from_before_treatment():
    with pytest.raises(RaydesignError, match="`by` needs a column from before treatment"):
        analyze(with_further(200), **QUICK, secondary=["left", "paid"], by="left")
