"""Pieces whose columns have types: Parquet files, and tables in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from raydesign.tables.contents import Contents, Settings
from raydesign.tables.frames import plain
from raydesign.tables.header import column_names
from raydesign.tables.limits import batch_rows
from raydesign.tables.streams import File

_PIECE_ROWS = 500_000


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


@dataclass(frozen=True)
class ParquetPiece:
    file: File
    groups: Sequence[int]
    rows: int
    stored_names: Mapping[str, str]
    int96_unit: str

    def count(self) -> int:
        return self.rows

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        from pyarrow import parquet

        stored = [self.stored_names[name] for name in columns]
        with self.file.raw() as stream:
            opened = parquet.ParquetFile(
                stream, buffer_size=2**22, coerce_int96_timestamp_unit=self.int96_unit
            )
            size = batch_rows(len(columns))
            for batch in opened.iter_batches(size, self.groups, stored, use_threads=False):
                found = pa.table([batch[name] for name in stored], names=list(columns))
                yield plain(found, self.file.name)


def read_parquet(file: File, settings: Settings) -> Contents:
    from pyarrow import parquet

    with file.raw() as stream:
        opened = parquet.ParquetFile(stream)
        stored = opened.schema_arrow.names
        sizes = [opened.metadata.row_group(g).num_rows for g in range(opened.num_row_groups)]
    names = column_names(stored, file.name) if stored else []
    # Nanoseconds wrap around after 2262, and Spark writes "no end" as 9999-12-31.
    unit = "ns" if settings.first_edition else "us"
    stored_names = dict(zip(names, stored, strict=True))
    pieces, groups, rows = [], [], 0
    for group, size in enumerate(sizes):
        groups.append(group)
        rows += size
        if rows >= _PIECE_ROWS or (rows and group == len(sizes) - 1):
            pieces.append(ParquetPiece(file, groups, rows, stored_names, unit))
            groups, rows = [], 0
    return Contents(names, pieces)
