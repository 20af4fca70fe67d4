import itertools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import NormalIndPower, TTestIndPower
from statsmodels.stats.proportion import (
    proportion_effectsize,
    samplesize_proportions_2indep_onetail,
)

from raydesign.inference.power import PlainTrial, alpha_for_each

RATES = list(itertools.product([0.01, 0.05, 0.2, 0.5], [-0.3, 0.05, 0.2, 0.5], [0.8, 0.95]))


@pytest.mark.parametrize(("base", "lift", "power"), RATES)
def test_a_rate_needs_what_statsmodels_says(base, lift, power):
    size, effect = PlainTrial(base, None, 2, 0.05).size(base * lift, power), base * lift
    pooled = samplesize_proportions_2indep_onetail(effect, base, power)
    assert size == 2 * np.ceil(pooled)
    standard = abs(proportion_effectsize(base + effect, base))
    arcsine = NormalIndPower().solve_power(standard, alpha=0.05, power=power)
    assert size == pytest.approx(2 * np.ceil(arcsine), rel=0.02)


@pytest.mark.parametrize("effect", [0.01, -0.2, 0.5, 1.5])
@pytest.mark.parametrize("alpha", [0.05, 0.001])
def test_a_continuous_outcome_needs_what_statsmodels_says(effect, alpha):
    trial = PlainTrial(100, 7, 2, alpha)
    each = TTestIndPower().solve_power(abs(effect), alpha=alpha, power=0.8)
    size = trial.size(7 * effect, 0.8)
    assert size == pytest.approx(2 * np.ceil(each), rel=1e-4)
    least = trial.smallest_effect(size, 0.8, np.sign(effect))
    assert TTestIndPower().power(least / 7, size / 2, alpha) == pytest.approx(0.8, abs=1e-4)
    assert 0 < least / (7 * effect) <= 1


def test_with_several_arms_each_effect_has_its_power_under_dunnetts_critical_value():
    size = PlainTrial(0, 1, 4, alpha_for_each(0.05, 4)).size(0.3, 0.8) // 4
    rng = np.random.default_rng(0)
    example = stats.dunnett(*rng.normal(size=(3, size)), control=rng.normal(size=size), rng=rng)
    low, high = example.confidence_interval()
    critical = (high - low)[0] / (high + low)[0] * example.statistic[0]
    assert stats.nct.sf(critical, 4 * size - 4, 0.3 * np.sqrt(size / 2)) == pytest.approx(
        0.8, abs=0.007
    )


def test_a_rate_has_no_effect_that_a_handful_could_find():
    assert PlainTrial(0.02, None, 2, 0.05).smallest_effect(100, 0.8, -1) is None
