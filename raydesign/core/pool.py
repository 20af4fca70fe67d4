"""The units that an experiment may enrol, wherever their shards live."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from raydesign.core.problem import Candidates, Cells
from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, stream, uniform_of
from raydesign.core.shard import FIXED_POINT, Shard, ShardSummary, in_asked_order
from raydesign.core.shuffle import shuffled_place
from raydesign.core.types import Ints

Fetch: TypeAlias = Callable[[Mapping[int, tuple[Ints, Ints]]], Sequence[Rows]]
"""Calls `Shard.take` on each numbered shard, and answers in the order asked."""


def _without_effect(rows: Rows) -> Rows:
    return rows if rows.truth is None else replace(rows, truth=rows.truth[:, [0] * rows.arms])


class Pool:
    """Holds counts only. A unit's position is its rank by stratum and then by row number, so no
    position depends on the number of shards."""

    outcomes_apart = False
    """Whether `take_outcomes` leaves out the features, and so calls no shard."""

    def __init__(
        self, summaries: Sequence[ShardSummary], fetch: Fetch, remote: bool = False
    ) -> None:
        """`remote` says that `take` calls other processes."""
        self._fetch, self.remote, self._shards = fetch, remote, len(summaries)
        counts = np.column_stack([summary.counts for summary in summaries])
        # The first position of each stratum in each shard.
        self._starts = np.cumsum(counts) - counts.ravel()
        self.stratum_sizes: Ints = counts.sum(axis=1)
        self._stratum_starts = self._starts[:: self._shards]
        arms = summaries[0].arms
        by_arm = self.stratum_sizes.reshape(-1, arms) if summaries[0].fixed_arms else None
        sizes = self.stratum_sizes if by_arm is None else by_arm.sum(axis=1)
        sums = np.sum([summary.feature_sums for summary in summaries], axis=0) / FIXED_POINT
        self.cells = Cells(sizes, sums / np.maximum(sizes, 1)[:, None], by_arm, arms)

    @staticmethod
    def in_memory(rows: Rows, cell_count: int) -> "Pool":
        shard = Shard([rows], cell_count)
        return Pool([shard.summary()], lambda asked: [shard.take(*asked[0])])

    def repeated(self, times: int, shuffled: bool = False) -> "Pool":
        """Each unit so many times over. If `shuffled`, it may take any arm, and shows the same
        outcome in all."""
        cells = self.cells
        sizes = cells.sizes if shuffled else self.stratum_sizes
        starts, fixed_arms = np.cumsum(sizes) - sizes, cells.by_arm is not None and not shuffled
        # As floats, since a vast population's sums would overflow.
        sums: Any = cells.means * (cells.sizes * (times * FIXED_POINT))[:, None]

        def fetch(asked: Mapping[int, tuple[Ints, Ints]]) -> list[Rows]:
            strata, places = asked[0]
            copy, places = np.divmod(places, sizes[strata])
            rows = self.take(starts[strata] + places)
            rows = _without_effect(rows) if shuffled else rows
            return [replace(rows, number=rows.number + (copy << 32))]

        return Pool([ShardSummary(sizes * times, sums, fixed_arms, cells.arms)], fetch, self.remote)

    def resampled(self, supply: Ints, seed: int, shuffled: bool = False) -> "Pool":
        """A population drawn from this one with replacement: so many for each arm or, where units
        may take any, the most of those. If `shuffled`, an arm draws on the units of all."""
        cells, rng = self.cells, stream(seed, "population")
        starts, sizes, fixed_arms = (
            self._stratum_starts,
            self.stratum_sizes,
            cells.by_arm is not None,
        )
        if cells.by_arm is None:
            counts = rng.multinomial(supply.max(), cells.shares)
        else:
            if shuffled:
                starts = np.repeat(starts[:: cells.arms], cells.arms)
                sizes = np.repeat(cells.sizes, cells.arms)
            by_arm = sizes.reshape(-1, cells.arms)
            counts = rng.multinomial(supply, (by_arm / by_arm.sum(axis=0)).T).T.ravel()
        sums: Any = cells.means * counts.reshape(len(cells), -1).sum(axis=1)[:, None] * FIXED_POINT
        firsts = np.cumsum(counts) - counts

        def fetch(asked: Mapping[int, tuple[Ints, Ints]]) -> list[Rows]:
            strata, places = asked[0]
            numbers = firsts[strata] + places
            within = uniform_of(derive(seed, "rows"), numbers) * sizes[strata]
            rows = replace(self.take(starts[strata] + within.astype(np.int64)), number=numbers)
            rows = replace(rows, arm=strata % cells.arms) if fixed_arms else rows
            return [_without_effect(rows) if shuffled else rows]

        return Pool([ShardSummary(counts, sums, fixed_arms, cells.arms)], fetch, self.remote)

    def strata(self, cells: Ints, arms: Ints) -> Ints:
        return cells if self.cells.by_arm is None else self.cells.arms * cells + arms

    def drawn(self, seed: int, strata: Ints, ranks: Ints) -> Ints:
        """The position of the rank-th unit drawn from each stratum: a pure function of the seed."""
        places = shuffled_place(derive(seed, "units"), strata, ranks, self.stratum_sizes[strata])
        return np.asarray(self._stratum_starts[strata] + places)

    def next_drawn(self, seed: int, strata: Ints, taken: Ints) -> Ints:
        """Positions for a batch of picks, given how many units each stratum has already given."""
        order = np.argsort(strata, kind="stable")
        ranks = np.empty(len(strata), dtype=np.int64)
        ranks[order] = np.arange(len(strata)) - np.searchsorted(strata[order], strata[order])
        return self.drawn(seed, strata, taken[strata] + ranks)

    def locate(self, positions: Ints) -> tuple[Ints, Ints, Ints]:
        """Each unit's stratum, its shard, and its place among that shard's rows of the stratum."""
        if np.any((positions < 0) | (positions >= self.cells.total)):
            raise IndexError("a position lies outside the pool")
        runs = np.searchsorted(self._starts, positions, side="right") - 1
        strata, owners = np.divmod(runs, self._shards)
        return strata, owners, positions - self._starts[runs]

    def take(self, positions: Ints) -> Rows:
        strata, owners, places = self.locate(positions)
        shards = np.unique(owners).tolist() or [0]
        parts = self._fetch({s: (strata[owners == s], places[owners == s]) for s in shards})
        # What another process sends is read-only, and a learner may write to its sample.
        return parts[0] if len(parts) == 1 and not self.remote else in_asked_order(parts, owners)

    def take_outcomes(self, positions: Ints) -> Rows:
        """At least the cell, and the arm and outcome or else the number and truth."""
        return self.take(positions)

    def everyone(self) -> Rows:
        return self.take(np.arange(self.cells.total))

    def candidates(self) -> Candidates:
        rows = self.everyone()
        return Candidates(rows.features, rows.cell, None if self.cells.by_arm is None else rows.arm)
