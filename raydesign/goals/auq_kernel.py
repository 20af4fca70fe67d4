"""Increments of the AUQ objective: O(k²) time and O(k) memory.

A unit's gain is a sum over the other cells of the regret that it removes from ranking that pair.
The best candidate is found by branch and bound on three ever tighter values: an O(1) bound, a
float32 SIMD bound, and the float64 gain. As the bounds are true ones, the result is the exact
argmax, however the cells are sharded.
"""

import math

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats
from raydesign.goals.kernels import regret_removed

_ROUNDING_SLACK = 1.001
_TINY_VARIANCE = 1e-30


@kernel()
def _gain(shares: Floats, uplift: Floats, spread: Floats, cell: int, drop: float) -> float:
    total = 0.0
    for other in range(len(shares)):
        gap = uplift[cell] - uplift[other]
        total += shares[other] * regret_removed(gap, spread[cell] + spread[other], drop)
    return float(shares[cell] * total)


@kernel("f8: f8: f8: f8::")
def exact_gains(shares: Floats, uplift: Floats, spread: Floats, drop: Floats) -> Floats:
    gains = np.empty(drop.shape)
    for cell in range(len(shares)):
        for arm in range(2):
            gains[cell, arm] = _gain(shares, uplift, spread, cell, drop[cell, arm])
    return gains


@kernel()
def _single_precision(shares: Floats, uplift: Floats, spread: Floats) -> Floats:
    """The uplift takes two floats, so that the gap between close cells stays accurate."""
    packed = np.empty((4, len(shares)), dtype=np.float32)
    for cell in range(len(shares)):
        packed[0, cell] = shares[cell]
        packed[1, cell] = uplift[cell]
        packed[2, cell] = uplift[cell] - packed[1, cell]
        packed[3, cell] = spread[cell] + _TINY_VARIANCE
    return packed


@kernel()
def _gaps(packed: Floats, cell: int, gaps: Floats) -> None:
    """Apart from `_slope`, whose freedom to reorder sums would undo the two-float trick."""
    high, low = packed[1, cell], packed[2, cell]
    for other in range(len(gaps)):
        gaps[other] = (packed[1, other] - high) + (packed[2, other] - low)


@kernel(reorder=True)
def _slope(shares: Floats, spreads: Floats, gaps: Floats, spread: np.float32) -> float:
    """An upper bound on the derivative of the cell's regret in its variance, per unit share."""
    single = np.float32
    total = single(0)
    for other in range(len(gaps)):
        inverse_sd = single(1) / np.sqrt(spread + spreads[other])
        z = gaps[other] * inverse_sd
        z2 = min(z * z, single(200))
        # exp(z²/2) is at least the 16th power of the first three terms of exp(z²/32).
        power = single(1) + z2 * (single(1 / 32) + z2 * single(1 / 2048))
        power *= power
        power *= power
        power *= power
        total += shares[other] * z2 * inverse_sd / (power * power)
    return float(total) / (2 * math.sqrt(2 * math.pi))


@kernel("f8: f8: f8: f8::")
def rough_gains(shares: Floats, uplift: Floats, spread: Floats, drop: Floats) -> Floats:
    """The first-order term alone."""
    packed = _single_precision(shares, uplift, spread)
    gaps = np.empty(len(shares), dtype=np.float32)
    gains = np.empty(drop.shape)
    for cell in range(len(shares)):
        _gaps(packed, cell, gaps)
        slope = _slope(packed[0], packed[3], gaps, packed[3, cell])
        for arm in range(2):
            gains[cell, arm] = shares[cell] * slope * drop[cell, arm]
    return gains


@kernel("f8: f8: f8: f8:: b1:: i8 i8")
def leading_gains(
    shares: Floats,
    uplift: Floats,
    spread: Floats,
    drop: Floats,
    available: Bools,
    shard: int,
    shards: int,
) -> Floats:
    """Exact gains for all of a shard's candidates that could be its best, and -inf for the rest."""
    cells = len(shares)
    packed = _single_precision(shares, uplift, spread)
    gaps = np.empty(cells, dtype=np.float32)
    least_spread, total_share = spread.min() + _TINY_VARIANCE, shares.sum()
    # A candidate's gain is at most reach × its cell's slope.
    reach, slope = np.zeros((cells, 2)), np.zeros(cells)
    bound = np.full(cells, -1.0)
    for cell in range(shard, cells, shards):
        variance = spread[cell] + least_spread
        slope[cell] = 0.147 * total_share / math.sqrt(variance)
        for arm in range(2):
            if available[cell, arm]:
                root = math.sqrt(1 - drop[cell, arm] / variance)
                curvature = 2 * _ROUNDING_SLACK / (root * (1 + root))
                reach[cell, arm] = shares[cell] * drop[cell, arm] * curvature
                bound[cell] = max(bound[cell], reach[cell, arm] * slope[cell])

    gains = np.full((cells, 2), -np.inf)
    screened = np.zeros(cells, dtype=np.bool_)
    best = 0.0
    while True:
        top = int(np.argmax(bound))
        if bound[top] < best:
            return gains
        if screened[top]:
            bound[top] = -1.0
            first = int(reach[top, 1] > reach[top, 0])
            for arm in (first, 1 - first):
                if available[top, arm] and reach[top, arm] * slope[top] >= best:
                    gains[top, arm] = _gain(shares, uplift, spread, top, drop[top, arm])
                    best = max(best, gains[top, arm])
            continue
        # Screen all the close candidates at once, to save searches for the top.
        threshold = max(best, 0.6 * bound[top])
        for cell in range(shard, cells, shards):
            if bound[cell] >= threshold and not screened[cell]:
                _gaps(packed, cell, gaps)
                slope[cell] = _slope(packed[0], packed[3], gaps, packed[3, cell])
                bound[cell] = max(reach[cell, 0], reach[cell, 1]) * slope[cell]
                screened[cell] = True
