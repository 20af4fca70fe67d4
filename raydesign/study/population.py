"""A study's own copy of its population: ids, encoded features and cells, in blocks.

A block is an Arrow file whose rows are sorted by cell. It is memory-mapped, so drawing a batch
reads only the rows drawn, however large the population.
"""

import functools
import io
import logging
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.columns.encoding import Encoding
from raydesign.core.errors import AbsentError, RaydesignError
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem, cost_terms
from raydesign.core.rows import Rows
from raydesign.core.shard import ShardSummary, in_asked_order
from raydesign.core.types import Floats, Ints
from raydesign.latent.grid import Grid, Lattice
from raydesign.latent.space import LatentSpace
from raydesign.study.log import Plan, damaged, size_of
from raydesign.study.population_rows import every_nth, in_source_order
from raydesign.study.warm_start import stored_prognostic_score
from raydesign.tables.fingerprints import has_fingerprint
from raydesign.tables.locations import files_at

GRID_FILE, INDEX_FILE = "grid.npz", "index.npz"
_DAMAGE = (OSError, ValueError, KeyError, zipfile.BadZipFile, pa.ArrowException)


def row_checks(ids: pa.Array, number: Ints, features: Floats) -> Ints:
    """A checksum per row, since hashing whole blocks would make every batch cost O(population)."""
    mixed = features.view(np.uint32) @ (2 * np.arange(features.shape[1], dtype=np.uint32) + 1)
    return np.asarray(
        (id_hashes(ids) >> np.uint64(32)).astype(np.uint32) + mixed + number.astype(np.uint32)
    )


def id_hashes(ids: pa.Array) -> Ints:
    """64-bit FNV-1a of each id's UTF-8 bytes."""
    ids = pa.concat_arrays([ids]) if ids.offset else ids
    _, offsets, data = ids.buffers()
    ends = np.frombuffer(offsets, np.int32, len(ids) + 1)
    content = np.frombuffer(data or b"", np.uint8)
    hashes = np.full(len(ids), 0xCBF29CE484222325, dtype=np.uint64)
    rows, place = np.arange(len(ids)), 0
    while len(rows := rows[ends[rows] + place < ends[rows + 1]]):
        hashes[rows] = (hashes[rows] ^ content[ends[rows] + place]) * np.uint64(0x100000001B3)
        place += 1
    return hashes


def stored_values(rows: Rows) -> Floats:
    """Any columns of costs follow the features, in blocks and in the log, under one checksum."""
    return rows.features if rows.costs is None else np.hstack([rows.features, rows.costs])


def features_and_costs(values: Floats, cost_columns: int) -> tuple[Floats, Floats | None]:
    if not cost_columns:
        return values, None
    return np.ascontiguousarray(values[:, :-cost_columns]), values[:, -cost_columns:]


def write_block(path: Path, ids: pa.Array, number: Ints, features: Floats) -> None:
    kind, values = pa.list_(pa.float32(), features.shape[1]), pa.array(features.ravel())
    matrix = pa.Array.from_buffers(kind, len(features), [None], children=[values])
    checks = row_checks(ids, number, features)
    rows = pa.record_batch({"id": ids, "number": number, "features": matrix, "check": checks})
    with pa.ipc.new_file(str(path), rows.schema) as writer:
        writer.write_batch(rows)


@dataclass(frozen=True)
class Block:
    path: Path
    counts: Ints
    """Rows per cell."""
    cost_columns: int = 0

    def read(self, rows: Ints | None = None) -> tuple[pa.Array, Rows]:
        """The ids and the rows at these places in the file; by default all."""
        try:
            batch = pa.ipc.open_file(pa.memory_map(str(self.path))).get_batch(0)
            rows = np.arange(len(batch)) if rows is None else rows
            offsets, content = batch["id"].buffers()[1:]
            ends = np.frombuffer(offsets, np.int32)
            # Arrow trusts offsets, and would read out of bounds on damaged ones.
            if np.any(
                (ends[rows] < 0) | (ends[rows] > ends[rows + 1]) | (ends[rows + 1] > content.size)
            ):
                raise ValueError("bad offsets")
            batch = batch.take(rows)
            ids, number = batch["id"], batch["number"].to_numpy()
            features = (
                batch["features"]
                .values.to_numpy()
                .reshape(len(rows), batch["features"].type.list_size)
            )
            if np.any(row_checks(ids, number, features) != batch["check"].to_numpy()):
                raise ValueError("a row fails its checksum")
        except _DAMAGE as error:
            raise damaged(self.path.parent.parent, f"{self.path.name}: {error}") from error
        cells = np.searchsorted(np.cumsum(self.counts), rows, side="right").astype(np.int32)
        features, costs = features_and_costs(features, self.cost_columns)
        return ids, Rows(number, features, cells, costs=costs)


class StoredShard:
    """Consecutive blocks, read as a `Shard` is."""

    def __init__(self, blocks: Sequence[Block], feature_sums: Ints, arms: int) -> None:
        self._blocks, self._feature_sums, self._arms = blocks, feature_sums, arms
        self._ends = np.cumsum([block.counts for block in blocks], axis=0)

    def summary(self) -> ShardSummary:
        return ShardSummary(self._ends[-1], self._feature_sums, fixed_arms=False, arms=self._arms)

    def take(self, strata: Ints, places: Ints) -> Rows:
        owners = np.zeros(len(strata), dtype=np.int64)
        for ends in self._ends[:-1]:
            owners += places >= ends[strata]
        parts = []
        for owner in np.unique(owners).tolist() or [0]:
            block, cells = self._blocks[owner], strata[owners == owner]
            from_end = self._ends[owner, cells] - places[owners == owner]
            ids, rows = block.read(np.cumsum(block.counts)[cells] - from_end)
            parts.append(replace(rows, id=np.array(ids.to_pylist(), dtype=object)))
        return in_asked_order(parts, owners)


