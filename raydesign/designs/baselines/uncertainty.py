"""Uncertainty sampling: enrol where the predicted outcome has the highest entropy."""

import math
from collections.abc import Sequence

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.types import Floats
from raydesign.designs.base import Batch, Design, DesignSettings, equal_batches
from raydesign.designs.baselines.units import arms_or_coins, batch_of, require_pool_in_memory
from raydesign.designs.history import History
from raydesign.learners.boosted import fit_outcome_model

_ROUNDS = 10


class Uncertainty(Design):
    """A random first batch, and then a refit of the T-learner's two models before each batch."""

    depends_on = frozenset({"batch_size"})

    def __init__(self, problem: Problem, settings: DesignSettings) -> None:
        require_pool_in_memory(problem, "uncertainty")
        super().__init__(problem, settings)
        self._batch_size = settings.batch_size or math.ceil(problem.budget / _ROUNDS)

    def batch_sizes(self) -> Sequence[int]:
        return equal_batches(self.problem.budget, self._batch_size)

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates, sample = self.problem.candidates(), history.sample()
        arms = arms_or_coins(candidates, rng)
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
