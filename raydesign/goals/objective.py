"""What a design aims at: how much one more unit would improve the expected metric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raydesign.core.types import Bools, Floats


class Belief(NamedTuple):
    """One possible truth and the sample so far. Arrays are float64, with a row a cell and, but for
    `shares`, a column an arm."""

    shares: Floats
    """Of the population in each cell."""
    mean: Floats
    variance: Floats
    counts: Floats
    prior_mean: Floats
    prior_weight: Floats
    """α + β of the prior. The posterior's would count every observation twice."""
    cost: float
    costs: Floats | None = None
    """Over control, if they differ between treatments or cells. `cost` is then their mean."""


class Objective:
    """Guides Thompson selection. Name a subclass as a design to select by it."""

    most_arms: int = 2
    """Raise it if `increments` can serve more than two."""

    def increments(self, belief: Belief) -> Floats:
        """The gain from one more unit in each cell and arm. Larger is better."""
        raise NotImplementedError

    def rough_increments(self, belief: Belief) -> Floats:
        """Optional: a quicker approximation, which `auto` averages over posterior draws."""
        return self.increments(belief)

    def leading(self, belief: Belief, available: Bools, shard: int, shards: int) -> Floats:
        """Optional: as `increments`, with -inf allowed wherever it cannot be the largest of the
        available among the cells `shard::shards`."""
        gains = np.ascontiguousarray(self.increments(belief), dtype=np.float64)
        if gains.shape != available.shape:
            raise ValueError(f"increments must have shape {available.shape}, not {gains.shape}")
        return gains


def summed_over_treatments(gains: Callable[..., Floats], belief: Belief, *more: object) -> Floats:
    """From gains for two arms, given a belief's arrays. A control serves every comparison."""
    if belief.mean.shape[1] == 2:
        return gains(*belief[:6], *more)
    total = np.zeros(belief.mean.shape)
    for treatment in range(1, belief.mean.shape[1]):
        pair = (np.ascontiguousarray(each[:, [0, treatment]]) for each in belief[1:6])
        total[:, [0, treatment]] += gains(belief.shares, *pair, *more)
    return total
