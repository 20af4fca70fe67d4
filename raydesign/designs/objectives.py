"""The paper's objectives: how much one more unit would improve the expected metric."""

from typing import NamedTuple, Protocol

import numpy as np

from raydesign.core.plugins import resolve
from raydesign.core.types import Bools, Floats
from raydesign.designs import auq_kernel, kernels


class Belief(NamedTuple):
    """One possible truth and the sample so far. Arrays are float64, (k, 2) but for `shares`."""

    shares: Floats
    """Of the population in each cell."""
    mean: Floats
    variance: Floats
    counts: Floats
    prior_mean: Floats
    prior_weight: Floats
    """α + β of the prior. The posterior's would count every observation twice."""
    cost: float


class Objective(Protocol):
    def increments(self, belief: Belief) -> Floats:
        """The gain from one more unit in each cell and arm, shape (k, 2). Larger is better."""


class MseObjective:
    def increments(self, belief: Belief) -> Floats:
        return kernels.squared_error_gains(*belief[:-1], False)


class AteObjective:
    def increments(self, belief: Belief) -> Floats:
        return kernels.squared_error_gains(*belief[:-1], True)


class EruptObjective:
    def increments(self, belief: Belief) -> Floats:
        everyone = np.ones(belief.mean.shape, dtype=bool)
        return kernels.erupt_gains(*belief[:4], belief.cost, everyone, False)

    def leading(self, belief: Belief, available: Bools, shard: int, shards: int) -> Floats:
        return kernels.erupt_gains(*belief[:4], belief.cost, available, True)


class AuqObjective:
    def increments(self, belief: Belief) -> Floats:
        return auq_kernel.exact_gains(belief.shares, *kernels.uplift_spread(*belief[1:4]))

    def rough_increments(self, belief: Belief) -> Floats:
        return auq_kernel.rough_gains(belief.shares, *kernels.uplift_spread(*belief[1:4]))

    def leading(self, belief: Belief, available: Bools, shard: int, shards: int) -> Floats:
        spread = kernels.uplift_spread(*belief[1:4])
        return auq_kernel.leading_gains(belief.shares, *spread, available, shard, shards)


OBJECTIVES = {
    "ate": f"{__name__}:AteObjective",
    "mse": f"{__name__}:MseObjective",
    "auq": f"{__name__}:AuqObjective",
    "erupt": f"{__name__}:EruptObjective",
}


def objective_named(name: str) -> Objective:
    objective: Objective = resolve("objective", name, OBJECTIVES)()
    return objective
