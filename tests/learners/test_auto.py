"""The learner `auto`, where uplift does not follow risk."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import multivariate_normal, norm, spearmanr

from raydesign.core.rows import Rows
from raydesign.inference.glm import Likelihood
from raydesign.learners import interactions
from raydesign.learners.basis import Basis
from raydesign.learners.model_averaging import posteriors
from tests.learners.test_learners import everybody, uplift


def people(size, effect, seed):
    rng = np.random.default_rng(seed)
    x, arm = rng.standard_normal((size, 8)).astype(np.float32), rng.integers(2, size=size)
    outcome = 1.0 * (rng.random(size) < 0.15 + 0.5 * expit(1.3 * x[:, 0] - 0.8) + arm * effect(x))
    return Rows(np.arange(size), x, np.zeros(size, dtype=np.int32), arm, outcome)


@pytest.mark.parametrize(
    ("effect", "size"),
    [
        (lambda x: 0.04 - 0.07 * np.tanh(x[:, 0]), 1500),
        (lambda x: 0.04 + 0.1 * np.tanh(2 * x[:, 3] * x[:, 4]), 4000),
    ],
    ids=["opposes risk", "a pure interaction"],
)
def test_it_ranks_rightly_where_risk_misleads(effect, size):
    def agreement(name, seed):
        rows = people(size, effect, seed)
        return spearmanr(uplift(name, *everybody(rows), rows), effect(rows.features))[0]

    ours, by_risk = (np.mean([agreement(n, seed) for seed in range(10)]) for n in ("auto", "risk"))
    assert ours > 0.4
    assert by_risk < 0.1


def test_swapping_the_arms_turns_the_additive_part_round(monkeypatch):
    monkeypatch.setattr(interactions, "_CHANCE_OF_ANY", 0)
    rows = people(1000, lambda x: 0.1 * expit(x[:, 0]), 0)
    swapped = replace(rows, arm=1 - rows.arm)
    np.testing.assert_allclose(
        uplift("auto", *everybody(swapped), rows),
        -uplift("auto", *everybody(rows), rows),
        atol=1e-4,
    )


def test_posteriors_and_their_evidence_are_those_of_a_normal_regression():
    rng = np.random.default_rng(0)
    x, y, centres = rng.normal(size=(12, 3)), rng.normal(size=12), rng.normal(size=(3, 4))
    variances = np.array([0.5, 2, 0.1])
    means, evidence = posteriors(Likelihood(x.T @ x, x.T @ y), centres, variances)
    marginal = x * variances @ x.T + np.eye(12)
    expected = [multivariate_normal(x @ centre, marginal).logpdf(y) for centre in centres.T]
    np.testing.assert_allclose(evidence, expected - norm.logpdf(y).sum())
    errors = np.linalg.solve(marginal, y[:, None] - x @ centres)
    np.testing.assert_allclose(means, centres + variances[:, None] * (x.T @ errors))


def test_a_single_effect_is_averaged_as_by_numerical_integration():
    scores, curvature, odds = (
        np.array([[30.0, -8]]),
        np.array([[100.0, 50]]),
        np.array([[0.01, 0.2]]),
    )
    value = np.linspace(-3, 3, 6001)[:, None, None]
    prior = np.mean([norm.pdf(value, scale=sd) for sd in interactions._SDS], axis=0) * 0.001
    weights = odds * prior * np.exp(scores * value - curvature * value**2 / 2)
    means, chance = interactions.single_effect(scores, curvature, odds)
    assert chance == pytest.approx(weights.sum() / (1 + weights.sum()), rel=1e-4)
    np.testing.assert_allclose(means, np.sum(weights * value, 0) / (1 + weights.sum()), rtol=1e-4)


@pytest.mark.parametrize("rows", [0, 1, 256, 700])
@pytest.mark.parametrize("width", [1, 2, 5, 30])
def test_the_kernels_predict_from_the_columns_that_were_fitted(rows, width):
    rng = np.random.default_rng(width)
    x = rng.standard_t(3, (1000, width)).astype(np.float32)
    x[:, 1::3] = x[:, 1::3] > 0
    basis, level = Basis.fit(x[700:]), rng.normal(size=1000)
    coefficients = rng.normal(size=(3, len(basis.feature) + 1))
    factors = interactions.Factors.fit(x[700:], level[700:], rng.random(width))
    x, level = x[:rows], level[:rows]
    np.testing.assert_allclose(basis.times(x, coefficients), coefficients @ basis(x).T, atol=1e-12)
    table = np.column_stack([x, level]).astype(np.float32)
    raw = interactions._raw(table, factors.source, factors.shift, factors.slope_sd)
    columns = np.insert((raw - factors.centre) * factors.scale, 0, 1, axis=1)
    np.testing.assert_array_equal(factors(x, level), columns)
