"""Ids are text: they come back as they went in, also from a spreadsheet."""

import re
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raydesign.columns.values import Column
from raydesign.core.errors import RaydesignError

# What a spreadsheet would run as a formula, after any marks that already shield it.
_FORMULA = re.compile(r"'*([=@\t\r]|[+-](?!\d+$))")
_ROUNDED = (
    "A spreadsheet has rounded this long id. Import the column as text, and save the file again."
)
_FLOAT = "As a floating-point number an id loses digits: store the ids as text."
_SPOILT = {
    r"^\d([.,]\d+)?E\+\d\d$": _ROUNDED,
    r"(?i)^(grand )?totals?:?$": "That looks like a row of totals. Remove it.",
}
_SPOILT_BY_FLOATS = r"^\d{17,}\.0$|^9\d{15}\.0$|^\d\.\d+e\+(1[6-9]|[23]\d)$"


def ids_of(column: Column, *, blanks: bool = False) -> pa.Array:
    """Trimmed text. Ids that a number type has already spoilt are refused. So are blank ones,
    unless `blanks` lets them through as empty text."""
    ids = pc.utf8_trim_whitespace(_as_text(column))
    ids = ids.fill_null("") if ids.null_count else ids
    if not blanks and pc.min(pc.binary_length(ids)).as_py() == 0:
        row = column.rows[pc.index(ids, "").as_py()]
        raise RaydesignError(f"{column.source}: the id in data row {row + 1:,} is blank.")
    spoilers = _SPOILT if column.spelling.first_edition else _SPOILT | {_SPOILT_BY_FLOATS: _FLOAT}
    for pattern, explanation in spoilers.items():
        if pc.any(spoilt := pc.match_substring_regex(ids, pattern)).as_py():
            raise RaydesignError(f"{column.where(pc.index(spoilt, True).as_py())}. {explanation}")
    return ids


def _as_text(column: Column) -> pa.Array:
    """As a warehouse prints them."""
    values = column.values
    if pa.types.is_floating(values.type):
        numbers = column.plain_numbers()
        assert numbers is not None
        exact_below = 2.0 ** (53 if values.type == pa.float64() else 24)
        inexact = (np.abs(numbers) >= exact_below) | (numbers > np.floor(numbers))
        for index in np.flatnonzero(inexact)[:1]:
            raise RaydesignError(f"{column.where(index)}. {_FLOAT}")
        values = pa.array(numbers, from_pandas=True).cast(pa.int64())
    try:
        texts = values.cast(pa.string())
    except pa.ArrowException:
        raise RaydesignError(
            f"{column.source}: column {column.name!r} holds values of type {values.type}, which "
            "cannot be read as ids. Store the ids as text."
        ) from None
    if pa.types.is_decimal(values.type) and not column.spelling.first_edition:
        return pc.replace_substring_regex(spelt_out(texts), r"(\.\d*[1-9])0+$|\.0+$", r"\1")
    return texts


def spelt_out(texts: pa.Array) -> pa.Array:
    """Without exponents, as in R's 1e+05 and a decimal column's 0E-9."""
    return where_matching(texts, r"^-?\d(\.\d+)?[eE][+-]\d\d?$", lambda t: f"{Decimal(t):f}")


def where_matching(texts: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """Only the few texts that need it pass through Python."""
    chosen = pc.match_substring_regex(texts, pattern).fill_null(False)
    if not pc.any(chosen).as_py():
        return texts
    changed = pa.array(map(change, texts.filter(chosen).to_pylist()), pa.string())
    return pc.replace_with_mask(texts, chosen, changed)


def shielded(text: str) -> str:
    """With the leading apostrophe that makes a spreadsheet keep it as text, if it needs one."""
    return "'" + text if _FORMULA.match(text) else text


def shielded_all(texts: pa.Array) -> pa.Array:
    if not pc.any(pc.match_substring_regex(texts, r"^['=@\t\r+-]")).as_py():
        return texts
    return pa.array([text and shielded(text) for text in texts.to_pylist()], pa.string())


def unshielded_all(texts: pa.Array) -> pa.Array:
    """Two ids that are equal here could be taken for each other in a file of outcomes."""
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    return pc.replace_substring_regex(texts, r"^'+([=@\t\r+-])", r"\1")


def id_hashes(ids: pa.Array) -> NDArray[np.uint64]:
    """64-bit FNV-1a of each id's UTF-8 bytes. Stored studies depend on these exact values."""
    ids = pa.concat_arrays([ids]) if ids.offset else ids
    _, offsets, data = ids.buffers()
    ends = np.frombuffer(offsets, np.int32, len(ids) + 1)
    content = np.frombuffer(data or b"", np.uint8)
    hashes = np.full(len(ids), 0xCBF29CE484222325, dtype=np.uint64)
    rows, place = np.arange(len(ids)), 0
    while len(rows := rows[ends[rows] + place < ends[rows + 1]]):
        hashes[rows] = (hashes[rows] ^ content[ends[rows] + place]) * np.uint64(0x100000001B3)
        place += 1
    return hashes
