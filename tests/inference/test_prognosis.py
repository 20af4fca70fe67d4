import numpy as np
import pytest
from scipy.special import expit

from raydesign.inference.prognosis import fit_prognosis


def past(size, logistic, strength, seed):
    rng = np.random.default_rng(seed)
    features, arm = rng.normal(size=(size, 6)).astype(np.float32), rng.integers(2, size=size)
    level = strength * (features[:, 0] + np.abs(features[:, 1]) - 0.8) - 1
    if logistic:
        return features, arm, 1.0 * (rng.random(size) < expit(level + arm)), expit(level), rng
    noise = np.where(features[:, 0] > 0, 2, 1) * rng.normal(size=size)
    return features, arm, 10 * (level + arm + noise), 10 * level, rng


@pytest.mark.parametrize("logistic", [True, False])
def test_it_recovers_a_bent_level_under_control(logistic):
    features, arm, outcome, truth, rng = past(8000, logistic, 1, 0)
    mean, variance = fit_prognosis(features, arm, outcome, logistic, rng)[0].moments(features)
    assert np.mean((mean - truth) ** 2) < 0.04 * truth.var()
    if not logistic:
        assert variance[features[:, 0] > 1].mean() > 2 * variance[features[:, 0] < -1].mean()


@pytest.mark.parametrize("logistic", [True, False])
def test_a_small_past_of_noise_rarely_predicts_anything(logistic):
    found = []
    for seed in range(40):
        features, arm, outcome, _, rng = past(300, logistic, 0, seed)
        found.append(fit_prognosis(features, arm, outcome, logistic, rng)[0].heights.any())
    assert sum(found) <= 4


def test_one_event_and_constant_features_give_a_flat_prognosis():
    outcome, rng = np.eye(30)[0], np.random.default_rng(0)
    for features in (np.zeros((30, 2), np.float32), rng.normal(size=(30, 2)).astype(np.float32)):
        prognosis, _ = fit_prognosis(features, np.zeros(30, int), outcome, True, rng)
        assert prognosis.moments(features)[0] == pytest.approx(1 / 30, rel=0.02)
