"""Find known ids in a file, after other programs have had their way with them."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from unicodedata import category, normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.columns.id_affixes import containing
from raydesign.columns.ids import spelt_out, unshielded_all, where_matching
from raydesign.core.types import Ints

_UUID = r"^\{?[[:xdigit:]]{8}(-?[[:xdigit:]]{4}){3}-?[[:xdigit:]]{12}\}?$"
_QUOTED = re.compile(r"""=?(["'])(.+)\1|'(.+)""")
_SHEET_DIGITS = 15
_AS_TEXT = "Import the id column as text, or have `assign` write an .xlsx file."


def _visible(text: str) -> str:
    """Without zero-width marks, or the quotation marks that make a spreadsheet keep it as text."""
    text = "".join(each for each in text if category(each) not in ("Cf", "Cc")).strip()
    quoted = _QUOTED.fullmatch(text)
    return normalize("NFC", (quoted[2] or quoted[3]) if quoted else text)


def _canonical(ids: pa.Array) -> pa.Array:
    """Equal for spellings that lose nothing: 7, 7.0 and ="7", either case of a UUID, and an
    accented letter as one character or as two."""
    ids = where_matching(unshielded_all(ids), r"""[^ -~]|^['"=]""", _visible)
    ids = pc.replace_substring_regex(spelt_out(ids), r"^(-?\d+)(\.0+|,00?)$", r"\1")
    bare = pc.ascii_lower(pc.replace_substring_regex(ids, "[{}-]", ""))
    return pc.if_else(pc.match_substring_regex(ids, _UUID), bare, ids)


def _unpadded(ids: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(ids, r"^\+?0*(\d+)$", r"\1")


def _ungrouped(ids: pa.Array) -> pa.Array:
    grouped = pc.match_substring_regex(ids, r"^\d{1,3}([\pZ,.'’]\d{3})+$")
    return pc.if_else(grouped, pc.replace_substring_regex(ids, r"\D", ""), ids)


def _with_digits_lost(text: str) -> set[str]:
    """As a sheet leaves a long number, and as a float does."""
    if not (text.isascii() and text.isdigit() and _SHEET_DIGITS < len(text) < 40):
        return set()
    rounded = (f"{Decimal(text):.{_SHEET_DIGITS - 1}e}", repr(float(text)), int(float(text)))
    cut = text[:_SHEET_DIGITS].ljust(len(text), "0")
    return {cut, *(str(int(Decimal(each))) for each in rounded)}


_DAMAGE: dict[str, Callable[[pa.Array], pa.Array]] = {
    f"A spreadsheet seems to have stripped the leading zeros, or added some: {{}}. {_AS_TEXT}": (
        _unpadded
    ),
    f"A spreadsheet seems to have grouped the digits: {{}}. {_AS_TEXT}": _ungrouped,
    "The case of the letters seems to have changed: {}. Write the ids as the study has them.": (
        pc.utf8_lower
    ),
}


def _places(ids: pa.Array, known: pa.Array) -> Ints:
    found = pc.index_in(ids, known)
    return np.array(np.from_dlpack(found.fill_null(-1) if found.null_count else found), np.int64)


def _array(texts: Sequence[str]) -> pa.Array:
    """`pa.array` imports pandas, which takes longer than recording a small file."""
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), *map(pa.py_buffer, (ends, b"".join(encoded))))


class KnownIds:
    def __init__(self, ids: Sequence[str]) -> None:
        self._texts, self._ids = ids, _array(ids)

    @functools.cached_property
    def _keys(self) -> pa.Array:
        """Null where two ids share one, so that neither is taken for the other."""
        keys = _canonical(self._ids).to_pylist()
        counts = Counter(keys)
        return pa.array([key if counts[key] == 1 else None for key in keys], pa.string())

    def exactly(self, ids: pa.Array) -> Ints:
        """Each one's place among the known ids, or -1."""
        return _places(ids, self._ids)

    def respelt(self, ids: pa.Array) -> Ints:
        """As `exactly`, in any spelling that loses nothing."""
        places = self.exactly(ids)
        if len(rest := np.flatnonzero(places < 0)):
            places[rest] = _places(_canonical(ids.take(rest)), self._keys)
        return places

    def respelt_or_damaged(self, ids: pa.Array, exact: Ints) -> tuple[Ints, dict[str, str]]:
        """As `respelt`, from the `exact` places. Also the others that may be known ids which have
        lost something, each with a sentence on it. They are never matched, since they may as well
        be other people's."""
        places, keys = exact.copy(), _canonical(ids.filter(exact < 0))
        places[exact < 0] = respelt = _places(keys, self._keys)
        return places, self._damaged(ids.filter(places < 0), keys.filter(respelt < 0))

    def _damaged(self, unknown: pa.Array, keys: pa.Array) -> dict[str, str]:
        found, own = dict[str, str](), _canonical(self._ids)

        def note(places: Ints, originals: Sequence[str], sentence: str) -> None:
            for index in np.flatnonzero(places >= 0).tolist():
                text = unknown[index].as_py()
                example = f"{text[:60]!r} would be {originals[places[index]][:60]!r}"
                found.setdefault(text, sentence.format(example))

        for sentence, undo in _DAMAGE.items():
            note(_places(undo(keys), undo(own)), self._texts, sentence)
        cut = {lost: text for text in self._texts for lost in _with_digits_lost(text)}
        sentence = (
            f"A spreadsheet or a float seems to have cut off the last digits: {{}}. {_AS_TEXT}"
        )
        note(_places(keys, pa.array(list(cut), pa.string())), list(cut.values()), sentence)
        return found

    def with_affixes(self, unknown: pa.Array) -> dict[str, int]:
        """Those that are a known id but for a prefix or a suffix on either, each with its place."""
        pairs = [*containing(unknown, self._ids).items()]
        pairs += [(row, place) for place, row in containing(self._ids, unknown).items()]
        return {unknown[row].as_py(): place for row, place in pairs}
