"""Increments of the objectives that cost O(k), written so that no near-equal terms cancel."""

import math

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats

COLD_START = 1.0
"""Added to every count in the AUQ and ERUPT variances, which divide by it."""


@kernel("f8: f8:: f8:: f8:: f8:: f8:: b1")
def squared_error_gains(
    shares: Floats,
    mean: Floats,
    variance: Floats,
    counts: Floats,
    prior_mean: Floats,
    prior_weight: Floats,
    of_average: bool,
) -> Floats:
    """The fall in the expected squared error of each cell's uplift, or of their average."""
    cells = len(shares)
    bias = np.zeros(cells)
    average_bias = 0.0
    for cell in range(cells):
        for arm in range(2):
            weight = prior_weight[cell, arm]
            if weight > 0:
                pull = weight * (prior_mean[cell, arm] - mean[cell, arm])
                bias[cell] += (2 * arm - 1) * pull / (weight + counts[cell, arm])
        average_bias += shares[cell] * bias[cell]
    gains = np.empty((cells, 2))
    for cell in range(cells):
        share = shares[cell]
        for arm in range(2):
            weight, n = prior_weight[cell, arm], counts[cell, arm]
            inverse = 1 / ((weight + n) * (weight + n + 1))
            pull = weight * (prior_mean[cell, arm] - mean[cell, arm])
            bias_step = (1 - 2 * arm) * pull * inverse
            variance_step = variance[cell, arm] * (weight**2 - n * (n + 1)) * inverse**2
            if of_average:
                rise = bias_step * (2 * average_bias + share * bias_step) + share * variance_step
            else:
                rise = bias_step * (2 * bias[cell] + bias_step) + variance_step
            gains[cell, arm] = -share * rise if weight + n > 0 else np.inf
    return gains


@kernel("f8 f8 f8")
def regret_removed(gap: float, variance: float, drop: float) -> float:
    """A normal estimate of `gap` has the wrong sign with some chance, which costs |gap|. This is
    the fall in that expected cost when the estimate's variance falls by `drop`."""
    if gap == 0 or drop <= 0:
        return 0.0
    half_z2 = gap * gap / (2 * variance)
    if drop * (1 + half_z2) < 0.05 * variance:
        # The two tails nearly cancel, so integrate their derivative by Gauss's two-point rule.
        total = 0.0
        for node in (0.21132486540518713, 0.7886751345948129):
            inverse = 1 / (variance - node * drop)
            exponent = 0.5 * gap * gap * inverse
            total += exponent * math.exp(-exponent) * math.sqrt(inverse)
        return total * drop / (2 * math.sqrt(2 * math.pi))
    before, after = math.sqrt(half_z2), abs(gap) / math.sqrt(2 * (variance - drop))
    # Whichever of erf and erfc is the smaller keeps its digits.
    tails = (
        math.erf(after) - math.erf(before) if after < 0.5 else math.erfc(before) - math.erfc(after)
    )
    return 0.5 * abs(gap) * tails


@kernel("f8:: f8:: f8::")
def uplift_spread(mean: Floats, variance: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's uplift, the variance of its estimate, and how far one more unit lowers that."""
    cells = len(mean)
    uplift, spread, drop = np.empty(cells), np.zeros(cells), np.empty((cells, 2))
    for cell in range(cells):
        uplift[cell] = mean[cell, 1] - mean[cell, 0]
        for arm in range(2):
            n = counts[cell, arm] + COLD_START
            spread[cell] += variance[cell, arm] / n
            drop[cell, arm] = variance[cell, arm] / (n * (n + 1))
    return uplift, spread, drop


@kernel("f8: f8:: f8:: f8:: f8 b1:: b1")
def erupt_gains(
    shares: Floats,
    mean: Floats,
    variance: Floats,
    counts: Floats,
    cost: float,
    available: Bools,
    leaders_only: bool,
) -> Floats:
    """With `leaders_only`, a candidate that is bounded below the best so far is left at -inf."""
    uplift, spread, drop = uplift_spread(mean, variance, counts)
    gains = np.full((len(shares), 2), -np.inf)
    best = 0.0
    for cell in range(len(shares)):
        for arm in range(2):
            # The derivative in `regret_removed` is at most 0.147 / sqrt(variance).
            reach = 0.147 * shares[cell] * drop[cell, arm]
            hopeless = reach * reach < best * best * (spread[cell] - drop[cell, arm])
            if available[cell, arm] and not (leaders_only and hopeless):
                gain = regret_removed(uplift[cell] - cost, spread[cell], drop[cell, arm])
                gains[cell, arm] = shares[cell] * gain
                best = max(best, gains[cell, arm])
    return gains


@kernel("f8: f8:: f8:: f8::")
def choice_gains(shares: Floats, mean: Floats, variance: Floats, counts: Floats) -> Floats:
    """The regret removed from each cell's choice between its best arm and each of the others."""
    gains = np.zeros(mean.shape)
    for cell in range(len(shares)):
        best = np.argmax(mean[cell])
        for other in range(mean.shape[1]):
            gap = mean[cell, best] - mean[cell, other]
            spread = 0.0
            for arm in (best, other):
                spread += variance[cell, arm] / (counts[cell, arm] + COLD_START)
            for arm in (best, other):
                n = counts[cell, arm] + COLD_START
                drop = variance[cell, arm] / (n * (n + 1))
                gains[cell, arm] += shares[cell] * regret_removed(gap, spread, drop)
    return gains
