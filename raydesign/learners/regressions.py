"""The regressions that a statistician would try first, and so the rivals for any other learner."""

import itertools
from dataclasses import dataclass

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample, observed_in_both_arms
from raydesign.core.types import Floats, Ints
from raydesign.inference.glm import approximate_likelihood, fit_glm, mean_of
from raydesign.learners.base import Learner, UpliftModel

# Prior standard deviations. Those of features are totals over all of them, for a logit or for an
# amount with a deviation of 1. The intercept and the average effect are as good as unpenalised.
_FREE_SD = 10.0
_LEVEL_SDS = (0.1, 0.3, 1.0, 3.0)
_INTERACTION_SDS = (0.03, 0.1, 0.3, 1.0, 3.0)


@dataclass(frozen=True)
class _Ridge:
    """The margin is level(x) + (arm − ½) · effect(x)."""

    centre: Floats
    level: Floats
    effect: Floats
    """Each has its intercept first. Without interactions, the effect's slopes are 0."""

    def terms(self, features: Floats) -> tuple[Floats, Floats]:
        slopes = np.stack([self.level[1:], self.effect[1:]])
        level, effect = slopes @ (features - self.centre).T
        return level + self.level[0], effect + self.effect[0]


def _fit_ridge(seen: Sample, logistic: bool, interactions: bool) -> _Ridge:
    """With the penalties that have the highest marginal likelihood."""
    width, centre = seen.features.shape[1], seen.features.mean(axis=0, dtype=np.float64)
    level, effect = np.zeros((2, width + 1))
    if not np.ptp(seen.outcome):
        return _Ridge(centre, level, effect)
    offset, scale = (0.0, 1.0) if logistic else (seen.outcome.mean(), seen.outcome.std())
    outcome, varying = (seen.outcome - offset) / scale, width * interactions
    main = np.column_stack([np.ones(len(seen)), seen.features - centre])
    design = np.hstack([main, main[:, : 1 + varying] * (seen.arm - 0.5)[:, None]])

    def prior(level_sd: float, interaction_sd: float) -> Floats:
        variances = [_FREE_SD**2, level_sd**2 / width, _FREE_SD**2, interaction_sd**2 / width]
        return np.diag(np.repeat(variances, [1, width, 1, varying]))

    likelihood = approximate_likelihood(design, outcome, prior(1, 1), logistic)
    tried = itertools.product(_LEVEL_SDS, _INTERACTION_SDS if interactions else [1.0])
    best = prior(*max(tried, key=lambda sds: likelihood.posterior(prior(*sds))[1]))
    found = likelihood.posterior(best)[0]
    if logistic:
        found = fit_glm(design, outcome, np.diag(1 / np.diag(best)), True, start=found).coefficients
    level[:], effect[: 1 + varying] = np.split(scale * found, [width + 1])
    level[0] += offset
    return _Ridge(centre, level, effect)


@dataclass(frozen=True)
class _Logistic:
    ridge: _Ridge

    def predict(self, features: Floats, cells: Ints) -> Floats:
        level, effect = self.ridge.terms(features)
        return mean_of(level + effect / 2, True) - mean_of(level - effect / 2, True)


@dataclass(frozen=True)
class _Linear:
    ridge: _Ridge
    largest: float
    """No effect on a rate lies beyond ±1."""

    def predict(self, features: Floats, cells: Ints) -> Floats:
        return np.clip(self.ridge.terms(features)[1], -self.largest, self.largest)


@dataclass(frozen=True)
class _Proportional:
    """The average effect, shared out by each unit's predicted distance from `origin`."""

    ridge: _Ridge
    origin: float

    def predict(self, features: Floats, cells: Ints) -> Floats:
        level, effect = self.ridge.terms(features)
        return np.asarray(effect * (level - self.origin) / (self.ridge.level[0] - self.origin))


class RiskLearner(Learner):
    """One regression with no interactions: the effect is taken to scale with the outcome."""

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        seen, logistic = observed_in_both_arms(sample), problem.outcome_type == "binary"
        ridge = _fit_ridge(seen, logistic, interactions=False)
        if logistic or not np.ptp(seen.outcome):
            return _Logistic(ridge)
        least, most = seen.outcome.min(), seen.outcome.max()
        return _Proportional(ridge, float(least) if least < 0 < most else 0.0)


class LinearLearner(Learner):
    """A ridge regression in which every feature interacts with the arm."""

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        ridge = _fit_ridge(observed_in_both_arms(sample), logistic=False, interactions=True)
        return _Linear(ridge, 1 if problem.outcome_type == "binary" else np.inf)
