"""Write a table as CSV, TSV, Parquet or xlsx, a batch at a time. Text stays text in each."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa
from pyarrow import csv

from raydesign.columns.ids import shielded, shielded_all
from raydesign.core.errors import RaydesignError
from raydesign.core.files import IsOurs, LocalPath, replacing
from raydesign.core.keeping import same_content
from raydesign.core.uris import is_uri, shown

Write: TypeAlias = Callable[[pa.Table], None]
_SHEET_ROWS = 1_048_575


def require_table_name(path: LocalPath) -> None:
    name = os.fspath(path).lower()
    endings = (".csv", ".csv.gz", ".tsv", ".txt", ".parquet", ".xlsx")
    if is_uri(name) or not name.endswith(endings):
        raise RaydesignError(
            f"Cannot write {shown(os.fspath(path))}: give a local file that ends in "
            f"{', '.join(endings)}."
        )


@contextmanager
def table_writer(
    path: LocalPath, schema: pa.Schema, kind: str = "scores", is_ours: IsOurs | None = None
) -> Iterator[Write]:
    """The file appears when the block succeeds. An unwritable place is refused on entry."""
    require_table_name(path)
    with replacing(path, kind, is_ours) as partial, _writer(partial, schema) as write:
        yield write


def require_room(path: LocalPath, rows: int) -> None:
    if rows > _SHEET_ROWS and Path(path).suffix.lower() == ".xlsx":
        raise RaydesignError(f"A sheet holds {_SHEET_ROWS:,} rows. Write CSV or Parquet.")


def holds_just(file: Path, schema: pa.Schema, blocks: Iterable[pa.Table]) -> bool:
    """Whether writing these rows gives this file, with no comment, colour or sheet beside them."""
    if file.suffix.lower() == ".parquet":  # Its bytes name the version of its writer.
        return _parquet_holds(file, schema, blocks)
    with tempfile.TemporaryDirectory() as scratch:
        with _writer(again := Path(scratch, file.name), schema) as write:
            for rows in blocks:
                write(rows)
        return same_content(file, again)


def _parquet_holds(file: Path, schema: pa.Schema, blocks: Iterable[pa.Table]) -> bool:
    from pyarrow import parquet

    with parquet.ParquetFile(file) as stored:
        if not stored.schema_arrow.equals(schema, check_metadata=True):
            return False
        batches, held = stored.iter_batches(), schema.empty_table()
        for rows in blocks:
            while len(held) < len(rows) and (batch := next(batches, None)) is not None:
                held = pa.concat_tables([held, pa.table(batch)])
            if not held[: len(rows)].equals(rows):
                return False
            held = held[len(rows) :]
        return not len(held) and next(batches, None) is None


def _writer(path: Path, schema: pa.Schema) -> AbstractContextManager[Write]:
    return {".parquet": _parquet, ".xlsx": _xlsx}.get(path.suffix.lower(), _text)(path, schema)


@contextmanager
def _parquet(path: Path, schema: pa.Schema) -> Iterator[Write]:
    from pyarrow import parquet

    with parquet.ParquetWriter(path, schema) as writer:
        yield writer.write_table


@contextmanager
def _text(path: Path, schema: pa.Schema) -> Iterator[Write]:
    safe = pa.schema([field.with_name(shielded(field.name)) for field in schema])
    options = csv.WriteOptions(delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
    with (
        pa.output_stream(str(path)) as stream,
        csv.CSVWriter(stream, safe, write_options=options) as writer,
    ):

        def write(rows: pa.Table) -> None:
            columns = [shielded_all(c) if c.type == pa.string() else c for c in rows.columns]
            writer.write_table(pa.table(columns, schema=safe))

        yield write


@contextmanager
def _xlsx(path: Path, schema: pa.Schema) -> Iterator[Write]:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils.exceptions import IllegalCharacterError

    workbook = openpyxl.Workbook(write_only=True)
    sheet, written = workbook.create_sheet(), 0

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        try:
            text = WriteOnlyCell(sheet, value)
        except IllegalCharacterError:
            raise RaydesignError(f"A workbook cannot hold the text {value!r}. Write CSV.") from None
        text.data_type, text.number_format = "s", "@"
        return text

    def write(rows: pa.Table) -> None:
        nonlocal written
        require_room(path, written := written + len(rows))
        for row in zip(*(column.to_pylist() for column in rows.columns), strict=True):
            sheet.append(list(map(cell, row)))

    try:
        sheet.append(list(map(cell, schema.names)))
        yield write
        workbook.save(path)
    except BaseException:
        with suppress(Exception):  # Saving what is not wanted would keep Ctrl-C waiting.
            sheet.close()
        raise
