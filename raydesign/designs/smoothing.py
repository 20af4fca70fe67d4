"""Estimate every cell's outcome from its own units and from cells with similar features."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from raydesign.core.problem import Problem
from raydesign.core.types import Floats
from raydesign.designs.history import CellStatistics
from raydesign.designs.posteriors import OutcomeScale
from raydesign.inference.glm import fit_glm, mean_of

_LEVEL_SD = 1.5
_EFFECT_SD = 0.3
_OWN_RATE_UNITS = 100
_OWN_VARIANCE_UNITS = 200
_REACH = 3.0


@dataclass(frozen=True)
class CellModel:
    """A ridge regression on the cells' mean features. An amount is in `OutcomeScale`'s units."""

    design: Floats
    coefficients: Floats
    root_covariance: Floats
    logistic: bool
    variance: Floats
    """Of the outcome, per cell and arm."""
    scale: float

    def draw_means(self, rng: np.random.Generator) -> Floats:
        noise = self.root_covariance @ rng.standard_normal(len(self.coefficients))
        return mean_of(self.design @ (self.coefficients + noise), self.logistic).reshape(-1, 2)

    def lessons(self, stakes: Floats) -> Floats:
        """How far one unit in each cell and arm would lower the variances of all cells' uplifts,
        summed with the weights `stakes`."""
        whitened = (self.design @ self.root_covariance).reshape(len(stakes), 2, -1)
        # The slope of the mean in the margin, which is also one unit's information.
        slope = self.variance if self.logistic else np.ones_like(self.variance)
        gradient = whitened[:, 1] * slope[:, 1:] - whitened[:, 0] * slope[:, :1]
        at_stake = gradient.T @ (gradient * stakes[:, None])
        return np.asarray(slope * np.sum(whitened @ at_stake * whitened, axis=2))


def fit_cell_model(statistics: CellStatistics, problem: Problem) -> CellModel | None:
    """None until two outcomes differ."""
    units = OutcomeScale.of(statistics)
    if np.isinf(units.scale):
        return None
    cells, seen = problem.cells, statistics.observed
    logistic, width = problem.outcome_type == "binary", cells.means.shape[1]
    features = np.clip(cells.means - cells.shares @ cells.means, -_REACH, _REACH)
    level = np.repeat(np.column_stack([np.ones(len(cells)), features]), 2, axis=0)
    design = np.hstack([level, level * np.tile([-0.5, 0.5], len(cells))[:, None]])
    sd = np.repeat(
        [10, _LEVEL_SD / np.sqrt(width), 0.5, _EFFECT_SD / np.sqrt(width)], [1, width, 1, width]
    )
    precision = np.diag((sd if logistic else sd / 2) ** -2)
    start = np.zeros(len(sd))
    mean, squares = units.moments(statistics)
    if logistic:
        mean, start[0] = statistics.total / np.maximum(seen, 1), logit(units.centre)
    used = seen.ravel() > 0
    fit = fit_glm(
        design[used],
        mean.ravel()[used],
        precision,
        logistic,
        seen.ravel()[used].astype(float),
        start,
    )
    covariance = np.linalg.inv(fit.curvature + precision)
    margin = (design @ fit.coefficients).reshape(-1, 2)
    if logistic:
        # The posterior mean rate, by the probit approximation: doubt moves a rate towards ½.
        doubt = np.sum(design @ covariance * design, axis=1).reshape(-1, 2)
        rate = mean_of(margin / np.sqrt(1 + np.pi * doubt / 8), True)
        rate = (_OWN_RATE_UNITS * rate + statistics.total) / (_OWN_RATE_UNITS + seen)
        variance = np.maximum(rate * (1 - rate), 1e-12)
    else:
        errors = squares + seen * (mean - margin) ** 2
        variance = shrunken_variance(errors, seen.astype(float))
    scale = 1.0 if logistic else units.scale
    return CellModel(
        design, fit.coefficients, np.linalg.cholesky(covariance), logistic, variance, scale
    )


def shrunken_variance(errors: Floats, seen: Floats) -> Floats:
    """Where a few large outcomes carry the variance, a cell's own says little, so heavy tails
    strengthen the prior."""
    overall = max(errors.sum() / seen.sum(), 1e-6)
    kurtosis = np.sum((errors / overall - seen) ** 2) / seen.sum()
    prior_units = _OWN_VARIANCE_UNITS * max(1, kurtosis / 10)
    by_arm = (errors.sum(axis=0) + prior_units * overall) / (seen.sum(axis=0) + prior_units)
    return np.asarray((errors + prior_units * by_arm) / (seen + prior_units))
