"""A read-only part of a pool, indexed by stratum.

A stratum is a cell, or a cell and an arm in a replay, where each unit's arm is fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from raydesign.core.rows import Rows
from raydesign.core.types import Ints

# Sums are kept as integers on this scale, so that they do not depend on how rows are sharded.
FIXED_POINT = 2.0**20


def arms_are_fixed(rows: Rows) -> bool:
    return rows.arm is not None and rows.truth is None


def feature_sums(rows: Rows, cell_count: int) -> Ints:
    scaled = (np.rint(column.astype(np.float64) * FIXED_POINT) for column in rows.features.T)
    sums = np.array([np.bincount(rows.cell, each, cell_count) for each in scaled], dtype=np.int64)
    return np.ascontiguousarray(sums.reshape(-1, cell_count).T)


class Readable(Protocol):
    """What a pool needs of a shard, wherever its rows lie."""

    def summary(self) -> "ShardSummary": ...

    def take(self, strata: Ints, places: Ints) -> Rows: ...


@dataclass(frozen=True)
class ShardSummary:
    counts: Ints
    """Rows per stratum."""
    feature_sums: Ints
    """Per cell, in fixed point."""
    fixed_arms: bool
    arms: int


class Shard:
    """Consecutive blocks of rows. The blocks are never copied, so they can be shared memory."""

    def __init__(self, blocks: Sequence[Rows], cell_count: int) -> None:
        self.blocks = blocks
        self._cell_count = cell_count
        self._fixed_arms = arms_are_fixed(blocks[0])
        self._arms = blocks[0].arms
        self._block_starts = np.cumsum([0] + [len(block) for block in blocks])
        strata = np.concatenate([self._strata(block) for block in blocks])
        self._counts = np.bincount(
            strata, minlength=cell_count * (self._arms if self._fixed_arms else 1)
        )
        self._starts = np.cumsum(self._counts) - self._counts
        # NumPy sorts 16-bit keys by radix, several times faster.
        keys = strata.astype(np.min_scalar_type(len(self._counts)))
        self._order = np.argsort(keys, kind="stable").astype(np.min_scalar_type(len(strata)))

    def _strata(self, block: Rows) -> Ints:
        return (
            self._arms * block.cell + block.arm
            if self._fixed_arms and block.arm is not None
            else block.cell
        )

    def summary(self) -> ShardSummary:
        sums = np.sum([feature_sums(block, self._cell_count) for block in self.blocks], axis=0)
        return ShardSummary(self._counts, sums, self._fixed_arms, self._arms)

    def take(self, strata: Ints, places: Ints) -> Rows:
        """For each stratum, its row at that place, counting in table order."""
        wanted = self._order[self._starts[strata] + places].astype(np.int64)
        if len(self.blocks) == 1 or not len(wanted):
            return self.blocks[0][wanted]
        owners = np.searchsorted(self._block_starts, wanted, side="right") - 1
        parts = [
            self.blocks[owner][wanted[owners == owner] - self._block_starts[owner]]
            for owner in np.unique(owners)
        ]
        return in_asked_order(parts, owners)

    def column(self, name: str, kind: np.dtype[Any]) -> NDArray[Any]:
        """In order of stratum, and then in table order."""
        parts = [getattr(block, name) for block in self.blocks]
        return np.concatenate(parts, dtype=kind, casting="unsafe").take(self._order, axis=0)


def in_asked_order(parts: Sequence[Rows], owners: Ints) -> Rows:
    """Undo the grouping of a request by owner."""
    return Rows.join(parts)[np.argsort(np.argsort(owners, kind="stable"))]
