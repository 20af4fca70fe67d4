"""Find known ids in a file, after other programs have had their way with them."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple
from unicodedata import category, normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.columns.id_affixes import containing
from raydesign.columns.ids import id_hashes, spelt_out, unshielded_all, where_matching
from raydesign.core.seeds import mix
from raydesign.core.types import Bools, Floats, Ints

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


def search_keys(ids: pa.Array) -> Ints:
    """A 32-bit hash that an id keeps when it is respelt, or its zeros, grouping or case change.
    Stored studies depend on these exact values."""
    plain = pc.and_(pc.ascii_is_alnum(ids), pc.invert(pc.starts_with(ids, "0")))
    keys = pc.ascii_lower(ids)
    if len(odd := ids.filter(mask := pc.invert(plain))):
        if pc.any(rare := pc.match_substring_regex(odd, r"""[^ -~]|^[='"]*-?\d+[.,e]""")).as_py():
            odd = pc.replace_with_mask(odd, rare, _canonical(odd.filter(rare)))
        bare = pc.replace_substring_regex(pc.utf8_lower(odd), r"[[:punct:]\pZ’]", "")
        keys = pc.replace_with_mask(keys, mask, pc.ascii_ltrim(bare, "0"))
    return (mix(id_hashes(keys)) >> np.uint64(32)).astype(np.int64)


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


_CUT_OFF = f"A spreadsheet or a float seems to have cut off the last digits: {{}}. {_AS_TEXT}"


class Damage(NamedTuple):
    """For each of some ids."""

    place: Ints
    """Of the known id that it may once have been, or -1."""
    kind: Ints

    @property
    def is_of_case(self) -> Bools:
        return np.asarray(self.kind == list(_DAMAGE.values()).index(pc.utf8_lower))

    def finding(self, index: int) -> str:
        """The sentence, without its remedy."""
        return self.sentence(index).partition("{}")[0] + "{}."

    def sentence(self, index: int) -> str:
        """With room for an example."""
        return [*_DAMAGE, _CUT_OFF][int(self.kind[index])]


def _places(ids: pa.Array, known: pa.Array) -> Ints:
    found = pc.index_in(ids, known)
    return np.array(np.from_dlpack(found.fill_null(-1) if found.null_count else found), np.int64)


def text_array(texts: Sequence[str]) -> pa.Array:
    """`pa.array` imports pandas, which takes longer than recording a small file."""
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), *map(pa.py_buffer, (ends, b"".join(encoded))))


def _long_numbers(ids: pa.Array, shortest: int) -> tuple[Ints, Floats]:
    """The places and the values of those that are at least so many digits, and nothing else."""
    chosen = pc.match_substring_regex(ids, f"^[0-9]{{{shortest},40}}$")
    values = np.asarray(np.from_dlpack(ids.filter(chosen).cast(pa.float64())), float)
    return np.flatnonzero(np.from_dlpack(chosen.cast(pa.int8()))), values


def _may_be_cut_to(ids: pa.Array, keys: pa.Array) -> Ints:
    """The places of the long numbers that lie near a key. Only those need pass through Python."""
    places, values = _long_numbers(ids, _SHEET_DIGITS + 1)
    if not len(places):
        return places
    others = np.sort(_long_numbers(keys, 1)[1])
    digits = np.asarray(np.from_dlpack(pc.binary_length(ids))[places], float)
    reach = 2 * 10 ** (digits - _SHEET_DIGITS)
    below, above = (np.searchsorted(others, end) for end in (values - reach, values + reach))
    return np.asarray(places[below < above])


class KnownIds:
    """Each call takes time in proportion to the known ids too, so many are asked at once."""

    def __init__(self, ids: Sequence[str] | pa.Array) -> None:
        self._ids = ids if isinstance(ids, pa.Array) else text_array(ids)

    @functools.cached_property
    def _canonical(self) -> pa.Array:
        canonical = _canonical(self._ids)
        return self._ids if canonical.equals(self._ids) else canonical

    @functools.cached_property
    def _keys(self) -> pa.Array:
        """Null where two ids share one, so that neither is taken for the other."""
        first = _places(self._canonical, self._canonical)
        if (alone := np.bincount(first)[first] == 1).all():
            return self._canonical
        return pc.if_else(alone, self._canonical, None)

    def exactly(self, ids: pa.Array) -> Ints:
        """Each one's place among the known ids, or -1."""
        return _places(ids, self._ids)

    def respelt(self, ids: pa.Array) -> Ints:
        """As `exactly`, in any spelling that loses nothing."""
        places = self.exactly(ids)
        if len(rest := np.flatnonzero(places < 0)):
            places[rest] = _places(_canonical(ids.take(rest)), self._keys)
        return places

    def respelt_or_damaged(self, ids: pa.Array, exact: Ints) -> tuple[Ints, Damage]:
        """As `respelt`, from the `exact` places. Also the others that may be known ids which have
        lost something. They are never matched, since they may as well be other people's."""
        places, keys = exact.copy(), _canonical(ids.filter(exact < 0))
        places[exact < 0] = respelt = _places(keys, self._keys)
        damage, keys = Damage(*np.full((2, len(ids)), -1, np.int32)), keys.filter(respelt < 0)
        unknown = np.flatnonzero(places < 0)
        for kind, found in enumerate(self._originals(keys) if len(keys) else ()):
            new = (found >= 0) & (damage.place[unknown] < 0)
            damage.place[unknown[new]], damage.kind[unknown[new]] = found[new], kind
        return places, damage

    def _originals(self, keys: pa.Array) -> Iterator[Ints]:
        """For each kind of damage, the place of the id that each key would be, or -1."""
        for undo in _DAMAGE.values():
            yield _places(undo(keys), undo(self._canonical))
        near = _may_be_cut_to(self._ids, keys)
        each = zip(near.tolist(), self._ids.take(near).to_pylist(), strict=True)
        cut = {lost: place for place, text in each for lost in _with_digits_lost(text)}
        yield np.array([*cut.values(), -1])[_places(keys, text_array(list(cut)))]

    def with_affixes(self, unknown: pa.Array) -> Ints:
        """The place of the known id that each is but for a prefix or a suffix on either, or -1."""
        places, rows = containing(unknown, self._ids), containing(self._ids, unknown)
        if len(holding := np.flatnonzero(rows >= 0)):
            held, first = np.unique(rows[holding], return_index=True)
            places[held] = holding[first]
            return places[_places(unknown, unknown)]  # Only the first of equal ones was found.
        return places
