"""The file formats. Each looks at a file's content, since names lie, and opens it if it can."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from raydesign.columns.numbers import NumberStyle
from raydesign.core.errors import RaydesignError
from raydesign.tables.dialect import sniff
from raydesign.tables.excel import read_sheet
from raydesign.tables.options import ReadOptions
from raydesign.tables.streams import File
from raydesign.tables.text import TextPiece
from raydesign.tables.typed import memory_pieces, parquet_pieces


class Piece(Protocol):
    """Consecutive rows that one task can read by itself."""

    def count(self) -> int: ...

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]: ...


@dataclass(frozen=True)
class Contents:
    names: Sequence[str]
    pieces: Sequence[Piece]
    numbers: NumberStyle | None = None
    """How it writes numbers, if the file shows that."""
    notes: tuple[str, ...] = ()


def _parquet(file: File, inner_path: str, options: ReadOptions) -> Contents | None:
    with file.raw() as content:
        if content.read(4) != b"PAR1":
            return None
    return Contents(*parquet_pieces(file, inner_path))


def _workbook(file: File, inner_path: str, options: ReadOptions) -> Contents | None:
    with file.raw() as content:
        magic = content.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise RaydesignError(f"{file.name} is an old or locked Excel file. Save it as .xlsx.")
        if magic != b"PK\x03\x04" or "xl/workbook.xml" not in zipfile.ZipFile(content).namelist():
            return None
    names, rows = read_sheet(file, options.sheet)
    return Contents(names, memory_pieces(rows))


FORMATS: list[Callable[[File, str, ReadOptions], Contents | None]] = [_parquet, _workbook]


def contents_of(file: File, inner_path: str, options: ReadOptions) -> Contents:
    """`inner_path` is the file's place in its folder. What no format claims is read as text."""
    for open_as in FORMATS:
        if (contents := open_as(file, inner_path, options)) is not None:
            return contents
    dialect = sniff(file, options)
    return Contents(dialect.names, [TextPiece(file, dialect)], dialect.numbers, dialect.notes)
