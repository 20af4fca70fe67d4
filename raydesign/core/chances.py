"""The chances that a past trial gave its arms, where they differ between strata."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class StratumChances:
    strata: Ints
    """Sorted keys."""
    counts: Floats
    """Rows in each stratum and arm."""

    @property
    def least(self) -> Floats:
        """Of each arm, in any stratum."""
        return np.asarray(np.min(self.counts / self.counts.sum(axis=1, keepdims=True), axis=0))

    def of(self, strata: Ints) -> Floats:
        """Each row's chance of each arm."""
        counts = self.counts[np.searchsorted(self.strata, strata)]
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))
