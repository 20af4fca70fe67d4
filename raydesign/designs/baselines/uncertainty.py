"""Uncertainty sampling: enrol where the predicted outcome has the highest entropy."""

import math
from collections.abc import Sequence

import numpy as np

from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.designs.base import Batch, equal_batches
from raydesign.designs.baselines.units import OverUnits, arms_or_coins, batch_of
from raydesign.designs.history import History
from raydesign.learners.boosted import fit_outcome_model

_ROUNDS = 10


class Uncertainty(OverUnits):
    """A random first batch, and then a refit of the T-learner's two models before each batch."""

    name = "uncertainty"
    depends_on = ("batch_size",)

    def batch_sizes(self) -> Sequence[int]:
        budget = self.problem.budget
        return equal_batches(budget, self.settings.batch_size or math.ceil(budget / _ROUNDS))

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates, sample = self.problem.candidates(), history.sample()
        sample, arms = sample.only(~np.isnan(sample.outcome)), arms_or_coins(candidates, rng)
        score = np.zeros(len(arms))
        if len(np.unique(sample.arm)) == 2:
            both = [
                self._variance(sample[sample.arm == a], candidates.features, rng) for a in (0, 1)
            ]
            if candidates.arm is None:
                arms = np.where(both[0] == both[1], arms, both[1] > both[0])
            score = np.where(arms, both[1], both[0])
        score[history.positions()] = -np.inf
        tied_or_above = rng.permutation(np.flatnonzero(score >= np.partition(score, -n)[-n]))
        positions = tied_or_above[np.argsort(-score[tied_or_above], kind="stable")[:n]]
        return batch_of(candidates, positions, arms[positions])

    def _variance(self, seen: Sample, features: Floats, rng: np.random.Generator) -> Floats:
        """The entropy of a Bernoulli or of a normal outcome rises with its variance."""
        model = fit_outcome_model(seen.features, seen.outcome, self.problem.outcome_type, 1, rng)
        if self.problem.outcome_type == "binary":
            rate = model.predict(features)
            return rate * (1 - rate)
        squares = (seen.outcome - model.predict(seen.features)) ** 2
        return fit_outcome_model(seen.features, squares, "continuous", 1, rng).predict(features)
