"""Empirical Bayes: regression slopes and group means, each shrunk as far as the data advise."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import fit_glm

_ROUNDS = 10
_WEIGHT_OF_PRIOR_SCALE = 0.1
"""In slopes. It is small, so that one strong feature among many leaves the rest near 0."""
_TAIL_FREEDOM = 2.0
_LEAST_NOISE = 1e-10


@dataclass(frozen=True)
class Prior:
    """Normal, for each coefficient. The variances within a family are learned (automatic relevance
    determination, MacKay 1994), as draws from one heavy-tailed distribution."""

    sd: Floats
    families: tuple[slice, ...]


@dataclass(frozen=True)
class _Noise:
    """What a linear regression needs to learn its residual variance."""

    squares: float
    rows: int


def _learned(prior: Prior, curvature: Floats, pull: Floats, noise: _Noise | None) -> Floats:
    """The prior precisions, in units of the likelihood's `curvature`."""
    start, relevance = prior.sd**2, np.ones(len(pull))
    variances, scale = start.copy(), 1.0
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(curvature + np.diag(scale / variances))
        mean = inverse @ pull
        determined = np.maximum(1 - scale * np.diag(inverse) / variances, 0)
        if noise:
            left = noise.squares - 2 * mean @ pull + mean @ curvature @ mean
            scale = max(float(left) / max(noise.rows - float(determined.sum()), 1), _LEAST_NOISE)
        for each in prior.families:
            size, known = mean[each] ** 2 / start[each], determined[each]
            overall = _WEIGHT_OF_PRIOR_SCALE + np.sum(size / relevance[each])
            overall /= _WEIGHT_OF_PRIOR_SCALE + known.sum()
            relevance[each] = (_TAIL_FREEDOM + size / overall) / (_TAIL_FREEDOM + known)
            variances[each] = start[each] * overall * relevance[each]
    return np.diag(scale / variances)


def linear_slopes(design: Floats, outcome: Floats, prior: Prior) -> Floats:
    """`outcome` has a variance of about 1."""
    curvature, pull = design.T @ design, design.T @ outcome
    precision = _learned(prior, curvature, pull, _Noise(float(outcome @ outcome), len(outcome)))
    return np.asarray(np.linalg.solve(curvature + precision, pull))


def logistic_slopes(
    design: Floats, outcome: Floats, prior: Prior, start: Floats, offset: Floats
) -> Floats:
    """The variances are learned on Laplace's approximation to the likelihood."""
    precision = np.diag(prior.sd**-2)
    fit = fit_glm(design, outcome, precision, True, None, start, offset)
    pull = (fit.curvature + precision) @ fit.coefficients
    precision = _learned(prior, fit.curvature, pull, None)
    return fit_glm(design, outcome, precision, True, None, fit.coefficients, offset).coefficients


def group_means(residuals: Floats, group: Ints, groups: int) -> Floats:
    """Best linear unbiased predictions of random intercepts. Their variance is the mean product of
    two residuals in one group, less its standard error if the groups were all alike."""
    counts, sums = np.bincount(group, None, groups), np.bincount(group, residuals, groups)
    squares = np.bincount(group, residuals**2, groups)
    chance = np.sqrt(2 * np.maximum(squares @ squares - np.sum(residuals**4), 0))
    between = (sums @ sums - squares.sum() - chance) / max(counts @ (counts - 1), 1)
    if between <= 0:
        return np.zeros(groups)
    within = max(float(np.mean(residuals**2)) - between, 1e-3 * between)
    return np.asarray(sums / (counts + within / between))
