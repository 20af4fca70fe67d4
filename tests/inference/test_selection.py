"""The best of several arms: its estimator, its guarantee and its winner's effect."""

import numpy as np
import pytest
import statsmodels.api as sm

from raydesign.core.problem import Cells, Problem
from raydesign.core.sample import Sample
from raydesign.designs.base import batches_between_looks
from raydesign.inference.arm_means import ArmMeans
from raydesign.inference.operating_characteristics import Selection, most_to_select
from raydesign.inference.selection import (
    bechhofer_size,
    chances_of_leading,
    knowledge_gradients,
    posterior,
    shares_for_regret,
)


@pytest.mark.parametrize(
    ("arms", "constant"), [(2, 2.3262), (3, 2.7101), (5, 3.0552), (10, 3.4182)]
)
def test_the_balanced_size_is_that_of_bechhofers_table(arms, constant):
    assert np.sqrt(bechhofer_size(arms, 1e4, 1, 0.95) / arms) / 1e4 == pytest.approx(
        constant, abs=2e-4
    )


def test_arm_means_are_least_squares_with_batch_effects():
    rng, batch = np.random.default_rng(0), np.repeat(range(3), 3000)
    shares = [[1 / 3] * 3, [0.1, 0.7, 0.2], [0.1, 0.9, 0]]
    arm = np.concatenate([rng.choice(3, 3000, p=each) for each in shares])
    outcome = rng.normal(0.1 * arm + 2 * batch, 1 + arm / 2)
    unknown, cells = np.full(9000, np.nan), Cells(np.array([10**6]), np.zeros((1, 0)), None, 3)
    sample = Sample(np.zeros((9000, 0)), 0 * arm, arm, outcome, batch, unknown, unknown)
    found = ArmMeans.of(sample, Problem("best", "continuous", 9000, cells, list), rng)
    fit = sm.OLS(outcome, np.hstack([np.eye(3)[arm, 1:], np.eye(3)[batch]])).fit(cov_type="HC1")
    assert found.means[1:] - found.means[0] == pytest.approx(fit.params[:2])
    assert found.covariance[1:, 1:] == pytest.approx(fit.cov_params()[:2, :2], rel=0.12)


def test_with_equal_arms_the_chances_are_the_posterior_of_the_least_favourable_case():
    means, remaining = np.array([0.1, 0.5, 0.3, 9.0]), np.array([True, True, True, False])
    likelihood = np.exp(-np.sum((means[:3] - 0.2 * np.eye(3)) ** 2, axis=1) / (2 * 0.04))
    found = chances_of_leading(means, np.full((4, 4), 0.08), 0.2, remaining)
    assert found == pytest.approx([*likelihood / likelihood.sum(), 0])


@pytest.mark.parametrize("arms", [2, 3, 10])
def test_an_arm_that_leads_by_just_the_margin_is_chosen_with_fewer_people(arms):
    fixed = bechhofer_size(arms, 1, 0.05, 0.95)
    batches = batches_between_looks(most_to_select(fixed, arms), 20, arms, True)
    runs = [
        Selection.simulated(0.05 * np.eye(arms)[0], 1, 0.05, 0.05, batches, n) for n in range(3)
    ]
    assert np.mean([each.right for each in runs]) > 0.95
    assert runs[0].people < 0.7 * fixed


def test_a_lucky_winner_is_shrunk_and_a_clear_one_is_not():
    draws, variances = np.random.default_rng(0).standard_normal((200, 20)), np.ones(20)
    lucky = [posterior(each, variances)[0][each.argmax()] for each in draws]
    clear = [posterior(each + 12 * np.eye(20)[0], variances)[0][0] for each in draws]
    assert np.mean(lucky) < 0.3 * draws.max(axis=1).mean()
    assert np.mean(clear) == pytest.approx(12, abs=0.5)


def test_a_knowledge_gradient_is_the_expected_gain_from_one_more_estimate():
    means, variances, noise = np.array([0, 1.0, 0.7, -9]), np.array([2, 0.3, 1, 1]), np.full(4, 0.5)
    rng, gradients = np.random.default_rng(0), knowledge_gradients(means, variances, noise)
    for arm in range(3):
        seen = rng.normal(rng.normal(means[arm], variances[arm] ** 0.5, 400_000), 0.5**0.5)
        updated = np.average([seen, 0 * seen + means[arm]], 0, [1 / 0.5, 1 / variances[arm]])
        gain = np.maximum(updated, np.delete(means, arm).max()).mean() - 1
        assert gradients[arm] == pytest.approx(gain, abs=0.003)
    shares = shares_for_regret(gradients, np.array([True, True, False, True]), 1)
    assert shares[2] == 0 < shares[3] < 0.001 < shares[1] == shares[0]
