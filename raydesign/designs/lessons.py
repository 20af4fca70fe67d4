"""What enrolling one person would teach about everybody's uplift."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.inference.glm import fit_glm, mean_of

# Prior standard deviations on the logit scale. Those of slopes are totals over all features.
_INTERCEPT_SD, _LEVEL_SD, _AVERAGE_EFFECT_SD, _EFFECT_SD = 10.0, 1.0, 0.5, 0.3
_REACH = 2.5
"""The learner bounds its features likewise, so an outlier teaches it no more than this."""
_LEAST_NOISE = 0.05
_SIDES = np.array([-0.5, 0.5])


@dataclass(frozen=True)
class Predictions:
    """Each has a row for each person, and all but `columns` have a column for each arm."""

    columns: Floats
    mean: Floats
    slope: Floats
    """Of the mean in the margin. It is also what one outcome tells of the margin."""
    variance: Floats
    """Of the outcome."""

    @property
    def gradients(self) -> Floats:
        """Of each person's uplift in the model's coefficients."""
        by_level, by_effect = self.slope[:, 1] - self.slope[:, 0], self.slope.mean(axis=1)
        return np.hstack([self.columns * by_level[:, None], self.columns * by_effect[:, None]])


@dataclass(frozen=True)
class PersonModel:
    """A ridge regression on people's own features: the margin is level(x) ± effect(x) / 2."""

    centre: Floats
    coefficients: Floats
    """The level's, and then the effect's."""
    covariance: Floats
    logistic: bool
    scale: float
    """The unit in which an amount is counted."""
    noise: float

    @staticmethod
    def fit(sample: Sample, centre: Floats, logistic: bool) -> "PersonModel | None":
        """None until two outcomes differ."""
        seen, width = sample[~np.isnan(sample.outcome)], len(centre)
        if not len(seen) or not np.ptp(seen.outcome):
            return None
        columns = _columns(seen.features, centre).astype(np.float64)
        design = np.hstack([columns, columns * _SIDES[seen.arm, None]])
        sds = [_INTERCEPT_SD, _LEVEL_SD / width**0.5, _AVERAGE_EFFECT_SD, _EFFECT_SD / width**0.5]
        precision = np.diag(np.repeat(sds, [1, width] * 2) ** -2) * (1 if logistic else 4)
        outcome, scale, start = seen.outcome, 1.0, np.zeros(len(precision))
        if logistic:
            start[0] = logit(outcome.mean())
        else:
            scale = float(outcome.std())
            outcome = (outcome - outcome.mean()) / scale
        fit, noise = fit_glm(design, outcome, precision, logistic, start=start), 1.0
        if not logistic:
            noise = max(float(np.mean((outcome - design @ fit.coefficients) ** 2)), _LEAST_NOISE)
        covariance = np.linalg.inv(fit.curvature / noise + precision)
        return PersonModel(centre, fit.coefficients, covariance, logistic, scale, noise)

    def on(self, features: Floats) -> Predictions:
        columns = _columns(features, self.centre)
        level, effect = self.coefficients.reshape(2, -1).astype(np.float32) @ columns.T
        mean = mean_of(level[:, None] + effect[:, None] * _SIDES, self.logistic)
        slope = np.maximum(mean * (1 - mean), 1e-9) if self.logistic else np.ones_like(mean)
        return Predictions(columns, mean, slope, slope * self.noise)

    def doubt(self, gradients: Floats) -> Floats:
        """The posterior variance of whatever has these gradients."""
        return np.asarray(np.einsum("ij,ij->i", gradients @ self.covariance, gradients))

    def lessons(self, people: Predictions, gradients: Floats, stakes: Floats) -> Floats:
        """In proportion to how far each person, in an arm at random, would lower the sum of
        `stakes` times `doubt(gradients)`, to first order."""
        moved, size = gradients @ self.covariance, people.columns.shape[1]
        form = moved.T @ (moved * stakes[:, None])
        form = (form / (np.trace(form) or 1)).astype(np.float32)
        lessons = np.zeros(len(people.columns))
        for side, slope in zip(_SIDES.tolist(), people.slope.T, strict=True):
            rows = form[:size] + side * form[size:]
            of_arm = rows[:, :size] + side * rows[:, size:]
            lessons += slope * np.einsum("ij,ij->i", people.columns @ of_arm, people.columns)
        return np.asarray(np.maximum(lessons, 0))


def _columns(features: Floats, centre: Floats) -> Floats:
    columns = np.ones((len(features), len(centre) + 1), dtype=np.float32)
    np.clip(features - centre.astype(np.float32), -_REACH, _REACH, out=columns[:, 1:])
    return columns
