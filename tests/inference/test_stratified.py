from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from raydesign.core.rows import Rows
from raydesign.inference.stratified import StratumTotals


def trial(arm, outcome, **more):
    size = len(arm)
    return Rows(np.arange(size), np.zeros((size, 0)), np.zeros(size, int), arm, outcome, **more)


def stratified(size, rng):
    stratum = rng.integers(4, size=size)
    chance = np.array([0.1, 0.3, 0.5, 0.8])[stratum]
    arm = (rng.random(size) < chance).astype(int)
    outcome = rng.normal(2 * stratum + arm * stratum, 1 + arm)
    return trial(arm, outcome, stratum=stratum.astype(np.uint64)), chance


def estimate_and_error(totals):
    found = totals.effects()[0]
    return found.estimate, (found.high - found.low) / 2 / 1.96


def test_strata_give_the_interacted_regression():
    rows, _ = stratified(4000, np.random.default_rng(0))
    dummies = np.eye(4)[rows.stratum]
    centred = (dummies - dummies.mean(axis=0))[:, 1:]
    design = np.column_stack([rows.arm, dummies, centred * rows.arm[:, None]])
    fitted = sm.OLS(rows.outcome, design).fit(cov_type="HC2")
    expected = (fitted.params[0], fitted.bse[0])
    assert estimate_and_error(StratumTotals.of(rows)) == pytest.approx(expected, rel=2e-3)


def test_chances_give_the_weighted_regression():
    rows, chance = stratified(4000, np.random.default_rng(0))
    weight = 1 / np.where(rows.arm, chance, 1 - chance)
    fitted = sm.WLS(rows.outcome, sm.add_constant(rows.arm), weight).fit(cov_type="HC1")
    found = estimate_and_error(StratumTotals.of(replace(rows, stratum=None, weight=weight)))
    assert found == pytest.approx((fitted.params[1], fitted.bse[1]), rel=2e-3)


@pytest.mark.parametrize("arm_by_unit", [True, False])
def test_units_give_the_clustered_error(arm_by_unit):
    rng = np.random.default_rng(0)
    unit = rng.integers(600, size=5000)
    arm = rng.integers(2, size=600)[unit] if arm_by_unit else rng.integers(2, size=5000)
    outcome = rng.normal(rng.normal(size=600)[unit])
    fitted = sm.OLS(outcome, sm.add_constant(arm)).fit(
        cov_type="cluster", cov_kwds={"groups": unit}
    )
    found = estimate_and_error(StratumTotals.of(trial(arm, outcome, unit=unit)))
    assert found == pytest.approx((fitted.params[1], fitted.bse[1]), rel=0.01)


def test_matched_pairs_give_the_paired_error():
    rng = np.random.default_rng(0)
    outcome = rng.normal(5 * rng.normal(size=(400, 1)), 1, (400, 2))
    pairs = np.arange(800, dtype=np.uint64) // 2
    gaps = outcome[:, 1] - outcome[:, 0]
    found = estimate_and_error(
        StratumTotals.of(trial(np.arange(800) % 2, outcome.ravel(), stratum=pairs))
    )
    assert found == pytest.approx((gaps.mean(), gaps.std(ddof=1) / 20), rel=0.01)


def test_parts_add_up_and_few_groups_give_about_the_same_error():
    rows, _ = stratified(20_000, np.random.default_rng(0))
    whole = estimate_and_error(StratumTotals.of(rows))
    parts = StratumTotals.of(rows[:7000]).merged(
        StratumTotals.of(rows[:0]), StratumTotals.of(rows[7000:])
    )
    assert estimate_and_error(parts) == pytest.approx(whole)
    assert estimate_and_error(StratumTotals.of(rows, groups=500)) == pytest.approx(whole, rel=0.1)
