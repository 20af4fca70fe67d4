"""One column of a batch, read as labels, numbers or dates."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raydesign.columns.dates import days_since_epoch
from raydesign.columns.numbers import AmbiguousNumberError, NumberStyle
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "missing", "\\n"}
    | {".", "?", "-", "--", "–", "—", "#n/a", "#null!", "#div/0!", "#value!", "#num!", "#ref!"}
)


def fold(text: str) -> str:
    """Equal for spellings that differ only in case, spaces or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loose(name: str) -> str:
    return re.sub(r"[ _-]", "", fold(name))


@dataclass(frozen=True)
class Spelling:
    """How one table writes its values."""

    missing: tuple[str, ...] = ()
    numbers: NumberStyle = NumberStyle()  # noqa: RUF009 (it is frozen)

    @cached_property
    def missing_numbers(self) -> list[float]:
        parsed = (NumberStyle(".").parse(fold(text)) for text in self.missing)
        return [number for number in parsed if number is not None]

    @cached_property
    def _missing_texts(self) -> frozenset[str]:
        return MISSING | {fold(text) for text in self.missing}

    def is_missing(self, folded: str) -> bool:
        if folded in self._missing_texts:
            return True
        return bool(self.missing_numbers) and self._number(folded) in self.missing_numbers

    def label(self, text: str) -> str:
        """One spelling for each value, so that Yes, TRUE, 1 and 1.0 are the same label."""
        folded = fold(text)
        number = self._number(folded)
        return folded if number is None or is_zero_padded(folded) else f"{number + 0:.15g}"

    def _number(self, folded: str) -> float | None:
        with contextlib.suppress(AmbiguousNumberError):
            return self.numbers.parse(folded)
        return None


def _view(values: pa.Array) -> NDArray[Any]:
    """As NumPy. Arrow's own `to_numpy` imports pandas, which takes longer than a small file."""
    return np.from_dlpack(values)


def is_zero_padded(text: str) -> bool:
    return len(text) > 1 and text[0] == "0" and text.isdigit()


@dataclass(frozen=True)
class Column:
    name: str
    values: pa.Array
    rows: Ints
    """The number of each row in its table, from 0."""
    source: str
    spelling: Spelling

    @property
    def is_text(self) -> bool:
        kind = self.values.type
        return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))

    @property
    def is_date(self) -> bool:
        return bool(pa.types.is_date(self.values.type) or pa.types.is_timestamp(self.values.type))

    @property
    def is_nested(self) -> bool:
        return bool(pa.types.is_nested(self.values.type))

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """The distinct values as text, and each row's place among them."""
        encoded = self.values.dictionary_encode(null_encoding="encode")
        texts = ["" if value is None else str(value) for value in encoded.dictionary.to_pylist()]
        return texts, _view(encoded.indices)

    def where(self, index: int) -> str:
        value = self.values[index].as_py()
        text = "" if value is None else str(value)
        shown = text if len(text) <= 60 else text[:60] + "..."
        return (
            f"{self.source}: column {self.name!r} has {shown!r} in data row"
            f" {self.rows[index] + 1:,}"
        )

    def labels(self) -> tuple[list[str | None], Ints]:
        """As `distinct`, with each text as its label, or None where it means missing."""
        texts, places = self.distinct
        spelling = self.spelling
        return [None if spelling.is_missing(fold(t)) else spelling.label(t) for t in texts], places

    def numbers(self, remedy: str = "") -> Floats:
        """NaN where missing."""
        numbers = self.plain_numbers()
        if numbers is None:
            numbers = self._parsed(self.spelling.numbers.parse, f"a number. {remedy}".strip())
        if self.spelling.missing_numbers:
            numbers = np.where(np.isin(numbers, self.spelling.missing_numbers), np.nan, numbers)
        return numbers

    def plain_numbers(self) -> Floats | None:
        """The fast path, for typed numbers and for text that holds nothing else."""
        values = self.values
        if self.is_text:
            if not self.spelling.numbers.points_are_decimal:
                return None
            if not pc.min(pc.binary_length(values)).as_py():
                values = pc.replace_substring_regex(values, "^$", "nan")
        try:
            numbers = values.cast(pa.float64(), safe=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None
        filled = numbers.fill_null(math.nan) if numbers.null_count else numbers
        return _view(filled)

    def dates(self, day_first: bool) -> Floats:
        """Days since 1970, or NaN."""
        if self.is_date:
            days = self.values.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.float64())
            return _view(days.fill_null(math.nan))
        return self._parsed(lambda text: days_since_epoch(text, day_first), "a date.")

    def parse_distinct(
        self, parse: Callable[[str], float | None]
    ) -> tuple[list[float | None], Ints]:
        """As `distinct`, with each text parsed: NaN if it means missing, None if it is refused."""
        texts, places = self.distinct
        parsed: list[float | None] = []
        for text in map(fold, texts):
            try:
                parsed.append(math.nan if self.spelling.is_missing(text) else parse(text))
            except AmbiguousNumberError:
                raise RaydesignError(
                    f"{self.where(int(np.argmax(places == len(parsed))))}, where the mark could be"
                    " a decimal or a thousands one. Name the decimal mark: `decimal='.'` or"
                    " `decimal=','`"
                ) from None
        return parsed, places

    def _parsed(self, parse: Callable[[str], float | None], wanted: str) -> Floats:
        parsed, places = self.parse_distinct(parse)
        if None in parsed:
            raise RaydesignError(
                f"{self.where(int(np.argmax(places == parsed.index(None))))}, which is not {wanted}"
                " If that value means missing, say so with `missing`."
            )
        return np.array(parsed, dtype=np.float64)[places]


class Columns(Protocol):
    """What is needed of a table to give its batches a meaning."""

    @property
    def name(self) -> str: ...

    @property
    def columns(self) -> tuple[str, ...]: ...

    def resolve(self, name: str) -> str: ...

    def column(self, batch: pa.Table, rows: Ints, name: str) -> Column: ...