def ids_among(folder: Path, plan: Plan, wanted: pa.Array) -> pa.Array:
    """Those that the population has. Only the blocks' ids are read."""
    blocks = []
    for name in (name for name in plan.files if name.endswith(".arrow")):
        try:
            ids = pa.ipc.open_file(pa.memory_map(str(folder / name))).get_batch(0)["id"]
            ids.validate(full=True)
        except _DAMAGE as error:
            raise damaged(folder, f"{name}: {error}") from error
        blocks.append(ids)
    everybody = pa.chunked_array(blocks, pa.string())
    return everybody.filter(pc.is_in(everybody, wanted)).combine_chunks()


def block_name(number: int) -> str:
    return f"population/{number:05}.arrow"


def index_bytes(occupied: Ints, counts: Ints, feature_sums: Ints, cost_sums: Floats) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(
        file, occupied=occupied, counts=counts, feature_sums=feature_sums, cost_sums=cost_sums
    )
    return file.getvalue()


def file_facts(path: Path) -> list[int]:
    """A block's rows carry their own checksums."""
    return [path.stat().st_size, 0 if path.suffix == ".arrow" else zlib.crc32(path.read_bytes())]


def stamp_of(location: str) -> list[list[int]]:
    return [[info.size, info.mtime_ns or 0] for info in files_at(location)]


class StoredPopulation:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self._plan, folder = plan, folder.resolve()
        for name, facts in plan.files.items():
            if size_of(folder, name) is None or file_facts(folder / name) != facts:
                raise damaged(folder, f"{name} is missing or has changed")
        self._require_source_unchanged()
        space = LatentSpace.from_bytes((folder / GRID_FILE).read_bytes(), GRID_FILE)
        self._past = stored_prognostic_score(folder, plan)
        self.encoding = Encoding.from_json(space.encoding)
        with np.load(folder / INDEX_FILE, allow_pickle=False) as index:
            lattice = Lattice(space, plan.resolution, len(plan.enrolment_columns))
            self.grid = Grid(lattice, index["occupied"])
            self._feature_sums = index["feature_sums"]
            priced = len(plan.cost_columns)
            self._cost_sums = index["cost_sums"] if priced else None
            self.blocks = [
                Block(folder / block_name(n), counts, priced)
                for n, counts in enumerate(index["counts"])
            ]

    def _require_source_unchanged(self) -> None:
        """A source that is gone has moved, or the study has: the copy in the study serves."""
        source = self._plan.population
        try:
            touched = source is not None and stamp_of(source) != self._plan.stamp
        except RaydesignError as error:
            level = logging.INFO if isinstance(error, AbsentError) else logging.WARNING
            unchecked = "The study goes on with its own copy of the population, unchecked: %s"
            logging.getLogger("raydesign").log(level, unchecked, error)
            return
        if touched and source and not has_fingerprint(source, self._plan.fingerprint):
            raise RaydesignError(
                f"The population {source} has changed since the study began, and a study cannot "
                "take in new or edited rows. Put the original back, or move the changed file away "
                "to go on with the study's own copy."
            )

    def shards(self, count: int) -> Iterator["functools.partial[StoredShard]"]:
        """The first carries all the feature sums, as only their total is ever used."""
        for shard, members in enumerate(
            np.array_split(np.arange(len(self.blocks)), min(count, len(self.blocks)))
        ):
            yield functools.partial(
                StoredShard,
                [self.blocks[m] for m in members],
                self._feature_sums * (not shard),
                len(self._plan.labels),
            )

    def pool(self) -> Pool:
        """In this process."""
        shard = StoredShard(self.blocks, self._feature_sums, len(self._plan.labels))
        return Pool([shard.summary()], lambda asked: [shard.take(*asked[0])])

    def spread(self, at_most: int) -> Rows:
        """Everybody or, of more than so many, every so manyth of each cell."""
        step = math.ceil(sum(self._plan.cell_sizes) / at_most)
        return every_nth(self.blocks, step, self.encoding.width)

    def cells_of(self, features: Floats) -> Ints:
        """A new unit may fall where the study's population has nobody, and gets the nearest."""
        from scipy.spatial import KDTree

        lattice, occupied = self.grid.lattice, self.grid.occupied
        codes, places = np.unique(lattice.codes(features), return_inverse=True)
        nearest = KDTree(lattice.steps(occupied)).query(lattice.steps(codes))[1]
        return np.asarray(nearest[places], dtype=np.int32)

    def in_order(self) -> Iterator[tuple[pa.Array, Rows]]:
        """Everybody's ids and rows, as the source had them."""
        for block in self.blocks:
            yield from in_source_order(block, self.encoding.width)

    def problem(self) -> Problem:
        pool, plan = self.pool(), self._plan
        turn, rates = plan.direction.outcomes, plan.base_rates
        means = None if self._cost_sums is None else self._cost_sums / pool.cells.sizes[:, None]
        cost, costs = cost_terms(plan.costs, means, pool.cells)
        problem = Problem(
            plan.goal,
            plan.outcome_type,
            plan.people,
            pool.cells,
            pool.candidates,
            cost,
            tuple(map(turn, rates)) if rates else None,
            costs,
            self._past,
            self.encoding.linear_ranges,
            plan.proxy_column,
            bool(plan.guardrail),
        ).priced(plan.budget, plan.enrolment, means)
        money = problem.money and replace(problem.money, dearest=plan.dearest)
        return replace(problem, money=money)
