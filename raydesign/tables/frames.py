"""From what Python users pass, and from Parquet, to Arrow columns of a few plain types."""

import uuid
from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from raydesign.core.errors import RaydesignError
from raydesign.core.memory import gigabytes, memory_allowed
from raydesign.tables.limits import MAX_FIELD_BYTES
from raydesign.tables.unpacking import (
    SHORT,
    Meter,
    is_packed,
    long_value,
    too_large,
    unpacked_sizes,
)

_UNCONVERTIBLE = (pa.ArrowException, OverflowError, TypeError, ValueError)
_IN_MEMORY, _LOOKED_AT = "The table", 1000


def arrow_table(source: Any) -> pa.Table:
    """It is refused if its dictionaries and runs are too large to unpack."""
    rows = _converted(source)
    packed = [place for place, kind in enumerate(rows.schema.types) if is_packed(kind)]
    _require_room(unpacked_sizes(rows.select(packed), _IN_MEMORY), len(rows))
    return rows


def _require_room(sizes: Mapping[str, int], rows: int) -> None:
    Meter(_IN_MEMORY).add(sizes, rows)
    if sum(sizes.values()) > (limit := memory_allowed() / 2):
        passing = f"it passes the limit of {gigabytes(limit)}, half of the memory"
        raise too_large(_IN_MEMORY, max(sizes, key=sizes.__getitem__), passing)


def _converted(source: Any) -> pa.Table:
    kind = type(source).__name__
    if hasattr(source, "iloc") and hasattr(source, "columns") and hasattr(source, "isetitem"):
        return _from_pandas(source)
    if hasattr(source, "collect_schema") and hasattr(source, "get_columns"):
        return _from_polars(source)
    if hasattr(source, "__arrow_c_stream__") and not hasattr(source, "dtype"):
        try:
            return pa.table(source)
        except _UNCONVERTIBLE as error:
            raise RaydesignError(f"This {kind} cannot be read as a table: {error}") from error
    steps = ("collect", "compute", "to_table", "to_frame")
    advice = next(
        (f" Call its {step}() first." for step in steps if hasattr(type(source), step)), ""
    )
    raise RaydesignError(f"Expected a path, a DataFrame or an Arrow table, not {kind}.{advice}")


def _from_pandas(frame: Any) -> pa.Table:
    """A named index becomes columns, and a column of mixed objects becomes text."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        levels = enumerate(frame.index.names)
        frame = frame.reset_index([place for place, name in levels if name not in frame.columns])
    columns = [_from_series(series) for _, series in frame.items()]
    return pa.table(columns, names=[str(name) for name in frame.columns])


def _from_series(series: Any) -> pa.Array:
    import pandas as pd

    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        levels = _plain(_from_series(pd.Series(series.cat.categories)))
        levels = levels.combine_chunks() if isinstance(levels, pa.ChunkedArray) else levels
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), levels)
    if series.dtype == object or getattr(series.dtype, "storage", None) == "python":
        _require_room_for_objects(series)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if not isinstance(series.dtype, pd.IntervalDtype):
        try:
            return pa.array(series, from_pandas=True)
        except _UNCONVERTIBLE:
            pass
    values = zip(series.to_numpy(object), series.isna(), strict=True)
    return _texts([None if missing else value for value, missing in values])


def _require_room_for_objects(series: Any) -> None:
    """One long string may fill any number of rows, and Arrow copies it for each."""

    def lengths(values: Any) -> list[int]:
        return [len(value) for value in values.to_numpy(object) if isinstance(value, str | bytes)]

    if max(lengths(series.iloc[:: len(series) // _LOOKED_AT + 1]), default=0) >= SHORT:
        _require_room({str(series.name): sum(lengths(series))}, len(series))


def _from_polars(frame: Any) -> pa.Table:
    """Arrow has no type for its objects, nor for its widest integers."""
    columns = [
        _texts(series.to_list())
        if str(series.dtype) in ("Object", "Int128", "UInt128")
        else pa.chunked_array(series)
        for series in frame.get_columns()
    ]
    return pa.table(columns, names=frame.columns)


def _texts(values: list[Any], write: Callable[[Any], str] = str) -> pa.Array:
    texts = (v if v is None else write(v).encode(errors="backslashreplace") for v in values)
    return pa.array(texts, pa.string())


def _uuid_or_text(content: bytes) -> str:
    is_text = content.isascii() and content.decode().isprintable()
    return content.decode() if is_text else str(uuid.UUID(bytes=content))


def plain(rows: pa.Table, source: str) -> pa.Table:
    """With one string type, and no dictionaries or extension types."""
    columns = {}
    for name, stored in zip(rows.column_names, rows.columns, strict=True):
        try:
            columns[name] = values = _plain(stored)
            values.validate(full=values.type == pa.string())
        except MemoryError:
            raise too_large(source, name, "it does not fit in memory") from None
        except _UNCONVERTIBLE as error:
            raise RaydesignError(f"{source}: column {name!r} cannot be read: {error}") from error
        if (
            values.type == pa.string()
            and (pc.max(pc.binary_length(values)).as_py() or 0) > MAX_FIELD_BYTES
        ):
            raise long_value(source, name)
    return pa.table(columns)


def _plain(values: Any) -> Any:
    kind = values.type
    if pa.types.is_dictionary(kind):
        chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
        decoded = [_plain(chunk.dictionary).take(chunk.indices) for chunk in chunks]
        return pa.chunked_array(decoded) if decoded else pa.array([], pa.string())
    if pa.types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(values))
    if isinstance(kind, pa.BaseExtensionType):
        return _plain(values.cast(kind.storage_type))
    if kind == pa.binary(16):  # As warehouses store a UUID, whether they say so or not.
        return _texts(values.to_pylist(), _uuid_or_text)
    if kind in (pa.large_string(), pa.string_view(), pa.null()):
        return values.cast(pa.string())
    if kind in (pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind):
        return values.cast(pa.binary())
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return values.cast(pa.decimal128(kind.precision, kind.scale))
    if pa.types.is_nested(kind):  # No use is made of them, and Arrow cannot filter some.
        return pa.nulls(len(values), pa.list_(pa.null())) if _is_awkward(values) else values
    return values.cast(pa.float32()) if kind == pa.float16() else values


def _is_awkward(values: Any) -> bool:
    try:
        values.take(pa.array([0][: len(values)], pa.int8()))
    except pa.ArrowException:
        return True
    return False
