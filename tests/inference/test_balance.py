import numpy as np
import pytest
from scipy.stats import rankdata

from raydesign.core.rows import Rows
from raydesign.inference.balance import ArmTest, _ranks


def imbalance(features, arm, **more):
    rows = Rows(np.arange(len(arm)), features, np.zeros(len(arm), int), 1 * arm, **more)
    return ArmTest(rows).of(features)


def plain(rng):
    return (rng.random((2000, 6)) < [0.5, 0.5, 0.2, 0.2, 0.002, 0.001]), rng.random(2000) < 0.1, {}


def households(rng):
    unit = rng.integers(300, size=2000)
    return (rng.random((300, 4)) < 0.5)[unit], (rng.random(300) < 0.5)[unit], {"unit": unit}


def arms_within_people(rng):
    features, _, more = households(rng)
    return features, rng.random(2000) < 0.5, more


def pairs(rng):
    more = {"stratum": np.arange(2000) // 2, "weight": np.full(2000, 2.0)}
    return rng.random((2000, 4)) < 0.5, np.arange(2000) % 2, more


def stated_chances(rng):
    features = rng.random((2000, 4)) < 0.5
    chance = 0.2 + 0.5 * features[:, 0]
    arm = rng.random(2000) < chance
    return features, arm, {"weight": 1 / np.where(arm, chance, 1 - chance)}


@pytest.mark.parametrize("draw", [plain, households, arms_within_people, pairs, stated_chances])
def test_in_a_randomised_trial_the_statistic_is_chi_squared(draw):
    drawn = (draw(np.random.default_rng(seed)) for seed in range(150))
    found = [imbalance(1.0 * features, arm, **more) for features, arm, more in drawn]
    # The worst of nested tests is a little above its degrees of freedom.
    assert 0.85 < np.mean([each.statistic / each.freedom for each in found]) < 1.25
    assert not any(each.suspicious for each in found)


@pytest.mark.parametrize(
    "chance",
    [
        lambda x: 0.5 + 0.02 * x.sum(axis=1),
        lambda x: 0.4 + 0.2 * (np.abs(x[:, 0]) > 0.8),
        lambda x: 0.4 + 0.2 * (x[:, 0] * x[:, 1] > 0),
    ],
    ids=["a little from each", "at both ends", "only together"],
)
def test_features_that_predict_the_arm_are_found(chance):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(10_000, 10))
    assert imbalance(features, rng.random(10_000) < chance(features)).clear


def test_tied_values_are_ranked_as_scipy_ranks_them():
    features = np.random.default_rng(0).integers([1, 2, 5, 1000], size=(200, 4)).astype("f4")
    np.testing.assert_array_equal(_ranks(features), rankdata(features, axis=0))
