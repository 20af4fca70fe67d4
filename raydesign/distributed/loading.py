"""The last pass over a past trial: divide it into blocks in Ray's object store."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import ray

from raydesign.columns.trial import TrialCoding
from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, uniform_of
from raydesign.core.tally import Tally
from raydesign.core.types import Bools, Floats, Ints
from raydesign.distributed.block_shards import open_blocks, with_cells
from raydesign.distributed.placement import place
from raydesign.distributed.shard_actors import OpenShard
from raydesign.inference.benchmark import Benchmark
from raydesign.latent.grid import Grid, Lattice
from raydesign.tables.survey import Survey, lottery
from raydesign.tables.table import Table


@dataclass(frozen=True)
class Division:
    """Which rows are pool and which are scored, by lottery ticket. With a known truth the scored
    rows stay in the pool, as no outcome of theirs is used for scoring."""

    seed: int
    pool_below: float
    scored_from: float
    heaviest: Floats | None = None
    """The largest weight in each arm, if the pool is to be thinned here and not in each trial."""

    def in_pool(self, rows: Rows) -> Bools:
        chosen = lottery(self.seed, rows.owner) < self.pool_below
        if self.heaviest is None or rows.weight is None:
            return chosen
        draws = uniform_of(derive(self.seed, "thinning"), rows.number)
        return np.asarray(chosen & (draws * self.heaviest[rows.arm] < rows.weight))

    def divide(self, rows: Rows) -> tuple[Rows, Rows]:
        pool = rows[self.in_pool(rows)]
        if self.heaviest is not None:
            pool = replace(pool, weight=None, stratum=None, unit=None)
        return pool, rows[lottery(self.seed, rows.owner) >= self.scored_from]


@dataclass(frozen=True)
class _BlockSummary:
    tally: Tally
    scored_rows: int
    further: Floats

    @property
    def codes(self) -> Ints:
        return self.tally.codes


@dataclass(frozen=True)
class _Divider:
    coding: TrialCoding
    division: Division

    @property
    def columns(self) -> list[str]:
        return self.coding.reader.roles.all

    def encode(self, batch: pa.Table, numbers: Ints, table: Table) -> Rows:
        return self.coding.apply(batch, numbers, table).rows

    def keep(
        self, rows: Rows, batch: pa.Table, table: Table
    ) -> tuple[_BlockSummary, tuple[Rows, ...]]:
        pool, scored = self.division.divide(rows)
        tally = Tally.of(pool, self.coding.reader.direction.is_binary)
        tally = tally.including(np.unique(scored.cell))
        return _BlockSummary(tally, len(scored), _further_totals(pool)), (pool, scored)


def _further_totals(rows: Rows) -> Floats:
    """The sum and the count of the known values of each further outcome, in each arm."""
    totals = np.zeros((2, len(rows.outcomes) - 1, rows.arms))
    weight = 1.0 if rows.weight is None else rows.weight
    for column, values in enumerate(rows.outcomes[1:]):
        for kind, each in enumerate((np.nan_to_num(values), ~np.isnan(values))):
            totals[kind, column] = np.bincount(np.asarray(rows.arm), weight * each, rows.arms)
    return totals


@dataclass(frozen=True)
class LoadedTrial:
    """In the blocks, `cell` still holds lattice codes: cells are numbered once all are known."""

    grid: Grid
    tally: Tally
    scored_rows: int
    pool_blocks: Sequence[tuple["ray.ObjectRef[Rows]", int]]
    scored_blocks: Sequence["ray.ObjectRef[Rows]"]
    further_means: Floats
    """Of each further outcome in each arm of the pool."""

    def shards(self, count: int) -> list[OpenShard]:
        """Equal runs of consecutive rows."""
        sizes = [size for _, size in self.pool_blocks]
        starts = np.cumsum([0, *sizes]).tolist()
        cuts = np.linspace(0, starts[-1], min(count, starts[-1]) + 1).astype(int).tolist()
        shards: list[OpenShard] = []
        for first, last in itertools.pairwise(cuts):
            parts = [
                (block, slice(max(first - start, 0), last - start))
                for (block, size), start in zip(self.pool_blocks, starts, strict=False)
                if max(first, start) < min(last, start + size)
            ]
            shards.append(functools.partial(open_blocks, parts, self.grid))
        return shards

    def benchmark(self) -> "ray.ObjectRef[Benchmark]":
        return _build_benchmark.remote(self.scored_blocks, self.grid)

    def count_units(self) -> int:
        blocks = [*(block for block, _ in self.pool_blocks), *self.scored_blocks]
        return len(np.unique(np.concatenate(ray.get([_units_in.remote(b) for b in blocks]))))


def load_trial(
    table: Table, survey: Survey, coding: TrialCoding, lattice: Lattice, division: Division
) -> LoadedTrial:
    grid, summaries, blocks = place(table, survey, lattice, _Divider(coding, division))
    sizes = [int(summary.tally.units.sum()) for summary in summaries]
    sums, counts = np.sum([summary.further for summary in summaries], axis=0)
    return LoadedTrial(
        grid,
        functools.reduce(Tally.merged, (summary.tally for summary in summaries)),
        sum(summary.scored_rows for summary in summaries),
        [(pool, size) for (pool, _), size in zip(blocks, sizes, strict=True)],
        [scored for _, scored in blocks],
        sums / np.where(counts, counts, np.nan),
    )


@ray.remote(max_retries=-1)
def _units_in(block: Rows) -> Ints:
    return np.unique(block.owner)


@ray.remote(max_retries=-1)
def _build_benchmark(blocks: Sequence["ray.ObjectRef[Rows]"], grid: Grid) -> Benchmark:
    return Benchmark.from_rows(with_cells(Rows.join(ray.get(list(blocks))), grid))
