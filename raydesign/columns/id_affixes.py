"""Find ids that are other ids with a prefix or a suffix, such as gid://shop/Customer/123."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.core.types import Bools, Ints

_MOST_LENGTHS, _MOST_SEARCHED = 12, 20_000
_MOST_AT_ONCE = 500_000
"""A text has many parts, and all are held."""
_LONG, _MOST_CHECK_CHARACTERS = 12, 4
"""A long id may be followed at once by a few more characters, as Salesforce's is."""
_NUMBER = r"^[+-]?[\d.,]*$"
_RUN = r"^(\d\d|\pL\pL)$"
_SEPARATORS = r"[^\pL\d]+"
_OF_STRANGERS = re.compile(r"(?i)guest|anon|visitor")


def containing(texts: pa.Array, ids: pa.Array) -> Ints:
    """For each of the texts that holds one of the ids, and more, that id's place. Otherwise -1."""
    lengths = np.flatnonzero(np.bincount(_numbers(pc.utf8_length(ids)))[1:]) + 1
    rows = np.flatnonzero(_numbers(pc.utf8_length(texts)) > lengths.min(initial=2**31))
    if len(rows) > _MOST_SEARCHED:
        rows = rows[_unlike(texts.take(rows), ids, lengths[-1])]
    rows = rows[_numbers(pc.match_substring_regex(texts.take(rows), _NUMBER)) == 0]
    found = np.full(len(texts), -1)
    for start in range(0, len(rows), _MOST_AT_ONCE):
        own, places = _held(texts, rows[start : start + _MOST_AT_ONCE], ids, lengths)
        own, first = np.unique(own, return_index=True)
        found[own] = places[first]
    return found


def _held(texts: pa.Array, rows: Ints, ids: pa.Array, lengths: Ints) -> tuple[Ints, Ints]:
    """Rows and the places of the ids that they hold, with the likeliest first."""
    owners, parts = zip(*_parts(texts.take(rows), lengths), strict=True)
    places = _numbers(pc.index_in(pa.concat_arrays(parts), ids).fill_null(-1))
    rows, places = rows[np.concatenate(owners)[places >= 0]], places[places >= 0]
    pairs = zip(texts.take(rows).to_pylist(), ids.take(places).to_pylist(), strict=True)
    kept = np.array([_is_affixed(*pair) for pair in pairs], dtype=bool)
    return rows[kept], places[kept]


def _numbers(values: pa.Array) -> Ints:
    return np.asarray(np.from_dlpack(values.cast(pa.int64())), np.int64)


def _unlike(texts: pa.Array, ids: pa.Array, longest: int) -> Bools:
    """Longer than any id, or with a character that none has. The others are spared the search."""
    content = np.frombuffer(ids.buffers()[2], np.uint8)
    usual = bytes(np.flatnonzero(np.bincount(content)[:128]).tolist()).decode()
    return (_numbers(pc.utf8_length(texts)) > longest) | (
        _numbers(pc.binary_length(pc.ascii_ltrim(texts, usual))) > 0
    )


def _parts(texts: pa.Array, lengths: Ints) -> Iterator[tuple[Ints, pa.Array]]:
    """Ends and inner parts that could be an id, with their rows. A run of digits or of letters is
    not cut, since 1234 has nothing to do with 123."""
    sizes = _numbers(pc.utf8_length(texts))
    for length in lengths[::-1][:_MOST_LENGTHS].tolist():
        own = texts.take(rows := np.flatnonzero(sizes > length))
        checked = (sizes[rows] <= length + _MOST_CHECK_CHARACTERS) & (lengths[0] == length >= _LONG)
        for part, joint, anyhow in (
            ((0, length), (length - 1, length + 1), checked),
            ((-length, None), (-length - 1, -length + 1 or None), False),
        ):
            runs = _numbers(pc.match_substring_regex(pc.utf8_slice_codeunits(own, *joint), _RUN))
            cut = (runs == 0) | anyhow
            yield rows[cut], pc.utf8_slice_codeunits(own.filter(cut), *part)
    words = pc.split_pattern_regex(texts, _SEPARATORS)
    yield _numbers(pc.list_parent_indices(words)), pc.list_flatten(words)


def _is_affixed(text: str, core: str) -> bool:
    """mary.ann@x.org is not ann@x.org, and a shop numbers its guests apart."""
    if not core:
        return False
    before, _, after = text.rpartition(core)
    if "@" in core and (re.search(r"[\w.+'-]$", before) or re.match(r"[\w.-]", after)):
        return False
    return not _OF_STRANGERS.search(before + after)
