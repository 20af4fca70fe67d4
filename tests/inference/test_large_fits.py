"""What is worked out a block at a time, or from roots, is what the plain formulas give."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from raydesign.core import row_blocks
from raydesign.core.problem import Cells, Problem
from raydesign.core.sample import Sample
from raydesign.designs.auto import Auto
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics, History
from raydesign.inference import partial_pooling
from raydesign.inference.aipw import AIPW
from raydesign.inference.arm_likelihoods import Roots
from raydesign.inference.glm import Likelihood
from raydesign.learners.fitting import UpliftFitter


def in_small_blocks(monkeypatch):
    monkeypatch.setattr(row_blocks, "_MOST_HELD", 500)
    monkeypatch.setattr(row_blocks, "_BLOCK_VALUES", 400)
    monkeypatch.setattr(partial_pooling, "_MOST_IN_SQUARES", 0)


def experiment(arms, binary, n=400, cells=60):
    rng = np.random.default_rng(0)
    features, arm = rng.standard_t(3, (n, 6)).astype(np.float32), np.arange(n) % arms
    outcome = features[:, 0] + (arm > 0) * features[:, 1] + rng.normal(size=n)
    outcome = np.where(features[:, 2] + rng.normal(size=n) > 1.5, np.nan, outcome)
    outcome = np.heaviside(outcome, 0) if binary else outcome
    chances = np.full(n, n / 6000 / arms), np.where(arm, 1, arms - 1) / arms
    sample = Sample(features, rng.integers(cells, size=n), arm, outcome, 0 * arm, *chances)
    pool = Cells(np.full(cells, 100), rng.normal(size=(cells, 6)), None, arms)
    return sample, Problem("erupt", "binary" if binary else "continuous", 2 * n, pool, list)


def test_roots_give_the_dense_formulas_with_few_rows_or_many():
    rng = np.random.default_rng(0)
    arms = [(rng.normal(size=(rows, 8)), rng.random(rows)) for rows in (3, 8, 40, 0)]
    arms[2][0][:, 1] = arms[2][0][:, 0]
    sd, pulls = rng.random(8), rng.normal(size=(4, 8))
    curvatures = [rows.T @ np.diag(weights) @ rows for rows, weights in arms]
    covariances = [np.linalg.inv(each + np.diag(sd**-2)) for each in curvatures]
    own, log_determinant, left = Roots.of(arms).integrated(sd, pulls)

    assert own == pytest.approx(np.einsum("aij,aj->ai", covariances, pulls))
    assert log_determinant == pytest.approx(
        np.sum(-np.log(np.linalg.det(covariances) / np.prod(sd**2)))
    )
    assert left == pytest.approx(
        sum(h - h @ c @ h for h, c in zip(curvatures, covariances, strict=True))
    )


def test_a_wide_posterior_is_the_ridge_regression_and_its_marginal_likelihood():
    rng = np.random.default_rng(0)
    design, outcome, variances = rng.normal(size=(30, 220)), rng.normal(size=30), rng.random(220)
    mean, evidence = Likelihood(design.T @ design, outcome @ design).posterior(np.diag(variances))
    covariance = design * variances @ design.T + np.eye(30)

    assert mean == pytest.approx(variances * (np.linalg.solve(covariance, outcome) @ design))
    densities = [multivariate_normal(cov=each).logpdf(outcome) for each in (covariance, np.eye(30))]
    assert evidence == pytest.approx(densities[0] - densities[1])


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("arms", [2, 4, 70])
def test_blocks_change_no_estimate_and_no_prediction(monkeypatch, arms, binary):
    sample, problem = experiment(arms, binary)

    def figures():
        looks = AIPW(sample, problem, np.random.default_rng(1)).latest().each
        fitters = (UpliftFitter(name, problem) for name in ("auto", "linear", "risk"))
        models = (each.fit(sample, np.random.default_rng(1)) for each in fitters)
        uplift = [model(sample.features, sample.cell) for model in models]
        return np.array([(look.estimate, look.variance) for look in looks]), np.array(uplift)

    effects, uplift = figures()
    in_small_blocks(monkeypatch)
    found = figures()
    assert np.allclose(found[0], effects, rtol=1e-7)
    assert np.allclose(found[1], uplift, atol=1e-4)


@pytest.mark.parametrize("arms", [2, 4])
def test_blocks_move_no_pick(monkeypatch, arms):
    sample, problem = experiment(arms, True, cells=100)
    (statistics := CellStatistics(100, arms)).add(sample.cell, sample.arm, sample.outcome)

    def picks():
        history = History(statistics, lambda: sample, list)
        batch = Auto(problem, DesignSettings()).plan(history, 300, np.random.default_rng(1))
        return batch.cells.tolist(), batch.arms.tolist()

    expected = picks()
    monkeypatch.setattr(row_blocks, "_MOST_HELD", 500)
    monkeypatch.setattr(row_blocks, "_BLOCK_VALUES", 400)
    assert picks() == expected
