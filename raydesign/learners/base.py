"""What a learner may offer."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from raydesign.core.arms import MOST_ARMS
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats, Ints
from raydesign.inference.estimate import Estimate


class UpliftModel(Protocol):
    def predict(self, features: Floats, cells: Ints) -> Floats:
        """The expected effect of treating each row: one number or, with several treatments, a
        column for each. Never changes its arguments."""


class Learner:
    """Analyses a sample. Override `fit`, `estimate_ate` or both: None means "not offered".

    Units whose outcome is NaN are left out, never filled in.
    """

    most_arms: int = 2
    """Raise it if the learner can serve `problem.arms` above 2."""

    def fit(self, sample: Sample, problem: Problem, rng: np.random.Generator) -> UpliftModel | None:
        """A model of each unit's uplift."""
        return None

    def estimate_ate(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Estimate | Sequence[Estimate] | None:
        """The average effect over the whole pool or, with several treatments, one for each, with
        intervals that hold together. Without it, the mean predicted uplift serves."""
        return None

    def anytime_intervals(
        self, sample: Sample, problem: Problem, rng: np.random.Generator
    ) -> Sequence[Sequence[Estimate]] | None:
        """Optional: each treatment's effect after each batch, with intervals that all hold."""
        return None


class ManyArmLearner(Learner):
    most_arms = MOST_ARMS


def as_predicted(uplift: Floats) -> Floats:
    """From a column for each treatment to what `predict` returns."""
    return uplift[:, 0] if uplift.shape[1] == 1 else uplift


def as_estimated(effects: list[Estimate]) -> Estimate | list[Estimate]:
    return effects[0] if len(effects) == 1 else effects


def uplift_by(model: UpliftModel, features: Floats, cells: Ints, arms: int) -> Floats:
    """A column for each treatment, even if there is only one."""
    uplift = np.asarray(model.predict(features, cells))
    if uplift.shape != (len(cells), arms - 1) and (arms, uplift.shape) != (2, cells.shape):
        each = f" for each of {arms - 1} treatments" if arms > 2 else ""
        raise ValueError(f"predict must give one number per row{each}, not shape {uplift.shape}")
    return uplift.reshape(len(cells), arms - 1)


def effects_by(
    learner: Learner, sample: Sample, problem: Problem, rng: np.random.Generator
) -> list[Estimate] | None:
    """One for each treatment, even if there is only one."""
    if (found := learner.estimate_ate(sample, problem, rng)) is None:
        return None
    effects = list(found) if isinstance(found, Sequence) else [found]
    if len(effects) != problem.arms - 1:
        raise ValueError(f"estimate_ate gave {len(effects)} effects for {problem.arms} arms")
    return effects
