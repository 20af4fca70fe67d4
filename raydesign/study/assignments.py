"""Whom a study's log has enrolled. Places count from 0, in order of enrolment, without gaps."""

import sqlite3
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from raydesign.core.attrition import Counts
from raydesign.study.inserting import insert

BLOCK_ROWS = 50_000
"""The most rows that are Python objects at one time."""
_CACHE_KIB = 400 * 2**10
"""Ids come in no order, so a batch of millions writes all over their index."""


def in_blocks(places: range) -> Iterator[range]:
    return (places[start:][:BLOCK_ROWS] for start in range(0, len(places), BLOCK_ROWS))


class Assignments:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._counts: tuple[Counts, Counter[int]] | None = None

    def __len__(self) -> int:
        query = "SELECT coalesce(max(place) + 1, 0) FROM assignments"
        return int(self._connection.execute(query).fetchone()[0])

    def rows(self, columns: Iterable[str], places: range | None = None) -> Iterator[Any]:
        """By place, and read as they are used."""
        places = range(len(self)) if places is None else places
        query = f"SELECT {', '.join(columns)} FROM assignments WHERE place >= ? AND place < ?"
        return self._connection.execute(f"{query} ORDER BY place", [places.start, places.stop])

    def at(self, place: int, column: str) -> Any:
        return next(self.rows([column], range(place, place + 1)))[0]

    def features(self, places: Sequence[int]) -> bytes:
        """As rows of little-endian float32, by place. Columns of costs come last."""
        among = ", ".join(map("{:d}".format, places))
        query = f"SELECT features FROM assignments WHERE place IN ({among}) ORDER BY place"
        return b"".join(row for (row,) in self._connection.execute(query))

    def counts(self) -> tuple[Counts, Counter[int]]:
        """By batch and arm, and by cell. SQL would sort all rows to group them."""
        if self._counts is None:
            by_arm, by_cell = Counts(), Counter[int]()
            for at, count in Counter(self.rows(("batch", "arm", "cell"))).items():
                by_arm[at[:2]] += count
                by_cell[at[2]] += count
            self._counts = by_arm, by_cell
        return self._counts

    def have_probabilities(self) -> bool:
        query = "SELECT 1 FROM assignments WHERE probability IS NULL LIMIT 1"
        return self._connection.execute(query).fetchone() is None

    def of_batch(self, batch: int) -> range:
        """Its places, which bisection finds without an index."""
        start, stop = (
            end(range(len(self)), batch, key=lambda place: self.at(place, "batch"))
            for end in (bisect_left, bisect_right)
        )
        return range(start, stop)

    def add(self, batch: int, rows: Iterable[Sequence[Any]]) -> None:
        """Each has an id, a cell, an arm, a probability, a propensity and the features."""
        self._counts = None
        self._connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        columns = "place, batch, id, cell, arm, probability, propensity, features"
        placed = ((place, batch, *row) for place, row in enumerate(rows, len(self)))
        insert(self._connection, "assignments", columns, placed)
