"""Conjugate posteriors for the mean and variance of the outcome in each cell and arm."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.types import Floats
from raydesign.designs.base import DesignSettings
from raydesign.designs.history import CellStatistics
from raydesign.designs.kernels import bernoulli_moments, beta_parameters
from raydesign.goals.objective import Belief
from raydesign.goals.registry import goal_named

_UNIFORM_WEIGHT = 2.0
_GAMMA_SHAPE = 2.0


class Posterior(Protocol):
    def draw(self, statistics: CellStatistics, counts: Floats, rng: np.random.Generator) -> Belief:
        """One draw of the truth, to be planned for with these counts."""


def anticipated_rates(
    problem: Problem, settings: DesignSettings, decides: bool = False
) -> Floats | None:
    """The mean outcome per arm that an informed prior expects; None for the uniform prior.
    `decides` is for a score that was found to, though its goal does not say so."""
    if settings.prior == "informed" and problem.base_rates is None:
        raise NotApplicableError("The informed prior needs the expected base rates.")
    by_default = settings.prior == "auto" and (decides or goal_named(problem.goal).decides)
    if problem.base_rates is None or not (by_default or settings.prior == "informed"):
        return None
    rates = np.array(problem.base_rates)
    return np.asarray(rates.mean() + settings.prior_effect_scale * (rates - rates.mean()))


def posterior_for(problem: Problem, rates: Floats | None) -> Posterior:
    kind = BetaPosterior if problem.outcome_type == "binary" else NormalGammaPosterior
    return kind(problem, rates)


def _anticipated_units(problem: Problem, rates: Floats | None) -> Floats:
    """What an RCT of the whole budget would put in each cell and arm."""
    units = 0 if rates is None else problem.budget / problem.arms
    return np.outer(problem.cells.shares, [units] * problem.arms)


class BetaPosterior:
    def __init__(self, problem: Problem, rates: Floats | None) -> None:
        units = _anticipated_units(problem, rates)
        self._problem = problem
        self._weight = _UNIFORM_WEIGHT + units
        self._alpha = 1 + units * (0 if rates is None else np.clip(rates, 0, 1))
        self._mean = self._alpha / self._weight

    def draw(self, statistics: CellStatistics, counts: Floats, rng: np.random.Generator) -> Belief:
        shapes = beta_parameters(self._alpha, self._weight, statistics.observed, statistics.total)
        rate, variance = bernoulli_moments(rng.standard_gamma(shapes))
        shares, cost, costs = self._problem.cells.shares, self._problem.cost, self._problem.costs
        return Belief(shares, rate, variance, counts, self._mean, self._weight, cost, costs)


@dataclass(frozen=True)
class OutcomeScale:
    """The mean and standard deviation of all outcomes so far. Working in these makes a design's
    picks independent of the outcome's own units."""

    centre: float
    scale: float
    """Infinite until two outcomes differ, which turns every known quantity into 0."""

    @staticmethod
    def of(statistics: CellStatistics) -> "OutcomeScale":
        count = max(int(statistics.observed.sum()), 1)
        centre = float(statistics.total.sum()) / count
        variance = float(statistics.total_squares.sum()) / count - centre**2
        scale = math.sqrt(variance) if variance > 1e-13 * centre**2 else math.inf
        return OutcomeScale(centre, scale)

    def moments(self, statistics: CellStatistics) -> tuple[Floats, Floats]:
        """The mean, and the sum of squares about it, in each cell and arm."""
        count = np.maximum(statistics.observed, 1)
        mean = (statistics.total - statistics.observed * self.centre) / count / self.scale
        squares = np.maximum(statistics.total_squares - statistics.total**2 / count, 0)
        return mean, squares / self.scale**2


class NormalGammaPosterior:
    """Centred on the outcomes so far, and expecting their variance in every cell."""

    def __init__(self, problem: Problem, rates: Floats | None) -> None:
        self._problem, self._rates = problem, rates
        self._weight = _UNIFORM_WEIGHT + _anticipated_units(problem, rates)

    def draw(self, statistics: CellStatistics, counts: Floats, rng: np.random.Generator) -> Belief:
        units = OutcomeScale.of(statistics)
        prior_mean = np.zeros_like(self._weight)
        if self._rates is not None:
            prior_mean += (self._rates - units.centre) / units.scale
        seen = statistics.observed
        seen_mean, squares = units.moments(statistics)
        weight = self._weight + seen
        surprise = self._weight * seen / weight * (seen_mean - prior_mean) ** 2
        rate = _GAMMA_SHAPE - 1 + (squares + surprise) / 2
        variance = rate / rng.standard_gamma(_GAMMA_SHAPE + seen / 2)
        centre = (self._weight * prior_mean + seen * seen_mean) / weight
        mean = centre + np.sqrt(variance / weight) * rng.standard_normal(weight.shape)
        shares, cost = self._problem.cells.shares, self._problem.cost / units.scale
        costs = None if self._problem.costs is None else self._problem.costs / units.scale
        return Belief(shares, mean, variance, counts, prior_mean, self._weight, cost, costs)
