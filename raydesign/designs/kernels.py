"""The inner loops of a Thompson pick."""

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats, Ints


@kernel("f8:: f8:: i8:: f8::")
def beta_parameters(alpha: Floats, weight: Floats, observed: Ints, total: Floats) -> Floats:
    """The posterior's α and β, shape (k, arms, 2)."""
    parameters = np.empty((len(alpha), alpha.shape[1], 2))
    for cell in range(len(alpha)):
        for arm in range(alpha.shape[1]):
            successes = alpha[cell, arm] + total[cell, arm]
            parameters[cell, arm, 0] = successes
            parameters[cell, arm, 1] = weight[cell, arm] + observed[cell, arm] - successes
    return parameters


@kernel("f8:::")
def bernoulli_moments(gammas: Floats) -> tuple[Floats, Floats]:
    """From Gamma(α) and Gamma(β) draws, a Beta(α, β) rate and its outcome's variance."""
    rate, variance = np.empty(gammas.shape[:2]), np.empty(gammas.shape[:2])
    for cell in range(len(gammas)):
        for arm in range(gammas.shape[1]):
            rate[cell, arm] = gammas[cell, arm, 0] / (gammas[cell, arm, 0] + gammas[cell, arm, 1])
            variance[cell, arm] = rate[cell, arm] * (1 - rate[cell, arm])
    return rate, variance


@kernel("f8:: b1:: i8 i8")
def leaders(gains: Floats, available: Bools, shard: int, shards: int) -> tuple[float, Ints]:
    """The best available gain among a shard's cells, and each flat index that has it."""
    best, count = -np.inf, 0
    tied = np.empty(gains.size, dtype=np.int64)
    for cell in range(shard, len(gains), shards):
        for arm in range(gains.shape[1]):
            if available[cell, arm] and gains[cell, arm] >= best:
                if gains[cell, arm] > best:
                    best, count = gains[cell, arm], 0
                tied[count] = gains.shape[1] * cell + arm
                count += 1
    return best, tied[:count]
