"""Pieces whose columns have types: Parquet files, and tables in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from raydesign.core.errors import RaydesignError
from raydesign.tables.header import column_names
from raydesign.tables.limits import MAX_FIELD_BYTES, batch_rows
from raydesign.tables.streams import File

_PIECE_ROWS = 500_000


def plain(rows: pa.Table, source: str) -> pa.Table:
    """With one string type, and no dictionaries."""
    columns = {}
    for name, values in zip(rows.column_names, rows.columns, strict=True):
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        if values.type in (pa.large_string(), pa.string_view(), pa.null()):
            values = values.cast(pa.string())
        if (
            values.type == pa.string()
            and (pc.max(pc.binary_length(values)).as_py() or 0) > MAX_FIELD_BYTES
        ):
            raise RaydesignError(
                f"{source}: column {name!r} has a value longer than the limit of "
                f"{MAX_FIELD_BYTES:,} bytes."
            )
        columns[name] = values
    return pa.table(columns)


@dataclass(frozen=True)
class MemoryPiece:
    rows: pa.Table

    def count(self) -> int:
        return len(self.rows)

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        if len(self.rows):
            yield self.rows.select(list(columns))


def memory_pieces(rows: pa.Table) -> list[MemoryPiece]:
    size = batch_rows(rows.num_columns)
    if len(rows) <= size:
        return [MemoryPiece(rows)]
    # `take` copies. A slice would carry the whole table's buffers to every task.
    starts = range(0, len(rows), size)
    return [MemoryPiece(rows.take(pa.arange(s, min(s + size, len(rows))))) for s in starts]


def from_frame(frame: Any) -> pa.Table:
    """A named index becomes columns, and a column of mixed objects becomes text."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for _, series in frame.items():
        try:
            columns.append(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(pa.array(series.map(str, na_action="ignore"), "str", from_pandas=True))
    return pa.table(columns, names=[str(name) for name in frame.columns])


@dataclass(frozen=True)
class ParquetPiece:
    file: File
    groups: Sequence[int]
    rows: int
    stored_names: Mapping[str, str]
    partition: Mapping[str, str]
    """Columns that the folder's names hold, as in arm=1/part-0.parquet."""

    def count(self) -> int:
        return self.rows

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        from pyarrow import parquet

        stored = [name for name in columns if name not in self.partition]
        with self.file.raw() as stream:
            for batch in parquet.ParquetFile(stream, buffer_size=2**22).iter_batches(
                batch_rows(len(columns)),
                self.groups,
                [self.stored_names[name] for name in stored],
                use_threads=False,
            ):
                found = {name: batch[self.stored_names[name]] for name in stored}
                found |= {name: pa.repeat(v, len(batch)) for name, v in self.partition.items()}
                yield plain(pa.table({name: found[name] for name in columns}), self.file.name)


def parquet_pieces(file: File, inner_path: str) -> tuple[list[str], list[ParquetPiece]]:
    from pyarrow import parquet

    with file.raw() as stream:
        opened = parquet.ParquetFile(stream)
        stored = opened.schema_arrow.names
        sizes = [opened.metadata.row_group(g).num_rows for g in range(opened.num_row_groups)]
    names = column_names(stored, file.name)
    folders = (part.partition("=") for part in inner_path.split("/")[:-1])
    partition = {
        key: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, equals, value in folders
        if equals and key not in names
    }
    stored_names = dict(zip(names, stored, strict=True))
    pieces, groups, rows = [], [], 0
    for group, size in enumerate(sizes):
        groups.append(group)
        rows += size
        if rows >= _PIECE_ROWS or group == len(sizes) - 1:
            pieces.append(ParquetPiece(file, groups, rows, stored_names, partition))
            groups, rows = [], 0
    return [*names, *partition], pieces
