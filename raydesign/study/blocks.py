"""A study's population on disk.

A block is an Arrow file whose rows are sorted by cell. It is memory-mapped, so drawing a batch
reads only the rows drawn, however large the population.
"""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from raydesign.columns.ids import id_hashes
from raydesign.core.rows import Rows
from raydesign.core.shard import ShardSummary, in_asked_order
from raydesign.core.types import Floats, Ints
from raydesign.study.log import damaged

_DAMAGE = (OSError, ValueError, KeyError, zipfile.BadZipFile, pa.ArrowException)
_GROUPS = ("unit", "stratum")


def row_checks(ids: pa.Array, number: Ints, features: Floats, *groups: Ints) -> Ints:
    """A checksum per row, since hashing whole blocks would make every batch cost O(population)."""
    mixed = features.view(np.uint32) @ (2 * np.arange(features.shape[1], dtype=np.uint32) + 1)
    for keys in groups:
        mixed += keys.astype(np.uint32) + (keys >> 32).astype(np.uint32)
    return np.asarray(
        (id_hashes(ids) >> np.uint64(32)).astype(np.uint32) + mixed + number.astype(np.uint32)
    )


def stored_values(rows: Rows) -> Floats:
    """Any columns of costs follow the features, in blocks and in the log, under one checksum."""
    return rows.features if rows.costs is None else np.hstack([rows.features, rows.costs])


def features_and_costs(values: Floats, cost_columns: int) -> tuple[Floats, Floats | None]:
    if not cost_columns:
        return values, None
    return np.ascontiguousarray(values[:, :-cost_columns]), values[:, -cost_columns:]


def groups_of(rows: Rows) -> dict[str, Ints]:
    return {name: keys for name in _GROUPS if (keys := getattr(rows, name)) is not None}


@contextmanager
def _opened(path: Path) -> Iterator[pa.RecordBatch]:
    try:
        yield pa.ipc.open_file(pa.memory_map(str(path))).get_batch(0)
    except _DAMAGE as error:
        raise damaged(path.parent.parent, f"{path.name}: {error}") from error


def ids_in_file(path: Path) -> pa.Array:
    with _opened(path) as batch:
        batch["id"].validate(full=True)
        return batch["id"]


def write_block(path: Path, ids: pa.Array, number: Ints, features: Floats, **groups: Ints) -> None:
    kind, values = pa.list_(pa.float32(), features.shape[1]), pa.array(features.ravel())
    matrix = pa.Array.from_buffers(kind, len(features), [None], children=[values])
    checks = row_checks(ids, number, features, *groups.values())
    columns = {"id": ids, "number": number, "features": matrix, "check": checks}
    rows = pa.record_batch(columns | groups)
    with pa.ipc.new_file(str(path), rows.schema) as writer:
        writer.write_batch(rows)


@dataclass(frozen=True)
class Block:
    path: Path
    counts: Ints
    """Rows per cell."""
    cost_columns: int = 0
    start: int = 0
    """Of its rows, among those of all blocks in turn. A row's address is that number."""
    skipped: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """Rows of the file that are passed over, and that `counts` leave out."""

    def without(self, addresses: Ints) -> "Block":
        """Of the whole file. They are sorted and distinct, and some may be other blocks'."""
        ends = np.cumsum(self.counts)
        first, last = np.searchsorted(addresses, [self.start, self.start + ends[-1]])
        skipped = addresses[first:last] - self.start
        gone = np.diff(np.searchsorted(skipped, ends), prepend=0)
        return replace(self, counts=self.counts - gone, skipped=skipped)

    def in_file(self, rows: Ints) -> Ints:
        return rows + np.searchsorted(self.skipped - np.arange(len(self.skipped)), rows, "right")

    def cells_at(self, rows: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.counts), rows, side="right").astype(np.int32)

    def column(self, name: str) -> Ints:
        """Everybody's unit, stratum or number, unchecked."""
        with _opened(self.path) as batch:
            return np.delete(batch[name].to_numpy(), self.skipped)

    def read(self, rows: Ints | None = None) -> tuple[pa.Array, Rows]:
        """The ids and the rows at these places; by default all."""
        rows = np.arange(self.counts.sum()) if rows is None else rows
        cells = self.cells_at(rows)
        with _opened(self.path) as batch:
            offsets, content = batch["id"].buffers()[1:]
            ends, rows = np.frombuffer(offsets, np.int32), self.in_file(rows)
            # Arrow trusts offsets, and would read out of bounds on damaged ones.
            if np.any(rows >= len(batch)) or np.any(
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
            groups = {n: batch[n].to_numpy() for n in _GROUPS if n in batch.schema.names}
            checks = row_checks(ids, number, features, *groups.values())
            if np.any(checks != batch["check"].to_numpy()):
                raise ValueError("a row fails its checksum")
        features, costs = features_and_costs(features, self.cost_columns)
        return ids, Rows(number, features, cells, costs=costs, **groups)


def read_from(blocks: Sequence[Block], owners: Ints, rows: Ints) -> Rows:
    """Each of these rows of its own block, with its id."""
    parts = []
    for owner in np.unique(owners).tolist() or [0]:
        ids, found = blocks[owner].read(rows[owners == owner])
        parts.append(replace(found, id=np.array(ids.to_pylist(), dtype=object)))
    return in_asked_order(parts, owners)


def addresses_of(blocks: Sequence[Block], owners: Ints, rows: Ints) -> Ints:
    found = np.empty(len(rows), "<i8")
    for owner in np.unique(owners):
        found[owners == owner] = blocks[owner].start + blocks[owner].in_file(rows[owners == owner])
    return found


class StoredShard:
    """Consecutive blocks, read as a `Shard` is."""

    def __init__(self, blocks: Sequence[Block], feature_sums: Ints, arms: int) -> None:
        self._blocks, self._feature_sums, self._arms = blocks, feature_sums, arms
        self._ends = np.cumsum([block.counts for block in blocks], axis=0)

    def summary(self) -> ShardSummary:
        return ShardSummary(self._ends[-1], self._feature_sums, fixed_arms=False, arms=self._arms)

    def locate(self, strata: Ints, places: Ints) -> tuple[Ints, Ints]:
        """Each one's block, and its row there."""
        owners, rows = np.zeros((2, len(strata)), dtype=np.int64)
        for ends in self._ends[:-1]:
            owners += places >= ends[strata]
        for owner in np.unique(owners):
            cells = strata[own := owners == owner]
            from_end = self._ends[owner, cells] - places[own]
            rows[own] = np.cumsum(self._blocks[owner].counts)[cells] - from_end
        return owners, rows

    def take(self, strata: Ints, places: Ints) -> Rows:
        return read_from(self._blocks, *self.locate(strata, places))
