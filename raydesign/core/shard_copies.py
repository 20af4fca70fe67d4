"""Read-only copies of a pool's shards, which all the processes of a node can share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raydesign.core.pool import Fetch, Pool
from raydesign.core.rows import Rows
from raydesign.core.shard import Shard, ShardSummary
from raydesign.core.types import Ints


@dataclass(frozen=True)
class ShardCopy:
    """All of a shard's columns, or just those that decide what a unit shows when it is enrolled."""

    columns: dict[str, NDArray[Any]]
    """In order of stratum."""
    empty: Rows
    """Has the shard's own columns and types."""

    @staticmethod
    def of(shard: Shard, whole: bool) -> "ShardCopy":
        columns = {name: shard.column(name, kind) for name, kind in _types(shard, whole).items()}
        return ShardCopy(columns, shard.blocks[0][:0])

    @staticmethod
    def bytes_of(shard: Shard, whole: bool) -> int:
        return sum(
            getattr(block, name).size * kind.itemsize
            for name, kind in _types(shard, whole).items()
            for block in shard.blocks
        )


def _types(shard: Shard, whole: bool) -> dict[str, np.dtype[Any]]:
    first = shard.blocks[0]
    if whole:
        return {name: column.dtype for name, column in first.columns().items()}
    names = ["outcome"] if first.truth is None else ["number", "truth"]
    return {name: _narrowest([getattr(block, name) for block in shard.blocks]) for name in names}


def _narrowest(parts: Sequence[NDArray[Any]]) -> np.dtype[Any]:
    """The smallest type that loses nothing. A binary outcome takes a byte."""
    with np.errstate(invalid="ignore", over="ignore"):
        for kind in (np.int8, np.uint32, np.float32):
            if all(p.astype(kind).astype(p.dtype).tobytes() == p.tobytes() for p in parts):
                return np.dtype(kind)
    return parts[0].dtype


class CopiedPool(Pool):
    """Calls its shards only for what their copies lack."""

    def __init__(
        self, summaries: Sequence[ShardSummary], fetch: Fetch, copies: Sequence[ShardCopy]
    ) -> None:
        super().__init__(summaries, fetch, remote="features" not in copies[0].columns)
        self.outcomes_apart = self.remote
        self._copies = copies
        counts = np.stack([summary.counts for summary in summaries])
        self._starts_in_copy = np.cumsum(counts, axis=1) - counts

    def take(self, positions: Ints) -> Rows:
        return super().take(positions) if self.remote else self.take_outcomes(positions)

    def take_outcomes(self, positions: Ints) -> Rows:
        strata, owners, places = self.locate(positions)
        order = np.argsort(owners, kind="stable")
        shards, starts = np.unique(owners[order], return_index=True)
        wanted = np.split((self._starts_in_copy[owners, strata] + places)[order], starts[1:])
        asked = np.empty_like(order)
        asked[order] = np.arange(len(order))
        empty = self._copies[0].empty
        found: dict[str, Any] = {}
        for name in self._copies[0].columns:
            parts = [
                self._copies[shard].columns[name][rows]
                for shard, rows in zip(shards.tolist() or [0], wanted, strict=True)
            ]
            found[name] = np.concatenate(parts, dtype=getattr(empty, name).dtype)[asked]
        rows = Rows(positions, np.zeros((len(strata), 0)), strata, arms=empty.arms)
        if self.cells.by_arm is not None:
            rows = replace(rows, cell=strata // empty.arms, arm=strata % empty.arms)
        return replace(rows, **found)
