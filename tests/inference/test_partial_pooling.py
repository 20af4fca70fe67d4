import numpy as np
import pytest
from scipy.linalg import block_diag

from raydesign.inference import partial_pooling


def test_it_is_the_one_large_ridge_regression_that_it_stands_for(monkeypatch):
    monkeypatch.setattr(partial_pooling, "_INTERCEPTS", [(0.4, 1)])
    monkeypatch.setattr(partial_pooling, "_SLOPES", [(0.3 * np.sqrt(2), 1)])
    monkeypatch.setattr(partial_pooling, "_FEW", [])
    rng = np.random.default_rng(0)
    columns, arm = np.insert(rng.normal(size=(300, 2)), 0, 1, axis=1), rng.integers(4, size=300)
    outcome = np.sum(columns * rng.normal(size=(4, 3))[arm], axis=1) + rng.normal(size=300)
    prior = np.diag([9, 1, 1, 1, 0.25, 0.25])
    fit = partial_pooling.SharedFit(columns, np.arange(2), arm, 4, outcome, False, prior)
    noise = np.sum(arm == 0) / fit._control[0, 0]

    coding = np.column_stack([np.ones(4), [-0.5, 0.5, 0.5, 0.5], np.eye(4)[:, 1:]])
    design = np.einsum("ij,ik->ijk", coding[arm], columns).reshape(300, -1)
    whole = block_diag(prior, *[np.diag([0.4, 0.3, 0.3]) ** 2] * 3)
    covariance = np.linalg.inv(design.T @ design / noise + np.linalg.inv(whole))
    by_arm = np.kron(coding, np.eye(3))
    expected = by_arm @ covariance @ design.T @ outcome / noise

    assert fit.coefficients(fit.likelihood.posterior(prior)[0]).ravel() == pytest.approx(expected)
    spread = np.std(fit.draws(4000, rng), axis=0).ravel()
    assert spread == pytest.approx(np.sqrt(np.diag(by_arm @ covariance @ by_arm.T)), rel=0.05)
