"""Estimate every cell's outcome from its own units and from cells with similar features."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from raydesign.core.problem import Cells, Problem
from raydesign.core.row_blocks import Matrix, by_rows, dense, matrix_of, row_slices
from raydesign.core.types import Floats
from raydesign.designs.history import CellStatistics
from raydesign.designs.posteriors import OutcomeScale
from raydesign.inference.glm import fit_glm, mean_of
from raydesign.inference.level_effect import CONTINUOUS_SD, design_matrix, diagonal_prior

_LEVEL_SD, _EFFECT_SD = 1.5, 0.3
_OWN_RATE_UNITS = 100
_OWN_VARIANCE_UNITS = 200
_REACH = 3.0


@dataclass(frozen=True)
class CellModel:
    """A ridge regression on the cells' mean features. A continuous outcome is standardised."""

    design: Matrix
    coefficients: Floats
    root_covariance: Floats
    logistic: bool
    variance: Floats
    """Of the outcome, per cell and arm."""
    scale: float

    def draw_means(self, rng: np.random.Generator) -> Floats:
        noise = self.root_covariance @ rng.standard_normal(len(self.coefficients))
        return mean_of(self.design @ (self.coefficients + noise), self.logistic).reshape(-1, 2)

    def variance_reduction(self, stakes: Floats) -> Floats:
        """How far one unit in each cell and arm would lower the variances of all cells' uplifts,
        summed with the weights `stakes`."""
        # The slope of the mean in the margin, which is also one unit's information.
        slope = self.variance if self.logistic else np.ones_like(self.variance)
        width = len(self.coefficients)

        def whitened(cells: slice) -> Floats:
            rows = dense(self.design, slice(2 * cells.start, 2 * cells.stop))
            return (rows @ self.root_covariance).reshape(-1, 2, width)

        at_stake = np.zeros((width, width))
        for cells in row_slices(len(stakes), 2 * width):
            both = whitened(cells)
            gradient = both[:, 1] * slope[cells, 1:] - both[:, 0] * slope[cells, :1]
            at_stake += gradient.T @ (gradient * stakes[cells, None])
        reductions = by_rows(lambda c: _quadratic(whitened(c), at_stake), len(stakes), 2 * width)
        return np.asarray(slope * reductions)


def _quadratic(rows: Floats, form: Floats) -> Floats:
    return np.asarray(np.sum(rows @ form * rows, axis=-1))


def centred(features: Floats, cells: Cells) -> Matrix:
    centre = cells.shares @ cells.means
    return matrix_of(
        lambda rows: np.clip(features[rows] - centre, -_REACH, _REACH), *features.shape
    )


def planning_prior(width: int) -> Floats:
    level, effect = (np.full(width, sd / np.sqrt(width)) for sd in (_LEVEL_SD, _EFFECT_SD))
    return diagonal_prior(level**2, effect**2)


def fit_cell_model(statistics: CellStatistics, problem: Problem) -> CellModel | None:
    """None until two outcomes differ."""
    units = OutcomeScale.of(statistics)
    if np.isinf(units.scale):
        return None
    cells, seen = problem.cells, statistics.observed
    logistic, width = problem.outcome_type == "binary", cells.means.shape[1]
    centres, cell = centred(cells.means, cells), np.repeat(np.arange(len(cells)), 2)
    columns = matrix_of(
        lambda rows: np.insert(dense(centres, cell[rows]), 0, 1, axis=1), len(cell), width + 1
    )
    design = design_matrix(columns, np.tile([0, 1], len(cells)))
    sd = np.sqrt(np.diag(planning_prior(width))) / (1 if logistic else CONTINUOUS_SD)
    precision, start = np.diag(sd**-2), np.zeros(len(sd))
    mean, squares = units.moments(statistics)
    if logistic:
        mean, start[0] = statistics.total / np.maximum(seen, 1), logit(units.centre)
    used, weights = seen.ravel() > 0, seen.ravel().astype(float)
    fit = fit_glm(design[used], mean.ravel()[used], precision, logistic, weights[used], start)
    covariance = np.linalg.inv(fit.curvature + precision)
    margin = (design @ fit.coefficients).reshape(-1, 2)
    if logistic:
        # The posterior mean rate, by the probit approximation: uncertainty moves it towards ½.
        margin_variance = by_rows(
            lambda rows: _quadratic(dense(design, rows), covariance), *design.shape
        ).reshape(-1, 2)
        rate = mean_of(margin / np.sqrt(1 + np.pi * margin_variance / 8), True)
        rate = (_OWN_RATE_UNITS * rate + statistics.total) / (_OWN_RATE_UNITS + seen)
        variance = np.maximum(rate * (1 - rate), 1e-12)
    else:
        errors = squares + seen * (mean - margin) ** 2
        variance = shrunken_variance(errors, seen.astype(float))
    root, scale = np.linalg.cholesky(covariance), 1.0 if logistic else units.scale
    return CellModel(design, fit.coefficients, root, logistic, variance, scale)


def shrunken_variance(errors: Floats, seen: Floats) -> Floats:
    """Where a few large outcomes carry the variance, a cell's own says little, so heavy tails
    strengthen the prior."""
    overall = max(errors.sum() / seen.sum(), 1e-6)
    kurtosis = np.sum((errors / overall - seen) ** 2) / seen.sum()
    prior_units = _OWN_VARIANCE_UNITS * max(1, kurtosis / 10)
    by_arm = (errors.sum(axis=0) + prior_units * overall) / (seen.sum(axis=0) + prior_units)
    return np.asarray((errors + prior_units * by_arm) / (seen + prior_units))
