"""The ATE as an importance-sampling integral (Connolly et al. 2023, last appendix)."""

import numpy as np

from raydesign.core.types import Floats


def ate_variance(shares: Floats, mean: Floats, mean_square: Floats, distribution: Floats) -> float:
    """n times the variance of the mean of ±p·y/h, when cells and arms are drawn from h.

    It is infinite if h misses a cell and arm whose outcome is not always zero.
    """
    need = shares[:, None] ** 2 * mean_square
    if np.any((distribution == 0) & (need > 0)):
        return float("inf")
    effect = shares @ (mean[:, 1] - mean[:, 0])
    return float(np.sum(need[need > 0] / distribution[need > 0]) - effect**2)


def optimal_distribution(shares: Floats, mean_square: Floats) -> Floats:
    weights = shares[:, None] * np.sqrt(mean_square)
    return np.asarray(weights / weights.sum())
