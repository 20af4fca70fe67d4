"""What a file format is given, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from raydesign.columns.numbers import NumberStyle
from raydesign.tables.options import ReadOptions


@dataclass(frozen=True)
class Settings:
    options: ReadOptions
    first_edition: bool = False
    """Read as raydesign first did, faults and all, so that the source of a study from that time
    keeps its rows and their numbers."""


class Piece(Protocol):
    """Consecutive rows that one task can read by itself."""

    def count(self) -> int: ...

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]: ...


@dataclass(frozen=True)
class Contents:
    names: Sequence[str]
    """None at all if the file is empty."""
    pieces: Sequence[Piece]
    numbers: NumberStyle | None = None
    """How it writes numbers, if the file shows that."""
    notes: tuple[str, ...] = ()
