"""A past trial's own effect, from totals that its parts can add up separately."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from raydesign.core.chances import StratumChances
from raydesign.core.rows import Rows
from raydesign.core.seeds import keyed
from raydesign.core.types import Floats, Ints
from raydesign.inference.estimate import Estimate


@dataclass(frozen=True)
class Census:
    """An entry for each stratum, arm and group. Groups are independent of each other."""

    keys: Ints
    """Stratum, arm and group, shape (n, 3), sorted."""
    totals: Floats
    """Rows, their weight, and their weighted outcome."""
    heaviest: Floats
    """The largest weight of a row in each arm."""

    @staticmethod
    def of(rows: Rows, groups: int | None = None) -> "Census":
        """Each unit is a group, unless they are to be dealt at random into so many `groups`."""
        assert rows.arm is not None
        assert rows.outcome is not None
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        stratum = np.zeros(len(rows), np.uint64) if rows.stratum is None else rows.stratum
        group = keyed(0, rows.owner) % np.uint64(groups or 2**63)
        return Census(
            np.column_stack([stratum, rows.arm.astype(np.uint64), group]),
            np.column_stack([np.ones(len(rows)), weight, weight * rows.outcome]),
            np.array([weight[rows.arm == arm].max(initial=0) for arm in (0, 1)]),
        ).merged()

    def merged(self, *others: "Census") -> "Census":
        parts = (self, *others)
        keys = np.concatenate([part.keys for part in parts])
        totals = np.concatenate([part.totals for part in parts])
        if len(keys):
            order = np.lexsort(keys.T[::-1])
            keys = keys[order]
            starts = np.flatnonzero(np.append(True, np.any(keys[1:] != keys[:-1], axis=1)))
            keys, totals = keys[starts], np.add.reduceat(totals[order], starts)
        return Census(keys, totals, np.max([part.heaviest for part in parts], axis=0))

    @cached_property
    def _strata(self) -> tuple[Ints, Ints, Ints]:
        """The distinct strata, and each entry's place among them and its arm."""
        strata, place = np.unique(self.keys[:, 0], return_inverse=True)
        return strata, place, self.keys[:, 1].astype(np.int64)

    def _summed(self, values: Floats | None) -> Floats:
        """By stratum and arm."""
        strata, place, arm = self._strata
        return np.bincount(2 * place + arm, values, 2 * len(strata)).reshape(-1, 2).astype(float)

    @cached_property
    def chances(self) -> StratumChances:
        return StratumChances(self._strata[0], self._summed(self.totals[:, 0]))

    def comparable(self) -> "Census":
        """Without the strata that lack an arm."""
        kept = self.chances.counts.min(axis=1)[self._strata[1]] > 0
        return Census(self.keys[kept], self.totals[kept], self.heaviest)

    @property
    def rows(self) -> Ints:
        """In each arm."""
        return np.asarray(self.chances.counts.sum(axis=0).astype(np.int64))

    @property
    def groups(self) -> Ints:
        """In each arm."""
        return np.array([len(np.unique(self.keys[self.keys[:, 1] == arm, 2])) for arm in (0, 1)])

    @property
    def supply(self) -> Floats:
        """The rows that each arm keeps when it is thinned to look like the whole population."""
        weights, sizes = self._summed(self.totals[:, 1]), self.chances.counts.sum(axis=1)
        return np.asarray((weights / sizes[:, None]).min(axis=0) * sizes.sum() / self.heaviest)

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray(self.chances.counts.sum(axis=1) / self.rows.sum())

    @cached_property
    def _stratum_means(self) -> Floats:
        return self._summed(self.totals[:, 2]) / self._summed(self.totals[:, 1])

    @property
    def means(self) -> Floats:
        """Of each arm, over the whole population."""
        return self._shares @ self._stratum_means

    def effect(self) -> Estimate:
        """Strata are weighted by their size, and the variance is robust to dependence within a
        group. A stratum with one group in an arm, such as a pair, is itself the unit of error."""
        _, place, arm = self._strata
        means, groups = self._stratum_means, self._summed(None)
        effects = means[:, 1] - means[:, 0]
        estimate, lone = float(self._shares @ effects), groups.min(axis=1) < 2
        reach = (self._shares * ~lone)[:, None] / self._summed(self.totals[:, 1]) * [-1, 1]
        reach *= np.sqrt(groups / np.maximum(groups - 1, 1))
        errors = reach[place, arm] * (self.totals[:, 2] - means[place, arm] * self.totals[:, 1])
        errors = np.bincount(np.unique(self.keys[:, 2], return_inverse=True)[1], errors)
        parts = np.append(errors, (self._shares * (effects - estimate))[lone]) ** 2
        freedom = min(int(self.groups.min()), int(np.count_nonzero(parts))) - 1
        if freedom < 1:
            return Estimate(estimate)
        margin = float(stdtrit(freedom, 0.975) * np.sqrt(parts.sum()))
        return Estimate(estimate, estimate - margin, estimate + margin)
