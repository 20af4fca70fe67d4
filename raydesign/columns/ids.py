"""Ids are text: they come back as they went in, also from a spreadsheet."""

import re
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.columns.values import Column
from raydesign.core.errors import RaydesignError

# What a spreadsheet would run as a formula, after any marks that already shield it.
_FORMULA = re.compile(r"'*([=@\t\r]|[+-](?!\d+$))")
_SPOILT = {
    r"^\d([.,]\d+)?E\+\d\d$": "A spreadsheet has rounded this long id. Import the column as text, "
    "and save the file again.",
    r"(?i)^(grand )?totals?:?$": "That looks like a row of totals. Remove it.",
}


def ids_of(column: Column) -> pa.Array:
    """Trimmed text. Blank ids, and those that a number type has already spoilt, are refused."""
    values = column.values
    if pa.types.is_floating(values.type):
        numbers = column.plain_numbers()
        assert numbers is not None
        exact_below = 2.0 ** (53 if values.type == pa.float64() else 24)
        for index in np.flatnonzero((np.abs(numbers) >= exact_below) | (numbers % 1 > 0))[:1]:
            raise RaydesignError(
                f"{column.where(index)}. As a floating-point number an id loses digits: store the "
                "ids as text."
            )
        values = pa.array(numbers, from_pandas=True).cast(pa.int64())
    try:
        ids = pc.utf8_trim_whitespace(values.cast(pa.string()))
    except pa.ArrowException:
        raise RaydesignError(
            f"{column.source}: column {column.name!r} cannot be read as ids."
        ) from None
    if ids.null_count or pc.min(pc.binary_length(ids)).as_py() == 0:
        blank = next(index for index, text in enumerate(ids.to_pylist()) if not text)
        raise RaydesignError(
            f"{column.source}: the id in data row {column.rows[blank] + 1:,} is blank."
        )
    for pattern, explanation in _SPOILT.items():
        if pc.any(spoilt := pc.match_substring_regex(ids, pattern)).as_py():
            raise RaydesignError(f"{column.where(pc.index(spoilt, True).as_py())}. {explanation}")
    return ids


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
    return pc.replace_substring_regex(texts, "^'+([=@+-])", r"\1")


def spellings(text: str) -> list[str]:
    """The ids that a text from a file may stand for, likeliest first. Some programs save an
    accented letter as two characters, and others as one."""
    texts = [text[1:], text] if text.startswith("'") and _FORMULA.match(text) else [text]
    return [*texts, *(normalize("NFC", t) for t in texts), *(normalize("NFD", t) for t in texts)]
