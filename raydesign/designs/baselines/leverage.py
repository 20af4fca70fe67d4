"""Leverage scoring (Addanki et al., NeurIPS 2022)."""

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.types import Floats
from raydesign.designs.base import Batch, DesignSettings
from raydesign.designs.baselines.units import arms_or_coins, batch_of, require_pool_in_memory
from raydesign.designs.history import History
from raydesign.designs.randomised import OneBatch


def inclusion_probabilities(features: Floats, size: int) -> Floats:
    """For one arm's pool, in an experiment of `size` units over both arms."""
    rows = features.astype(np.float64)
    gamma = size / (2 * rows.shape[1])
    squares, directions = np.linalg.eigh(rows.T @ rows)
    kept = squares >= gamma
    whitened = rows @ (directions[:, kept] / np.sqrt(squares[kept]))
    return np.asarray(np.minimum(1, gamma * np.einsum("ij,ij->i", whitened, whitened)))


class Leverage(OneBatch):
    """Includes units independently, so its size is random and mostly below the budget."""

    def __init__(self, problem: Problem, settings: DesignSettings) -> None:
        require_pool_in_memory(problem, "leverage")
        super().__init__(problem, settings)

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates = self.problem.candidates()
        arms = arms_or_coins(candidates, rng)
        chance = np.empty(len(arms))
        for arm in (0, 1):
            chance[arms == arm] = inclusion_probabilities(candidates.features[arms == arm], n)
        positions = rng.permutation(np.flatnonzero(rng.random(len(arms)) < chance))[:n]
        return batch_of(candidates, positions, arms[positions])
