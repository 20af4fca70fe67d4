"""The one reader: any supported file, folder or in-memory table, as pieces that stream."""

import hashlib
import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from raydesign.columns.numbers import NumberStyle
from raydesign.columns.values import Column, Spelling, loose
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.types import Ints
from raydesign.tables.formats import Piece, contents_of
from raydesign.tables.header import column_names
from raydesign.tables.locations import absolute, files_at, shown
from raydesign.tables.options import ReadOptions
from raydesign.tables.streams import File, content_hash
from raydesign.tables.typed import from_frame, memory_pieces, plain

Source: TypeAlias = Any
"""A path or URI of a file or a folder, a pandas DataFrame, or an Arrow table."""


@dataclass(frozen=True)
class Table:
    name: str
    location: str | None
    columns: tuple[str, ...]
    pieces: Sequence[Piece]
    spelling: Spelling
    notes: tuple[str, ...] = ()

    def resolve(self, name: str) -> str:
        """The column that a user means, whatever the case and the spaces."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if loose(column) == loose(name)]
        if len(matches) == 1:
            return matches[0]
        raise RaydesignError(f"{self.name} has no column {name!r}. {suggest(name, self.columns)}")

    def column(self, batch: pa.Table, rows: Ints, name: str) -> Column:
        name = self.resolve(name)
        return Column(name, batch[name].combine_chunks(), rows, self.name, self.spelling)

    def batches(self, columns: Sequence[str]) -> Iterator[tuple[pa.Table, Ints]]:
        """In this process, each batch with its row numbers."""
        start = 0
        for piece in self.pieces:
            for batch, numbers in numbered(piece, start, columns):
                start += len(batch)
                yield batch, numbers

    def fingerprint(self) -> str:
        """A hash of the whole content, so a copy on another machine has the same one."""
        if self.location is not None:
            return content_hash(self.location)
        digest = hashlib.sha256()
        for batch, _ in self.batches(self.columns):
            for name, values in zip(self.columns, batch.columns, strict=True):
                digest.update(name.encode() + _content(values.combine_chunks()))
        return digest.hexdigest()


def _content(values: pa.Array) -> bytes:
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return bytes(values.to_numpy(zero_copy_only=False).tobytes())
    return repr(values.to_pylist()).encode()


def numbered(piece: Piece, start: int, columns: Sequence[str]) -> Iterator[tuple[pa.Table, Ints]]:
    for batch in piece.batches(columns):
        yield batch, np.arange(start, start + len(batch))
        start += len(batch)


def open_table(source: Source, options: ReadOptions | None = None) -> Table:
    options = options or ReadOptions()
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, options)
    location, name = absolute(source), shown(os.fspath(source))
    infos = files_at(location)
    folder = posixpath.commonpath([posixpath.dirname(info.path) for info in infos])
    parts = []
    for info in infos:
        inner_path = info.path[len(folder) :]
        file = File(location, info.path, name + inner_path if len(infos) > 1 else name)
        parts.append(_open_file(file, inner_path, options))
    first = parts[0]
    for part in parts:
        if differing := set(part.columns) ^ set(first.columns):
            raise RaydesignError(
                f"{part.name} and {first.name} differ in the column {min(differing)!r}. "
                "A folder must hold parts of one table and nothing else."
            )
    styles = {part.spelling.numbers for part in parts if part.spelling.numbers.decimal}
    numbers = NumberStyle(None, False) if len(styles) > 1 else next(iter(styles), None)
    spelling = Spelling(options.missing, numbers or first.spelling.numbers)
    pieces = [piece for part in parts for piece in part.pieces]
    return Table(name, location, first.columns, pieces, spelling, first.notes)


def _open_file(file: File, inner_path: str, options: ReadOptions) -> Table:
    contents = contents_of(file, inner_path, options)
    names, notes = contents.names, contents.notes
    if unnamed := names.count(""):
        notes += (f"{file.name} has {unnamed} column(s) without a name, which were ignored.",)
    columns = tuple(filter(None, names))
    spelling = Spelling((), contents.numbers or _stated_style(options))
    return Table(file.name, file.location, columns, contents.pieces, spelling, notes)


def _stated_style(options: ReadOptions) -> NumberStyle:
    return NumberStyle(options.decimal, options.decimal != ",")


def _in_memory(source: Source, options: ReadOptions) -> Table:
    name = "The table"
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        rows = from_frame(source)
    elif hasattr(source, "__arrow_c_stream__") and not hasattr(source, "reset_index"):
        rows = pa.table(source)
    else:
        raise RaydesignError(
            f"Expected a path, a DataFrame or an Arrow table, not {type(source).__name__}."
        )
    names = column_names(rows.column_names, name)
    named = pa.table({n: values for n, values in zip(names, rows.columns, strict=True) if n})
    spelling = Spelling(options.missing, _stated_style(options))
    return Table(name, None, tuple(named.column_names), memory_pieces(plain(named, name)), spelling)
