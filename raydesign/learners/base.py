"""What a learner may offer."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.estimate import Estimate


class UpliftModel(Protocol):
    def predict(self, features: Floats, cells: Ints) -> Floats:
        """The expected effect of treating each row. Never changes its arguments."""


class Learner:
    """Analyses a sample. Override `fit`, `estimate_ate` or both: None means "not offered".

    Units whose outcome is NaN are left out, never filled in.
    """

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel | None:
        """A model of each unit's uplift."""
        return None

    def estimate_ate(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Estimate | None:
        """The average effect over the whole pool. Without it, the mean predicted uplift serves."""
        return None

    def anytime_intervals(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Sequence[Estimate] | None:
        """Optional: the estimate after each batch, with intervals that hold all together."""
        return None
