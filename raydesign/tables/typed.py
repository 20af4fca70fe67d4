"""Pieces whose columns have types: Parquet files, and tables in memory."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from raydesign.tables.contents import Contents, Settings
from raydesign.tables.frames import plain
from raydesign.tables.header import column_names
from raydesign.tables.label_rows import LOOKED_AT, label_rows_in
from raydesign.tables.limits import BATCH_BYTES, batch_rows
from raydesign.tables.parquet_layout import Layout, layout_of
from raydesign.tables.streams import File
from raydesign.tables.unpacking import Meter, too_large, unpacked_sizes

_PIECE_ROWS = 500_000
_CAUTIOUS_ROWS = 2048
_TEXT = (pa.string(), pa.large_string())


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
    labels: int = 0
    """Rows at the start that describe the columns."""

    def count(self) -> int:
        return self.rows - self.labels

    def batches(self, columns: Sequence[str], size: int = 0) -> Generator[pa.Table, None, None]:
        from pyarrow import parquet

        stored = {name: self.stored_names[name] for name in columns}
        source, skipped = self.file.name, self.labels
        with self.file.raw() as stream:
            footer = parquet.ParquetFile(stream)
            layout = layout_of(footer, stream, self.groups, stored, source)
            Meter(source).add(layout.sizes, self.rows)
            opened = parquet.ParquetFile(
                stream,
                metadata=footer.metadata,
                read_dictionary=layout.as_dictionary,
                buffer_size=2**22,
                coerce_int96_timestamp_unit=self.int96_unit,
            )
            size = size or batch_rows(len(columns))
            try:
                for found in _regrouped(self._read(opened, layout, stored, size), size, source):
                    if len(found) > skipped:
                        yield plain(found[skipped:], source)
                    skipped = max(0, skipped - len(found))
            except MemoryError:
                largest = max(layout.sizes, key=layout.sizes.__getitem__, default=columns[0])
                raise too_large(source, largest, "it does not fit in memory") from None

    def _read(
        self, opened: Any, layout: Layout, stored: Mapping[str, str], size: int
    ) -> Iterator[pa.Table]:
        wanted = [own for name, own in stored.items() if name not in layout.unused]

        def tables(size: int) -> Iterator[pa.Table]:
            for batch in opened.iter_batches(size, self.groups, wanted, use_threads=False):
                unused = {name: pa.nulls(len(batch), kind) for name, kind in layout.unused.items()}
                columns = [unused[n] if n in unused else batch[own] for n, own in stored.items()]
                yield pa.table(columns, names=list(stored))

        if layout.has_prefixes:
            plain(next(tables(1)), self.file.name)  # It may be too long, and be repeated.
            size = min(size, _CAUTIOUS_ROWS)
        return tables(min(size, _rows_within_batch(sum(layout.sizes.values()), self.rows)))


def _rows_within_batch(size: int, rows: int) -> int:
    return max(BATCH_BYTES * rows // max(size, 1), 1)


def _regrouped(tables: Iterator[pa.Table], size: int, source: str) -> Iterator[pa.Table]:
    """Into batches of `size` rows, or of fewer if they would be too large once unpacked."""
    meter, waiting, rows, weight = Meter(source), list[pa.Table](), 0, 0
    for table in tables:
        meter.add(sizes := unpacked_sizes(table, source), len(table))
        waiting.append(table)
        rows, weight = rows + len(table), weight + sum(sizes.values())
        while rows >= (step := min(size, _rows_within_batch(weight, rows))):
            whole = pa.concat_tables(waiting)
            yield whole[:step]
            rows, weight = rows - step, weight * (rows - step) // rows
            waiting = [whole[step:]] if rows else []
    if rows:
        yield pa.concat_tables(waiting)


def read_parquet(file: File, settings: Settings) -> Contents:
    from pyarrow import parquet

    with file.raw() as stream:
        opened = parquet.ParquetFile(stream)
        stored = opened.schema_arrow.names
        all_text = all(kind in _TEXT for kind in opened.schema_arrow.types)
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
    if not pieces or not all_text or settings.first_edition or "" in names:
        return Contents(names, pieces)
    with closing(pieces[0].batches(names, LOOKED_AT)) as batches:
        labels, notes = label_rows_in(next(batches), file.name)
    return Contents(names, [replace(pieces[0], labels=labels), *pieces[1:]], None, notes)
