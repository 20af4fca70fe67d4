"""The last pass over a past trial: encode it into blocks in Ray's object store.

Blocks are outputs of tasks, so Ray reads a piece again if the node that held them is lost.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ray

from raydesign.columns.past import PastCoding
from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, uniform_of
from raydesign.core.shard import Shard
from raydesign.core.tally import Tally
from raydesign.core.types import Bools, Floats
from raydesign.distributed.shard_actors import OpenShard
from raydesign.distributed.survey import Survey, lottery, without_rows
from raydesign.distributed.tasks import one_thread
from raydesign.inference.benchmark import Benchmark
from raydesign.latent.grid import Grid, Lattice
from raydesign.tables.formats import Piece
from raydesign.tables.table import Table, numbered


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
        luck = uniform_of(derive(self.seed, "thinning"), rows.number)
        return np.asarray(chosen & (luck * self.heaviest[rows.arm] < rows.weight))

    def divide(self, rows: Rows) -> tuple[Rows, Rows]:
        pool = rows[self.in_pool(rows)]
        if self.heaviest is not None:
            pool = replace(pool, weight=None, stratum=None, unit=None)
        return pool, rows[lottery(self.seed, rows.owner) >= self.scored_from]


@dataclass(frozen=True)
class _BlockSummary:
    tally: Tally
    scored_rows: int


@dataclass(frozen=True)
class LoadedPast:
    """In the blocks, `cell` still holds lattice codes: cells are numbered once all are known."""

    grid: Grid
    tally: Tally
    scored_rows: int
    pool_blocks: Sequence[tuple["ray.ObjectRef[Rows]", int]]
    scored_blocks: Sequence["ray.ObjectRef[Rows]"]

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
            shards.append(functools.partial(_open_shard, parts, self.grid))
        return shards

    def benchmark(self) -> "ray.ObjectRef[Benchmark]":
        return _build_benchmark.remote(self.scored_blocks, self.grid)


def load_past(
    table: Table, survey: Survey, coding: PastCoding, lattice: Lattice, division: Division
) -> LoadedPast:
    streams: list[Any] = [
        _encode.remote(piece, start, without_rows(table), coding, lattice, division)
        for piece, start in zip(table.pieces, survey.starts, strict=True)
    ]
    tally = Tally.empty(np.zeros(0, dtype=np.int64))
    grid = Grid(lattice, tally.codes)
    pool_blocks, scored_blocks, scored_rows = [], [], 0
    outputs: Iterator[Any] = itertools.chain.from_iterable(streams)
    for summary_reference in outputs:
        summary: _BlockSummary = ray.get(summary_reference)
        pool_blocks.append((next(outputs), int(summary.tally.units.sum())))
        scored_blocks.append(next(outputs))
        scored_rows += summary.scored_rows
        tally = tally.merged(summary.tally)
        grid = Grid(lattice, tally.codes)  # Refuses too many cells as soon as they appear.
    return LoadedPast(grid, tally, scored_rows, pool_blocks, scored_blocks)


@ray.remote(max_retries=-1)
def _encode(
    piece: Piece,
    start: int,
    table: Table,
    coding: PastCoding,
    lattice: Lattice,
    division: Division,
) -> Iterator[_BlockSummary | Rows]:
    """Yields a summary, the pool rows and the scored rows of each batch."""
    for batch, numbers in numbered(piece, start, coding.reader.roles.all):
        coded = coding.apply(batch, numbers, table)
        with one_thread():
            rows = replace(coded.rows, cell=lattice.codes(coded.rows.features))
        pool, scored = division.divide(rows)
        tally = Tally.of(pool, coding.reader.direction.outcome_type == "binary")
        tally = tally.merged(Tally.empty(np.unique(scored.cell)))
        yield _BlockSummary(tally, len(scored))
        yield pool
        yield scored


def _with_cells(rows: Rows, grid: Grid) -> Rows:
    return replace(rows, cell=grid.cells(rows.cell))


def _open_shard(parts: Sequence[tuple["ray.ObjectRef[Rows]", slice]], grid: Grid) -> Shard:
    return Shard([_with_cells(ray.get(block)[rows], grid) for block, rows in parts], len(grid))


@ray.remote(max_retries=-1)
def _build_benchmark(blocks: Sequence["ray.ObjectRef[Rows]"], grid: Grid) -> Benchmark:
    return Benchmark.from_rows(_with_cells(Rows.join(ray.get(list(blocks))), grid))
