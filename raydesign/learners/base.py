"""The protocols that learners follow. A learner follows one of them or both."""

from typing import Protocol, runtime_checkable

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.estimate import Estimate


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
