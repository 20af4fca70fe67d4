"""Choose how to read a Parquet file's columns, so that none unpacks before it is measured."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from raydesign.tables.limits import MAX_FIELD_BYTES
from raydesign.tables.unpacking import SHORT, long_value

_REPEATS_WORTH_A_DICTIONARY = 8
_LEAST_ENTRIES = 5000
"""Each row group costs as much as so many."""
_HEADER_BYTES = 32
_INTEGER_FIELD, _DICTIONARY_PAGE = 0x15, 2
_MOST_INSPECTED = 2**24


@dataclass
class Layout:
    """Columns go by the table's own names for them."""

    sizes: dict[str, int] = field(default_factory=dict)
    """The least that each takes in memory."""
    as_dictionary: list[int] = field(default_factory=list)
    """Places in the file of those to read without unpacking them."""
    unused: dict[str, pa.DataType] = field(default_factory=dict)
    """Lists and records. No use is made of them, so they are never read."""
    has_prefixes: bool = False
    """A value may repeat the one before it, which shows only as they are read."""


def layout_of(
    opened: Any, stream: Any, groups: Sequence[int], stored: Mapping[str, str], source: str
) -> Layout:
    """`stored` has the file's name for each column that is wanted."""
    layout, metadata, schema = Layout(), opened.metadata, opened.schema_arrow
    parts = [metadata.row_group(group) for group in groups]
    rows = sum(part.num_rows for part in parts)
    leaves = enumerate(map(opened.schema.column, range(metadata.num_columns)))
    flat = {leaf.name: (place, leaf) for place, leaf in leaves if leaf.path == leaf.name}
    for name, own in stored.items():
        kind = schema.field(own).type
        if pa.types.is_nested(kind := getattr(kind, "storage_type", kind)):
            layout.unused[name] = pa.list_(pa.null()) if "fixed_size" in str(kind) else kind
            continue
        place, leaf = flat[own]
        if leaf.physical_type != "BYTE_ARRAY":
            layout.sizes[name] = rows * (leaf.length or getattr(kind, "bit_width", 0) // 8)
            continue
        chunks = [part.column(place) for part in parts]
        layout.sizes[name] = sum(each.total_uncompressed_size for each in chunks)
        if "string" in str(kind) and layout.sizes[name] > 2 * MAX_FIELD_BYTES * (rows + 1000):
            raise long_value(source, name)
        encodings = [" ".join(each.encodings) for each in chunks]
        if any("DELTA_BYTE_ARRAY" in each for each in encodings):
            layout.has_prefixes = True
        elif not any("DELTA_LENGTH" in each for each in encodings):
            coded = [c for c, each in zip(chunks, encodings, strict=True) if "DICTIONARY" in each]
            if _stays_packed(coded, stream, rows, layout.sizes[name]):
                layout.as_dictionary.append(place)
    return layout


def _stays_packed(coded: Sequence[Any], stream: Any, rows: int, size: int) -> bool:
    """That is quicker where values repeat in large groups. For ids it is several times slower."""
    pages = [_DictionaryPage.of(each, stream) for each in coded]
    if not (known := [page for page in pages if page]) or len(known) < len(pages):
        return bool(pages)
    all_coded = size - sum(page.size for page in known) < 4 * rows
    entries = sum(max(page.entries, _LEAST_ENTRIES) for page in known)
    if known and all_coded and _REPEATS_WORTH_A_DICTIONARY * entries <= rows:
        return True
    return any(page.may_repeat_a_long_value(stream) for page in known)


@dataclass(frozen=True)
class _DictionaryPage:
    chunk: Any
    size: int
    compressed: int
    entries: int

    @staticmethod
    def of(chunk: Any, stream: Any) -> "_DictionaryPage | None":
        """Its header begins with its type, both sizes, perhaps a checksum, and its entries."""
        if not chunk.has_dictionary_page or not chunk.dictionary_page_offset:
            return None
        fields = list(_integers(stream.read_at(_HEADER_BYTES, chunk.dictionary_page_offset)))
        if len(fields) < 4 or fields[0] != _DICTIONARY_PAGE:
            return None
        return _DictionaryPage(chunk, fields[1], fields[2], fields[-1])

    def may_repeat_a_long_value(self, stream: Any) -> bool:
        # A dictionary that has saved nothing holds values that hardly repeat.
        unpacked = self.chunk.num_values * self.size / max(self.entries, 1)
        if self.size < 2 * SHORT or unpacked <= self.chunk.total_uncompressed_size:
            return False
        if self.size > _MOST_INSPECTED:
            return True
        codec = self.chunk.compression.lower().replace("lz4", "lz4_raw")
        try:
            page = stream.read_at(self.compressed, self.chunk.data_page_offset - self.compressed)
            page = page if codec == "uncompressed" else pa.decompress(page, self.size, codec)
        except (pa.ArrowException, OSError, ValueError):
            return True
        # Each value follows its length in four bytes, so a stretch without a 0 is a long text.
        content = np.frombuffer(page, np.uint8)
        stretches = content[: len(content) // SHORT * SHORT].reshape(-1, SHORT)
        return bool(self.size > SHORT * self.entries or stretches.all(axis=1).any())


def _integers(header: bytes) -> Iterator[int]:
    """Thrift's compact integers, up to the first one in a nested record."""
    content, nested = iter(header), False
    for mark in content:
        if mark != _INTEGER_FIELD and not nested:
            nested = True
            continue
        value = 0
        for shift, byte in zip(range(0, 35, 7), content, strict=False):
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        yield value >> 1
        if nested:
            return
