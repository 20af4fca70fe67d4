"""One additive model for all arms.

The margin is level(x) + (arm − ½) · effect(x), on the logit scale for a binary outcome. Small
samples say much about the level and little about the effect, so the level is fitted first, and
lends what is known of it to the priors for the effect.
"""

import math

import numpy as np

from raydesign.core.row_blocks import by_rows, matrix_of
from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import Likelihood, approximate_likelihood
from raydesign.inference.level_effect import control_and_treated, design_matrix, diagonal_prior
from raydesign.inference.partial_pooling import SharedFit
from raydesign.learners.basis import Basis
from raydesign.learners.model_averaging import EFFECT_SD, Level, average_over_models

# The prior standard deviation on the logit scale, as a total over all features.
_LEVEL_SD = 1.0
_LEVEL_RAMP_FACTOR = 1.5
_RELEVANCE_ROUNDS = 4


def fit_pooled(
    basis: Basis, features: Floats, arm: Ints, arms: int, outcome: Floats, origin: float | None
) -> tuple[Floats, Floats]:
    """Each arm's coefficients, shape (arms, columns), and each feature's relevance to the level.

    A binary outcome has no `origin`. A continuous one must be standardised by `centre_and_scale`,
    and its `origin` is where "nothing" then lies.
    """
    shape, logistic = (len(features), len(basis.feature) + 1), origin is None
    columns = by_rows(lambda rows: basis(features[rows]), *shape)
    is_ramp = np.arange(len(basis.feature)) >= basis.width
    level_sd: Floats = np.where(is_ramp, _LEVEL_RAMP_FACTOR, 1) * _LEVEL_SD / math.sqrt(basis.width)
    effect_sd = np.full(len(level_sd), EFFECT_SD / math.sqrt(basis.width))
    prior, shared = diagonal_prior(level_sd**2, effect_sd**2), None
    if arms > 2:
        double = matrix_of(lambda rows: columns[rows].astype(np.float64), *shape)
        shared = SharedFit(double, basis.feature, arm, arms, outcome, logistic, prior)
        likelihood = shared.likelihood
    else:
        likelihood = approximate_likelihood(design_matrix(columns, arm), outcome, prior, logistic)

    level_sd, relevance = _learn_relevance(likelihood, basis.feature, level_sd, effect_sd)
    prior = diagonal_prior(level_sd**2, effect_sd**2)
    mean, variance = _posterior(likelihood, prior)
    slopes, average = slice(1, len(level_sd) + 1), len(level_sd) + 1
    level = Level(
        slopes=mean[slopes],
        variances=variance[slopes],
        prior_sd=level_sd,
        relevance=relevance,
        spread=float(np.std(by_rows(lambda rows: columns[rows, slopes] @ mean[slopes], *shape))),
        direction=math.erf(mean[average] / math.sqrt(2 * variance[average])),
        proportional=0.0 if origin is None else -mean[average] / origin,
    )
    of_effect, start, shift = _without_level(likelihood, np.diag(prior)[:average])
    effect = average_over_models(of_effect, basis.feature, level)
    found = np.array([start - shift @ effect, effect])
    return control_and_treated(found) if shared is None else shared.coefficients(found), relevance


def _posterior(likelihood: Likelihood, prior: Floats) -> tuple[Floats, Floats]:
    """Means and variances under a diagonal prior, from one inverse."""
    covariance = likelihood.covariance(prior)
    return covariance @ likelihood.pull, np.diag(covariance)


def _without_level(likelihood: Likelihood, variances: Floats) -> tuple[Likelihood, Floats, Floats]:
    """Integrates the level out. Given an effect, its mean is the second less the third times it."""
    size, curvature, pull = len(variances), likelihood.curvature, likelihood.pull
    cross = curvature[:size, size:]
    solved = np.linalg.solve(
        curvature[:size, :size] + np.diag(1 / variances), np.column_stack([pull[:size], cross])
    )
    start, shift = solved[:, 0], solved[:, 1:]
    left = Likelihood(curvature[size:, size:] - cross.T @ shift, pull[size:] - cross.T @ start)
    return left, start, shift


def _learn_relevance(
    likelihood: Likelihood, feature: Ints, level_sd: Floats, effect_sd: Floats
) -> tuple[Floats, Floats]:
    """MacKay's evidence updates, damped, for one overall variance and one per feature."""
    relevance, learnt = np.ones(feature.max() + 1), level_sd
    level = slice(1, len(level_sd) + 1)
    for _ in range(_RELEVANCE_ROUNDS):
        mean, variance = _posterior(likelihood, diagonal_prior(learnt**2, effect_sd**2))
        size = np.bincount(feature, (mean[level] / level_sd) ** 2)
        determined = np.bincount(feature, 1 - variance[level] / learnt**2)
        overall = (2 + np.sum(size / relevance)) / (2 + determined.sum())
        relevance = (1 + size / overall) / (1 + determined)
        learnt = level_sd * np.sqrt(overall * relevance)[feature]
    return learnt, relevance
