"""The first pass over a table: number its rows and draw a sample to fit on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, starmap
from typing import Any

import numpy as np
import pyarrow as pa

from raydesign.core.errors import RaydesignError
from raydesign.core.seeds import derive, uniform_of
from raydesign.core.types import Floats, Ints
from raydesign.tables.contents import Piece
from raydesign.tables.table import Table, joined, numbered

SAMPLE_ROWS = 100_000
Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]
"""As `itertools.starmap`, perhaps on other machines."""


def running_total(parts: list[Any]) -> list[Any]:
    """Their sum as a list of one, or of none if there are no parts."""
    return [sum(parts[1:], parts[0])] if parts else []


def running_totals(earlier: list[Any], later: list[Any]) -> list[Any]:
    """The sums of two lists, place by place. Either may be empty."""
    if not (earlier and later):
        return earlier or later
    return [first + second for first, second in zip(earlier, later, strict=True)]


def lottery(seed: int, numbers: Ints) -> Floats:
    """Each row's ticket. The lowest form the sample and the highest a fixed test set."""
    return uniform_of(derive(seed, "lottery"), numbers)


@dataclass(frozen=True)
class Survey:
    starts: Sequence[int]
    """The number of each piece's first row."""
    rows: int
    sample: pa.Table
    """The same rows however the table is divided into files or row groups."""
    numbers: Ints

    def calls(self, table: Table, *more: Any) -> Iterator[tuple[Any, ...]]:
        """The arguments of a further pass: each piece, its first row's number, and the table."""
        for piece, start in zip(table.pieces, self.starts, strict=True):
            yield piece, start, without_rows(table), *more


def without_rows(table: Table) -> Table:
    """The table as messages and parsing need it, light enough to send with every task."""
    return replace(table, pieces=())


def starts_of(table: Table, mapper: Mapper) -> list[int]:
    return list(accumulate(mapper(_count, zip(table.pieces[:-1])), initial=0))


def survey(table: Table, columns: Sequence[str], seed: int, mapper: Mapper = starmap) -> Survey:
    starts = starts_of(table, mapper)
    # Knowing that many rows exist, each piece can leave out tickets that cannot win.
    ceiling = 1.1 * SAMPLE_ROWS / max(starts[-1], 1)
    each = zip(table.pieces, starts, strict=False)
    parts = list(mapper(_sample, ((*own, columns, seed, ceiling) for own in each)))
    if not (rows := sum(count for count, _ in parts)):
        raise RaydesignError(f"{table.name} has no rows.")
    sample, numbers = _winners([part for _, kept in parts for part in kept], seed, SAMPLE_ROWS)
    return Survey(starts, rows, sample, numbers)


def _count(piece: Piece) -> int:
    return piece.count()


def _sample(
    piece: Piece, start: int, columns: Sequence[str], seed: int, ceiling: float
) -> tuple[int, list[tuple[pa.Table, Ints]]]:
    count, sample = 0, RowSample(SAMPLE_ROWS, seed, ceiling)
    for batch, numbers in numbered(piece, start, columns):
        count += len(batch)
        sample.add(batch, numbers)
    return count, sample.parts


class RowSample:
    """The rows with the lowest tickets so far, and their numbers, as a list of one or none."""

    def __init__(self, size: int, seed: int = 0, ceiling: float = 1.0) -> None:
        self._size, self._seed, self._ceiling = size, seed, ceiling
        self.parts: list[tuple[pa.Table, Ints]] = []

    def add(self, batch: pa.Table, numbers: Ints) -> None:
        tickets = lottery(self._seed, numbers)
        hopeful = tickets < self._ceiling
        if len(tickets) > self._size:
            hopeful &= tickets <= np.partition(tickets, self._size)[self._size]
        parts = [*self.parts, (batch.filter(hopeful), numbers[hopeful])]
        self.parts = [_winners(parts, self._seed, self._size)]


def _winners(parts: Sequence[tuple[pa.Table, Ints]], seed: int, size: int) -> tuple[pa.Table, Ints]:
    rows = joined([rows for rows, _ in parts])
    numbers = np.concatenate([numbers for _, numbers in parts])
    best = np.sort(np.argsort(lottery(seed, numbers), kind="stable")[:size])
    return rows.take(best), numbers[best]
