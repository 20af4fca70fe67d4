"""Recursive Gram-Schmidt walk (Addanki et al., NeurIPS 2022; the walk is Harshaw et al.'s)."""

import math

import numpy as np

from raydesign.core.compiled import kernel
from raydesign.core.types import Bools, Floats
from raydesign.designs.base import Batch
from raydesign.designs.baselines.units import OverUnits, arms_or_coins, batch_of
from raydesign.designs.history import History

_DECIDED = 1 - 1e-9


def walk(features: Floats, rng: np.random.Generator) -> Bools:
    """Split the rows in two, each with chance ½, balancing the features at robustness 0.5."""
    order = rng.permutation(len(features))
    rows = np.column_stack([np.ones(len(features)), features[order]])
    rows /= np.linalg.norm(rows, axis=1).max()
    sides = np.empty(len(rows), dtype=bool)
    sides[order] = _walk(np.ascontiguousarray(rows.T), rng.random(len(rows))) > 0
    return sides


@kernel("f8:: f8:", reorder=True)
def _walk(columns: Floats, coins: Floats) -> Floats:
    """Undecided units other than the pivot fill the first `free` places. With Z as their rows,
    the direction that moves the pivot by 1 and unbalances least is −Z (I + ZᵀZ)⁻¹ z_pivot."""
    width, free = columns.shape
    z, unit = columns.copy(), np.arange(free)
    inverse = np.linalg.inv(np.eye(width) + z @ z.T)
    side, sides, direction = np.zeros(free), np.zeros(free), np.zeros(free)
    pivot, pivot_z, pivot_side = -1, np.zeros(width), 1.0

    def remove(place: int, last: int) -> None:
        solved = inverse @ z[:, place].copy()
        inverse[:] += np.outer(solved, solved / (1 - np.sum(solved * z[:, place])))
        z[:, place], side[place], unit[place] = z[:, last], side[last], unit[last]

    for coin in coins:
        if abs(pivot_side) >= _DECIDED:
            if not free:
                break
            free -= 1
            pivot, pivot_side = int(unit[free]), float(side[free])
            pivot_z[:] = z[:, free]
            remove(free, free)
        solved = inverse @ pivot_z
        direction[:free] = 0
        for feature in range(width):
            for place in range(free):
                direction[place] -= solved[feature] * z[feature, place]
        # The reciprocals of the longest steps forward and back that stay within [-1, 1].
        forward, back = 1 / (1 - pivot_side), 1 / (1 + pivot_side)
        for place in range(free):
            up, down = direction[place] / (1 - side[place]), direction[place] / (1 + side[place])
            forward, back = max(forward, up, -down), max(back, down, -up)
        step = 1 / forward if coin < forward / (forward + back) else -1 / back
        pivot_side += step
        sides[pivot] = pivot_side
        for place in range(free - 1, -1, -1):
            side[place] += step * direction[place]
            if abs(side[place]) >= _DECIDED:
                sides[unit[place]] = side[place]
                free -= 1
                remove(place, free)
    return sides


class RecursiveGsw(OverUnits):
    """Halves each arm's pool until the budget holds both, so its sizes are about pool / 2ˢ."""

    name, limit = "recursive-gsw", (120_000, "the walk takes quadratic time")

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates = self.problem.candidates()
        arms = arms_or_coins(candidates, rng)
        pools = [np.flatnonzero(arms == arm) for arm in (0, 1)]
        for _ in range(math.ceil(math.log2(len(arms) / n))):
            pools = [p[walk(candidates.features[p], rng)] if len(p) > 1 else p for p in pools]
        positions = rng.permutation(np.concatenate(pools))[:n]
        return batch_of(candidates, positions, arms[positions])
