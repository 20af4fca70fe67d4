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

from raydesign.analysis.scoring import Benchmark
from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, uniform_of
from raydesign.core.shard import Shard
from raydesign.core.types import Bools, Floats, Ints
from raydesign.data.table import Piece, Table, numbered
from raydesign.data.trial import TrialCoding
from raydesign.distributed.population import OpenShard
from raydesign.distributed.survey import Survey, lottery, without_rows
from raydesign.distributed.tasks import one_thread
from raydesign.latent.grid import Grid, Lattice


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
class Tally:
    """Per place on the lattice: pool rows, and per arm the weight, sum and sum of squares."""

    codes: Ints
    totals: Floats

    @staticmethod
    def of(rows: Rows, binary: bool) -> "Tally":
        assert rows.outcome is not None
        recorded, outcome = np.eye(2)[rows.arm], rows.outcome[:, None]
        values: Floats
        squares: Floats
        known: Floats
        if rows.truth is None:
            known = recorded if rows.weight is None else recorded * rows.weight[:, None]
            values, squares = known * outcome, known * outcome**2
        else:
            known, values = np.ones_like(rows.truth), rows.truth
            # The rows that had an arm stand for all, as to that arm's noise.
            stands_for = recorded * len(rows) / np.maximum(recorded.sum(axis=0), 1)
            squares = values if binary else values**2 + stands_for * (outcome - values) ** 2
        totals = np.column_stack([np.ones(len(rows)), known, values, squares])
        return Tally(rows.cell, totals).merged()

    def merged(self, *others: "Tally") -> "Tally":
        parts = (self, *others)
        codes, index = np.unique(np.concatenate([p.codes for p in parts]), return_inverse=True)
        columns = np.concatenate([part.totals for part in parts]).T
        return Tally(codes, np.column_stack([np.bincount(index, c, len(codes)) for c in columns]))

    @property
    def units(self) -> Ints:
        return self.totals[:, 0].astype(np.int64)

    @property
    def counts(self) -> Floats:
        return self.totals[:, 1:3]

    @property
    def sums(self) -> Floats:
        return self.totals[:, 3:5]

    @property
    def squares(self) -> Floats:
        return self.totals[:, 5:]

    @property
    def means(self) -> Floats:
        """Of each arm, over all places."""
        return np.asarray(self.sums.sum(axis=0) / self.counts.sum(axis=0))

    @staticmethod
    def empty(codes: Ints) -> "Tally":
        return Tally(codes, np.zeros((len(codes), 7)))


@dataclass(frozen=True)
class _BlockSummary:
    tally: Tally
    scored_rows: int


@dataclass(frozen=True)
class LoadedTrial:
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


def load_trial(
    table: Table, survey: Survey, coding: TrialCoding, lattice: Lattice, division: Division
) -> LoadedTrial:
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
    return LoadedTrial(grid, tally, scored_rows, pool_blocks, scored_blocks)


@ray.remote(max_retries=-1)
def _encode(
    piece: Piece,
    start: int,
    table: Table,
    coding: TrialCoding,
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
