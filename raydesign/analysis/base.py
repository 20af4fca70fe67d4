"""The protocols that learners follow. A learner follows one of them or both."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from raydesign.core.direction import Direction
from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """An average treatment effect and its 95% interval, which is NaN where no valid one exists."""

    estimate: float
    low: float = float("nan")
    high: float = float("nan")
    uncovered_share: float = 0.0
    """The share of the population in cells where the sample lacks an arm, if that matters."""


def turned(estimate: Estimate, direction: Direction) -> Estimate:
    """Between the outcome's own sign and the one under which higher is better."""
    if not direction.lower_is_better:
        return estimate
    effect, low, high = (0 - end for end in (estimate.estimate, estimate.high, estimate.low))
    return Estimate(effect, low, high, estimate.uncovered_share)


class UpliftModel(Protocol):
    def predict(self, features: Floats, cells: Ints) -> Floats:
        """The expected effect of treating each row. Never changes its arguments."""


@runtime_checkable
class UpliftLearner(Protocol):
    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel:
        """Units whose outcome is NaN are left out, never filled in."""


@runtime_checkable
class AteLearner(Protocol):
    def estimate_ate(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> Estimate:
        """The average effect over the whole pool."""


def observed_in_both_arms(sample: Sample) -> Sample:
    """The units that have an outcome."""
    seen = sample[~np.isnan(sample.outcome)]
    if len(np.unique(seen.arm)) < 2:
        raise NotApplicableError("An effect needs outcomes from both arms, and one arm has none.")
    return seen
