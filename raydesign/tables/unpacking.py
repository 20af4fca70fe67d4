"""What columns will take once they are unpacked, measured before they are."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.core.errors import RaydesignError
from raydesign.core.memory import gigabytes, memory_allowed
from raydesign.tables.limits import (
    HELD_ROWS,
    MAX_COLUMN_BYTES,
    MAX_FIELD_BYTES,
)

SHORT = 256
"""Values of fewer bytes are not worth adding up."""
_FOR_LIBRARIES, _LEAST_ROOM = 1_400_000_000, 800_000_000
_VIEWS = (pa.string_view(), pa.binary_view())
_TEXTS = (pa.string(), pa.large_string(), pa.string_view())
_BYTES = (*_TEXTS, *_VIEWS, pa.binary(), pa.large_binary())


def long_value(source: str, name: str) -> RaydesignError:
    return RaydesignError(
        f"{source}: column {name!r} has a value longer than the limit of {MAX_FIELD_BYTES:,} bytes."
        " Shorten it, or remove the column."
    )


def too_large(source: str, name: str, passing: str) -> RaydesignError:
    return RaydesignError(
        f"{source} is too large once unpacked: {passing}. Column {name!r} takes the most. Remove it"
        " or shorten its values, or name fewer columns in `features`."
    )


class Meter:
    """Of consecutive rows. A sample of them is held at once, so so many must fit."""

    def __init__(self, source: str) -> None:
        self._source, self._rows, self._sizes = source, 0, Counter[str]()

    def add(self, sizes: Mapping[str, int], rows: int) -> None:
        if self._rows >= HELD_ROWS:
            self._rows, self._sizes = 0, Counter()
        self._rows += rows
        self._sizes.update(sizes)
        share, held = HELD_ROWS / max(self._rows, HELD_ROWS), min(self._rows, HELD_ROWS)
        # The sample is copied as it grows, and its largest column twice more.
        room = max(memory_allowed() - _FOR_LIBRARIES, _LEAST_ROOM)
        for name, largest in self._sizes.most_common(1):
            for size, limit, why in (
                (largest, MAX_COLUMN_BYTES, "for a column"),
                (largest, room / 4, "for a column with this much memory"),
                (self._sizes.total(), room / 2, "with this much memory"),
            ):
                if share * size > limit:
                    passing = f"{held:,} rows pass the limit of {gigabytes(limit)} {why}"
                    raise too_large(self._source, name, passing)


def is_packed(kind: pa.DataType) -> bool:
    """Whether one stored value may stand for many."""
    return bool(pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind) or kind in _VIEWS)


def unpacked_sizes(rows: pa.Table, source: str) -> dict[str, int]:
    """In bytes. It refuses a packed value that is too long."""
    sizes = {}
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        each = [_measured(chunk) for chunk in column.chunks if len(chunk)]
        if any(longest > MAX_FIELD_BYTES for _, longest in each):
            raise long_value(source, name)
        sizes[name] = sum(size for size, _ in each)
    return sizes


def _lengths(values: pa.Array) -> np.ndarray:
    if values.type in _VIEWS:  # Each view is four integers, and the first is its length.
        lengths = np.frombuffer(values.buffers()[1], np.int32)[4 * values.offset :: 4]
        return np.asarray(lengths[: len(values)] * np.asarray(values.is_valid()))
    if values.type in _BYTES:
        return np.asarray(pc.binary_length(values).fill_null(0))
    return np.full(len(values), values.nbytes // max(len(values), 1))


def _measured(chunk: Any) -> tuple[int, int]:
    """Its size, and that of its longest text if it is packed."""
    if not is_packed(chunk.type):
        return chunk.nbytes, 0
    values, counts = chunk, np.ones(1, np.int64)
    if pa.types.is_dictionary(chunk.type):
        values = chunk.dictionary
    elif pa.types.is_run_end_encoded(chunk.type):
        ends = (np.asarray(chunk.run_ends) - chunk.offset).clip(0, len(chunk))
        values, counts = chunk.values, np.diff(ends, prepend=0)
    if not len(lengths := _lengths(values)):
        return 0, 0
    if lengths.max() < SHORT:
        return int((lengths.mean() + 4) * len(chunk)), 0
    if pa.types.is_dictionary(chunk.type):
        counts = np.bincount(np.asarray(chunk.indices.drop_null(), np.int64), None, len(values))
    sizes = lengths.astype(np.int64) * counts
    return int(sizes.sum()), int(lengths[sizes > 0].max(initial=0)) * (values.type in _TEXTS)
