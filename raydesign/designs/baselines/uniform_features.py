"""Uniform sampling over the bins made by splitting every feature at its median."""

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch
from raydesign.designs.baselines.units import OverUnits, arms_or_coins, batch_of
from raydesign.designs.history import History
from raydesign.designs.randomised import uniform_strata


def median_bins(features: Floats) -> Ints:
    """Occupied bins, numbered from 0. A median that is also the maximum goes in the upper half."""
    bins = np.zeros(len(features), dtype=np.int64)
    for column in features.T:
        median = np.median(column)
        bins = 2 * bins + (column > median if median < column.max() else column == median)
        bins = (np.cumsum(np.bincount(bins) > 0) - 1)[bins]
    return bins


class UniformFeatures(OverUnits):
    name = "uniform-features"

    def plan(self, history: History, n: int, rng: np.random.Generator) -> Batch:
        candidates = self.problem.candidates()
        arms = arms_or_coins(candidates, rng)
        strata = 2 * median_bins(candidates.features) + arms
        sizes = np.bincount(strata)
        wanted = np.bincount(uniform_strata(sizes, n, rng), minlength=len(sizes))
        members = np.split(np.argsort(strata, kind="stable"), np.cumsum(sizes)[:-1])
        chosen = [rng.choice(members[s], wanted[s], replace=False) for s in np.flatnonzero(wanted)]
        positions = rng.permutation(np.concatenate(chosen))
        return batch_of(candidates, positions, arms[positions])
