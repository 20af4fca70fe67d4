"""Leverage scoring (Addanki et al., NeurIPS 2022)."""

import numpy as np

from raydesign.core.types import Floats
from raydesign.designs.base import Batch
from raydesign.designs.baselines.units import OverUnits, arms_or_coins, batch_of
from raydesign.designs.history import History


def inclusion_probabilities(features: Floats, size: int) -> Floats:
    """For one arm's pool, in an experiment of `size` units over both arms."""
    rows = features.astype(np.float64)
    gamma = size / (2 * rows.shape[1])
    squares, directions = np.linalg.eigh(rows.T @ rows)
    kept = squares >= gamma
    whitened = rows @ (directions[:, kept] / np.sqrt(squares[kept]))
    return np.asarray(np.minimum(1, gamma * np.einsum("ij,ij->i", whitened, whitened)))


class Leverage(OverUnits):
    """Includes units independently, so its size is random and mostly below the budget."""

    name = "leverage"

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates = self.problem.candidates()
        arms = arms_or_coins(candidates, rng)
        chance = np.empty(len(arms))
        for arm in (0, 1):
            chance[arms == arm] = inclusion_probabilities(candidates.features[arms == arm], n)
        positions = rng.permutation(np.flatnonzero(rng.random(len(arms)) < chance))[:n]
        return batch_of(candidates, positions, arms[positions])
